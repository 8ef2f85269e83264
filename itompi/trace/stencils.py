"""Differences and sums of a slab's arrays, which are indexed [x, y, z]. Every rank makes the same calls."""

import math
from collections.abc import Sequence

import numpy as np

from itompi.parallel.slabs import Slabs

# One array for each axis of the grid, with one more entry along that axis than there are cells.
OnFaces = list[np.ndarray]


def beyond(
    values: np.ndarray, slabs: Slabs, axis: int, at_wall: int = 1, at_opening: int = 1
) -> tuple[np.ndarray, ...]:
    """The layers just below and above the slab. Beyond the box stands the last cell's, with the given sign."""
    along = np.moveaxis(values, axis, 0)
    below, above = along[-1], along[0]
    if axis == 0 and slabs.ranks.size > 1:
        ends = along[[0, 0, -1, -1]]
        slabs.ranks.wait(slabs.start_ghost_exchange(ends, 1))
        below, above = ends[0], ends[-1]
    is_here = (slabs.start == 0, slabs.stop == slabs.grid.cells[0]) if axis == 0 else (True, True)
    return tuple(
        (at_wall if kind == "reflecting" else at_opening) * along[last] if is_end and kind != "periodic" else layer
        for kind, is_end, last, layer in zip(slabs.grid.boundaries[axis], is_here, (0, -1), (below, above), strict=True)
    )


def across_faces(
    combine: np.ufunc, values: np.ndarray, slabs: Slabs, axis: int, at_wall: int = 1, at_opening: int = 1
) -> np.ndarray:
    """`combine(above, below)` on each face."""
    result = np.empty([count + (d == axis) for d, count in enumerate(values.shape)])
    faces, cells = np.moveaxis(result, axis, 0), np.moveaxis(values, axis, 0)
    below, above = beyond(values, slabs, axis, at_wall, at_opening)
    combine(cells[1:], cells[:-1], out=faces[1:-1])
    faces[0], faces[-1] = combine(cells[0], below), combine(above, cells[-1])
    return result


def on_faces(values: np.ndarray, slabs: Slabs, axis: int, at_wall: int = 1) -> np.ndarray:
    means = across_faces(np.add, values, slabs, axis, at_wall)
    means *= 0.5
    return means


def in_cells(face_values: np.ndarray, axis: int) -> np.ndarray:
    along = np.moveaxis(face_values, axis, 0)
    return np.moveaxis(0.5 * (along[:-1] + along[1:]), 0, axis)


def divergence(vector: Sequence[np.ndarray], slabs: Slabs) -> np.ndarray:
    parts = [np.diff(vector[axis], axis=axis) for axis in range(slabs.grid.dimensions)]
    for part, h in zip(parts, slabs.grid.spacing, strict=True):
        part *= 1.0 / h
    for part in parts[1:]:
        parts[0] += part
    return parts[0]


def add_to(vector: OnFaces, more: OnFaces) -> OnFaces:
    """In place."""
    for part, extra in zip(vector, more, strict=True):
        part += extra
    return vector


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
