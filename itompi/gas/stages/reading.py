"""Copying a row out of the grid, with its ghost cells, as primitive variables."""

from typing import Any

from itompi.gas.equations.euler import Euler
from itompi.gas.state import GHOSTS, State
from itompi.gas.tile import LINE, Row, choose_row, row_of, vectors
from itompi.gas.workspace import Job
from itompi.mesh import PERIODIC
from itompi.simd.control import Variable, loop, stage, when
from itompi.simd.traced import maximum, where
from itompi.simd.traced_functions import exp, log


def unfloored_state(scheme: Euler, stored: Row) -> State:
    state = scheme.state_of(stored)
    if not scheme.has_energy:
        return state
    pressure = Variable(state.pressure)
    with when(scheme.dual_energy):
        pressure.value = stored[scheme.pressure_slot]
    return state._replace(pressure=pressure.value)


def with_floor(scheme: Euler, state: State) -> State:
    if not scheme.has_energy:
        return state
    return state._replace(pressure=maximum(state.pressure, state.density * scheme.temperature_floor))


def wrapped(index: Any, count: Any) -> Any:
    """An index up to GHOSTS beyond the ends of a periodic axis, which may have a single cell."""
    for _ in range(GHOSTS):
        index = where(index < 0, index + count, where(index >= count, index - count, index))
    return index


@stage
def convert_cells(job: Job, stored: Row, primitives: Row, count: Any) -> None:
    scheme = job.scheme
    for k in vectors(count):
        cells, out = stored + k, primitives + k
        state = with_floor(scheme, unfloored_state(scheme, cells))
        for slot, value in enumerate(scheme.pack(state)):
            out[slot] = value
        for slot in range(scheme.fluid + len(state.field), scheme.first_scalar):
            out[slot] = cells[slot]
        with when(scheme.scalars > 0):
            volume = 1.0 / state.density
            for slot in loop(scheme.first_scalar, scheme.pressure_slot):
                out[slot] = cells[slot] * volume
    if scheme.has_energy:
        with when(job.carries_entropy):
            for k in vectors(count):
                state = scheme.cell_state(primitives + k)
                entropy = exp(log(state.pressure) * (1.0 / scheme.gamma)) / state.density
                (primitives + k)[scheme.pressure_slot] = entropy


def _ghost_index(index: Any, count: Any) -> Any:
    """Where a ghost cell is among the four of its axis."""
    return where(index < 0, index + GHOSTS, index - count + GHOSTS)


@stage
def _copy_cells(slots: Any, sources: list[Row], targets: list[Row]) -> None:
    for slot in loop(0, slots):
        for source, target in zip(sources, targets, strict=True):
            target.wide(0)[slot] = source.wide(0)[slot]


def read_row(job: Job, plane: Any, y: Any, first_z: Any, count: Any, primitives: Row, spare: Row) -> None:
    mesh, slots = job.mesh, job.old.shape[0]
    _, ny, nz = mesh.cells
    is_beyond = ((y < 0) | (y >= ny)) & (mesh.low[1] != PERIODIC)
    row = choose_row(
        is_beyond, row_of(job.y_ghosts, plane, _ghost_index(y, ny), 0), row_of(job.old, plane, wrapped(y, ny), 0)
    )
    ends = [-2, -1, count, count + 1]
    ghosts = []
    for z in (first_z + k for k in ends):
        held = row_of(job.z_ghosts, plane, y + GHOSTS * mesh.active[1], _ghost_index(z, nz))
        ghosts.append(choose_row(((z < 0) | (z >= nz)) & (mesh.low[2] != PERIODIC), held, row + wrapped(z, nz)))
    # The four ghost cells are converted as one vector, after the row, which hides the wait for their stores.
    _copy_cells(slots, ghosts, [spare + k for k in range(len(ends))])
    for turn in loop(0, 2):
        source, target = choose_row(turn == 0, row + first_z, spare), choose_row(turn == 0, primitives, spare + LINE)
        convert_cells(job, source, target, where(turn == 0, count, len(ends)))
    _copy_cells(slots, [spare + (LINE + k) for k in range(len(ends))], [primitives + k for k in ends])
