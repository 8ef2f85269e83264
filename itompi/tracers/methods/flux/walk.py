"""Exact paths through a mass flux that is linear across each cell.

With s from 0 to 1 over the move, a particle obeys dξ/ds = M(ξ)/ρ(s) along each axis. That field meets the continuity
equation everywhere, so tracers stay in proportion to the gas. In τ = ∫ds/ρ it reads

    dξ/dτ = M(ξ),    ds/dτ = ρ(s),

and ρ is linear in s as M is in ξ. So time is a fourth axis, whose far face is the end of the move, and a particle
fills four lanes: its *place* (ξx, ξy, ξz, s) in its *cell* (planes from the block's, y, z, 0). A cell's row of the
table holds the four rates on its low faces and the four on its high faces, over its first density.
"""

import math
from typing import NamedTuple

import numpy as np

from itompi.mesh import PERIODIC, REFLECTING, Mesh
from itompi.simd.fours import gatherer, in_every_four, scatter, sums_of_fours
from itompi.simd.jit import DOUBLES_PER_REGISTER, inline, keep_registers, routine
from itompi.simd.lanes import Lanes, filled, first_lanes, floor, maximum, minimum, to_int32, where
from itompi.simd.memory import address_of, loader, peek, poke, prefetch, store, store_columns
from itompi.tracers.block import (
    ELAPSED,
    END,
    FATE,
    FLOAT64,
    INT32,
    SPAN,
    START,
    TABLE_ROW,
    WIDTH,
    Block,
    Group,
    fetch_ahead,
    load,
    load_columns,
)
from itompi.tracers.boundaries import just_below
from itompi.tracers.cells import wrapped
from itompi.tracers.crossing import cross_cell
from itompi.tracers.flow import Flow, densities, transfers
from itompi.tracers.rows import EXITED, UNFINISHED
from itompi.tracers.table import MOST_OFFSET, row_strides, table_row, table_shape

ROW, _HIGH = 8, 4
_load_row = loader(ROW)
# Particles side by side: four registers' worth, which hides the latency of the long formulas.
_ABREAST = DOUBLES_PER_REGISTER
_gather = gatherer(_ABREAST)
_float64, FREE_INT32 = FLOAT64.rest(), INT32.rest()
_WALKS, _CELL = _float64.take(ROW), 4  # a row for each particle: its place, then its cell
_NEW_ROWS = _float64.take()
_WALKERS = FREE_INT32.take()  # where the rows of those that are still walking start; TABLE_ROW has their cells' rows


class Walk(NamedTuple):
    flow: Flow
    reach: int  # the table's ghost planes. A particle that goes further is handed to that plane's owner
    most_crossings: int
    is_sparse: bool  # this rank's cells are tabulated only when a particle gets there
    maps: np.ndarray  # for the short cut in sliding.py, or empty


