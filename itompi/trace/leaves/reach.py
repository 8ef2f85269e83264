"""Merging the leaves that no tracer can reach. The merged mesh still conserves mass, and costs far less."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves
from itompi.grid import AXES
from itompi.trace.leaves.gas import coarsened, means
from itompi.trace.sources.base import State

# The gas may go faster between two snapshots than in either.
_SAFETY = 1.5
_LEAVES_PER_MAP_CELL, _FEWEST_MAP_CELLS = 16, 4096
# Each coarser level keeps this many of its cells round the finer one, so that the correction's errors fade.
_MARGIN = 1
_FEWEST_ROOT_CELLS = 4


class Survey(NamedTuple):
    """A snapshot as it lies on the map."""

    whole: State
    homes: np.ndarray  # the cell of the map at each leaf's lowest corner
    overview: State  # with all that is finer than the map merged
    corners: np.ndarray  # the homes of those leaves
    rates: np.ndarray  # the most cells of the map that the gas in each crosses in a unit of time, along each axis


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
        index = np.indices(self._shape).reshape(len(self._shape), -1).T
        self._cells = Leaves(domain, np.full(len(index), self._level, np.int8), index)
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

    def survey(self, state: State) -> Survey:
        """All the work that every leaf of a snapshot costs."""
        leaves, level = state.leaves, state.leaves.level + np.int8(self._halvings)
        up, down = (np.maximum(sign * (np.int8(self._level) - level), 0) for sign in (np.int8(1), np.int8(-1)))
        homes = np.zeros(len(leaves), np.int32)
        for axis, count in enumerate(self._shape):
            homes *= count
            homes += leaves.index[:, axis] << up >> down
        is_used = np.bincount(homes, minlength=math.prod(self._shape)) > 0
        corners, levels = np.flatnonzero(is_used), np.empty(len(is_used), np.int8)
        levels[homes] = self._level - up
        index = np.transpose(np.unravel_index(corners, self._shape)) >> (self._level - levels[corners, None])
        coarse, groups = Leaves(self._domain, levels[corners], index), (np.cumsum(is_used) - 1)[homes]
        holders = coarse.holding(self._cells.level, self._cells.index)
        rates = np.zeros((len(self._shape), len(coarse)))
        for axis, fastest in enumerate(rates):
            np.maximum.at(fastest, groups, np.abs(state.fields[f"velocity_{AXES[axis]}"]))
        rates = rates[:, holders] / self._cells.lengths.T[: len(self._shape)]
        overview = State(state.time, coarse, means(state, groups), state.sinks)
        return Survey(state, homes, overview, corners, rates.reshape(-1, *self._shape))

    def keep(self, surveys: Sequence[Survey], occupied: np.ndarray, duration: float) -> list[tuple[State, np.ndarray]]:
        """What matters of some snapshots to tracers that start in the `occupied` cells, and its merged leaves."""
        rates = np.max([survey.rates for survey in surveys], axis=0)
        finest = self._finest_levels(self._spread(occupied, rates * (_SAFETY * duration))).ravel()
        return [self._kept(survey, finest) for survey in surveys]

    def _kept(self, survey: Survey, finest: np.ndarray) -> tuple[State, np.ndarray]:
        whole, overview, is_in_reach = survey.whole, survey.overview, finest > self._level
        near, far = np.flatnonzero(is_in_reach[survey.homes]), np.flatnonzero(~is_in_reach[survey.corners])
        level = np.append(whole.leaves.level[near] + np.int8(self._halvings), overview.leaves.level[far])
        leaves = Leaves(self._domain, level, np.vstack([whole.leaves.index[near], overview.leaves.index[far]]))
        fields = {name: np.append(values[near], overview.fields[name][far]) for name, values in whole.fields.items()}
        wanted = np.append(level[: len(near)], np.minimum(level[len(near) :], finest[survey.corners[far]]))
        kept, firsts = coarsened(State(whole.time, leaves, fields, whole.sinks), wanted)
        is_merged = wanted < level
        is_merged[len(near) :] |= np.bincount(survey.homes)[survey.corners[far]] > 1
        return kept, is_merged[firsts]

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
                may_split = self._widened(np.asarray(in_pairs.any(axis=tuple(range(1, in_pairs.ndim, 2)))), _MARGIN)
        return finest
