"""A random kick that leaves the density of tracers exactly as it is: Metropolis-Hastings, one axis at a time.

The kick is uniform within a *width* a = √(3 variance) of the cell that holds the tracer. A cell's row of the table is
four float32: its density, and its width along each axis. The same rounded width proposes a kick and judges it.
"""

from typing import NamedTuple

import numpy as np

from itompi.mesh import PERIODIC, Mesh, slab_shape
from itompi.simd.arrays import Array, Column, Pointer
from itompi.simd.control import Variable, loop, stage, when
from itompi.simd.elementary import floor, sqrt
from itompi.simd.entry import vector_kernel
from itompi.simd.short_loops import short_loops
from itompi.simd.shuffles import gather_rows
from itompi.simd.values import FLOAT32, FLOAT64, INT32, Scalar, Vector, minimum, pick, rounded, where
from itompi.tracers.block import BLOCK, WIDTH, Block, Columns, Group, new_column, new_columns
from itompi.tracers.cell_flow import load_cells, read_flow
from itompi.tracers.cells import cell_index, cells_of_rows
from itompi.tracers.flow import Flow
from itompi.tracers.table import put_rows

# The table's ghost cells, and the widest kick: a hair less, so that no rounding takes a tracer beyond them.
GHOSTS = 2
_WIDEST = GHOSTS - 2.0**-16
MOST_VARIANCE = GHOSTS**2 / 3.0
ROW = 4
_STRIP_WIDTH = 8  # in cells along y; only a hint for the cache
_GOLDEN = 0x61C88647  # 2³² over the square of the golden ratio


class _Hosts(NamedTuple):
    """The cell that holds each tracer."""

    rows: Column  # where it starts in the table
    columns: Columns  # its row there


def table_shape(mesh: Mesh, ghost_planes: int) -> tuple[int, ...]:
    _, ny, nz = (count + 2 * GHOSTS * active for count, active in zip(slab_shape(mesh), mesh.active, strict=True))
    return mesh.planes + 2 * ghost_planes, ny, nz, ROW


def _strides(table: Array, mesh: Mesh) -> tuple[Scalar, Scalar, Scalar]:
    return table.shape[1] * table.shape[2] * ROW, table.shape[2] * ROW * mesh.active[1], ROW * mesh.active[2]


def _row_of(table: Array, mesh: Mesh, plane: Scalar, j: Scalar, k: Scalar) -> Pointer:
    strides, ghost_planes = _strides(table, mesh), (table.shape[0] - mesh.planes) // 2
    return table.data + ((plane + ghost_planes) * strides[0] + (j + GHOSTS) * strides[1] + (k + GHOSTS) * strides[2])


@vector_kernel
def tabulate_kicks(
    flow: Flow, variance: Array, mesh: Mesh, rows: tuple[int, int], is_first: Scalar, units: tuple[float, float],
    table: Array,
) -> None:  # fmt: skip
    """Fill the (plane, y) `rows`, with the density before the flow if the kick `is_first`, else after it.

    The density and the variance are divided by their `units`.
    """
    for cells in cells_of_rows(mesh, rows):
        before, after, _ = read_flow(flow, mesh, cells)
        widths = [minimum(sqrt(3.0 * (load_cells(variance.part(n), cells) / units[1])), _WIDEST) for n in range(3)]
        density = where(is_first, before, after) * (1.0 / units[0])
        put_rows(_row_of(table, mesh, *cells[:3]), [density, *widths], cells.length)


def fill_side_ghosts(planes: np.ndarray, mesh: Mesh) -> None:
    """Along y and z. No kick is accepted beyond a wall or an open face, where the width is negative."""
    for axis in (1, 2):
        along, count = planes.swapaxes(0, axis), mesh.cells[axis]
        for ghost in (*range(-GHOSTS, 0), *range(count, count + GHOSTS)) * mesh.active[axis]:
            along[GHOSTS + ghost] = along[GHOSTS + ghost % count] if mesh.low[axis] == PERIODIC else -1.0


