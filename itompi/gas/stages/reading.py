"""Copying a row out of the grid, with its ghost cells, as primitive variables."""

from typing import Any, NamedTuple

from itompi.gas.equations.euler import Euler, Slots
from itompi.gas.state import DENSITY, GHOSTS, State
from itompi.gas.tile import Row, choose_row, row_of, vectors
from itompi.gas.workspace import Sweep
from itompi.mesh import PERIODIC
from itompi.simd.control import Variable, loop, stage, when
from itompi.simd.elementary import exp, log
from itompi.simd.values import lanes_of, maximum, vector_of, where

# The slots of a row of primitives that hold ρ/P and, over ρ², the total energy that the stored pressure leaves out.
COLDNESS, HIDDEN_ENERGY = -2, -1


def _with_stored_pressure(scheme: Euler, state: State, stored: Slots) -> State:
    if not scheme.has_energy:
        return state
    pressure = Variable(state.pressure)
    with when(scheme.dual_energy):
        pressure.value = stored[scheme.pressure_slot]
    return state._replace(pressure=pressure.value)


def unfloored_state(scheme: Euler, stored: Slots) -> State:
    return _with_stored_pressure(scheme, scheme.state_of(stored), stored)


def with_floor(scheme: Euler, state: State) -> State:
    if not scheme.has_energy:
        return state
    return state._replace(pressure=maximum(state.pressure, state.density * scheme.temperature_floor))


def wrapped(index: Any, count: Any) -> Any:
    """An index up to GHOSTS beyond the ends of a periodic axis, which may have a single cell."""
    for _ in range(GHOSTS):
        index = where(index < 0, index + count, where(index >= count, index - count, index))
    return index


def _convert(sweep: Sweep, cells: Slots, out: Slots) -> None:
    scheme = sweep.scheme
    # Everything is read before the first write, which might overlap it for all that the compiler knows.
    implied, faces = scheme.state_of(cells), [cells[slot] for slot in range(scheme.fluid + 3, scheme.first_scalar)]
    stored = _with_stored_pressure(scheme, implied, cells)
    state = with_floor(scheme, stored)
    volume = 1.0 / state.density
    for slot, value in enumerate([*scheme.pack(state), *faces]):
        out[slot] = value
    for slot in loop(scheme.first_scalar, scheme.pressure_slot):
        out[slot] = cells[slot] * volume
    if scheme.has_energy:
        with when(scheme.flattens | sweep.is_balanced):
            out[COLDNESS] = state.density / state.pressure
        with when(sweep.hides_energy):
            out[HIDDEN_ENERGY] = (implied.pressure - stored.pressure) * (1.0 / (scheme.gamma - 1.0)) * volume * volume


def _begin_entropy(scheme: Euler, primitives: Slots) -> None:
    primitives[scheme.pressure_slot] = log(scheme.cell_state(primitives).pressure) * (1.0 / scheme.gamma)


def _finish_entropy(scheme: Euler, primitives: Slots) -> None:
    primitives[scheme.pressure_slot] = exp(primitives[scheme.pressure_slot]) * (1.0 / primitives[DENSITY])


@stage
def convert_cells(sweep: Sweep, stored: Row, primitives: Row, count: Any) -> None:
    for k in vectors(count):
        _convert(sweep, stored + k, primitives + k)
    if sweep.scheme.has_energy:
        with when(sweep.carries_entropy):
            # P^(1/γ)/ρ is too long a chain for one loop.
            for part in (_begin_entropy, _finish_entropy):
                for k in vectors(count):
                    part(sweep.scheme, primitives + k)


def _ghost_index(index: Any, count: Any) -> Any:
    """Where a ghost cell is among the four of its axis."""
    return where(index < 0, index + GHOSTS, index - count + GHOSTS)


class _Scattered(NamedTuple):
    """Single cells from several places, as one vector."""

    cells: list[Row]

    def __getitem__(self, slot: Any) -> Any:
        return vector_of([cell.wide(0)[slot] for cell in self.cells])

    def __setitem__(self, slot: Any, value: Any) -> None:
        for cell, lane in zip(self.cells, lanes_of(value), strict=True):
            cell.wide(0)[slot] = lane


@stage
def _convert_ghosts(sweep: Sweep, stored: list[Row], primitives: Row, count: Any) -> None:
    ghosts = _Scattered([primitives + k for k in _ends(count)])
    _convert(sweep, _Scattered(stored), ghosts)
    if sweep.scheme.has_energy:
        with when(sweep.carries_entropy):
            _begin_entropy(sweep.scheme, ghosts)
            _finish_entropy(sweep.scheme, ghosts)


def _ends(count: Any) -> list[Any]:
    return [-2, -1, count, count + 1]


def _wrap_ghosts(sweep: Sweep, primitives: Row, count: Any) -> None:
    """A whole periodic row has the ghost cells of each end at its other end, already converted."""
    ends = primitives.wide(GHOSTS)
    scheme, first = (
        sweep.scheme,
        where(sweep.scheme.flattens | sweep.is_balanced | sweep.hides_energy, COLDNESS, DENSITY),
    )
    for slot in loop(first, scheme.pressure_slot + where(sweep.carries_entropy, 1, 0)):
        (ends + -GHOSTS)[slot], (ends + count)[slot] = (ends + (count - GHOSTS))[slot], ends[slot]


def read_row(sweep: Sweep, plane: Any, y: Any, first_z: Any, count: Any, primitives: Row) -> None:
    mesh = sweep.mesh
    _, ny, nz = mesh.cells
    is_beyond = ((y < 0) | (y >= ny)) & (mesh.low[1] != PERIODIC)
    row = choose_row(
        is_beyond, row_of(sweep.y_ghosts, plane, _ghost_index(y, ny), 0), row_of(sweep.old, plane, wrapped(y, ny), 0)
    )
    convert_cells(sweep, row + first_z, primitives, count)
    is_closed = (mesh.low[2] == PERIODIC) & (count == nz) & (nz >= GHOSTS)
    with when(is_closed):
        _wrap_ghosts(sweep, primitives, count)
    with when(~is_closed):
        ghosts = []
        for z in (first_z + k for k in _ends(count)):
            held = row_of(sweep.z_ghosts, plane, y + GHOSTS * mesh.active[1], _ghost_index(z, nz))
            ghosts.append(choose_row(((z < 0) | (z >= nz)) & (mesh.low[2] != PERIODIC), held, row + wrapped(z, nz)))
        _convert_ghosts(sweep, ghosts, primitives, count)
