"""Domains of every kind, and leaves that refine them."""

import numpy as np

from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves

WALL, TURN = "reflecting", [0, 2 * np.pi]
DOMAINS = {
    "line": Domain([7], [[-1, 2]], "outflow"),
    "box": Domain([4, 3, 5], [[0, 2], [-1, 0], [3, 7]], ["periodic", WALL, "periodic"]),
    "stretched": Domain([6, 4], [np.geomspace(1, 9, 7), [0, 1]], [WALL, "periodic"]),
    "disc": Domain([5, 8], [[0.5, 2], TURN], [WALL, "periodic"], "cylindrical"),
    "meridian": Domain([4, 5], [[-1, 1], [0, 2]], ["periodic", WALL], "cylindrical", ["z", "R"]),
    "cylinder": Domain([3, 6, 2], [[0, 1], TURN, [0, 3]], [WALL, "periodic", WALL], "cylindrical"),
    "shells": Domain([9], [np.geomspace(0.1, 3, 10)], WALL, "spherical"),
    "ball": Domain([3, 4, 6], [[0, 2], [0, np.pi], TURN], [WALL, WALL, "periodic"], "spherical"),
}


def refined(domain, splits, levels):
    """`splits(leaves)` says which leaves to split, in each of `levels` rounds."""
    leaves, d = Leaves.root(domain), domain.dimensions
    corners = np.indices([2] * d).reshape(d, -1).T
    for _ in range(levels):
        split = splits(leaves)
        children = (2 * leaves.index[split, None, :d] + corners).reshape(-1, d)
        level = np.append(leaves.level[~split], np.repeat(leaves.level[split] + 1, 2**d))
        leaves = Leaves(domain, level, np.vstack([leaves.index[~split, :d], children]))
    return leaves


def refined_at_random(domain, seed, levels=3, share=0.25):
    """Neighbours may differ by several levels."""
    random = np.random.default_rng(seed)
    return refined(domain, lambda leaves: random.random(len(leaves)) < share, levels)
