"""One unsplit MUSCL-Hancock step of a tile, rolling through x with three planes of primitives in cache.

At row j of plane i, the sweep predicts that row's faces and solves its low ones. That gives the last face of row
j - 1 in plane i - 1, which is then complete, and the fifth of row j - 1 in plane i.

            plane i-1      plane i      plane i+1
    j+1                                  read
    j                      predict
    j-1     complete       gather

All of this is vector code: see `simd.values`.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from itompi.gas.stages import dual_energy, gravity, induction, measure, scalars, sgs
from itompi.gas.stages.faces import Faces, copy_face, keep_mass_fluxes, solve_faces
from itompi.gas.stages.fallback import flatten_faces
from itompi.gas.stages.predictor import predict_faces, predictor_rows
from itompi.gas.stages.reading import convert_cells, read_row, wrapped
from itompi.gas.stages.shocks import watch_shocks
from itompi.gas.stages.update import Completion, FiveFluxes, gather_changes, update_row, update_scalars
from itompi.gas.stages.walls import wall_fluxes
from itompi.gas.state import GHOSTS, HYBRID
from itompi.gas.tile import RUN, Row, Stencil, choose_row, copy_cell, row_of
from itompi.gas.workspace import OPEN, WALL, LineWorkspace, Sweep, Workspace
from itompi.mesh import PERIODIC
from itompi.simd.arrays import Array, Pointer
from itompi.simd.control import either, loop, when
from itompi.simd.entry import vector_code
from itompi.simd.jit import kernel
from itompi.simd.values import where


class Place(NamedTuple):
    """A row of a tile: its plane in the slab, its y and first z in the grid, and its number of cells."""

    plane: Any
    y: Any
    z: Any
    count: Any
    to_go: Any = 0  # rows from here to the tile's end


def _potential_around(sweep: Sweep, at: Place) -> Stencil:
    return gravity.potential_around(sweep.potential, sweep.mesh, *at[:3])


def _next_to_read(sweep: Sweep, rows: Workspace, at: Place) -> Row:
    return row_of(sweep.old, at.plane + 1, wrapped(at.y + 2 * rows.has_y, sweep.mesh.cells[1]), at.z)


def _predict(sweep: Sweep, rows: Workspace, at: Place, tile: Any, is_ours: Any) -> None:
    around = predictor_rows(sweep, rows, _potential_around(sweep, at), _next_to_read(sweep, rows, at))
    scheme, measures, counted = sweep.scheme, measure.measures_of(sweep, at.plane, tile), where(is_ours, at.count, 0)
    with when(scheme.flattens | scheme.dual_energy | (scheme.riemann == HYBRID)):
        watch_shocks(sweep, around, at.count, counted, measures + measure.HAS_SHOCKS)
    predict_faces(sweep, around, at.count, counted, measures + measure.FLOORED_FACES)
    if around.centres:
        with when(rows.margin == 0):
            copy_cell(around.centres + (at.count - 1), around.centres + -1, range(3))
    with when(sweep.first_order.shape[0] > 0):
        flatten_faces(sweep, around, *at[:4])
    with when(scheme.scalars > 0):
        scalars.predict_scalars(sweep, around, at.count)
    if sweep.scheme.has_energy:
        with when(sweep.carries_entropy):
            dual_energy.predict_entropy(sweep, around, at.count)
            with when(is_ours):
                dual_energy.note_shocks(sweep, around, at.count)
    with when(is_ours & (sweep.sgs[1] > 0.0)):
        sgs.note_strain(sweep, around.primitives, around.notes, at.count)


def _box_faces(sweep: Sweep, at: Place, side: int) -> list[Any]:
    """For each axis, whether the row has a face on this side of the box. Along z it is the first or the last."""
    index = (sweep.mesh.start + at.plane, at.y, at.z + side * at.count)
    return [index[axis] == side * sweep.mesh.cells[axis] for axis in range(3)]


def _upcoming(sweep: Sweep, rows: Workspace, at: Place, axis: int) -> list[tuple[Row, Sequence[Any], int]]:
    """The solvers hardly touch memory, so they fetch what the completion of a row and the next reading need."""
    fluid, stored = range(sweep.scheme.fluid), range(sweep.scheme.first_scalar)
    old = row_of(sweep.old, at.plane - 1, at.y - rows.has_y, at.z)
    if axis == 0:
        return [(row_of(sweep.new, at.plane - 1, at.y, at.z), stored, 2)]
    if axis == 1:
        # No predictor comes before the first rows of a plane are read, so the last rows of this one fetch them.
        y = wrapped(at.y - rows.height, sweep.mesh.cells[1])
        first = choose_row(at.to_go <= GHOSTS, row_of(sweep.old, at.plane + 2, y, at.z), old)
        return [(old, stored[len(fluid) :], 2), (first, [*stored, sweep.old.shape[0] - 1], 2)]
    return [(rows("changes", -1, -1), fluid, 1), (old, fluid, 1), (_next_to_read(sweep, rows, at), stored, 1)]


def _solve(sweep: Sweep, rows: Workspace, at: Place, axis: int, is_kept: Any) -> None:
    scheme, flux, right = sweep.scheme, rows(f"flux_{axis}"), rows(f"low_{axis}")
    is_along_row, upcoming = axis == 2 or isinstance(rows, LineWorkspace), _upcoming(sweep, rows, at, axis)
    is_closed = rows.margin == 0
    # The edges at a row's ends need the faces of the ghost cells there.
    margin = rows.margin if scheme.face_fields and not is_along_row else 0
    if is_along_row:
        faces = Faces(rows(f"high_{axis}") + -1, right, flux, axis, at.count + rows.margin, upcoming)
        with when(is_closed):
            copy_face(sweep, faces.left + at.count, faces.left)
    else:
        left = rows(f"high_{axis}", x=-(axis == 0), y=-(axis == 1))
        faces = Faces(left + -margin, right + -margin, flux + -margin, axis, at.count + 2 * margin, upcoming)
    solve_faces(scheme, faces, rows("spare"))
    for side, inside in enumerate((faces.right, faces.left)):
        with when((sweep.walls[axis][side] != OPEN) & _box_faces(sweep, at, side)[axis], likely=False):
            k, count = (side * at.count, 1) if axis == 2 else (0, faces.count)
            wall_fluxes(scheme, inside + k, faces.flux + k, axis, count, sweep.walls[axis][side], 2.0 * side - 1.0)
    if scheme.face_fields:
        induction.note_upwind(*faces[:3], faces.count, sweep.dt * sweep.mesh.inverse_spacing[axis])
    if scheme.has_energy:
        with when(sweep.hides_energy):
            cells = rows.stencil().shifted(-margin)
            dual_energy.carry_hidden_energy(faces, cells.behind[axis], cells.here)
    with when(scalars.carried(sweep) > 0):
        scalars.carry_scalars(sweep, faces)
    with when(is_closed):
        if is_along_row:
            copy_face(sweep, flux, flux + at.count)
        elif scheme.face_fields:
            copy_face(sweep, flux + (at.count - 1), flux + -1)
    kept, (planes, ny, nz) = sweep.mass_flux[axis]
    with when((planes > 0) & is_kept):
        # A face between two pieces of work is written by the one above it.
        last = where(_box_faces(sweep, at, 1)[2], 1, 0) if axis == 2 else int(is_along_row)
        keep_mass_fluxes(flux, kept + ((at.plane * ny + at.y) * nz + at.z), at.count + last, nz)


def _find_edges(sweep: Sweep, rows: Workspace, at: Place) -> None:
    induction.upwind_edges(sweep, rows, at.count)
    for side in (0, 1):
        for axis, is_on_box in enumerate(_box_faces(sweep, at, side)):
            with when(is_on_box & (sweep.walls[axis][side] == WALL)):
                edges, count = (rows("edges") + side * at.count, 1) if axis == 2 else (rows("edges"), at.count + 1)
                induction.tie_edges(edges, axis, count)


def _gather(sweep: Sweep, rows: Workspace, at: Place) -> None:
    low_x, low_y, low_z = (rows(f"flux_{axis}", y=-1) for axis in range(3))
    fluxes = FiveFluxes(low_x, low_y, rows("flux_1"), low_z, low_z + rows.has_z)
    gather_changes(sweep, fluxes, _potential_around(sweep, at), rows("changes", y=-1), at.count)


def _before(sweep: Sweep, rows: Workspace, at: Place) -> Stencil:
    """The primitives around a row that is being completed. The plane behind has left the ring, so it is the grid's."""
    here, behind, ahead = rows.stencil(-1, -1)
    return Stencil(here, (row_of(sweep.old, at.plane - 1, at.y, at.z), *behind[1:]), ahead)


