"""Leaves as nested rectangular patches, which is the kind of refined mesh that yt does most with.

A level has a patch wherever a block of its cells holds a leaf or a refined cell. Where a patch reaches over a coarser
leaf, it repeats that leaf's values, so sums, slices and projections are those of the leaves.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves

_BLOCK_BITS = {1: 6, 2: 4, 3: 3}  # of the cells along a block's side, by dimensionality


class Patch(NamedTuple):
    level: int
    start: np.ndarray
    shape: np.ndarray
    parent: int  # -1 for the root grid


class Patches(list[Patch]):
    """The root grid first, and parents before their children. `leaves` may be merged beyond the root grid."""

    def __init__(self, domain: Domain, leaves: Leaves) -> None:
        root = np.array((*domain.cells, 1, 1)[:3])
        super().__init__([Patch(0, 0 * root, root, -1)])
        self._domain, self._leaves = domain, leaves
        self._halvings = (domain.cells[0] // leaves.domain.cells[0]).bit_length() - 1
        self._is_active, bits = np.arange(3) < domain.dimensions, _BLOCK_BITS[domain.dimensions]
        holders = np.zeros(len(leaves), np.int32)  # of each leaf, the finest patch so far
        for level in range(1, leaves.finest_level - self._halvings + 1):
            below = leaves.level.astype(np.int64) - (level + self._halvings)
            chosen = np.flatnonzero(below >= 0)
            blocks = leaves.index[chosen] >> (below[chosen, np.newaxis] + bits)
            blocks, first, which = np.unique(blocks, return_index=True, return_inverse=True, axis=0)
            parents, holders[chosen] = holders[chosen[first]], len(self) + which.ravel()
            ends = np.minimum((blocks + 1) << bits, root << level * self._is_active)
            self.extend(map(Patch, [level] * len(blocks), blocks << bits, ends - (blocks << bits), parents.tolist()))

    def finest_at(self, positions: np.ndarray) -> np.ndarray:
        """The number of the finest patch at each position."""
        domain, found = self._domain, np.zeros(len(positions), np.intp)
        places = np.zeros((len(positions), 3))
        for axis, count in enumerate(domain.cells):
            places[:, axis] = np.minimum(domain.place(axis, positions[:, axis]), np.nextafter(count, 0))
        for level, patches in groupby(enumerate(self[1:], start=1), lambda item: item[1].level):
            numbers, starts = map(np.array, zip(*((number, patch.start) for number, patch in patches), strict=True))
            blocks = np.vstack([starts, np.ldexp(places, level).astype(np.int64)]) >> _BLOCK_BITS[domain.dimensions]
            which = np.unique(blocks, return_inverse=True, axis=0)[1].ravel()
            owners = np.zeros(len(blocks), np.intp)
            owners[which[: len(numbers)]] = numbers
            found = np.maximum(found, owners[which[len(numbers) :]])
        return found

    def spread(self, values: np.ndarray) -> list[np.ndarray]:
        """A field of the leaves on each patch. A refined cell has the plain mean of its children."""
        arrays = []
        for patch in self:
            index = patch.start + np.indices(patch.shape.tolist()).reshape(3, -1).T
            held = self._leaves.holding(np.full(len(index), patch.level + self._halvings), index)
            arrays.append(values[np.maximum(held, 0)].reshape(patch.shape))
        factors = 1 + self._is_active
        for patch, array in zip(self[:0:-1], arrays[:0:-1], strict=True):
            low, shape = patch.start // factors - self[patch.parent].start, patch.shape // factors
            means = array.reshape(np.column_stack([shape, factors]).ravel()).mean(axis=(1, 3, 5))
            arrays[patch.parent][tuple(map(slice, low, low + shape))] = means
        return arrays
