"""The states on all six faces of each cell, half a step on. This covers the margin at each end of a row."""

import operator
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from itompi.gas.equations.euler import Euler
from itompi.gas.reconstruction import LEAST_ON_FACE, centring_for, limited_slope
from itompi.gas.stages.balance import load_faces, loads_along, unloaded
from itompi.gas.stages.gravity import fetch_next_row, potential_rises
from itompi.gas.stages.induction import advanced_face_fields, high_edge, transport
from itompi.gas.stages.reading import COLDNESS
from itompi.gas.state import DENSITY, State
from itompi.gas.tile import WIDTH, Row, Stencil, vectors_ahead
from itompi.gas.workspace import EXTRA_RISE, Corners, Sweep, Workspace
from itompi.simd.arrays import Pointer
from itompi.simd.control import either, stage, when
from itompi.simd.elementary import greatest_size
from itompi.simd.values import any_lane, lanes_between, lanes_of, maximum, minimum, rounded, where


class Rows(NamedTuple):
    primitives: Stencil
    potential: Stencil
    faces: tuple[list[Row], list[Row]]  # low and high, by axis
    notes: Row
    reaches: Row  # of the limiter, by axis
    loads: Row  # see balance.py
    last_faces: Row  # the high ones along x of the plane behind, to be read by the solver
    upcoming: Row  # of the grid, to be read next
    margin: Any  # ghost cells at each end
    edges: Corners | None
    centres: Row | None


def predictor_rows(sweep: Sweep, rows: Workspace, potential: Stencil, upcoming: Row) -> Rows:
    induction = (rows.corners("early_edges", -1), rows("centres")) if sweep.scheme.face_fields else (None, None)
    faces = rows.faces("low"), rows.faces("high")
    own = rows("notes"), rows("reaches"), rows("loads"), rows("high_0", x=-1)
    return Rows(rows.stencil(), potential, faces, *own, upcoming, rows.margin, *induction)


def _floor_faces(scheme: Euler, faces: Sequence[Row], old_density: Any, is_counted: Any, floored: Pointer) -> None:
    is_floored: Any = False
    for face in faces:
        is_empty = face[0] < scheme.density_floor
        face[0] = density = where(is_empty, old_density, face[0])
        is_floored |= is_empty
        if scheme.has_energy:
            pressure, least = face[scheme.fluid - 1], density * scheme.temperature_floor
            face[scheme.fluid - 1] = maximum(pressure, least)
            is_floored |= pressure < least
    with when(any_lane(is_floored & is_counted)):
        floored.store(floored.load() + sum(lanes_of(where(is_floored & is_counted, 1.0, 0.0))))


def _may_need_floor(scheme: Euler, centre: State, slopes: Sequence[State], reach: Any) -> Any:
    steepest = scheme.combine(greatest_size, *slopes)
    is_near = centre.density - reach * steepest.density < scheme.density_floor
    if not scheme.has_energy:
        return is_near
    densest = centre.density + reach * steepest.density
    return is_near | (centre.pressure - reach * steepest.pressure < densest * scheme.temperature_floor)


def _fallen(sweep: Sweep, rows: Rows, k: Any, velocity: Sequence[Any], extra_rises: Sequence[Any]) -> list[Any]:
    """With what gravity adds in half a step."""
    fetch_next_row(sweep, rows.potential, k)
    along = zip(velocity, potential_rises(rows.potential, k), extra_rises, sweep.mesh.inverse_spacing, strict=True)
    return [u + (rise + extra) * (-0.25 * sweep.dt * per_h) for u, rise, extra, per_h in along]


def _advance_field(sweep: Sweep, rows: Rows, k: Any) -> tuple[Any, ...]:
    """Write the field that crosses each face half a step on, and give that at the centre."""
    if not rows.edges:
        return ()
    scheme = sweep.scheme
    # Godunov's scheme has no predictor.
    half = [where(scheme.limiter_reach > 0.0, 0.5, 0.0) * (sweep.dt * per_h) for per_h in sweep.mesh.inverse_spacing]
    normals = advanced_face_fields(
        scheme.face_fields_of(rows.primitives.here + k), partial(high_edge, rows.edges, k), half
    )
    for faces, fields in zip(rows.faces, normals, strict=True):
        for axis, (face, normal) in enumerate(zip(faces, fields, strict=True)):
            (face + k)[scheme.fluid + axis] = normal
    return tuple(0.5 * (low + high) for low, high in zip(*normals, strict=True))


def _bounded(scheme: Euler, face: State, cell: Row, neighbour: Row, share: Any) -> State:
    """Keep a face from being much hotter than its cell unless its neighbour is, and from losing its pressure.

    Density and pressure have slopes of their own. So a dense cell's face can have a light neighbour's density at its
    own higher pressure, and would feed that neighbour with ever hotter gas.
    """
    pressure = maximum(face.pressure, share * minimum(*(scheme.cell_state(row).pressure for row in (cell, neighbour))))
    if not scheme.has_energy:
        return face._replace(density=maximum(face.density, share * minimum(cell[DENSITY], neighbour[DENSITY])))
    least = pressure * minimum(share * cell[COLDNESS], neighbour[COLDNESS])
    return face._replace(density=maximum(face.density, least), pressure=pressure)


