"""Exact paths through a mass flux that is linear across each cell.

With s from 0 to 1 over the move, a particle obeys dξ/ds = M(ξ)/ρ(s) along each axis. That field meets the continuity
equation everywhere, so tracers stay in proportion to the gas. In τ = ∫ds/ρ it reads

    dξ/dτ = M(ξ),    ds/dτ = ρ(s),

and ρ is linear in s as M is in ξ. So time is a fourth axis, whose far face is the end of the move. Where sources
remove a mass R, a particle survives with probability exp(−Rτ): it sets out with a random *life*, and uses up Rτ of it.

A vector of walkers crosses one cell each, those that have finished are dropped, and the rest go round again. Every
number has the precision of the table, which rates.py fills.
"""

import numpy as np

from itompi.mesh import PERIODIC, Mesh
from itompi.simd.functions import log_mean_reciprocal
from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.lanes import (
    Lanes,
    filled,
    floor,
    lane_numbers,
    maximum,
    minimum,
    to_float64,
    to_int32,
    to_type_of,
    where,
)
from itompi.simd.memory import address_of, one_of_type, peek, poke, prefetch, store
from itompi.simd.octets import octet_gatherer, scatter_octets
from itompi.tracers.block import (
    ELAPSED,
    END,
    FATE,
    FLOAT32,
    INT32,
    SPAN,
    START,
    TABLE_ROW,
    UNIFORM,
    WIDTH,
    Block,
    Group,
    draw_uniform,
    fetch_ahead,
    load,
)
from itompi.tracers.boundaries import just_below
from itompi.tracers.cells import wrapped
from itompi.tracers.crossing import move_along, tau_to_face
from itompi.tracers.methods.flux.rates import FREE_FLOAT64, ROW, Walk, tabulate_cells
from itompi.tracers.rows import ABSORBED, EXITED, UNFINISHED
from itompi.tracers.scratch import Scratch
from itompi.tracers.table import row_strides, table_row
from itompi.tracers.tallies.visits import Visits, note_visits

_gather = octet_gatherer(WIDTH)
# In the walk's own precision. Each particle has a row: its place (ξx, ξy, ξz, s), its cell (planes from the block's,
# y, z) and its life, which is negative once it is absorbed.
_reals = Scratch(ROW + 3)
_STATES, _CELL = _reals.take(ROW), 4
_ENTERED, _LEFT, _REMOVAL = (_reals.take() for _ in range(3))
_IN_FLOAT32, _IN_FLOAT64 = FLOAT32.rest().take(ROW + 3), FREE_FLOAT64.rest().take(ROW + 3)
FREE_INT32 = INT32.rest()
# For those that are still walking: where their rows start, and those of their next cells. TABLE_ROW has the present.
_WALKERS, _NEXT_ROW = FREE_INT32.take(), FREE_INT32.take()


@inline
def _ends(mesh: Mesh, axis: int) -> tuple[float, float]:
    """The first and last cell of the box."""
    return (-np.inf, np.inf) if mesh.low[axis] == PERIODIC else (0.0, mesh.cells[axis] - 1.0)


@inline
def _is_outside(cell: Lanes, ends: tuple[float, float]) -> Lanes:
    return (cell < ends[0]) | (cell > ends[1])


@inline
def _row_of(i: Lanes, j: Lanes, k: Lanes, mesh: Mesh, reach: int) -> Lanes:
    """Where a cell's rates start. Counting from the first plane within reach keeps that within 32 bits on any slab."""
    strides = row_strides(mesh)
    in_plane = to_int32(wrapped(j, mesh.cells[1])) * strides[1] + to_int32(wrapped(k, mesh.cells[2]))
    return (to_int32(i) * strides[0] + in_plane + table_row(mesh, reach - 1, 0, 0)) * ROW


