"""Ghost planes that may be deeper than the neighbouring slabs are thick."""

from bisect import bisect_right

import numpy as np

from itompi.parallel.slabs import Slabs

_TAG = 50


def _ghosts_of(slabs: Slabs, rank: int, depth: int) -> list[tuple[int, int, int]]:
    """(index in the padded array, plane of the grid, its owner) for each ghost that stands for a plane."""
    edges = slabs.edges.tolist()
    start, stop, planes = edges[rank], edges[rank + 1], edges[-1]
    return [
        (ghost - start + depth, ghost % planes, bisect_right(edges, ghost % planes) - 1)
        for ghost in (*range(start - depth, start), *range(stop, stop + depth))
        if slabs.is_periodic or 0 <= ghost < planes
    ]


def fill_ghost_planes(padded: np.ndarray, slabs: Slabs) -> None:
    """Copy the planes on both sides of this slab from their owners. Those beyond the box are left alone."""
    ranks, depth = slabs.ranks, (len(padded) - slabs.mesh.planes) // 2
    requests = []
    for rank in {(ranks.rank + offset) % ranks.size for offset in range(-depth, depth + 1)}:
        for ghost, plane, owner in _ghosts_of(slabs, rank, depth):
            if rank == owner == ranks.rank:
                padded[ghost] = padded[depth + plane - slabs.start]
            elif owner == ranks.rank:
                requests += ranks.send(padded[depth + plane - slabs.start], rank, _TAG)
            elif rank == ranks.rank:
                requests += ranks.receive(padded[ghost], owner, _TAG)
    ranks.wait(requests)
