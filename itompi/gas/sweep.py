"""One unsplit MUSCL-Hancock step of a tile, rolling through x with three planes of primitives in cache.

At row j of plane i, the sweep predicts that row's faces and solves its low ones. That gives the last face of row
j - 1 in plane i - 1, which is then complete, and the fifth of row j - 1 in plane i.

            plane i-1      plane i      plane i+1
    j+1                                  read
    j                      predict
    j-1     complete       gather

All of this is traced code: see `simd.traced`.
"""

from typing import Any, NamedTuple

import numpy as np

from itompi.gas.stages import dual_energy, gravity, induction, measure, scalars, sgs
from itompi.gas.stages.faces import Faces, copy_cell, keep_mass_fluxes, solve_faces
from itompi.gas.stages.fallback import flag_nearly_emptied, flatten_faces
from itompi.gas.stages.predictor import predict_faces, predictor_rows
from itompi.gas.stages.reading import convert_cells, read_row
from itompi.gas.stages.seals import seal_faces
from itompi.gas.stages.shocks import watch_shocks
from itompi.gas.stages.update import FiveFluxes, add_changes, gather_changes
from itompi.gas.state import GHOSTS, HYBRID
from itompi.gas.tile import RUN, Row, row_of
from itompi.gas.workspace import OPEN, WALL, Job, LineWorkspace, Workspace
from itompi.mesh import PERIODIC
from itompi.simd.control import Array, Pointer, loop, traced, when
from itompi.simd.jit import kernel
from itompi.simd.traced import where


class Place(NamedTuple):
    """A row of a tile: its plane in the slab, its y and first z in the grid, and its number of cells."""

    plane: Any
    y: Any
    z: Any
    count: Any


def _predict(job: Job, rows: Workspace, at: Place, tile: Any, is_ours: Any) -> None:
    upcoming = row_of(job.old, at.plane + 1, at.y + 2 * rows.has_y, at.z)
    around = predictor_rows(job, rows, gravity.potential_around(job, *at[:3]), upcoming)
    scheme, measures, counted = job.scheme, measure.measures_of(job, at.plane, tile), where(is_ours, at.count, 0)
    with when(scheme.flattens | scheme.dual_energy | (scheme.riemann == HYBRID)):
        watch_shocks(job, around, at.count, counted, measures + measure.HAS_SHOCKS)
    predict_faces(job, around, at.count, counted, measures + measure.FLOORED_FACES)
    with when(job.marked.shape[0] > 0):
        flatten_faces(job, around, *at)
    with when(scalars.carried(job) > 0):
        scalars.predict_scalars(job, around, at.count)
    if job.scheme.has_energy:
        with when(is_ours & job.carries_entropy):
            dual_energy.note_entropy(job, around, at.count)
    with when(is_ours & (job.sgs[1] > 0.0)):
        sgs.note_strain(job, around.primitives, around.notes, at.count)


def _box_faces(job: Job, at: Place, side: int) -> list[Any]:
    """For each axis, whether the row has a face on this side of the box. Along z it is the first or the last."""
    index = (job.mesh.start + at.plane, at.y, at.z + side * at.count)
    return [index[axis] == side * job.mesh.cells[axis] for axis in range(3)]


def _upcoming(job: Job, rows: Workspace, at: Place, axis: int) -> dict[Row, int]:
    """The solvers hardly touch memory, so they fetch what the completion of a row will need."""
    if axis == 0:
        return {row_of(job.new, at.plane - 1, at.y, at.z): 2}
    old = row_of(job.old, at.plane - 1, at.y - rows.has_y, at.z)
    return {rows("changes", -1, -1): 1, old: 1} if axis == 2 else {}


