"""A slab's cells, for flights. Gas lands in the order of its cells in the box, so any ranks give the same bits."""

import numpy as np

from itompi.parallel.slabs import Slabs
from itompi.trace.between.deposit import LOWER, NO_TREE, UPPER, deposit
from itompi.trace.between.flight import Cells
from itompi.trace.stencils import total


class SlabCells(Cells):
    def __init__(self, slabs: Slabs) -> None:
        self._slabs, grid = slabs, slabs.grid
        self.counts, self.boundaries, self.lengths = grid.cells, grid.boundaries, list(grid.spacing)
        self.shape = (slabs.stop - slabs.start, *(*grid.cells, 1, 1)[1:3])
        self.count, self.volumes = int(np.prod(self.shape)), grid.cell_volume
        self.across = float(np.prod(grid.cells)) ** (1 / grid.dimensions)

    def total(self, density: np.ndarray) -> float:
        return self.volumes * total(density.reshape(self.shape), self._slabs)

    def shifted(self, axis: int, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = np.arange(self.shape[axis]) + self._slabs.start * (axis == 0)
        index = index.reshape([-1 if d == axis else 1 for d in range(3)])
        lower = (index + distance.reshape(self.shape) / self.lengths[axis]).ravel()
        return lower, lower + 1.0

    def land(self, parcels: np.ndarray) -> np.ndarray:
        slabs = self._slabs
        if slabs.ranks.size > 1:
            parcels = self._to_owners(parcels)
        return deposit(parcels, self.counts, self.boundaries, (slabs.start, slabs.stop), NO_TREE, self.count)

    def _to_owners(self, parcels: np.ndarray) -> np.ndarray:
        """A parcel goes to every slab that it reaches into."""
        slabs, count = self._slabs, self.counts[0]
        planes = np.stack([np.floor(parcels[LOWER]), np.ceil(parcels[UPPER]) - 1.0])
        first, last = slabs.owner(planes % count if slabs.is_periodic else np.clip(planes, 0, count - 1))
        copies = (last - first) % slabs.ranks.size + 1
        sent = np.repeat(np.arange(len(copies)), copies)
        onward = np.arange(len(sent)) - (np.cumsum(copies) - copies)[sent]
        return slabs.ranks.route(parcels.T[sent], (first[sent] + onward) % slabs.ranks.size).T