def _is_accepted(kick: Vector, chance: Vector, here: tuple[Vector, Vector], there: tuple[Vector, Vector]) -> Vector:
    """With probability min(1, (ρ′/a′)/(ρ/a)), if the opposite kick could be proposed from there."""
    (density, width), (new_density, new_width) = here, there
    return (abs(kick) <= new_width) & (chance * density * new_width <= new_density * width)


def _proposal_and_chance(bits: Vector) -> tuple[Vector, Vector]:
    """Uniform from -1 to 1 and from 0 to 1, both from one draw.

    The 2³² pairs form a lattice, so even the chances below one in a million go with thousands of even proposals.
    """
    return (bits * _GOLDEN).astype(FLOAT32) * 2.0**-31, (((bits >> 1) & 0x7FFFFFFF).astype(FLOAT32) + 0.5) * 2.0**-31


@stage
def _find_hosts(
    block: Block, count: Scalar, mesh: Mesh, table: Pointer, strides: tuple[Scalar, ...], source: Columns, hosts: _Hosts
) -> None:
    """Rows count from `table`, the first cell of the block's plane."""
    for at in loop(0, count, WIDTH):
        row = (floor(source[0][at]) - floor(block.start[0][at])).astype(INT32) * strides[0]
        for axis in (1, 2):
            row += cell_index(floor(source[axis][at]), mesh.cells[axis]) * strides[axis]
        hosts.rows[at] = where(block.fate[at] == 0.0, row, 0)
    for at in loop(0, count, WIDTH):
        rows = hosts.rows.each(at)
        for row in rows[:: WIDTH // 2]:  # those of the next strip will land much as these have
            (table + _STRIP_WIDTH * strides[1] + row).prefetch()
        # Those that have left, or whose walk goes on elsewhere, have no width.
        is_kicked = block.fate[at] == 0.0
        for number, column in enumerate(gather_rows(table, rows, ROW)):
            hosts.columns[number][at] = where(is_kicked, column, 0.0)


@stage
def _kick_along(
    axis: Scalar, start: Column, end: Column, count: Scalar, table: Pointer, stride: Scalar, bits: Column, hosts: _Hosts
) -> None:
    proposed = new_column(INT32)
    with short_loops(count, BLOCK, WIDTH) as (at, split):
        kick = rounded(hosts.columns[1 + axis][at] * _proposal_and_chance(bits[at])[0])
        cells = (floor(start[at] + kick.astype(FLOAT64)) - floor(start[at])).astype(INT32)
        proposed[at] = hosts.rows[at] + cells * stride
        split()
        there = gather_rows(table, proposed.each(at), ROW)
        split()
        old, new = (hosts.columns[0][at], hosts.columns[1 + axis][at]), (there[0], pick(axis, there[1:]))
        goes = _is_accepted(kick, _proposal_and_chance(bits[at])[1], old, new) & (old[1] > 0.0)
        end[at] = start[at] + where(goes, kick, 0.0).astype(FLOAT64)
        hosts.rows[at] = where(goes, proposed[at], hosts.rows[at])
        for number, column in enumerate(there):
            hosts.columns[number][at] = where(goes, column, hosts.columns[number][at])


@stage
def kick_block(block: Block, group: Group, mesh: Mesh, table: Array, source: Columns, is_backward: Scalar) -> None:
    """Kick a block from the positions `source` to its end. The axes in reverse order undo a kick, in distribution."""
    hosts, used = _Hosts(new_column(INT32), new_columns(ROW)), Variable(0)
    plane, strides = _row_of(table, mesh, group.plane, 0, 0), _strides(table, mesh)
    _find_hosts(block, group.count, mesh, plane, strides, source, hosts)
    bits = group.draw(sum(mesh.active), 3, INT32)
    for turn in loop(0, 3):
        axis = where(is_backward, 2 - turn, turn)
        start, end, exists = source[axis], block.end[axis], pick(axis, mesh.active) > 0
        with when(exists):
            _kick_along(axis, start, end, group.count, plane, pick(axis, strides), bits[used.value], hosts)
            used.value += 1
        for at in loop(0, where(exists, 0, group.count), WIDTH):
            end[at] = start[at]