def _complete(sweep: Sweep, rows: Workspace, at: Place, running: Pointer) -> None:
    scheme, count, old, new = sweep.scheme, at.count, row_of(sweep.old, *at[:3]), row_of(sweep.new, *at[:3])
    earlier = rows("notes", -1, -1), rows("changes", -1, -1), rows("flux_0", y=-1)
    row = Completion(old, _before(sweep, rows, at), _potential_around(sweep, at), *earlier, rows("result"))
    if scheme.face_fields:
        induction.advance_face_fields(sweep, old, rows.corners("edges", -1), row.result, count)
    with_pressure = partial(dual_energy.update_with_pressure, sweep, row, count, running)
    either(scheme.has_energy and scheme.dual_energy, with_pressure, partial(update_row, sweep, row, count))
    measure.measure_row(sweep, row.result, count, running, rows("spare"), new)
    with when(scheme.scalars > 0):
        update_scalars(sweep, row, count)
        with when(sweep.sgs[1] > 0.0):
            sgs.feed_and_decay(sweep, row.notes, row.result, count)
    with when(sweep.old.shape[0] > scheme.first_scalar):
        measure.write_scalars(sweep, row.result, new, count, running)


def _tile(sweep: Sweep, tile: Any) -> list[Any]:
    return [(sweep.tiles.data + (4 * tile + column)).load() for column in range(4)]


