"""Differences and sums of a slab's arrays, which are indexed [x, y, z]. Every rank makes the same calls."""

import math
from collections.abc import Sequence

import numpy as np

from itompi.parallel.slabs import Slabs

# One array for each axis of the grid, with one more entry along that axis than there are cells.
OnFaces = list[np.ndarray]


def either_side(values: np.ndarray, slabs: Slabs, axis: int, at_wall: int = 1, at_opening: int = 1) -> OnFaces:
    """The values below and above each face. Beyond the box stands the last cell's, with the given sign."""
    padded = np.concatenate([values.take([-1], axis), values, values.take([0], axis)], axis)
    if axis == 0:
        slabs.ranks.wait(slabs.start_ghost_exchange(padded, 1))
    along = np.moveaxis(padded, axis, 0)
    is_here = (slabs.start == 0, slabs.stop == slabs.grid.cells[0]) if axis == 0 else (True, True)
    for kind, is_end, ghost, last in zip(slabs.grid.boundaries[axis], is_here, (0, -1), (1, -2), strict=True):
        if is_end and kind != "periodic":
            along[ghost] = (at_wall if kind == "reflecting" else at_opening) * along[last]
    return [np.moveaxis(part, 0, axis) for part in (along[:-1], along[1:])]


def on_faces(values: np.ndarray, slabs: Slabs, axis: int, at_wall: int = 1) -> np.ndarray:
    below, above = either_side(values, slabs, axis, at_wall)
    return 0.5 * (below + above)


def in_cells(face_values: np.ndarray, axis: int) -> np.ndarray:
    along = np.moveaxis(face_values, axis, 0)
    return np.moveaxis(0.5 * (along[:-1] + along[1:]), 0, axis)


def divergence(vector: Sequence[np.ndarray], slabs: Slabs) -> np.ndarray:
    parts = [np.diff(vector[axis], axis=axis) / h for axis, h in enumerate(slabs.grid.spacing)]
    return sum(parts[1:], parts[0])


def total(values: np.ndarray, slabs: Slabs) -> float:
    """The sum over all cells, with the same bits on any number of ranks."""
    planes = np.ascontiguousarray(values).reshape(len(values), -1).sum(axis=1)
    return math.fsum(slabs.all_planes(planes))


def largest(values: np.ndarray, slabs: Slabs) -> float:
    return float(slabs.ranks.max(np.max(values))[0])


def _product(first: np.ndarray, second: np.ndarray, axis: int, slabs: Slabs) -> float:
    """The sum over the faces across an axis, of which those of the box count half."""
    product = first * second
    if axis == 0:
        planes = product.reshape(len(product), -1).sum(axis=1)
        return total(0.5 * (planes[:-1] + planes[1:]), slabs)
    np.moveaxis(product, axis, 0)[[0, -1]] *= 0.5
    return total(product, slabs)


def inner(first: Sequence[np.ndarray], second: Sequence[np.ndarray], slabs: Slabs) -> float:
    return sum(_product(a, b, axis, slabs) for axis, (a, b) in enumerate(zip(first, second, strict=True)))


def squared_size(moved: Sequence[np.ndarray], slabs: Slabs) -> float:
    """The sum over all cells of the squared density that moved mass puts through their faces."""
    return sum(_product(moved[axis], moved[axis], axis, slabs) / h**2 for axis, h in enumerate(slabs.grid.spacing))
