"""The cells of a mesh that are not refined further. They tile its domain."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from itompi.errors import InputError
from itompi.geometry import coordinates as systems
from itompi.geometry.domain import Domain
from itompi.geometry.tree import build_slots, descend

# A float64 position must still tell the places within the finest cell apart.
_FINEST_BITS = 40


class Leaves:
    """Each level halves every axis of the mesh, and `index` counts the cells of a leaf's own level from the corner.

    Arrays with three columns are in the order of `domain.axes`. An absent axis has the index 0.
    """

    def __init__(self, domain: Domain, level: Any, index: Any) -> None:
        level, index, dimensions = np.asarray(level), np.asarray(index), domain.dimensions
        if level.ndim != 1 or index.shape not in ((len(level), dimensions), (len(level), 3)) or not level.size:
            raise InputError(f"leaves need a level and a row of {dimensions} indices each")
        if level.dtype.kind not in "iu" or index.dtype.kind not in "iu":
            raise InputError("the levels and indices of leaves must be integers")
        deepest = _FINEST_BITS - math.ceil(math.log2(max(domain.cells)))
        if level.min() < 0 or level.max() > deepest:
            raise InputError(f"levels must be from 0 to {deepest}, not {level.min()} to {level.max()}")
        self.domain, self.level = domain, level.astype(np.int8, copy=False)
        self.index = np.zeros((len(level), 3), np.int64, order="F")
        self.index[:, :dimensions] = index[:, :dimensions]
        for axis, count in enumerate(domain.cells):
            if (root := self.index[:, axis] >> self.level).min() < 0 or root.max() >= count:
                raise InputError(f"some leaves lie outside the domain along {domain.axes[axis]}")

    @classmethod
    def root(cls, domain: Domain) -> Self:
        """The root cells, in C order."""
        index = np.indices(domain.cells).reshape(domain.dimensions, -1).T
        return cls(domain, np.zeros(len(index), np.int8), index)

    def __len__(self) -> int:
        return len(self.level)

    def __repr__(self) -> str:
        return f"<Leaves: {len(self):,} {self.domain.coordinates} cells of levels 0 to {self.finest_level}>"

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "volumes"}

    def part(self, chosen: np.ndarray) -> "Leaves":
        """Some of them, for their corners and sizes. These do not tile the domain."""
        return Leaves(self.domain, self.level[chosen], self.index[chosen])

    def is_same_as(self, other: "Leaves") -> bool:
        return self is other or (np.array_equal(self.level, other.level) and np.array_equal(self.index, other.index))

    @property
    def finest_level(self) -> int:
        return int(self.level.max())

    @cached_property
    def slots(self) -> np.ndarray:
        """See tree.py."""
        return build_slots(self.domain.cells, self.level, self.index)

    def coordinate(self, axis: int, share: float) -> np.ndarray:
        """At a share of the way through each leaf, in index space: 0 is its low face, and 1 its high one."""
        if axis >= self.domain.dimensions:
            low, high = self.domain.extent[:, axis]
            return np.full(len(self), low + share * (high - low))
        return self.domain.coordinate(axis, np.ldexp(self.index[:, axis] + float(share), -self.level))

    @property
    def lower(self) -> np.ndarray:
        return np.stack([self.coordinate(axis, 0.0) for axis in range(3)]).T

    @property
    def upper(self) -> np.ndarray:
        return np.stack([self.coordinate(axis, 1.0) for axis in range(3)]).T

    @property
    def centres(self) -> np.ndarray:
        return 0.5 * (self.lower + self.upper)

    @cached_property
    def volumes(self) -> np.ndarray:
        """An absent angle counts in full, and an absent length as 1."""
        if self.domain.is_uniform:
            return np.ldexp(self.domain.grid.cell_volume, -self.domain.dimensions * self.level.astype(np.int32))
        volumes = np.ones(len(self))
        for axis, name in enumerate(self.domain.axes):
            low, high = (systems.to_volume(name, self.coordinate(axis, side)) for side in (0.0, 1.0))
            volumes *= high - low
        return volumes

    @property
    def lengths(self) -> np.ndarray:
        """Through each leaf's centre, along each axis."""
        lower, upper = self.lower, self.upper
        centres = self.domain.by_axis(0.5 * (lower + upper))
        scales = np.broadcast_arrays(*(systems.scale_factor(name, centres) for name in self.domain.axes), lower[:, 0])
        return (upper - lower) * np.stack(scales[:3]).T

    def holding(self, level: np.ndarray, index: np.ndarray) -> np.ndarray:
        """The leaf that holds each cell. It is negative where the cell is refined here."""
        return descend(self.slots, self.domain.cells, level, index)

    def locate(self, positions: np.ndarray) -> np.ndarray:
        """The leaf at each of (n, 3) positions. Periodic axes wrap, and beyond other faces stands the nearest leaf."""
        finest, domain = self.finest_level, self.domain
        index = np.empty((len(positions), domain.dimensions), np.int64, order="F")
        for axis, count in enumerate(domain.cells):
            place = np.ldexp(domain.place(axis, positions[:, axis]), finest)
            index[:, axis] = np.minimum(place.astype(np.int64), (count << finest) - 1)
        return self.holding(np.full(len(index), finest, np.int8), index)

    @property
    def root_cells(self) -> np.ndarray:
        """The number of each leaf's root cell, in C order."""
        index = (self.index[:, axis] >> self.level for axis in range(self.domain.dimensions))
        return np.ravel_multi_index(tuple(index), self.domain.cells)

    def on_root_grid(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The mean in each root cell, by volume unless `weights` are given, with shape (x, y, z)."""
        weights, cells = self.volumes if weights is None else weights, self.root_cells
        means = np.bincount(cells, values * weights) / np.bincount(cells, weights)
        return means.reshape((*self.domain.cells, 1, 1)[:3])


def finer_of(first: Leaves, second: Leaves) -> tuple[Leaves, np.ndarray, np.ndarray]:
    """The finer of two meshes everywhere, and for each of its leaves the one that holds it in each mesh."""
    if first.is_same_as(second):
        return first, np.arange(len(first)), np.arange(len(first))
    in_second, in_first = second.holding(first.level, first.index), first.holding(second.level, second.index)
    ours, theirs = np.flatnonzero(in_second >= 0), np.flatnonzero(in_first >= 0)
    theirs = theirs[first.level[in_first[theirs]] < second.level[theirs]]
    level, index = (
        np.append(first.level[ours], second.level[theirs]),
        np.vstack([first.index[ours], second.index[theirs]]),
    )
    return Leaves(first.domain, level, index), np.append(ours, in_first[theirs]), np.append(in_second[ours], theirs)
