"""Differences and sums of a slab's arrays, which are indexed [x, y, z]. Every rank makes the same calls."""

import math
from collections.abc import Sequence

import numpy as np

from itompi.parallel.slabs import Slabs

# One array for each axis of the grid, with one more entry along that axis than there are cells.
OnFaces = list[np.ndarray]


def either_side(values: np.ndarray, slabs: Slabs, axis: int, at_wall: int = 1, at_opening: int = 1) -> OnFaces:
    """The values below and above each face. Beyond the box stands the last cell's, with the given sign."""
    widths = [(int(d == axis),) * 2 for d in range(3)]
    padded = np.pad(values, widths, "wrap")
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


def squared_size(moved: Sequence[np.ndarray], slabs: Slabs) -> float:
    """The sum over all cells of the squared density that moved mass puts through their faces."""
    return sum(total(in_cells((moved[axis] / h) ** 2, axis), slabs) for axis, h in enumerate(slabs.grid.spacing))
