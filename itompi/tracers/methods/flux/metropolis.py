"""A random kick that leaves the density of tracers exactly as it is: Metropolis-Hastings, one axis at a time.

The kick is uniform within a *width* a = √(3 variance) of the cell that holds the tracer. A cell's row of the table is
four float32: its density, and its width along each axis. The same rounded width proposes a kick and judges it.
"""

import numpy as np

from itompi.mesh import PERIODIC, Mesh, slab_shape
from itompi.simd.fours import columns_of_fours, gatherer
from itompi.simd.jit import inline, keep_registers, kernel, routine
from itompi.simd.lanes import Lanes, filled, floor, minimum, sqrt, to_float32, to_float64, to_int32, where
from itompi.simd.memory import store, store_columns, store_first
from itompi.tracers.block import (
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
    load,
    load_first,
)
from itompi.tracers.cells import wrapped
from itompi.tracers.flow import Flow, densities

# The table's ghost cells, and the widest kick: a hair less, so that no rounding takes a tracer beyond them.
GHOSTS = 2
_WIDEST = GHOSTS - 2.0**-16
MOST_VARIANCE = GHOSTS**2 / 3.0
ROW = 4
_gather = gatherer(WIDTH)
_float32 = FLOAT32.rest()
_HELD = _float32.take(ROW)  # the row of the cell that holds each tracer, as four columns
_KICK = _float32.take()
_PROPOSED_ROW = INT32.rest().take()


def table_shape(mesh: Mesh, ghost_planes: int) -> tuple[int, ...]:
    _, ny, nz = (count + 2 * GHOSTS * active for count, active in zip(slab_shape(mesh), mesh.active, strict=True))
    return mesh.planes + 2 * ghost_planes, ny, nz, ROW


@inline
def _strides(table: np.ndarray, mesh: Mesh) -> tuple[int, int, int]:
    return table.shape[1] * table.shape[2] * ROW, table.shape[2] * ROW * mesh.active[1], ROW * mesh.active[2]


@kernel
def tabulate_kicks(
    flow: Flow, variance: np.ndarray, mesh: Mesh, rows: tuple[int, int], is_first: bool, units: tuple[float, float],
    block: Block, table: np.ndarray,
) -> None:  # fmt: skip
    """Fill the (plane, y) `rows`, with the density before the flow if the kick `is_first`, else after it.

    The density and the variance are divided by their `units`.
    """
    strides, per_axis = _strides(table, mesh), mesh.planes * mesh.cells[1] * mesh.cells[2]
    ghost_planes = (table.shape[0] - mesh.planes) // 2
    for row in range(rows[0], rows[1]):
        plane, j = divmod(row, mesh.cells[1])
        for k in range(0, mesh.cells[2], WIDTH):
            before, after = densities(flow, mesh, plane, j, k)
            count, at = min(mesh.cells[2] - k, WIDTH), row * mesh.cells[2] + k
            columns = (
                to_float32((before if is_first else after) * (1.0 / units[0])),
                _width(load_first(variance, at, count) / units[1]),
                _width(load_first(variance, at + per_axis, count) / units[1]),
                _width(load_first(variance, at + 2 * per_axis, count) / units[1]),
            )
            store_columns(block.float32, _HELD, ROW, columns)
            first = (plane + ghost_planes) * strides[0] + (j + GHOSTS) * strides[1] + (k + GHOSTS) * strides[2]
            for part in range(0, count * ROW, WIDTH):
                store_first(table, first + part, load(block.float32, _HELD + part), count * ROW - part)


@inline
def _width(variance: Lanes) -> Lanes:
    return minimum(sqrt(3.0 * variance), _WIDEST)


def fill_side_ghosts(planes: np.ndarray, mesh: Mesh) -> None:
    """Along y and z. No kick is accepted beyond a wall or an open face, where the width is negative."""
    for axis in (1, 2):
        along, count = planes.swapaxes(0, axis), mesh.cells[axis]
        for ghost in (*range(-GHOSTS, 0), *range(count, count + GHOSTS)) * mesh.active[axis]:
            along[GHOSTS + ghost] = along[GHOSTS + ghost % count] if mesh.low[axis] == PERIODIC else -1.0


