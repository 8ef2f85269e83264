"""The states on all six faces of each cell, half a step on. This covers the margin at each end of a row."""

import operator
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from itompi.gas.equations.euler import Euler
from itompi.gas.reconstruction import centring_for, limited_slope
from itompi.gas.stages.gravity import potential_rises
from itompi.gas.stages.induction import advanced_face_fields, high_edge, transport
from itompi.gas.state import DENSITY, State
from itompi.gas.tile import WIDTH, Row, Stencil, vectors_ahead
from itompi.gas.workspace import Corners, Job, Workspace
from itompi.simd.control import Pointer, Variable, stage, when
from itompi.simd.traced import any_lane, lanes_between, lanes_of, maximum, where
from itompi.simd.traced_functions import greatest_size


class Rows(NamedTuple):
    primitives: Stencil
    potential: Stencil
    faces: tuple[list[Row], list[Row]]  # low and high, by axis
    notes: Row
    reaches: Row  # of the limiter, by axis
    upcoming: Row  # of the grid, to be read next
    margin: Any  # ghost cells at each end
    edges: Corners | None
    centres: Row | None


def predictor_rows(job: Job, rows: Workspace, potential: Stencil, upcoming: Row) -> Rows:
    induction = (rows.corners("early_edges", -1), rows("centres")) if job.scheme.face_fields else (None, None)
    faces = rows.faces("low"), rows.faces("high")
    return Rows(rows.stencil(), potential, faces, rows("notes"), rows("reaches"), upcoming, rows.margin, *induction)


def _floor_faces(scheme: Euler, faces: Sequence[Row], old_density: Any, is_counted: Any, tally: Pointer) -> None:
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
        tally.store(tally.load() + sum(lanes_of(where(is_floored & is_counted, 1.0, 0.0))))


def _may_need_floor(scheme: Euler, centre: State, slopes: Sequence[State], reach: Any) -> Any:
    steepest = scheme.combine(greatest_size, *slopes)
    is_near = centre.density - reach * steepest.density < scheme.density_floor
    if not scheme.has_energy:
        return is_near
    densest = centre.density + reach * steepest.density
    return is_near | (centre.pressure - reach * steepest.pressure < densest * scheme.temperature_floor)


def _fall(job: Job, rows: Rows, k: Any) -> list[Any]:
    """The velocity that gravity adds in half a step."""
    gain = [Variable(0.0, WIDTH) for _ in range(3)]
    with when(job.potential.shape[0] > 0):
        for u, climb, per_h in zip(gain, potential_rises(rows.potential, k), job.mesh.inverse_spacing, strict=True):
            u.value = climb * (-0.25 * job.dt * per_h)
    return [u.value for u in gain]


def _predict(job: Job, rows: Rows, count: Any, counted: Any, tally: Pointer, is_flattened: bool) -> None:
    scheme = job.scheme
    dt_per_h = [job.dt * per_h for per_h in job.mesh.inverse_spacing]
    volumes = vectors_ahead(count + rows.margin, -rows.margin, lambda k: 1.0 / (rows.primitives.here + k)[DENSITY])
    for k, volume in volumes:
        fall = _fall(job, rows, k)
        # This loop is the longest, so it hides the wait for the next row of the grid.
        for slot in range(scheme.first_scalar):
            (rows.upcoming + (k + 1)).prefetch(slot)
        around = rows.primitives.shifted(k)
        cell = scheme.cell_state(around.here)
        sides = [[scheme.cell_state(row) for row in pair] for pair in zip(around.behind, around.ahead, strict=True)]
        reaches = [(rows.reaches + k)[axis] if is_flattened else scheme.limiter_reach for axis in range(3)]
        slopes = [
            scheme.combine(partial(limited_slope, centring=centring_for(reach)), behind, cell, ahead)
            for (behind, ahead), reach in zip(sides, reaches, strict=True)
        ]
        weight = [reach * share for reach, share in zip(reaches, dt_per_h, strict=True)]
        centre = scheme.half_step(cell, volume, slopes, weight)
        centre = centre._replace(velocity=tuple(map(operator.add, centre.velocity, fall)))
        if rows.edges and rows.centres:
            # Godunov's scheme has no predictor.
            half = [where(scheme.limiter_reach > 0.0, 0.5, 0.0) * share for share in dt_per_h]
            normals = advanced_face_fields(scheme.face_fields_of(around.here), partial(high_edge, rows.edges, k), half)
            centre = centre._replace(field=tuple(0.5 * (low + high) for low, high in zip(*normals, strict=True)))
            for axis in range(3):
                (rows.centres + k)[axis] = transport(centre.velocity, centre.field, axis)

        for axis, (slope, reach) in enumerate(zip(slopes, reaches, strict=True)):
            for side, step in enumerate((-reach, reach)):
                values = [a + step * b for a, b in zip(scheme.pack(centre), scheme.pack(slope), strict=True)]
                if rows.edges:
                    values[scheme.fluid + axis] = normals[side][axis]
                for slot, value in enumerate(values):
                    (rows.faces[side][axis] + k)[slot] = value
        is_used = lanes_between(0, count + rows.margin - k, WIDTH)
        with when(any_lane(_may_need_floor(scheme, centre, slopes, scheme.limiter_reach) & is_used), likely=False):
            faces = [face + k for side in rows.faces for face in side]
            _floor_faces(scheme, faces, cell.density, lanes_between(-k, counted - k, WIDTH), tally)


@stage
def predict_faces(job: Job, rows: Rows, count: Any, counted: Any, tally: Pointer) -> None:
    """`tally` counts those of the first `counted` cells that have a floor on a face."""
    for is_flattened, is_chosen in ((True, job.scheme.flattens), (False, ~job.scheme.flattens)):
        with when(is_chosen):
            _predict(job, rows, count, counted, tally, is_flattened)