@routine
def _cross_cells(
    block: Block, reals: np.ndarray, count: int, mesh: Mesh, plane: int, table: np.ndarray, walk: Walk
) -> None:
    """Take each walker across its cell, and find its _NEXT_ROW; -1 if the walk is over."""
    keep_registers()
    int32, reach, has_removal = block.int32, walk.reach, walk.removal.size > 0
    first, last = _ends(mesh, 0)
    planes = max(first - (mesh.start + plane), -reach), min(last - (mesh.start + plane), reach)
    table = table[plane:]
    for at in range(0, count, WIDTH):
        x, y, z, s, i, j, k, life = _gather(reals, int32, _WALKERS + at)
        x0, y0, z0, s0, x1, y1, z1, s1 = _gather(table, int32, TABLE_ROW + at)
        to_x, to_y, to_z = tau_to_face(x, x0, x1), tau_to_face(y, y0, y1), tau_to_face(z, z0, z1)
        to_end = (1.0 - s) * log_mean_reciprocal(s0 * (1.0 - s) + s1 * s, s1)
        tau = minimum(minimum(to_x, to_y), minimum(to_z, to_end))
        if has_removal:
            removal = load(reals, _REMOVAL + at)
            is_absorbed = removal * tau > life
            tau, life = where(is_absorbed, life / removal, tau), where(is_absorbed, -1.0, life - removal * tau)
            to_x, to_y, to_z = (
                where(life < 0.0, -1.0, to_x),
                where(life < 0.0, -1.0, to_y),
                where(life < 0.0, -1.0, to_z),
            )
        x, i = move_along(x, i, x0, x1, tau, to_x)
        y, j = move_along(y, j, y0, y1, tau, to_y)
        z, k = move_along(z, k, z0, z1, tau, to_z)
        store(reals, _ENTERED + at, s)
        s = where(to_end == tau, 1.0, move_along(s, s, s0, s1, tau, filled(s, -1.0))[0])
        store(reals, _LEFT + at, s)
        scatter_octets(reals, int32, _WALKERS + at, (x, y, z, s, i, j, k, life))
        has_left = _is_outside(i, planes) | _is_outside(j, _ends(mesh, 1)) | _is_outside(k, _ends(mesh, 2))
        store(int32, _NEXT_ROW + at, where(has_left | (s == 1.0) | (life < 0.0), -1, _row_of(i, j, k, mesh, reach)))


@inline
def _keep_walkers(int32: np.ndarray, count: int, table: np.ndarray) -> int:
    """Drop those whose walk is over, and ask for the others' cells."""
    kept = 0
    for index in range(count):
        walker, row = peek(int32, _WALKERS + index), peek(int32, _NEXT_ROW + index)
        poke(int32, _WALKERS + kept, walker)
        poke(int32, TABLE_ROW + kept, row)
        prefetch(address_of(table, row))
        kept += row >= 0
    return kept


@inline
def _pad_walkers(int32: np.ndarray, count: int) -> None:
    """Fill the last vector with copies of the last walker."""
    for column in (_WALKERS, TABLE_ROW):
        store(int32, column + count, filled(load(int32, column), peek(int32, column + count - 1)))


@routine
def _tabulate_visited(
    block: Block, reals: np.ndarray, count: int, mesh: Mesh, plane: int, table: np.ndarray, walk: Walk
) -> None:
    """Threads may write a row at the same time, but they write the same numbers."""
    for index in range(count):
        at = peek(block.int32, _WALKERS + index) + _CELL
        i = plane + np.int64(peek(reals, at))
        j, k = np.int64(peek(reals, at + 1)) % mesh.cells[1], np.int64(peek(reals, at + 2)) % mesh.cells[2]
        if 0 <= i < mesh.planes or mesh.planes == mesh.cells[0]:
            tabulate_cells(walk, mesh, (i, j, k), 1, block, table)


