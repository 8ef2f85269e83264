"""The part of each cell that lies in a seeding region. Lengths are in cells, along the storage axes."""

import itertools

import numpy as np

from itompi.case.keys.region import Region
from itompi.grid import Grid
from itompi.mesh import PERIODIC, Mesh, in_storage_order, slab_shape

# Lines per axis along which a cell that a sphere's surface cuts is measured.
_LINES = 16


class Coverage:
    """A region as a box, which cuts each cell to a smaller box, and perhaps a sphere inside it."""

    def __init__(self, region: Region | None, grid: Grid, mesh: Mesh) -> None:
        self._mesh = mesh
        self._radius = region.radius if region else None
        self._spacing = np.array(in_storage_order(grid, grid.spacing, 0.0))
        bounds = in_storage_order(grid, _bounds(region, grid), None)
        # Per axis and cell: where the covered part begins, its width, and its beginning from the centre.
        self._begin, self._width, self._from_centre = [], [], []
        for axis, count in enumerate(slab_shape(mesh)):
            cells = np.arange(count, dtype=float) + mesh.start * (axis == 0)
            begin, end, centre = np.zeros(count), np.ones(count), 0.0
            if bounds[axis] is not None:
                low, high = bounds[axis]
                centre, period = 0.5 * (low + high), mesh.cells[axis]
                if mesh.low[axis] == PERIODIC:
                    cells -= period * np.round((cells + 0.5 - centre) / period)
                if mesh.low[axis] != PERIODIC or high - low < period:
                    begin, end = np.clip(low - cells, 0.0, 1.0), np.clip(high - cells, 0.0, 1.0)
            self._begin.append(begin)
            self._width.append(np.where(end - begin > 1e-12, end - begin, 0.0))
            self._from_centre.append(cells + begin - centre)

    def fractions(self) -> np.ndarray:
        x, y, z = np.ix_(*self._width)
        covered = x * y * z
        if self._radius is not None:
            near, far = [], []
            for start, width, h in zip(self._from_centre, self._width, self._spacing, strict=True):
                near.append((np.clip(0.0, start, start + width) * h) ** 2)
                far.append((np.maximum(-start, start + width) * h) ** 2)
            covered *= sum(np.ix_(*near)) < self._radius**2
            cut = np.nonzero((covered > 0.0) & (sum(np.ix_(*far)) > self._radius**2))
            covered[cut] *= self._share_in_sphere(np.array(cut), self._radius)
        return covered

    def _share_in_sphere(self, cells: np.ndarray, radius: float) -> np.ndarray:
        """The mean, over lines along x through the covered boxes, of the share of a line that is inside."""
        start, width = self._from_centre[0][cells[0]], self._width[0][cells[0]]
        across = [(np.arange(_LINES) + 0.5) / _LINES if h else np.array([0.5]) for h in self._spacing[1:]]
        total = np.zeros(cells.shape[1])
        for y, z in itertools.product(*across):
            room = radius**2 - self._distance(cells, 1, y) ** 2 - self._distance(cells, 2, z) ** 2
            half = np.sqrt(np.maximum(room, 0.0)) / self._spacing[0]
            total += np.clip(half, start, start + width) - np.clip(-half, start, start + width)
        return total / (width * len(across[0]) * len(across[1]))

    def _distance(self, cells: np.ndarray, axis: int, unit: np.ndarray | float) -> np.ndarray:
        return (self._from_centre[axis][cells[axis]] + unit * self._width[axis][cells[axis]]) * self._spacing[axis]

    def contains(self, cells: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Whether the points at `unit` of the way across the covered boxes of `cells` are in the sphere."""
        if self._radius is None:
            return np.ones(cells.shape[1], bool)
        return np.sum([self._distance(cells, axis, unit[axis]) ** 2 for axis in range(3)], axis=0) <= self._radius**2

    def place(self, cells: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """The (3, n) positions of such points within their cells."""
        return np.array([self._begin[d][cells[d]] + unit[d] * self._width[d][cells[d]] for d in range(3)])


def _bounds(region: Region | None, grid: Grid) -> list[tuple[float, float] | None]:
    """In cells from the box's corner."""
    if region is None:
        return [None] * grid.dimensions
    per_axis = zip(region.bounds(grid), grid.origin, grid.spacing, strict=True)
    return [ends and ((ends[0] - corner) / h, (ends[1] - corner) / h) for ends, corner, h in per_axis]
