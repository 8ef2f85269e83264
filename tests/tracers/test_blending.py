"""A run uses one form of blending, chosen by its CPU. Here both are tested, whatever the CPU."""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from itompi.simd.jit import kernel
from itompi.tracers.blending import by_pairs, by_rows
from itompi.tracers.block import FRACTION, SPAN, TABLE_ROW, WEIGHTS, WIDTH, make_block, mixed_column
from itompi.tracers.table import COLUMNS


@cache
def kernel_of(form):
    blend_vector = form.blend_vector
    return kernel(lambda block, table, strides, axes: blend_vector(block, WIDTH, table, strides, axes, True))


@pytest.mark.parametrize("form", [by_pairs, by_rows])
@pytest.mark.parametrize("active", [(0, 0, 0), (1, 0, 0), (1, 0, 1), (1, 1, 1)])
def test_blending_is_scipys_linear_interpolation(form, active):
    random, block, shape = np.random.default_rng(1), make_block(), (4, 5, 7)
    table, strides = random.random((*shape, COLUMNS), np.float32), (5 * 7, 7, 1)
    lowest = random.integers(0, np.subtract(shape, 2), (WIDTH, 3)).T
    fractions = random.random((3, WIDTH), np.float32) * np.float32(active)[:, None]
    a, b = fractions[list(form.WEIGHED)]

    def column(start):
        return slice(start + WIDTH, start + 2 * WIDTH)

    block.int32[column(TABLE_ROW)] = np.dot(strides, lowest) * COLUMNS
    for axis, fraction in enumerate(fractions):
        block.float32[column(FRACTION + axis * SPAN)] = fraction
    for corner, weight in enumerate([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b]):
        block.float32[column(WEIGHTS + corner * SPAN)] = weight
    kernel_of(form)(block, table, strides, sum(active))
    for index in range(12):
        expected = map_coordinates(table[..., index], lowest + fractions, order=1)
        found = block.float32[column(mixed_column.py_func(*divmod(index, 4)))]
        assert found == pytest.approx(expected, abs=8 * 2.0**-23)
