"""Merging the leaves that no tracer can reach. The merged mesh still conserves mass, and costs far less."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves
from itompi.grid import AXES
from itompi.trace.leaves.gas import coarsened
from itompi.trace.sources.base import State

# The gas may go faster between two snapshots than in either.
_SAFETY = 1.5
_LEAVES_PER_MAP_CELL, _FEWEST_MAP_CELLS = 16, 4096
# Each coarser level keeps this many of its cells round the finer one, so that the correction's errors fade.
_MARGIN = 1
_FEWEST_ROOT_CELLS = 4


class Reach:
    """It works on a *map*: the grid of one level, over a root grid that is halved as often as it can be."""

    def __init__(self, domain: Domain, leaf_count: int) -> None:
        self._halvings = 0
        while all(
            n % (2 << self._halvings) == 0 and n >> self._halvings >= 2 * _FEWEST_ROOT_CELLS for n in domain.cells
        ):
            self._halvings += 1
        self._domain = domain = domain.halved(self._halvings)
        wanted = max(leaf_count / _LEAVES_PER_MAP_CELL, _FEWEST_MAP_CELLS) / math.prod(domain.cells)
        self._level = max(int(math.log2(wanted) / domain.dimensions), 0)
        self._shape = tuple(count << self._level for count in domain.cells)
        self._modes = ["wrap" if low == "periodic" else "nearest" for low, _ in domain.boundaries]

    def occupied(self, positions: np.ndarray) -> np.ndarray:
        """The cells of the map that hold some positions."""
        places = (
            np.ldexp(self._domain.place(axis, positions[:, axis]), self._level) for axis in range(len(self._shape))
        )
        cells = np.zeros(self._shape, bool)
        cells[
            tuple(np.minimum(place.astype(np.int64), n - 1) for place, n in zip(places, self._shape, strict=True))
        ] = True
        return cells

    def keep(self, states: Sequence[State], occupied: np.ndarray, duration: float) -> list[tuple[State, np.ndarray]]:
        """What matters of some snapshots to tracers that set out from the `occupied` cells. See `coarsened`."""
        meshes = [Leaves(self._domain, s.leaves.level + np.int8(self._halvings), s.leaves.index) for s in states]
        homes = [self._homes(leaves) for leaves in meshes]
        rates = np.max([self._rates(*each) for each in zip(states, meshes, homes, strict=True)], axis=0)
        finest = self._finest_levels(self._spread(occupied, rates * (_SAFETY * duration))).ravel()
        return [
            coarsened(state, leaves, np.minimum(leaves.level, finest[home]))
            for state, leaves, home in zip(states, meshes, homes, strict=True)
        ]

    def _homes(self, leaves: Leaves) -> np.ndarray:
        """The cell of the map at each leaf's lowest corner."""
        up, down = (np.maximum(sign * (self._level - leaves.level), 0).astype(np.int64) for sign in (1, -1))
        return np.ravel_multi_index(
            [leaves.index[:, axis] << up >> down for axis in range(len(self._shape))], self._shape
        )

    def _rates(self, state: State, leaves: Leaves, homes: np.ndarray) -> np.ndarray:
        """The most cells of the map that the gas in each crosses in a unit of time, along each axis."""
        index = np.indices(self._shape).reshape(len(self._shape), -1).T
        cells = Leaves(self._domain, np.full(len(index), self._level, np.int8), index)
        coarser, rates = None, []
        if leaves.level.min() < self._level:
            coarser = leaves.holding(cells.level, cells.index)
        for axis, lengths in enumerate(cells.lengths.T[: len(self._shape)]):
            speeds = np.abs(state.fields[f"velocity_{AXES[axis]}"])
            fastest = np.zeros(len(index)) if coarser is None else speeds[np.maximum(coarser, 0)] * (coarser >= 0)
            np.maximum.at(fastest, homes, speeds)
            rates.append((fastest / lengths).reshape(self._shape))
        return np.array(rates)

    def _widened(self, cells: np.ndarray, margin: int = 1) -> np.ndarray:
        return ndimage.maximum_filter(cells, 2 * margin + 1, mode=self._modes)

    def _spread(self, reached: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Each reached cell hands on to its neighbours along an axis as often as its gas would cross it."""
        distances = np.minimum([self._widened(each) for each in distances], 2.0 * max(self._shape))
        turns, reached = math.ceil(distances.max()), self._widened(reached)
        for turn in range(turns):
            for axis, mode in enumerate(self._modes):
                hands_on = np.floor(distances[axis] * ((turn + 1) / turns)) > np.floor(distances[axis] * (turn / turns))
                reached |= ndimage.maximum_filter1d(reached & hands_on, 3, axis, mode=mode)
        return reached

    def _finest_levels(self, reached: np.ndarray) -> np.ndarray:
        """That each cell of the map may keep."""
        finest, may_split = np.full(self._shape, np.iinfo(np.int8).max, np.int8), self._widened(reached)
        for level in range(self._level, -1, -1):
            ancestors = np.ix_(*(np.arange(count) >> (self._level - level) for count in self._shape))
            finest[~may_split[ancestors]] = level
            if level:
                in_pairs = may_split.reshape([part for count in may_split.shape for part in (count // 2, 2)])
                may_split = self._widened(in_pairs.any(axis=tuple(range(1, in_pairs.ndim, 2))), _MARGIN)
        return finest