@vector_code
def _sweep(sweep: Sweep, tile: Any, first: Any, last: Any, scratch: Array, sums: Array) -> None:
    first_y, height, first_z, count = _tile(sweep, tile)
    running, is_magnetic = sums.data, bool(sweep.scheme.face_fields)
    # A whole periodic row is its own neighbour, so its ghost cells need no predictor, and its two ends are one face.
    is_closed = (sweep.mesh.low[2] == PERIODIC) & (count == sweep.mesh.cells[2])
    rows = Workspace(sweep, scratch, height, where(is_closed, 0, 1))
    has_y, has_z = rows.has_y, rows.has_z
    for i in loop(first - 3, last + 1):
        owned = (first <= i) & (i < last)
        measure.start_measures(running)
        with when(owned):
            (measure.measures_of(sweep, i, tile) + measure.FLOORED_FACES).store(0.0, width=2)
        for j in loop(-(GHOSTS + 1) * has_y, height + has_y):
            at, inside = Place(i, first_y + j, first_z, count, height - j), (j >= 0) & (j < height)
            read_row(sweep, i + 1, at.y + has_y, first_z, count, rows("primitives", 1, 1))
            if is_magnetic:
                with when((i >= first - 2) & (j >= -GHOSTS)):
                    induction.find_early_edges(sweep.scheme, rows, count)
            with when((i >= first - 1) & (j >= -1) & (owned | inside | is_magnetic)):
                _predict(sweep, rows, at, tile, owned & inside)
                is_needed = [
                    (i >= first) & (inside | is_magnetic),
                    (has_y > 0) & (j >= 0) & (owned | is_magnetic),
                    (has_z > 0) & (owned & inside | is_magnetic),
                ]
                on_top = [i == sweep.mesh.planes, at.y == sweep.mesh.cells[1]]
                is_kept = [inside & (owned | on_top[0]), owned & (inside | on_top[1]), owned & inside]
                for axis in range(3):
                    with when(is_needed[axis]):
                        _solve(sweep, rows, at, axis, is_kept[axis])
                if is_magnetic:
                    with when((i >= first) & (j >= 0)):
                        _find_edges(sweep, rows, at)
            with when((j >= has_y) & (i > first)):
                _complete(sweep, rows, Place(i - 1, at.y - has_y, first_z, count), running)
            with when((j >= has_y) & owned):
                _gather(sweep, rows, at._replace(y=at.y - has_y))
            rows.turn()
        with when(i > first):
            measure.finish_measures(running, measure.measures_of(sweep, i - 1, tile))


