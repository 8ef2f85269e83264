"""A random kick that leaves the density of tracers exactly as it is: Metropolis-Hastings, one axis at a time.

The kick is uniform within a *width* a = √(3 variance) of the cell that holds the tracer. A cell's row of the table is
four float32: its density, and its width along each axis. The same rounded width proposes a kick and judges it.
"""

import numpy as np

from itompi.mesh import PERIODIC, Mesh, slab_shape
from itompi.simd.jit import inline, keep_registers, kernel, routine
from itompi.simd.lanes import Lanes, floor, minimum, sqrt, to_float32, to_float64, to_int32, where
from itompi.simd.memory import address_of, peek, prefetch, store, store_columns, store_first
from itompi.simd.octets import quartet_gatherer
from itompi.tracers.block import (
    END,
    FATE,
    FLOAT32,
    INT32,
    RANDOM_BITS,
    SPAN,
    START,
    TABLE_ROW,
    WIDTH,
    Block,
    Group,
    draw_bits,
    load,
    load_first,
)
from itompi.tracers.cells import cell_index
from itompi.tracers.flow import Flow, densities

# The table's ghost cells, and the widest kick: a hair less, so that no rounding takes a tracer beyond them.
GHOSTS = 2
_WIDEST = GHOSTS - 2.0**-16
MOST_VARIANCE = GHOSTS**2 / 3.0
ROW = 4
_STRIP_WIDTH = 8  # in cells along y; only a hint for the cache
_GOLDEN = 0x61C88647  # 2³² over the square of the golden ratio
_gather = quartet_gatherer(WIDTH)
_float32 = FLOAT32.rest()
_HELD = _float32.take(ROW)  # the row of the cell that holds each tracer, as four columns
_THERE = _float32.take(ROW)  # and of the cell that its kick would take it to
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
def _proposal_and_chance(bits: Lanes) -> tuple[Lanes, Lanes]:
    """Uniform from -1 to 1 and from 0 to 1, both from one draw.

    The 2³² pairs form a lattice, so even the chances below one in a million go with thousands of even proposals.
    """
    return to_float32(bits * _GOLDEN) * 2.0**-31, (to_float32((bits >> 1) & 0x7FFFFFFF) + 0.5) * 2.0**-31


@routine
def _find_hosts(block: Block, count: int, mesh: Mesh, table: np.ndarray, source: int) -> None:
    keep_registers()
    float64, int32, strides = block.float64, block.int32, _strides(table, mesh)
    own_row = (table.shape[0] - 1) // 2 * strides[0] + GHOSTS * (strides[1] + strides[2])
    for at in range(0, count, WIDTH):
        row = to_int32(floor(load(float64, source + at)) - floor(load(float64, START + at))) * strides[0]
        for axis in (1, 2):
            row += cell_index(floor(load(float64, source + axis * SPAN + at)), mesh.cells[axis]) * strides[axis]
        store(int32, TABLE_ROW + at, where(load(float64, FATE + at) == 0.0, row, 0) + own_row)
    for at in range(0, count, WIDTH):
        # Those of the next strip will land much as these have.
        for particle in (at, at + WIDTH // 2):
            prefetch(address_of(table, peek(int32, TABLE_ROW + particle) + _STRIP_WIDTH * strides[1]))
        held = _gather(table, int32, TABLE_ROW + at)
        # Those that have left, or whose walk goes on elsewhere, have no width.
        is_kicked = load(float64, FATE + at) == 0.0
        for column in range(ROW):
            store(block.float32, _HELD + column * SPAN + at, where(is_kicked, held[column], 0.0))


@routine
def _kick_along(block: Block, count: int, table: np.ndarray, axis: int, stride: int, draws: int, source: int) -> None:
    keep_registers()
    float64, float32, int32 = block.float64, block.float32, block.int32
    place, width_at = source + axis * SPAN, _HELD + (1 + axis) * SPAN
    for at in range(0, count, WIDTH):
        kick = load(float32, width_at + at) * _proposal_and_chance(load(int32, draws + at))[0]
        x = load(float64, place + at)
        cells = to_int32(floor(x + to_float64(kick)) - floor(x))
        store(float32, _KICK + at, kick)
        store(int32, _PROPOSED_ROW + at, load(int32, TABLE_ROW + at) + cells * stride)
    for at in range(0, count, WIDTH):
        row = _gather(table, int32, _PROPOSED_ROW + at)
        for column in range(ROW):
            store(float32, _THERE + column * SPAN + at, row[column])
    for at in range(0, count, WIDTH):
        kick, chance = load(float32, _KICK + at), _proposal_and_chance(load(int32, draws + at))[1]
        here = load(float32, _HELD + at), load(float32, width_at + at)
        there = load(float32, _THERE + at), load(float32, _THERE + (1 + axis) * SPAN + at)
        goes = _is_accepted(kick, chance, here, there) & (here[1] > 0.0)
        store(float64, END + axis * SPAN + at, load(float64, place + at) + to_float64(where(goes, kick, 0.0)))
        store(int32, TABLE_ROW + at, where(goes, load(int32, _PROPOSED_ROW + at), load(int32, TABLE_ROW + at)))
        for column in range(at, at + ROW * SPAN, SPAN):
            store(float32, _HELD + column, where(goes, load(float32, _THERE + column), load(float32, _HELD + column)))


@routine
def kick_block(block: Block, group: Group, mesh: Mesh, table: np.ndarray, source: int, is_backward: bool) -> None:
    """Kick a block from the positions at `source` to END. The axes in reverse order undo a kick, in distribution."""
    keep_registers()
    around = table[group.plane : group.plane + table.shape[0] - mesh.planes + 1]
    strides = _strides(table, mesh)
    _find_hosts(block, group.count, mesh, around, source)
    column, draws = draw_bits(block, group, mesh.active[0] + mesh.active[1] + mesh.active[2]), RANDOM_BITS
    for turn in range(3):
        axis = 2 - turn if is_backward else turn
        if mesh.active[axis]:
            _kick_along(block, group.count, around, axis, strides[axis], draws, source)
            draws += column
        else:
            for at in range(axis * SPAN, axis * SPAN + group.count, WIDTH):
                store(block.float64, END + at, load(block.float64, source + at))