@inline
def _look_up_removal(reals: np.ndarray, int32: np.ndarray, count: int, removal: np.ndarray) -> None:
    for index in range(-(-count // WIDTH) * WIDTH):
        poke(reals, _REMOVAL + index, peek(removal, peek(int32, TABLE_ROW + index) // ROW))


@inline
def _list_particles(int32: np.ndarray, at: int) -> None:
    store(int32, _WALKERS + at, (lane_numbers(load(int32, 0)) + at) * ROW + _STATES)


@routine
def _set_out(block: Block, group: Group, mesh: Mesh, reals: np.ndarray, walk: Walk, source: int) -> None:
    keep_registers()
    float64, int32, has_removal = block.float64, block.int32, walk.removal.size > 0
    if has_removal:
        draw_uniform(block, group, 1)
    for at in range(0, group.count, WIDTH):
        fetch_ahead(block, at, 0, 6)
        x, y, z = load(float64, source + at), load(float64, source + SPAN + at), load(float64, source + 2 * SPAN + at)
        life = filled(load(reals, 0), 1.0)
        s = to_type_of(reals, load(float64, ELAPSED + at)) if group.is_resumed else life - life
        if has_removal:
            survival = maximum(to_type_of(reals, load(block.float32, UNIFORM + at)), 1e-12)
            life = (1.0 - survival) * log_mean_reciprocal(survival, life)
        i = to_type_of(reals, floor(x) - floor(load(float64, START + at)))
        j, k = to_type_of(reals, wrapped(floor(y), mesh.cells[1])), to_type_of(reals, wrapped(floor(z), mesh.cells[2]))
        place = to_type_of(reals, x - floor(x)), to_type_of(reals, y - floor(y)), to_type_of(reals, z - floor(z))
        _list_particles(int32, at)
        scatter_octets(reals, int32, _WALKERS + at, (place[0], place[1], place[2], s, i, j, k, life))
        store(int32, TABLE_ROW + at, _row_of(i, j, k, mesh, walk.reach))


@inline
def _turns(block: Block, at: int, mesh: Mesh, axis: int, source: int) -> Lanes:
    """What was taken off a particle's first cell to bring it into the box."""
    cell = floor(load(block.float64, source + axis * SPAN + at))
    return cell - wrapped(cell, mesh.cells[axis])


@routine
def _arrive(block: Block, count: int, mesh: Mesh, reals: np.ndarray, reach: int, source: int) -> None:
    keep_registers()
    float64 = block.float64
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 6, 12)
        _list_particles(block.int32, at)
        x, y, z, s, moved, along_y, along_z, life = _gather(reals, block.int32, _WALKERS + at)
        i = floor(load(float64, START + at)) + to_float64(moved)
        j = to_float64(along_y) + _turns(block, at, mesh, 1, source)
        k = to_float64(along_z) + _turns(block, at, mesh, 2, source)
        has_left = _is_outside(i, _ends(mesh, 0)) | _is_outside(j, _ends(mesh, 1)) | _is_outside(k, _ends(mesh, 2))
        for axis, cell, xi in ((0, i, to_float64(x)), (1, j, to_float64(y)), (2, k, to_float64(z))):
            # Rounding must not put a particle in a cell that it has not entered.
            inside = minimum(cell + xi, just_below(cell + 1.0))
            store(float64, END + axis * SPAN + at, where(has_left, cell + xi, inside))
        fate = where(life < 0.0, ABSORBED, where(abs(moved) > reach, UNFINISHED, filled(i, 0.0)))
        store(float64, FATE + at, where(has_left, EXITED, fate))
        store(float64, ELAPSED + at, to_float64(s))


@inline
def _note_visits(block: Block, group: Group, reals: np.ndarray, walk: Walk, count: int) -> None:
    visits = Visits(block.int32[_WALKERS:], block.int32[TABLE_ROW:], reals[_ENTERED:], reals[_LEFT:])
    note_visits(walk.exposure, group.plane, visits, count, group.carried)


@routine
def note_stays(block: Block, group: Group, mesh: Mesh, table: np.ndarray, walk: Walk) -> None:
    """Give each particle the tallies of a whole move in the cell where it STARTs."""
    reals = one_of_type(table, block.float32[_IN_FLOAT32:], block.float64[_IN_FLOAT64:])
    for at in range(0, group.count, WIDTH):
        j, k = floor(load(block.float64, START + SPAN + at)), floor(load(block.float64, START + 2 * SPAN + at))
        store(block.int32, TABLE_ROW + at, _row_of(filled(j, 0.0), j, k, mesh, walk.reach))
        _list_particles(block.int32, at)
        store(reals, _ENTERED + at, filled(load(reals, 0), 0.0))
        store(reals, _LEFT + at, filled(load(reals, 0), 1.0))
    _note_visits(block, group, reals, walk, group.count)


@routine
def walk_block(block: Block, group: Group, mesh: Mesh, table: np.ndarray, walk: Walk, source: int) -> None:
    """Take a block from the positions at `source`, where the move has run to ELAPSED, to END and its FATE."""
    keep_registers()
    reals = one_of_type(table, block.float32[_IN_FLOAT32:], block.float64[_IN_FLOAT64:])
    int32, walking = block.int32, group.count
    _set_out(block, group, mesh, reals, walk, source)
    for _ in range(walk.most_crossings):
        if walk.is_sparse:
            _tabulate_visited(block, reals, walking, mesh, group.plane, table, walk)
        _pad_walkers(int32, walking)
        if walk.removal.size:
            _look_up_removal(reals, int32, walking, walk.removal[group.plane :])
        _cross_cells(block, reals, walking, mesh, group.plane, table, walk)
        if len(walk.exposure.tallies):
            _note_visits(block, group, reals, walk, walking)
        walking = _keep_walkers(int32, walking, table[group.plane :])
        if walking == 0:
            break
    _arrive(block, group.count, mesh, reals, walk.reach, source)
