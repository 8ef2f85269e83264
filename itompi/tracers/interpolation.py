"""Bringing the table's coefficients to the particles, by cloud-in-cell or nearest-grid-point weights.

The table given here starts at the plane before the block's, which keeps offsets within 32 bits on any slab.
"""

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.lanes import Lanes, filled, floor, to_float32, where
from itompi.simd.memory import store
from itompi.tracers.blending import WEIGHED, blend_vector
from itompi.tracers.block import (
    FRACTION,
    SHIFT,
    SPAN,
    START,
    TABLE_ROW,
    WEIGHTS,
    WIDTH,
    Block,
    fetch_ahead,
    load,
    mixed_column,
)
from itompi.tracers.cells import cell_index
from itompi.tracers.table import COLUMNS, row_strides, table_row


@inline
def _straddle(block: Block, axis: int, at: int, is_shifted: bool) -> tuple[Lanes, Lanes]:
    """Store the FRACTION. Give the host cell, and whether the particle is before its centre."""
    x = load(block.float64, START + axis * SPAN + at)
    cell = floor(x)
    past_centre = to_float32(x - cell) - 0.5
    if is_shifted:
        past_centre += load(block.float32, SHIFT + axis * SPAN + at)
    is_before = past_centre < 0.0
    fraction = where(is_before, past_centre + 1.0, past_centre)
    store(block.float32, FRACTION + axis * SPAN + at, fraction)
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
            row = filled(load(block.int32, at), table_row(mesh, 0, 0, 0))
            store(block.int32, TABLE_ROW + at, where(before_x, row - strides[0], row) * COLUMNS)
            continue
        cell_y, before_y = _straddle(block, 1, at, is_shifted)
        cell_z, before_z = _straddle(block, 2, at, is_shifted)
        row = _host_row(mesh, cell_y, cell_z)
        row = where(before_x, row - strides[0], row)
        row = where(before_y, row - strides[1], row)
        store(block.int32, TABLE_ROW + at, where(before_z, row - strides[2], row) * COLUMNS)
        _weigh(block, at)


@inline
def corner_offset(strides: tuple[int, int, int], corner: int) -> int:
    return ((corner >> 2) * strides[0] + (corner >> 1 & 1) * strides[1] + (corner & 1) * strides[2]) * COLUMNS


@inline
def _weigh(block: Block, at: int) -> None:
    """Store the WEIGHTS of the four corners in a plane."""
    a, b = (
        load(block.float32, FRACTION + WEIGHED[0] * SPAN + at),
        load(block.float32, FRACTION + WEIGHED[1] * SPAN + at),
    )
    weights = ((1.0 - a) * (1.0 - b), (1.0 - a) * b, a * (1.0 - b), a * b)
    for corner in range(4):
        store(block.float32, WEIGHTS + corner * SPAN + at, weights[corner])


@inline
def _mix_along(block: Block, count: int, mesh: Mesh, table: np.ndarray, axes: int, has_fourth: bool) -> None:
    strides = row_strides(mesh)
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 8, 12)
        blend_vector(block, at, table, strides, axes, has_fourth)


@routine
def _mix(block: Block, count: int, mesh: Mesh, table: np.ndarray, axes: int, has_fourth: bool) -> None:
    keep_registers()
    # Each case has a loop of its own, because a row that passes a branch is taken apart lane by lane.
    if axes == 3 and not has_fourth:
        _mix_along(block, count, mesh, table, 3, False)
    elif axes == 3:
        _mix_along(block, count, mesh, table, 3, True)
    elif axes == 2:
        _mix_along(block, count, mesh, table, 2, True)
    elif axes == 1:
        _mix_along(block, count, mesh, table, 1, True)
    else:
        _mix_along(block, count, mesh, table, 0, True)


@inline
def mix_corners(block: Block, count: int, mesh: Mesh, table: np.ndarray, has_fourth: bool) -> None:
    _mix(block, count, mesh, table, mesh.active[0] + mesh.active[1] + mesh.active[2], has_fourth)


@routine
def copy_hosts(block: Block, count: int, mesh: Mesh, table: np.ndarray) -> None:
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 0, 2)
        y, z = load(block.float64, START + SPAN + at), load(block.float64, START + 2 * SPAN + at)
        store(block.int32, TABLE_ROW + at, _host_row(mesh, floor(y), floor(z)) * COLUMNS)
    _mix(block, count, mesh, table, 0, True)


@inline
def interpolate(block: Block, count: int, mesh: Mesh, table: np.ndarray, is_nearest: bool, has_fourth: bool) -> None:
    """Put each particle's coefficients at MIXED: three of each group, and the fourth if the method has one."""
    if is_nearest:
        copy_hosts(block, count, mesh, table)
    else:
        locate_corners(block, count, mesh, False)
        mix_corners(block, count, mesh, table, has_fourth)


@inline
def coefficients(block: Block, at: int, group: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """One group of four interpolated columns, for a vector of particles."""
    float32, first, fourth = block.float32, mixed_column(group, 0) + at, mixed_column(group, 3) + at
    return load(float32, first), load(float32, first + SPAN), load(float32, first + 2 * SPAN), load(float32, fourth)
