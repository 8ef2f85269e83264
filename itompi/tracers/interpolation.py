"""Bringing the table's coefficients to the particles, by cloud-in-cell or nearest-grid-point weights.

The table given here starts at the plane before the block's, which keeps offsets within 32 bits on any slab.
"""

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.lanes import Lanes, filled, floor, to_float32, where
from itompi.simd.memory import store
from itompi.simd.rows import ROWS, columns_of_rows, load_rows, one_for_each_row
from itompi.tracers.block import (
    FRACTION,
    MIXED,
    SHIFT,
    SPAN,
    START,
    TABLE_ROW,
    WEIGHTS,
    WIDTH,
    Block,
    fetch_ahead,
    load,
)
from itompi.tracers.cells import cell_index
from itompi.tracers.table import COLUMNS, row_strides, table_row


@inline
def _straddle(block: Block, axis: int, at: int, is_shifted: bool) -> tuple[Lanes, Lanes]:
    """Store the FRACTION. Give the host cell, and whether the particle is before its centre."""
    x = load(block.real, START + axis * SPAN + at)
    cell = floor(x)
    past_centre = to_float32(x - cell) - 0.5
    if is_shifted:
        past_centre += load(block.single, SHIFT + axis * SPAN + at)
    is_before = past_centre < 0.0
    fraction = where(is_before, past_centre + 1.0, past_centre)
    store(block.single, FRACTION + axis * SPAN + at, fraction)
    return cell, is_before


@inline
def _host_row(mesh: Mesh, cell_y: Lanes, cell_z: Lanes) -> Lanes:
    along_y = cell_index(cell_y, mesh.cells[1]) * row_strides(mesh)[1]
    return along_y + cell_index(cell_z, mesh.cells[2]) + table_row(mesh, 0, 0, 0)


@routine
def locate_corners(block: Block, count: int, mesh: Mesh, is_shifted: bool) -> None:
    """Find each particle's lowest corner and its FRACTION. A SHIFT may be up to half a cell."""
    keep_registers()
    strides = row_strides(mesh)
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 0, 2)
        _, before_x = _straddle(block, 0, at, is_shifted)
        if not mesh.active[2]:
            row = filled(load(block.whole, at), table_row(mesh, 0, 0, 0))
            store(block.whole, TABLE_ROW + at, where(before_x, row - strides[0], row) * COLUMNS)
            continue
        cell_y, before_y = _straddle(block, 1, at, is_shifted)
        cell_z, before_z = _straddle(block, 2, at, is_shifted)
        row = _host_row(mesh, cell_y, cell_z)
        row = where(before_x, row - strides[0], row)
        row = where(before_y, row - strides[1], row)
        store(block.whole, TABLE_ROW + at, where(before_z, row - strides[2], row) * COLUMNS)
        _weigh(block, at)


@inline
def corner_offset(strides: tuple[int, int, int], corner: int) -> int:
    return ((corner >> 2) * strides[0] + (corner >> 1 & 1) * strides[1] + (corner & 1) * strides[2]) * COLUMNS


@inline
def _weigh(block: Block, at: int) -> None:
    """Store the WEIGHTS of the four corners in a plane."""
    fy, fz = load(block.single, FRACTION + SPAN + at), load(block.single, FRACTION + 2 * SPAN + at)
    weights = ((1.0 - fy) * (1.0 - fz), (1.0 - fy) * fz, fy * (1.0 - fz), fy * fz)
    for corner in range(4):
        store(block.single, WEIGHTS + corner * SPAN + at, weights[corner])


@inline
def _between(low: Lanes, high: Lanes, fraction: Lanes) -> Lanes:
    return low + (high - low) * fraction


@inline
def _corner(block: Block, at: int, table: np.ndarray, offset: int) -> Lanes:
    """The rows `offset` beyond the TABLE_ROW of four particles."""
    return load_rows(table, block.whole, TABLE_ROW + at, offset)


@inline
def _across_planes(block: Block, at: int, table: np.ndarray, x_step: int, y_step: int) -> tuple[Lanes, Lanes]:
    """In the planes behind and ahead."""
    weight = one_for_each_row(block.single, WEIGHTS + at)
    behind, ahead = _corner(block, at, table, 0) * weight, _corner(block, at, table, x_step) * weight
    for corner in range(1, 4):
        weight = one_for_each_row(block.single, WEIGHTS + corner * SPAN + at)
        offset = (corner >> 1) * y_step + (corner & 1) * COLUMNS
        behind += _corner(block, at, table, offset) * weight
        ahead += _corner(block, at, table, offset + x_step) * weight
    return behind, ahead


