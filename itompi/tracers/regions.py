"""The part of each cell that lies in a seeding region. Lengths are in cells, along the storage axes."""

import itertools

import numpy as np

from itompi.case.species import Region
from itompi.grid import AXES, Grid
from itompi.mesh import PERIODIC, Mesh, in_storage_order, slab_shape

# Points per axis with which a cell that a sphere's surface cuts is measured.
_SAMPLES = 6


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
            ends = [
                np.stack([start, start + width])
                for start, width in zip(self._from_centre, self._width, strict=True)
            ]
            farthest = sum(
                np.ix_(*[(abs(end).max(axis=0) * h) ** 2 for end, h in zip(ends, self._spacing, strict=True)])
            )
            cut = np.nonzero((covered > 0.0) & (farthest > self._radius**2))
            along = [(np.arange(_SAMPLES) + 0.5) / _SAMPLES if h else [0.5] for h in self._spacing]
            points = list(itertools.product(*along))
            covered[cut] *= sum(self.contains(np.array(cut), np.array(p)[:, None]) for p in points) / len(
                points
            )
        return covered

    def contains(self, cells: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Whether the points at `unit` of the way across the covered boxes of `cells` are in the sphere."""
        if self._radius is None:
            return np.ones(cells.shape[1], bool)
        offsets = [self._from_centre[d][cells[d]] + unit[d] * self._width[d][cells[d]] for d in range(3)]
        return np.asarray(
            sum((offset * h) ** 2 for offset, h in zip(offsets, self._spacing, strict=True))
            <= self._radius**2
        )

    def place(self, cells: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """The (3, n) positions of such points within their cells."""
        return np.array([self._begin[d][cells[d]] + unit[d] * self._width[d][cells[d]] for d in range(3)])


def _bounds(region: Region | None, grid: Grid) -> list[tuple[float, float] | None]:
    bounds: list[tuple[float, float] | None] = []
    for axis, h in enumerate(grid.spacing):
        if region and region.low and region.high:
            bounds.append((region.low[axis] / h, region.high[axis] / h))
        elif region and region.center and region.radius:
            bounds.append(
                ((region.center[axis] - region.radius) / h, (region.center[axis] + region.radius) / h)
            )
        elif region and region.position is not None and region.axis == AXES[axis]:
            half = 0.5 * (region.thickness or h)
            bounds.append(((region.position - half) / h, (region.position + half) / h))
        else:
            bounds.append(None)
    return bounds