@stage
def _predict(
    sweep: Sweep, rows: Rows, count: Any, counted: Any, floored: Pointer, variant: str, loaded: Sequence[int] = ()
) -> None:
    """`loaded` are the axes along which the balanced variant has loads. One whose loads are 0 changes no bit."""
    scheme, is_balanced = sweep.scheme, variant == "balanced"
    flattens: Any = scheme.flattens if is_balanced else variant == "flattened"
    dt_per_h = [sweep.dt * per_h for per_h in sweep.mesh.inverse_spacing]
    volumes = vectors_ahead(count + rows.margin, -rows.margin, lambda k: 1.0 / (rows.primitives.here + k)[DENSITY])
    for k, volume in volumes:
        # This loop is the longest, so it hides the wait for the next row of the grid.
        for slot in range(scheme.first_scalar):
            (rows.upcoming + (k + 1)).prefetch(slot)
        for slot in scheme.face_slots():
            (rows.last_faces + k).prefetch(slot, level=1)
        field = _advance_field(sweep, rows, k)
        around = rows.primitives.shifted(k)
        cell = scheme.cell_state(around.here)
        sides = [[scheme.cell_state(row) for row in pair] for pair in zip(around.behind, around.ahead, strict=True)]
        limited, loads = list(sides), {axis: loads_along(rows.loads + k, axis, cell) for axis in loaded}
        extra_rises: list[Any] = [0] * 3
        if is_balanced:
            for axis, (low, high) in loads.items():
                limited[axis] = list(map(unloaded, sides[axis], (low, high)))
                extra_rises[axis] = high.extra_climb - low.extra_climb
            for axis, rise in enumerate(extra_rises):
                (rows.notes + k)[EXTRA_RISE + axis] = rise
        reaches = [where(flattens, (rows.reaches + k)[axis], scheme.limiter_reach) for axis in range(3)]
        slopes = [
            scheme.combine(partial(limited_slope, centring=centring_for(reach)), behind, cell, ahead)
            for (behind, ahead), reach in zip(limited, reaches, strict=True)
        ]
        if is_balanced:
            # From the centre to each face: the limited slope, less the cell's own share of the load.
            halves = [scheme.combine(rounded, _times(scheme, *pair)) for pair in zip(slopes, reaches, strict=True)]
            steps = [[scheme.combine(operator.neg, half), half] for half in halves]
            for axis, pair in loads.items():
                steps[axis] = [unloaded(s, load, -load.own_share) for s, load in zip(steps[axis], pair, strict=True)]
                mean = scheme.combine(lambda low, high: rounded(0.5 * (high - low)), *steps[axis])
                halves[axis] = halves[axis]._replace(density=mean.density, pressure=mean.pressure)
            centre = scheme.half_step(cell, volume, halves, dt_per_h)
        else:
            centre = scheme.half_step(cell, volume, slopes, list(map(operator.mul, reaches, dt_per_h)))
        fall = partial(_fallen, sweep, rows, k, centre.velocity, extra_rises)
        centre = centre._replace(
            velocity=either(is_balanced or sweep.has_gravity, fall, partial(list, centre.velocity))
        )
        if rows.centres:
            centre = centre._replace(field=field)
            for axis in range(3):
                (rows.centres + k)[axis] = transport(centre.velocity, centre.field, axis)

        for axis, (slope, reach) in enumerate(zip(slopes, reaches, strict=True)):
            for side, way in enumerate((-reach, reach)):
                face = scheme.combine(
                    operator.add, centre, steps[axis][side] if is_balanced else _times(scheme, slope, way)
                )
                if variant != "plain":
                    neighbour = (around.behind, around.ahead)[side][axis]
                    face = _bounded(scheme, face, around.here, neighbour, where(flattens, LEAST_ON_FACE, 0.0))
                values = scheme.pack(face)
                for slot, value in enumerate(values):
                    if slot != scheme.fluid + axis:
                        (rows.faces[side][axis] + k)[slot] = value
        if variant != "flattened":
            is_near = ~flattens if is_balanced else _may_need_floor(scheme, centre, slopes, scheme.limiter_reach)
            with when(any_lane(is_near & lanes_between(0, count + rows.margin - k, WIDTH)), likely=False):
                faces = [face + k for side in rows.faces for face in side]
                _floor_faces(scheme, faces, cell.density, lanes_between(-k, counted - k, WIDTH), floored)


def _times(scheme: Euler, state: State, factor: Any) -> State:
    return scheme.combine(lambda value: factor * value, state)


def predict_faces(sweep: Sweep, rows: Rows, count: Any, counted: Any, floored: Pointer) -> None:
    """`floored` counts those of the first `counted` cells that have a floor on a face."""
    flattens, predict = sweep.scheme.flattens, partial(_predict, sweep, rows, count, counted, floored)
    for variant, is_chosen in (("flattened", flattens), ("plain", ~flattens)):
        with when(is_chosen & ~sweep.is_balanced):
            predict(variant)
    with when(sweep.is_balanced):
        x, y, z = sweep.balanced_axes
        load_faces(sweep, rows.primitives, rows.potential, rows.loads, count, rows.margin)
        # Most atmospheres are layered along one axis.
        choices = {(0,): ~y & ~z, (1,): y & ~x & ~z, (2,): z & ~x & ~y, (0, 1, 2): x & y | y & z | z & x}
        for axes, is_chosen in choices.items():
            with when(is_chosen):
                predict("balanced", axes)