@kernel
def sweep_tiles(sweep: Sweep, pieces: np.ndarray, scratch: np.ndarray, sums: np.ndarray) -> None:
    """Advance each (tile, first plane, last plane) from `sweep.old` into `sweep.new`, and measure it."""
    for n in range(len(pieces)):
        _sweep(sweep, pieces[n, 0], pieces[n, 1], pieces[n, 2], scratch, sums)


@vector_code
def _sweep_line(sweep: Sweep, tile: Any, first: Any, last: Any, scratch: Array, sums: Array) -> None:
    rows, running = LineWorkspace(sweep, scratch, 1), sums.data
    for i in loop(first, last, RUN):
        at, measures = Place(i, 0, 0, RUN), measure.measures_of(sweep, i, tile)
        measure.start_measures(running)
        (measures + measure.FLOORED_FACES).store(0.0, width=2)
        convert_cells(sweep, row_of(sweep.old, i - GHOSTS, 0, 0), rows("primitives", -GHOSTS), RUN + 2 * GHOSTS)
        if sweep.scheme.face_fields:
            induction.find_early_edges(sweep.scheme, rows, RUN)
        _predict(sweep, rows, at, tile, True)
        _solve(sweep, rows, at, 0, True)
        if sweep.scheme.face_fields:
            induction.upwind_edges(sweep, rows, RUN)
        _gather(sweep, rows, at)
        rows.shift = 1  # cells are completed from one plane on
        _complete(sweep, rows, at, running)
        rows.shift = 0
        measure.finish_measures(running, measures)


@kernel
def sweep_line(sweep: Sweep, pieces: np.ndarray, scratch: np.ndarray, sums: np.ndarray) -> None:
    """The same for whole runs of RUN cells inside a one-dimensional grid, none of them first order."""
    for n in range(len(pieces)):
        _sweep_line(sweep, pieces[n, 0], pieces[n, 1], pieces[n, 2], scratch, sums)


@vector_code
def _measure(sweep: Sweep, tile: Any, first: Any, last: Any, scratch: Array, sums: Array) -> None:
    first_y, height, first_z, count = _tile(sweep, tile)
    spare, running = Workspace(sweep, scratch, height)("spare"), sums.data
    for plane in loop(first, last):
        measure.start_measures(running)
        for y in loop(first_y, first_y + height):
            measure.measure_row(sweep, row_of(sweep.old, plane, y, first_z), count, running, spare)
        measure.finish_measures(running, measure.measures_of(sweep, plane, tile))


@kernel
def measure_tiles(sweep: Sweep, pieces: np.ndarray, scratch: np.ndarray, sums: np.ndarray) -> None:
    """Only measure `sweep.old`."""
    for n in range(len(pieces)):
        _measure(sweep, pieces[n, 0], pieces[n, 1], pieces[n, 2], scratch, sums)
