"""A short cut for the flux tracer: within one cell, a whole move is linear along each axis.

A particle at ξ that meets no face ends at a + bξ, with a and b of its cell. In one gas step that is most particles,
so only the others have to walk.
"""

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.fours import columns_of_fours, gatherer
from itompi.simd.functions import expm1_ratio, log_mean_reciprocal
from itompi.simd.jit import inline, keep_registers, kernel, routine
from itompi.simd.lanes import Lanes, filled, floor, maximum, minimum, to_int32, where
from itompi.simd.memory import peek, poke, store, store_columns, store_first
from itompi.tracers.block import (
    BLOCK,
    ELAPSED,
    END,
    FLOAT64,
    SECOND_BLOCK,
    SPAN,
    START,
    TABLE_ROW,
    WIDTH,
    Block,
    Group,
    fetch_ahead,
    load,
    pad_block,
)
from itompi.tracers.boundaries import just_below
from itompi.tracers.cells import wrapped
from itompi.tracers.flow import Flow
from itompi.tracers.methods.flux.rates import Walk, cell_rates
from itompi.tracers.methods.flux.walk import FREE_INT32, note_stays, walk_block

ROW = 6  # a along x, y and z, then b
_gather = gatherer(WIDTH)
_NEW_MAPS = FLOAT64.rest().take()
_LEAVERS = FREE_INT32.rest().take()


@inline
def _linear_map(low: Lanes, high: Lanes, tau: Lanes) -> tuple[Lanes, Lanes]:
    stretched_tau = tau * expm1_ratio((high - low) * tau)
    return low * stretched_tau, 1.0 + (high - low) * stretched_tau


@kernel
def tabulate_maps(flow: Flow, mesh: Mesh, rows: tuple[int, int], block: Block, maps: np.ndarray) -> None:
    for row in range(rows[0], rows[1]):
        plane, j = divmod(row, mesh.cells[1])
        for k in range(0, mesh.cells[2], WIDTH):
            low, high = cell_rates(flow, mesh, (plane, j, k))
            tau = log_mean_reciprocal(low[3], high[3])
            x, y, z = (
                _linear_map(low[0], high[0], tau),
                _linear_map(low[1], high[1], tau),
                _linear_map(low[2], high[2], tau),
            )
            store_columns(block.float64, _NEW_MAPS, ROW, (x[0], y[0], z[0], x[1]))
            store_columns(block.float64, _NEW_MAPS + 2, ROW, (z[0], x[1], y[1], z[1]))
            first, length = (row * mesh.cells[2] + k) * ROW, min(mesh.cells[2] - k, WIDTH) * ROW
            for part in range(0, length, WIDTH):
                store_first(maps, first + part, load(block.float64, _NEW_MAPS + part), length - part)


@inline
def _slide(float64: np.ndarray, at: int, a: Lanes, b: Lanes) -> Lanes:
    """Move a vector along one axis, and give whether it is still in its cells."""
    x = load(float64, START + at)
    cell = floor(x)
    xi = a + b * (x - cell)
    # Even the lanes that only pad a block must end where a kick can look them up.
    store(float64, END + at, minimum(cell + maximum(xi, 0.0), just_below(cell + 1.0)))
    return (xi >= 0.0) & (xi < 1.0)


@routine
def _slide_block(block: Block, count: int, mesh: Mesh, maps: np.ndarray) -> None:
    """`maps` is the block's plane. Mark the particles that leave their cells."""
    keep_registers()
    float64, int32 = block.float64, block.int32
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 0, 4)
        j, k = floor(load(float64, START + SPAN + at)), floor(load(float64, START + 2 * SPAN + at))
        cell = wrapped(j, mesh.cells[1]) * mesh.cells[2] + wrapped(k, mesh.cells[2])
        store(int32, TABLE_ROW + at, to_int32(cell * ROW))
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 4, 12)
        ax, ay, az, bx = columns_of_fours(_gather(maps, int32, TABLE_ROW + at, 0))
        _, _, by, bz = columns_of_fours(_gather(maps, int32, TABLE_ROW + at, 2))
        stays = (
            _slide(float64, at, ax, bx) & _slide(float64, SPAN + at, ay, by) & _slide(float64, 2 * SPAN + at, az, bz)
        )
        store(int32, _LEAVERS + at, where(stays, 0, filled(load(int32, at), 1)))


@inline
def _list_leavers(int32: np.ndarray, count: int) -> int:
    leavers = 0
    for particle in range(count):
        leaves = peek(int32, _LEAVERS + particle)
        poke(int32, _LEAVERS + leavers, particle)
        leavers += leaves
    return leavers


@inline
def _copy_row(rows: np.ndarray, source: int, target: int) -> None:
    for column in range(rows.shape[1]):
        rows[target, column] = rows[source, column]


@inline
def slide_or_walk(block: Block, group: Group, mesh: Mesh, table: np.ndarray, walk: Walk) -> None:
    """Take a block from START to END and its FATE."""
    if group.is_resumed or not walk.maps.size:
        walk_block(block, group, mesh, table, walk, START)
        return
    _slide_block(block, group.count, mesh, walk.maps[group.plane])
    count, carried = _list_leavers(block.int32, group.count), group.carried
    leavers = Block(block.float64[SECOND_BLOCK:], block.float32, block.int32, block.int64, block.slots, block.upcoming)
    for index in range(count):
        particle = peek(block.int32, _LEAVERS + index)
        for axis in range(3):
            poke(leavers.float64, START + axis * SPAN + index, peek(block.float64, START + axis * SPAN + particle))
        _copy_row(carried, particle, BLOCK + index)
    if len(walk.exposure.tallies):
        # What this gives the leavers is overwritten below.
        note_stays(block, group, mesh, table, walk)
    if not count:
        return
    pad_block(leavers.float64, count)
    walkers = Group(count, group.plane, False, group.bundles, group.bundle, carried[BLOCK:])
    walk_block(leavers, walkers, mesh, table, walk, START)
    for index in range(count):
        particle = peek(block.int32, _LEAVERS + index)
        for column in range(END, ELAPSED + SPAN, SPAN):
            poke(block.float64, column + particle, peek(leavers.float64, column + index))
        _copy_row(carried, BLOCK + index, particle)
