"""Which rank owns which x-planes, and the traffic in planes between ranks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from itompi.errors import InputError, option
from itompi.grid import Grid
from itompi.mesh import make_mesh
from itompi.parallel.ranks import Ranks

_UPWARD, _DOWNWARD = 0, 1


class Slabs:
    """Rank r owns the planes from `edges[r]` up to `edges[r + 1]`."""

    def __init__(self, grid: Grid, ranks: Ranks, edges: Sequence[int] | np.ndarray) -> None:
        self.grid = grid
        self.ranks = ranks
        self.edges = np.array(edges, np.int64)
        self.thickness = np.diff(self.edges)
        self.start, self.stop = (int(edge) for edge in self.edges[ranks.rank : ranks.rank + 2])
        self.mesh = make_mesh(grid, self.start, self.stop)
        self.is_periodic = grid.boundaries[0][0] == "periodic"

    @classmethod
    def even(cls, grid: Grid, ranks: Ranks, least_planes: int = 1) -> "Slabs":
        planes = grid.cells[0]
        most = max(planes // least_planes, 1)
        if ranks.size > most:
            raise InputError(
                f"{ranks.size} ranks are too many for {planes} cells along x: use at most {most}, "
                f"and {option('--threads')} for more cores"
            )
        return cls(grid, ranks, np.arange(ranks.size + 1) * planes // ranks.size)

    def centres(self) -> list[np.ndarray]:
        """The coordinates of this slab's cells along each axis of the grid, shaped to broadcast."""
        grid = self.grid
        indices = np.ix_(np.arange(self.start, self.stop), *map(np.arange, grid.cells[1:]))
        return [corner + (i + 0.5) * h for corner, i, h in zip(grid.origin, indices, grid.spacing, strict=True)]

    def owner(self, planes: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, planes, side="right") - 1

    def all_planes(self, per_plane: np.ndarray) -> np.ndarray:
        """Join a few numbers per plane from all ranks, to be summed in plane order."""
        return self.ranks.concatenate(per_plane, self.thickness)

    def hand_over(self, per_plane: np.ndarray, new: "Slabs") -> np.ndarray:
        """This rank's planes of an array once the slabs are `new`."""
        outgoing = np.diff(np.clip(new.edges, self.start, self.stop))
        incoming = np.diff(np.clip(self.edges, new.start, new.stop))
        return self.ranks.exchange(np.ascontiguousarray(per_plane), outgoing, incoming)

    def start_ghost_exchange(self, padded: np.ndarray, depth: int) -> list[Any]:
        """Begin to fill an array's `depth` ghost planes at each end. `ranks.wait` completes it.

        Ghost planes beyond a boundary that is not periodic are left alone.
        """
        ranks = self.ranks
        if ranks.size == 1:
            if self.is_periodic:
                for ghost in (*range(-depth, 0), *range(self.stop, self.stop + depth)):
                    padded[depth + ghost] = padded[depth + ghost % self.stop]
            return []
        requests = []
        if ranks.rank > 0 or self.is_periodic:
            below = (ranks.rank - 1) % ranks.size
            requests += ranks.receive(padded[:depth], below, _UPWARD)
            requests += ranks.send(padded[depth : 2 * depth], below, _DOWNWARD)
        if ranks.rank < ranks.size - 1 or self.is_periodic:
            above = (ranks.rank + 1) % ranks.size
            requests += ranks.receive(padded[-depth:], above, _DOWNWARD)
            requests += ranks.send(padded[-2 * depth : -depth], above, _UPWARD)
        return requests

    def boundary_ghosts(self, depth: int) -> list[tuple[int, int, bool]]:
        """(ghost plane, the plane it copies, whether mirrored) in a padded array, at open faces and walls."""
        planes = self.stop - self.start
        low, high = self.grid.boundaries[0]
        ghosts = []
        for distance in range(0 if self.is_periodic else depth):
            image = min(distance, planes - 1)
            if self.start == 0:
                is_wall = low == "reflecting"
                ghosts.append((depth - 1 - distance, depth + image * is_wall, is_wall))
            if self.stop == self.grid.cells[0]:
                is_wall = high == "reflecting"
                ghosts.append((depth + planes + distance, depth + planes - 1 - image * is_wall, is_wall))
        return ghosts
