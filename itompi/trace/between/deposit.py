"""Sharing out boxes of gas among the cells that they overlap. Places are counted in root cells."""

import math
from collections.abc import Sequence

import numpy as np

from itompi.simd.jit import kernel

# The rows of an array of parcels, which has a column for each. Their loads come last.
LOWER, UPPER, LOADS = 0, 3, 6
NO_TREE = np.empty(0, np.int32)
# Seven siblings wait at each level of a descent.
_MOST_WAITING = 8 * 64


@kernel
def _deposit(
    parcels: np.ndarray, cells: tuple[int, int, int], wraps: tuple[bool, bool, bool], planes: tuple[int, int],
    slots: np.ndarray, children: int, waiting: np.ndarray, landed: np.ndarray,
) -> None:  # fmt: skip
    loads = landed.shape[1]
    for p in range(parcels.shape[1]):
        x0, y0, z0 = parcels[LOWER, p], parcels[LOWER + 1, p], parcels[LOWER + 2, p]
        x1, y1, z1 = parcels[UPPER, p], parcels[UPPER + 1, p], parcels[UPPER + 2, p]
        per_size = 1.0 / ((x1 - x0) * (y1 - y0) * (z1 - z0))
        for i in range(math.floor(x0), math.ceil(x1)):
            a = i if 0 <= i < cells[0] or not wraps[0] else i % cells[0]
            if not planes[0] <= a < planes[1]:
                continue
            for j in range(math.floor(y0), math.ceil(y1)):
                b = j if 0 <= j < cells[1] or not wraps[1] else j % cells[1]
                if not 0 <= b < cells[1]:
                    continue
                across = (min(x1, i + 1.0) - max(x0, i)) * (min(y1, j + 1.0) - max(y0, j)) * per_size
                for k in range(math.floor(z0), math.ceil(z1)):
                    c = k if 0 <= k < cells[2] or not wraps[2] else k % cells[2]
                    if not 0 <= c < cells[2]:
                        continue
                    root = ((a - planes[0]) * cells[1] + b) * cells[2] + c
                    leaf = slots[root] if slots.size else root
                    if leaf >= 0:
                        share = across * (min(z1, k + 1.0) - max(z0, k))
                        for load in range(loads):
                            landed[leaf, load] += share * parcels[LOADS + load, p]
                        continue
                    waiting[0, 0], waiting[0, 1], waiting[0, 2], waiting[0, 3], waiting[0, 4] = -leaf, i, j, k, 0.5
                    count = 1
                    while count:
                        count -= 1
                        first, half = int(waiting[count, 0]), waiting[count, 4]
                        left, front, bottom = waiting[count, 1], waiting[count, 2], waiting[count, 3]
                        for child in range(children):
                            x, y, z = (
                                left + half * (child & 1),
                                front + half * (child >> 1 & 1),
                                bottom + half * (child >> 2),
                            )
                            dx = min(x1, x + half) - max(x0, x)
                            dy = min(y1, y + half) - max(y0, y) if children > 2 else 1.0
                            dz = min(z1, z + half) - max(z0, z) if children > 4 else 1.0
                            if dx <= 0.0 or dy <= 0.0 or dz <= 0.0:
                                continue
                            leaf = slots[first + child]
                            if leaf >= 0:
                                for load in range(loads):
                                    landed[leaf, load] += dx * dy * dz * per_size * parcels[LOADS + load, p]
                            else:
                                waiting[count, 0], waiting[count, 4] = -leaf, 0.5 * half
                                waiting[count, 1], waiting[count, 2], waiting[count, 3] = x, y, z
                                count += 1


def deposit(
    parcels: np.ndarray, cells: Sequence[int], boundaries: Sequence[tuple[str, str]], planes: tuple[int, int],
    slots: np.ndarray, count: int,
) -> np.ndarray:  # fmt: skip
    """What lands in each of `count` cells, as [load, cell]. Parcels are added in order, and lost beyond open faces.

    The cells are those of some x-planes in C order, or else the leaves of a tree of `slots`.
    """
    wraps = (*(faces[0] == "periodic" for faces in boundaries), False, False)[:3]
    landed, waiting = np.zeros((count, len(parcels) - LOADS)), np.empty((_MOST_WAITING, 5))
    _deposit(np.ascontiguousarray(parcels), (*cells, 1, 1)[:3], wraps, planes, slots, 2 ** len(cells), waiting, landed)
    return landed.T