@inline
def _along_z(block: Block, at: int, table: np.ndarray, offset: int) -> Lanes:
    fz = one_for_each_row(block.single, FRACTION + 2 * SPAN + at)
    return _between(_corner(block, at, table, offset), _corner(block, at, table, offset + COLUMNS), fz)


@inline
def _mixed_rows(block: Block, at: int, table: np.ndarray, strides: tuple[int, int, int], axes: int) -> Lanes:
    """Of four particles, interpolated along so many axes."""
    x_step, y_step = strides[0] * COLUMNS, strides[1] * COLUMNS
    if axes == 0:
        return _corner(block, at, table, 0)
    if axes == 1:
        behind, ahead = _corner(block, at, table, 0), _corner(block, at, table, x_step)
    elif axes == 2:
        behind, ahead = _along_z(block, at, table, 0), _along_z(block, at, table, x_step)
    else:
        behind, ahead = _across_planes(block, at, table, x_step, y_step)
    return _between(behind, ahead, one_for_each_row(block.single, FRACTION + at))


@inline
def mixed_column(group: int, column: int) -> int:
    """Where it starts in `block.single`. The fourth columns, which few methods have, come last."""
    return MIXED + (3 * group + column if column < 3 else 9 + group) * SPAN


@inline
def _mix_along(block: Block, count: int, mesh: Mesh, table: np.ndarray, axes: int, has_fourth: bool) -> None:
    """A row holds all of a cell's coefficients, so a particle takes one load for each corner."""
    strides = row_strides(mesh)
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 8, 12)
        columns = columns_of_rows(
            (
                _mixed_rows(block, at, table, strides, axes),
                _mixed_rows(block, at + ROWS, table, strides, axes),
                _mixed_rows(block, at + 2 * ROWS, table, strides, axes),
                _mixed_rows(block, at + 3 * ROWS, table, strides, axes),
            )
        )
        for group in range(3):
            for column in range(3):
                store(block.single, mixed_column(group, column) + at, columns[4 * group + column])
        if has_fourth:
            for group in range(3):
                store(block.single, mixed_column(group, 3) + at, columns[4 * group + 3])


@routine
def _mix(block: Block, count: int, mesh: Mesh, table: np.ndarray, axes: int, has_fourth: bool) -> None:
    keep_registers()
    if axes == 3 and not has_fourth:  # the Itô tracers get a loop with no branches
        _mix_along(block, count, mesh, table, 3, False)
    else:
        _mix_along(block, count, mesh, table, axes, has_fourth)


@inline
def mix_corners(block: Block, count: int, mesh: Mesh, table: np.ndarray, has_fourth: bool) -> None:
    _mix(block, count, mesh, table, mesh.active[0] + mesh.active[1] + mesh.active[2], has_fourth)


@routine
def copy_hosts(block: Block, count: int, mesh: Mesh, table: np.ndarray, has_fourth: bool) -> None:
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 0, 2)
        y, z = load(block.real, START + SPAN + at), load(block.real, START + 2 * SPAN + at)
        store(block.whole, TABLE_ROW + at, _host_row(mesh, floor(y), floor(z)) * COLUMNS)
    _mix(block, count, mesh, table, 0, has_fourth)


@inline
def interpolate(block: Block, count: int, mesh: Mesh, table: np.ndarray, is_nearest: bool, has_fourth: bool) -> None:
    """Put each particle's coefficients at MIXED: three of each group, and the fourth if the method has one."""
    if is_nearest:
        copy_hosts(block, count, mesh, table, has_fourth)
    else:
        locate_corners(block, count, mesh, False)
        mix_corners(block, count, mesh, table, has_fourth)


@inline
def coefficients(block: Block, at: int, group: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """One group of four interpolated columns, for a vector of particles."""
    single, first, fourth = block.single, mixed_column(group, 0) + at, mixed_column(group, 3) + at
    return load(single, first), load(single, first + SPAN), load(single, first + 2 * SPAN), load(single, fourth)