def deepest_reach(mesh: Mesh) -> int:
    """The most ghost planes with which offsets into the table fit in 32 bits."""
    return (MOST_OFFSET // math.prod(table_shape(mesh, 0, ROW)[1:]) - 1) // 2


@inline
def _rates(flow: Flow, mesh: Mesh, axis: int, cell: tuple[int, int, int]) -> tuple[Lanes, Lanes]:
    """M on the low and high faces of a vector of cells along z. Nothing passes a wall, not even round-off."""
    low, high = transfers(flow, mesh, axis, cell[0], cell[1], cell[2])
    first, lanes = cell[axis] + mesh.start * (axis == 0), 1 if axis == 2 else WIDTH
    if mesh.low[axis] == REFLECTING and first == 0:
        low = where(first_lanes(low, lanes), 0.0, low)
    if mesh.high[axis] == REFLECTING:
        high = where(first_lanes(high, min((mesh.cells[axis] - 1 - first) * lanes, WIDTH)), high, 0.0)
    return low, high


@inline
def cell_rates(flow: Flow, mesh: Mesh, cell: tuple[int, int, int]) -> tuple[tuple[Lanes, ...], tuple[Lanes, ...]]:
    """The four rates on the low faces and the four on the high ones, for a vector of cells along z."""
    before, after = densities(flow, mesh, cell[0], cell[1], cell[2])
    x, y, z, unit = _rates(flow, mesh, 0, cell), _rates(flow, mesh, 1, cell), _rates(flow, mesh, 2, cell), 1.0 / before
    # Over a long move, round-off can take a cell that is all but drained below zero.
    last_density = maximum(after * unit, 2.0**-52)
    low = (x[0] * unit, y[0] * unit, z[0] * unit, filled(unit, 1.0))
    return low, (x[1] * unit, y[1] * unit, z[1] * unit, last_density)


@routine
def tabulate_cells(
    walk: Walk, mesh: Mesh, cell: tuple[int, int, int], count: int, block: Block, table: np.ndarray
) -> None:
    """Write the rows of up to a vector of cells along z, from `cell` on. Its plane may be an image of one of ours."""
    keep_registers()
    plane, j, k = cell
    low, high = cell_rates(walk.flow, mesh, (plane if 0 <= plane < mesh.planes else plane % mesh.planes, j, k))
    store_columns(block.float64, _NEW_ROWS, ROW, low)
    store_columns(block.float64, _NEW_ROWS + _HIGH, ROW, high)
    first = table_row(mesh, plane + walk.reach - 1, j, k)
    for lane in range(count):
        store(table, (first + lane) * ROW, _load_row(block.float64, _NEW_ROWS + lane * ROW))


@inline
def _ends(mesh: Mesh, axis: int) -> tuple[float, float]:
    """The first and last cell of the box."""
    return (-np.inf, np.inf) if mesh.low[axis] == PERIODIC else (0.0, mesh.cells[axis] - 1.0)


@routine
def _cross_cells(block: Block, count: int, mesh: Mesh, plane: int, table: np.ndarray, reach: int) -> None:
    """Take each walker across its cell, and find the next one's TABLE_ROW; -1 if the walk is over."""
    keep_registers()
    float64, int32, strides = block.float64, block.int32, row_strides(mesh)
    x, y, z, here = _ends(mesh, 0), _ends(mesh, 1), _ends(mesh, 2), mesh.start + plane
    like = _gather(float64, int32, _WALKERS, 0)
    first = in_every_four(like, (max(x[0] - here, -reach), y[0], z[0], 0.0))
    last = in_every_four(like, (min(x[1] - here, reach), y[1], z[1], 0.0))
    period = in_every_four(like, (1.0, mesh.cells[1], mesh.cells[2], 1.0))
    is_wrapped = in_every_four(like, (0.0, 1.0, 1.0, 0.0))
    stride = in_every_four(like, (strides[0], strides[1], strides[2], 0))
    # Counting from the first plane within reach keeps offsets within 32 bits on any slab.
    table, own_row = table[plane:], table_row(mesh, reach - 1, 0, 0)
    for at in range(0, count, _ABREAST):
        low, high = _gather(table, int32, TABLE_ROW + at, 0), _gather(table, int32, TABLE_ROW + at, _HIGH)
        place, cell = _gather(float64, int32, _WALKERS + at, 0), _gather(float64, int32, _WALKERS + at, _CELL)
        place, cell = cross_cell(place, cell, low, high)
        scatter(float64, int32, _WALKERS + at, 0, place)
        scatter(float64, int32, _WALKERS + at, _CELL, cell)
        turns = floor(cell * (is_wrapped / period) + 0.5 / period)
        offsets = where((cell < first) | (cell > last), -np.inf, (cell - turns * (is_wrapped * period)) * stride)
        store(int32, TABLE_ROW + at, to_int32(maximum((sums_of_fours(offsets) + own_row) * ROW, -1.0)))


@inline
def _keep_walkers(int32: np.ndarray, count: int, table: np.ndarray) -> int:
    """Drop those whose walk is over, and ask for the others' cells."""
    kept = 0
    for index in range(count):
        walker, row = peek(int32, _WALKERS + index), peek(int32, TABLE_ROW + index)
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
def _tabulate_visited(block: Block, count: int, mesh: Mesh, plane: int, table: np.ndarray, walk: Walk) -> None:
    """Threads may write a row at the same time, but they write the same numbers."""
    for index in range(count):
        at = peek(block.int32, _WALKERS + index) + _CELL
        i = plane + np.int64(peek(block.float64, at))
        j, k = (
            np.int64(peek(block.float64, at + 1)) % mesh.cells[1],
            np.int64(peek(block.float64, at + 2)) % mesh.cells[2],
        )
        if 0 <= i < mesh.planes or mesh.planes == mesh.cells[0]:
            tabulate_cells(walk, mesh, (i, j, k), 1, block, table)


@inline
def _set_out(block: Block, group: Group, mesh: Mesh, reach: int, source: int) -> None:
    float64, strides = block.float64, row_strides(mesh)
    for at in range(0, group.count, WIDTH):
        fetch_ahead(block, at, 0, 6)
        x, y, z = load(float64, source + at), load(float64, source + SPAN + at), load(float64, source + 2 * SPAN + at)
        elapsed = load(float64, ELAPSED + at) if group.is_resumed else filled(x, 0.0)
        i, j, k = floor(x) - floor(load(float64, START + at)), floor(y), floor(z)
        store_columns(float64, _WALKS + at * ROW, ROW, (x - floor(x), y - j, z - k, elapsed))
        store_columns(float64, _WALKS + at * ROW + _CELL, ROW, (i, j, k, filled(i, 0.0)))
        row = i * strides[0] + wrapped(j, mesh.cells[1]) * strides[1] + wrapped(k, mesh.cells[2])
        store(block.int32, TABLE_ROW + at, to_int32((row + table_row(mesh, reach - 1, 0, 0)) * ROW))
    for particle in range(group.count):
        poke(block.int32, _WALKERS + particle, _WALKS + particle * ROW)


@inline
def _is_outside(cell: Lanes, mesh: Mesh, axis: int) -> Lanes:
    first, last = _ends(mesh, axis)
    return (cell < first) | (cell > last)


@inline
def _arrive(block: Block, group: Group, mesh: Mesh, reach: int) -> None:
    float64 = block.float64
    for at in range(0, group.count, WIDTH):
        fetch_ahead(block, at, 6, 12)
        x, y, z, s = load_columns(float64, _WALKS + at * ROW, ROW)
        moved, j, k, has_ended = load_columns(float64, _WALKS + at * ROW + _CELL, ROW)
        i = floor(load(float64, START + at)) + moved
        has_left = _is_outside(i, mesh, 0) | _is_outside(j, mesh, 1) | _is_outside(k, mesh, 2)
        for axis, cell, xi in ((0, i, x), (1, j, y), (2, k, z)):
            # Rounding must not put a particle in a cell that it has not entered.
            inside = minimum(cell + xi, just_below(cell + 1.0))
            store(float64, END + axis * SPAN + at, where(has_left, cell + xi, inside))
        store(float64, FATE + at, where(has_left, EXITED, where(abs(moved) > reach, UNFINISHED, filled(s, 0.0))))
        store(float64, ELAPSED + at, has_ended + s)


@routine
def walk_block(block: Block, group: Group, mesh: Mesh, table: np.ndarray, walk: Walk, source: int) -> None:
    """Take a block from the positions at `source`, where the move has run to ELAPSED, to END and its FATE."""
    keep_registers()
    _set_out(block, group, mesh, walk.reach, source)
    walking = group.count
    for _ in range(walk.most_crossings):
        if walk.is_sparse:
            _tabulate_visited(block, walking, mesh, group.plane, table, walk)
        _pad_walkers(block.int32, walking)
        _cross_cells(block, walking, mesh, group.plane, table, walk.reach)
        walking = _keep_walkers(block.int32, walking, table[group.plane :])
        if walking == 0:
            break
    _arrive(block, group, mesh, walk.reach)
