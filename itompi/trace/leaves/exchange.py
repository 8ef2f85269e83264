"""The mass that another code takes from its gas or adds to it: by its stars and sinks, or in named cells."""

from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from itompi.geometry.faces import Faces
from itompi.geometry.leaves import Leaves
from itompi.trace.leaves.closing import divergence_matrix
from itompi.trace.sources.base import State

NAMED_CELLS = -2  # in place of a sink's id
LISTED, NAMED = "sinks", "the named cells"  # as sources
_STOPS = 4  # along a star's way between two snapshots


class Exchange(NamedTuple):
    """Lots of mass, each between one leaf and one sink."""

    leaves: np.ndarray
    masses: np.ndarray  # positive if the gas loses it
    sinks: np.ndarray

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64))

    def joined(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(self, other, strict=True)))

    def lots(self, sign: float) -> Self:
        """Those of one sign, as positive masses and in order of leaf."""
        chosen = np.flatnonzero(sign * self.masses > 0.0)
        chosen = chosen[np.argsort(self.leaves[chosen], kind="stable")]
        return type(self)(self.leaves[chosen], np.abs(self.masses[chosen]), self.sinks[chosen])

    def by_leaf(self, count: int) -> np.ndarray:
        return np.bincount(self.leaves, self.masses, count)

    def sinks_in(self, leaves: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """For `lots`: one of each leaf's sinks, in proportion to their masses."""
        first, last = np.searchsorted(self.leaves, leaves), np.searchsorted(self.leaves, leaves, "right")
        shares = np.append(0.0, np.cumsum(self.masses / np.bincount(self.leaves, self.masses)[self.leaves]))
        chosen = np.searchsorted(shares, shares[first] + draws, "right") - 1
        return self.sinks[np.clip(chosen, first, last - 1)]


def source_names(has_listed: bool, has_named: bool) -> tuple[str, ...]:
    return (LISTED,) * has_listed + (NAMED,) * has_named


class Gains(NamedTuple):
    """What each star took from the gas between two snapshots, and the way that it went."""

    ids: np.ndarray
    masses: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def between(cls, earlier: State, later: State) -> Self | None:
        before, after, domain = earlier.sinks, later.sinks, later.leaves.domain
        if after is None or not len(after.ids):
            return None
        masses, starts = np.array(after.masses, np.float64), np.array(after.positions, np.float64)
        if before is not None and len(before.ids):
            _, old, new = np.intersect1d(before.ids, after.ids, return_indices=True)
            masses[new] -= before.masses[old]
            starts[new] = before.positions[old]
            # A sink that is gone has merged with the nearest, if that gained as much.
            gone = np.setdiff1d(np.arange(len(before.ids)), old)
            nearest = KDTree(domain.to_cartesian(starts)).query(domain.to_cartesian(before.positions[gone]))[1]
            for heir, mass in zip(nearest, before.masses[gone], strict=True):
                masses[heir] -= mass * (masses[heir] >= 0.999 * mass)
        periods = np.diff(domain.extent, axis=0)[0]
        is_periodic = np.array([*(low == "periodic" for low, _ in domain.boundaries), False, False][:3])
        starts += is_periodic * periods * np.round((after.positions - starts) / periods)
        changed = np.abs(masses) > 1e-9 * np.asarray(after.masses)
        return cls(*(np.asarray(each)[changed] for each in (after.ids, masses, starts, after.positions)))

    def during(self, first: float, last: float, leaves: Leaves, density: np.ndarray) -> Exchange:
        """Between two shares of the interval, by density from the leaves round each star's way."""
        dimensions, widths, found, is_inside = leaves.domain.dimensions, leaves.upper - leaves.lower, [], []
        for stop in range(_STOPS):
            at = self.starts + (first + (last - first) * (stop + 0.5) / _STOPS) * (self.ends - self.starts)
            width = widths[leaves.locate(at)]
            found += [leaves.locate(at + width * (*step, 0, 0)[:3]) for step in product((-1, 0, 1), repeat=dimensions)]
            is_inside += [leaves.domain.contains(at)] * 3**dimensions
        weights = density[found]
        # Outside a box that was cut from the run, a star takes other gas than ours.
        masses = weights / weights.sum(axis=0) * is_inside * self.masses * (last - first)
        return Exchange(np.ravel(found), masses.ravel(), np.tile(self.ids, len(found)).astype(np.int64))


def in_named_cells(faces: Faces, is_named: np.ndarray, unbalanced: np.ndarray) -> Exchange:
    """What fails to balance in the named cells. Each connected region of them either takes gas or gives it."""
    named = np.flatnonzero(is_named)
    touching = abs(divergence_matrix(faces)[named])
    regions, masses = connected_components(touching @ touching.T, directed=False)[1], unbalanced[named]
    # Part of what fails to balance is the error of the fluxes within the region, and that sums to nothing.
    net = np.bincount(regions, masses)
    masses = np.where(masses * net[regions] > 0.0, masses, 0.0)
    gross = np.bincount(regions, masses)
    masses *= (net / np.where(gross == 0.0, 1.0, gross))[regions]
    return Exchange(named, masses, np.full(len(named), NAMED_CELLS))
