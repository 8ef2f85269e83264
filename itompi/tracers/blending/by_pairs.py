"""Blending one particle at a time, by pairs of rows along z, which lie side by side in the table."""

import numpy as np

from itompi.simd.functions import between
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes
from itompi.simd.memory import loader, peek
from itompi.simd.rows import ROWS, columns_of_four_rows, halves
from itompi.tracers.block import FRACTION, SPAN, TABLE_ROW, WEIGHTS, WIDTH, Block, store_mixed
from itompi.tracers.table import COLUMNS

WEIGHED = 0, 1
_load_row, _load_pair = loader(COLUMNS), loader(2 * COLUMNS)


@inline
def _blended_row(block: Block, particle: int, table: np.ndarray, strides: tuple[int, int, int], axes: int) -> Lanes:
    """Interpolated along so many axes."""
    float32, lowest = block.float32, np.int64(peek(block.int32, TABLE_ROW + particle))
    x_step, y_step = strides[0] * COLUMNS, strides[1] * COLUMNS
    if axes == 0:
        return _load_row(table, lowest)
    if axes == 1:
        return between(_load_row(table, lowest), _load_row(table, lowest + x_step), peek(float32, FRACTION + particle))
    if axes == 2:
        pair = between(
            _load_pair(table, lowest), _load_pair(table, lowest + x_step), peek(float32, FRACTION + particle)
        )
    else:
        pair = _load_pair(table, lowest) * peek(float32, WEIGHTS + particle)
        for corner in range(1, 4):
            offset = (corner >> 1) * x_step + (corner & 1) * y_step
            pair += _load_pair(table, lowest + offset) * peek(float32, WEIGHTS + corner * SPAN + particle)
    below, above = halves(pair)
    return between(below, above, peek(float32, FRACTION + 2 * SPAN + particle))


@inline
def blend_vector(
    block: Block, first: int, table: np.ndarray, strides: tuple[int, int, int], axes: int, has_fourth: bool
) -> None:
    for at in range(first, first + WIDTH, ROWS):
        columns = columns_of_four_rows(
            (
                _blended_row(block, at, table, strides, axes),
                _blended_row(block, at + 1, table, strides, axes),
                _blended_row(block, at + 2, table, strides, axes),
                _blended_row(block, at + 3, table, strides, axes),
            )
        )
        store_mixed(block, at, columns, has_fourth)
