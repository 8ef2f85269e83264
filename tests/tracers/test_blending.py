"""A run uses one form of blending, chosen by its CPU. Here both are tested, whatever the CPU."""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from itompi.simd.entry import vector_kernel
from itompi.tracers.blending import BY_PAIRS, BY_ROWS, Corners, Rows
from itompi.tracers.block import WIDTH, Columns


@cache
def kernel_of(form, length):
    def blend(table, lowest, fractions, weights, mixed):
        rows = Rows(table.data, (5 * 7 * length, 7 * length), length)
        corners = Corners(lowest.flat(WIDTH), Columns(fractions.data, WIDTH), Columns(weights.data, WIDTH))
        for axes in range(4):

            def keep(first, columns, out=mixed.part(axes)):  # noqa: B008
                for number, column in enumerate(columns):
                    (out.part(number).data + first).store(column)

            form.blend(rows, corners, 0, axes, keep)

    return vector_kernel(blend)


@pytest.mark.parametrize(("form", "length"), [(BY_PAIRS, 12), (BY_ROWS, 16)], ids=["pairs", "rows"])
@pytest.mark.parametrize("active", [(0, 0, 0), (1, 0, 0), (1, 0, 1), (1, 1, 1)])
def test_blending_is_scipys_linear_interpolation(form, length, active):
    random, shape, mixed = np.random.default_rng(1), (4, 5, 7), np.zeros((4, length, WIDTH), np.float32)
    table, lowest = random.random((*shape, length), np.float32), random.integers(0, np.subtract(shape, 2), (WIDTH, 3)).T
    fractions = random.random((3, WIDTH), np.float32) * np.float32(active)[:, None]
    a, b = fractions[list(form.weighed)]
    weights = np.array([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b])
    kernel_of(form, length)(table, np.int32(np.ravel_multi_index(lowest, shape) * length), fractions, weights, mixed)
    for index, found in enumerate(mixed[sum(active)]):
        expected = map_coordinates(table[..., index], lowest + fractions, order=1)
        assert found == pytest.approx(expected, abs=8 * 2.0**-23)
