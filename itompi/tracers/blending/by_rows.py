"""Blending four particles side by side, with a whole row of the table in each register."""

import numpy as np

from itompi.simd.functions import between
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes
from itompi.simd.rows import ROWS, columns_of_rows, load_rows, one_for_each_row
from itompi.tracers.block import FRACTION, SPAN, TABLE_ROW, WEIGHTS, Block, store_mixed
from itompi.tracers.table import COLUMNS

WEIGHED = 1, 2


@inline
def _corner(block: Block, at: int, table: np.ndarray, offset: int) -> Lanes:
    """The rows `offset` beyond the TABLE_ROW of four particles."""
    return load_rows(table, block.int32, TABLE_ROW + at, offset)


@inline
def _across_planes(block: Block, at: int, table: np.ndarray, x_step: int, y_step: int) -> tuple[Lanes, Lanes]:
    """In the planes behind and ahead."""
    weight = one_for_each_row(block.float32, WEIGHTS + at)
    behind, ahead = _corner(block, at, table, 0) * weight, _corner(block, at, table, x_step) * weight
    for corner in range(1, 4):
        weight = one_for_each_row(block.float32, WEIGHTS + corner * SPAN + at)
        offset = (corner >> 1) * y_step + (corner & 1) * COLUMNS
        behind += _corner(block, at, table, offset) * weight
        ahead += _corner(block, at, table, offset + x_step) * weight
    return behind, ahead


@inline
def _along_z(block: Block, at: int, table: np.ndarray, offset: int) -> Lanes:
    fz = one_for_each_row(block.float32, FRACTION + 2 * SPAN + at)
    return between(_corner(block, at, table, offset), _corner(block, at, table, offset + COLUMNS), fz)


@inline
def _blended_rows(block: Block, at: int, table: np.ndarray, strides: tuple[int, int, int], axes: int) -> Lanes:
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
    return between(behind, ahead, one_for_each_row(block.float32, FRACTION + at))


@inline
def blend_vector(
    block: Block, at: int, table: np.ndarray, strides: tuple[int, int, int], axes: int, has_fourth: bool
) -> None:
    columns = columns_of_rows(
        (
            _blended_rows(block, at, table, strides, axes),
            _blended_rows(block, at + ROWS, table, strides, axes),
            _blended_rows(block, at + 2 * ROWS, table, strides, axes),
            _blended_rows(block, at + 3 * ROWS, table, strides, axes),
        )
    )
    store_mixed(block, at, columns, has_fourth)
