"""The tree over a set of leaves, as one array of *slots*.

The root cells fill the first slots, in C order. A slot holds the number of a leaf, or minus the first of the 2^d slots
of its children. Among those, the bit 2^axis marks the upper half along an axis.
"""

import math
from functools import reduce

import numpy as np

from itompi.errors import InputError

_EMPTY = np.iinfo(np.int32).max


def _root_slots(cells: tuple[int, ...], level: np.ndarray, index: np.ndarray) -> np.ndarray:
    slot = index[:, 0] >> level
    for axis in range(1, len(cells)):
        slot = slot * cells[axis] + (index[:, axis] >> level)
    return slot


def _child(index: np.ndarray, levels_below: np.ndarray, dimensions: int) -> np.ndarray:
    """Which child holds each cell, of its ancestor that is `levels_below` + 1 levels above it."""
    return reduce(np.add, (((index[:, axis] >> levels_below) & 1) << axis for axis in range(dimensions)))


def build_slots(cells: tuple[int, ...], level: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Refuses leaves that overlap or leave a gap."""
    children, layers, first, size = 2 ** len(cells), list[np.ndarray](), 0, math.prod(cells)
    number, below, slot = np.arange(len(level)), level.astype(np.int64), _root_slots(cells, level, index)
    while size:
        layer, is_here = np.full(size, _EMPTY, np.int32), below == 0
        layer[slot[is_here]] = number[is_here]
        number, below, slot, index = (each[~is_here] for each in (number, below - 1, slot, index))
        is_split = np.zeros(size, bool)
        is_split[slot] = True
        if np.count_nonzero(layer != _EMPTY) < np.count_nonzero(is_here) or (layer[is_split] != _EMPTY).any():
            raise InputError(f"some cells of level {len(layers)} overlap others")
        offsets = (np.cumsum(is_split) - 1) * children
        layer[is_split] = -(first + size + offsets[is_split])
        if (layer == _EMPTY).any():
            raise InputError(f"the cells leave a gap at level {len(layers)}")
        layers.append(layer)
        slot = offsets[slot] + _child(index, below, len(cells))
        first, size = first + size, np.count_nonzero(is_split) * children
    return np.concatenate(layers)


def descend(slots: np.ndarray, cells: tuple[int, ...], level: np.ndarray, index: np.ndarray) -> np.ndarray:
    """For each cell, the leaf that holds it; or, if it is split, minus the first slot of its children."""
    found = slots[_root_slots(cells, level, index)]
    going = np.flatnonzero((found < 0) & (level > 0))
    below = level[going].astype(np.int64)
    while going.size:
        below -= 1
        found[going] = reached = slots[_child(index[going], below, len(cells)) - found[going]]
        goes_on = (reached < 0) & (below > 0)
        going, below = going[goes_on], below[goes_on]
    return found