def _solve(job: Job, rows: Workspace, at: Place, axis: int, is_kept: Any) -> None:
    scheme, flux, right = job.scheme, rows(f"flux_{axis}"), rows(f"low_{axis}")
    is_along_row, upcoming = axis == 2 or isinstance(rows, LineWorkspace), _upcoming(job, rows, at, axis)
    is_closed = axis == 2 and rows.margin == 0
    margin = int(bool(scheme.face_fields) and not is_along_row)
    if is_along_row:
        faces = Faces(rows(f"high_{axis}") + -1, right, flux, axis, at.count + rows.margin, upcoming)
        with when(is_closed):
            copy_cell(job, faces.left + at.count, faces.left)
    else:
        # The edges at a row's ends need the faces of the ghost cells there.
        left = rows(f"high_{axis}", x=-(axis == 0), y=-(axis == 1))
        faces = Faces(left + -margin, right + -margin, flux + -margin, axis, at.count + 2 * margin, upcoming)
    solve_faces(scheme, faces, rows("spare"))
    for side, inside in enumerate((faces.right, faces.left)):
        with when((job.seals[axis][side] != OPEN) & _box_faces(job, at, side)[axis], likely=False):
            k, count = (side * at.count, 1) if axis == 2 else (0, faces.count)
            seal_faces(scheme, inside + k, faces.flux + k, axis, count, job.seals[axis][side], 2.0 * side - 1.0)
    if scheme.face_fields:
        induction.note_upwind(*faces[:3], faces.count, job.dt * job.mesh.inverse_spacing[axis])
    if scheme.has_energy:
        with when(job.hides_energy):
            cells = rows.stencil().shifted(-margin)
            dual_energy.carry_hidden_energy(faces, cells.behind[axis], cells.here)
    with when(scalars.carried(job) > 0):
        scalars.carry_scalars(job, faces)
    with when(is_closed):
        copy_cell(job, flux, flux + at.count)
    kept, (planes, ny, nz) = job.mass_flux[axis]
    with when((planes > 0) & is_kept):
        # A face between two pieces of work is written by the one above it.
        last = where(_box_faces(job, at, 1)[2], 1, 0) if axis == 2 else int(is_along_row)
        keep_mass_fluxes(flux, kept + ((at.plane * ny + at.y) * nz + at.z), at.count + last, nz)


def _find_edges(job: Job, rows: Workspace, at: Place) -> None:
    induction.upwind_edges(job, rows, at.count)
    for side in (0, 1):
        for axis, is_on_box in enumerate(_box_faces(job, at, side)):
            with when(is_on_box & (job.seals[axis][side] == WALL)):
                edges, count = (rows("edges") + side * at.count, 1) if axis == 2 else (rows("edges"), at.count + 1)
                induction.tie_edges(edges, axis, count)


def _gather(job: Job, rows: Workspace, at: Place) -> None:
    low_x, low_y, low_z = (rows(f"flux_{axis}", y=-1) for axis in range(3))
    fluxes, changes = FiveFluxes(low_x, low_y, rows("flux_1"), low_z, low_z + rows.has_z), rows("changes", y=-1)
    gather_changes(job, fluxes, changes, at.count)
    if job.scheme.has_energy:
        with when(job.potential.shape[0] > 0):
            faces = list(zip(fluxes, (0, 1, 1, 2, 2), (0, 0, 1, 0, 1), strict=True))
            gravity.add_work(job, gravity.potential_around(job, *at[:3]), faces, changes, at.count)


def _complete(job: Job, rows: Workspace, at: Place, running: Pointer) -> None:
    scheme, count = job.scheme, at.count
    old, new, result = row_of(job.old, *at[:3]), row_of(job.new, *at[:3]), rows("result")
    changes, notes, high_x = rows("changes", -1, -1), rows("notes", -1, -1), rows("flux_0", y=-1)
    add_changes(job, old, changes, high_x, result, count)
    with when(scheme.flattens):
        flag_nearly_emptied(old, notes, result, count)
    if scheme.face_fields:
        induction.advance_face_fields(job, old, rows.corners("edges", -1), result, count)
    with when(job.potential.shape[0] > 0):
        potential = gravity.potential_around(job, *at[:3])
        gravity.add_weight(job, potential, notes, old, result, count)
        if scheme.has_energy:
            gravity.add_work(job, potential, [(high_x, 0, 1)], result, count)
    with when(job.sgs[1] > 0.0):
        sgs.feed_and_decay(job, notes, result, count)
    if scheme.has_energy:
        with when(scheme.dual_energy):
            sources = dual_energy.Sources(rows("primitives", -1, -1), notes, changes, high_x)
            dual_energy.resolve_pressure(job, sources, result, count, running)
    measure.measure_row(job, result, count, running, rows("spare"), new)
    with when(job.old.shape[0] > scheme.first_scalar):
        measure.write_scalars(job, result, new, count, running)


def _tile(job: Job, tile: Any) -> list[Any]:
    return [(job.tiles.data + (4 * tile + column)).load() for column in range(4)]