@inline
def _is_accepted(kick: Lanes, chance: Lanes, here: tuple[Lanes, Lanes], there: tuple[Lanes, Lanes]) -> Lanes:
    """With probability min(1, (ρ′/a′)/(ρ/a)), if the opposite kick could be proposed from there."""
    (density, width), (new_density, new_width) = here, there
    return (abs(kick) <= new_width) & (chance * density * new_width <= new_density * width)


@inline
def _find_hosts(block: Block, count: int, mesh: Mesh, table: np.ndarray, source: int) -> None:
    float64, strides = block.float64, _strides(table, mesh)
    own_row = (table.shape[0] - 1) // 2 * strides[0] + GHOSTS * (strides[1] + strides[2])
    for at in range(0, count, WIDTH):
        row = (floor(load(float64, source + at)) - floor(load(float64, START + at))) * strides[0]
        for axis in (1, 2):
            row += wrapped(floor(load(float64, source + axis * SPAN + at)), mesh.cells[axis]) * strides[axis]
        store(block.int32, TABLE_ROW + at, to_int32(where(load(float64, FATE + at) == 0.0, row, 0.0) + own_row))
    for at in range(0, count, WIDTH):
        held = columns_of_fours(_gather(table, block.int32, TABLE_ROW + at, 0))
        # Those that have left, or whose walk goes on elsewhere, have no width.
        is_kicked = load(float64, FATE + at) == 0.0
        for column in range(ROW):
            store(block.float32, _HELD + column * SPAN + at, where(is_kicked, held[column], 0.0))


@inline
def _kick_along(
    block: Block, count: int, table: np.ndarray, axis: int, stride: int, draws: tuple[int, int], source: int
) -> None:
    """`draws` are where two columns of uniform numbers start: one to propose and one to accept."""
    float64, float32, int32 = block.float64, block.float32, block.int32
    place, width_at = source + axis * SPAN, _HELD + (1 + axis) * SPAN
    for at in range(0, count, WIDTH):
        kick, x = load(float32, width_at + at) * (2.0 * load(float32, draws[0] + at) - 1.0), load(float64, place + at)
        cells = to_int32(floor(x + to_float64(kick)) - floor(x))
        store(float32, _KICK + at, kick)
        store(int32, _PROPOSED_ROW + at, load(int32, TABLE_ROW + at) + cells * stride)
    for at in range(0, count, WIDTH):
        there, kick = columns_of_fours(_gather(table, int32, _PROPOSED_ROW + at, 0)), load(float32, _KICK + at)
        here = load(float32, _HELD + at), load(float32, width_at + at)
        goes = _is_accepted(kick, load(float32, draws[1] + at), here, (there[0], there[1 + axis]))
        goes &= here[1] > 0.0
        store(
            float64,
            END + axis * SPAN + at,
            load(float64, place + at) + to_float64(where(goes, kick, filled(kick, 0.0))),
        )
        store(int32, TABLE_ROW + at, where(goes, load(int32, _PROPOSED_ROW + at), load(int32, TABLE_ROW + at)))
        for column in range(ROW):
            held = _HELD + column * SPAN + at
            store(float32, held, where(goes, there[column], load(float32, held)))


@routine
def kick_block(block: Block, group: Group, mesh: Mesh, table: np.ndarray, source: int, is_backward: bool) -> None:
    """Kick a block from the positions at `source` to END. The axes in reverse order undo a kick, in distribution."""
    keep_registers()
    around = table[group.plane : group.plane + table.shape[0] - mesh.planes + 1]
    strides = _strides(table, mesh)
    _find_hosts(block, group.count, mesh, around, source)
    column, first = draw_uniform(block, group, 2 * (mesh.active[0] + mesh.active[1] + mesh.active[2])), UNIFORM
    for turn in range(3):
        axis = 2 - turn if is_backward else turn
        if mesh.active[axis]:
            _kick_along(block, group.count, around, axis, strides[axis], (first, first + column), source)
            first += 2 * column
        else:
            for at in range(axis * SPAN, axis * SPAN + group.count, WIDTH):
                store(block.float64, END + at, load(block.float64, source + at))