@traced()
def _sweep(job: Job, tile: Any, first: Any, last: Any, scratch: Array, lanes: Array) -> None:
    first_y, height, first_z, count = _tile(job, tile)
    running, is_magnetic = lanes.data, bool(job.scheme.face_fields)
    # A whole periodic row is its own neighbour, so its ghost cells need no predictor, and its two ends are one face.
    is_closed = not is_magnetic and (job.mesh.low[2] == PERIODIC) & (count == job.mesh.cells[2])
    rows = Workspace(job, scratch, height, where(is_closed, 0, 1))
    has_y, has_z = rows.has_y, rows.has_z
    for i in loop(first - 3, last + 1):
        owned = (first <= i) & (i < last)
        measure.start_measures(running)
        with when(owned):
            (measure.measures_of(job, i, tile) + measure.FLOORED_FACES).store(0.0, width=2)
        for j in loop(-(GHOSTS + 1) * has_y, height + has_y):
            at, inside = Place(i, first_y + j, first_z, count), (j >= 0) & (j < height)
            read_row(job, i + 1, at.y + has_y, first_z, count, rows("primitives", 1, 1))
            if is_magnetic:
                with when((i >= first - 2) & (j >= -GHOSTS)):
                    induction.average_edges(job.scheme, rows.corners("primitives", 0), rows("early_edges"), count)
            with when((i >= first - 1) & (j >= -1) & (owned | inside | is_magnetic)):
                _predict(job, rows, at, tile, owned & inside)
                is_needed = [
                    (i >= first) & (inside | is_magnetic),
                    (has_y > 0) & (j >= 0) & (owned | is_magnetic),
                    (has_z > 0) & (owned & inside | is_magnetic),
                ]
                on_top = [i == job.mesh.planes, at.y == job.mesh.cells[1]]
                is_kept = [inside & (owned | on_top[0]), owned & (inside | on_top[1]), owned & inside]
                for axis in range(3):
                    with when(is_needed[axis]):
                        _solve(job, rows, at, axis, is_kept[axis])
                if is_magnetic:
                    with when((i >= first) & (j >= 0)):
                        _find_edges(job, rows, at)
            with when((j >= has_y) & (i > first)):
                _complete(job, rows, Place(i - 1, at.y - has_y, first_z, count), running)
            with when((j >= has_y) & owned):
                _gather(job, rows, at._replace(y=at.y - has_y))
            rows.turn()
        with when(i > first):
            measure.finish_measures(running, measure.measures_of(job, i - 1, tile))


@kernel
def sweep_tiles(job: Job, pieces: np.ndarray, scratch: np.ndarray, lanes: np.ndarray) -> None:
    """Advance each (tile, first plane, last plane) from `job.old` into `job.new`, and measure it."""
    for n in range(len(pieces)):
        _sweep(job, pieces[n, 0], pieces[n, 1], pieces[n, 2], scratch, lanes)


@traced()
def _sweep_line(job: Job, tile: Any, first: Any, last: Any, scratch: Array, lanes: Array) -> None:
    rows, running = LineWorkspace(job, scratch, 1), lanes.data
    for i in loop(first, last, RUN):
        at, measures = Place(i, 0, 0, RUN), measure.measures_of(job, i, tile)
        measure.start_measures(running)
        (measures + measure.FLOORED_FACES).store(0.0, width=2)
        convert_cells(job, row_of(job.old, i - GHOSTS, 0, 0), rows("primitives", -GHOSTS), RUN + 2 * GHOSTS)
        if job.scheme.face_fields:
            induction.average_edges(job.scheme, rows.corners("primitives", 0), rows("early_edges"), RUN)
        _predict(job, rows, at, tile, True)
        _solve(job, rows, at, 0, True)
        if job.scheme.face_fields:
            induction.upwind_edges(job, rows, RUN)
        _gather(job, rows, at)
        rows.shift = 1  # cells are completed from one plane on
        _complete(job, rows, at, running)
        rows.shift = 0
        measure.finish_measures(running, measures)


@kernel
def sweep_line(job: Job, pieces: np.ndarray, scratch: np.ndarray, lanes: np.ndarray) -> None:
    """The same for whole runs of RUN cells inside a one-dimensional grid, none of them marked."""
    for n in range(len(pieces)):
        _sweep_line(job, pieces[n, 0], pieces[n, 1], pieces[n, 2], scratch, lanes)


@traced()
def _measure(job: Job, tile: Any, first: Any, last: Any, scratch: Array, lanes: Array) -> None:
    first_y, height, first_z, count = _tile(job, tile)
    spare = Workspace(job, scratch, height)("spare")
    for plane in loop(first, last):
        measure.start_measures(lanes.data)
        for y in loop(first_y, first_y + height):
            measure.measure_row(job, row_of(job.old, plane, y, first_z), count, lanes.data, spare)
        measure.finish_measures(lanes.data, measure.measures_of(job, plane, tile))


@kernel
def measure_tiles(job: Job, pieces: np.ndarray, scratch: np.ndarray, lanes: np.ndarray) -> None:
    """Only measure `job.old`."""
    for n in range(len(pieces)):
        _measure(job, pieces[n, 0], pieces[n, 1], pieces[n, 2], scratch, lanes)
