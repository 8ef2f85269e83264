"""Checking a trace against the dyes that the source carried.

The tracers of a cell at the later end of a trace, on average, had that cell's dye at the earlier end. The error is the
r.m.s. by mass of what is left, less the tracers' noise, over the range of the dye.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from itompi.parallel.ranks import Ranks
from itompi.trace.between.flight import Cells, Fields, inflow

# About this many tracers are looked at, as all those of a sample of the cells.
_SAMPLE = 250_000
_FEWEST_PAIRS = 100
_MOST_ERROR = 0.15
# As shares of a dye's first range: how far it may overshoot, and the most scatter of gas that comes in all alike.
_MOST_OVERSHOOT, _MOST_SCATTER = 0.25, 0.02
_GOLDEN = 0.5 * (math.sqrt(5.0) - 1.0)

Chunks = Iterable[tuple[np.ndarray, np.ndarray]]


def _error(misses: np.ndarray, cells: np.ndarray) -> dict[str, float] | None:
    """From each tracer's miss and cell. A tracer whose first dye is not known has NaN, and spoils its cell."""
    counts, sums, squares = (np.bincount(cells, each) for each in (None, misses, misses**2))
    is_used = (counts > 1) & ~np.isnan(sums)
    used = counts[is_used]
    if (used - 1).sum() < _FEWEST_PAIRS:
        return None
    # Products of two different tracers' misses hold no noise on average.
    squared = math.fsum((sums**2 - squares)[is_used] / (used - 1)) / used.sum()
    return {"error": math.sqrt(max(squared, 0.0)), "share": float(used.sum() / counts.sum())}


class DyeCheck:
    """Every rank makes the same calls."""

    def __init__(self, ranks: Ranks, is_backward: bool, tracer_count: int, has_sources: bool = False) -> None:
        self._ranks, self._is_backward, self._has_sources = ranks, is_backward, has_sources
        self._share = _SAMPLE / max(tracer_count, 1)
        self._names: list[str] | None = None
        self._later: tuple[np.ndarray, ...] | None = None  # the sample's ids, cells and dyes, in order of id
        self._earlier: tuple[list[tuple[np.ndarray, np.ndarray]], list[np.ndarray]] | None = None
        self._ranges: dict[bool, np.ndarray] = {}  # by whether it is the later end, as [dye, lowest or highest]
        self._entering: list[np.ndarray] = []  # rows of a rate of inflow and its dyes
        self._found: dict[str, dict[str, float]] = {}
        self._excuses: dict[str, str] = {}

    def observe(self, chunks: Chunks, mesh: Cells, gas: Fields, first_cell: int = 0) -> None:
        """See the tracers at one end and then at the other, as this rank's ids and cells.

        The cells index the flat fields of `gas`, which begin at `first_cell` of the whole domain.
        """
        ranks, is_later = self._ranks, self._is_backward == (self._names is None)
        self._names = [name for name in gas if name.startswith("scalar_")]
        if not self._names:
            return
        dyes, rates = [gas[name] for name in self._names], inflow(mesh, gas)
        self._entering += ranks.allgather(np.stack([each[rates > 0.0] for each in (rates, *dyes)], axis=1))
        self._ranges[is_later] = ranks.max(np.array([[-dye.min(), dye.max()] for dye in dyes])) * [-1.0, 1.0]
        if is_later:
            self._later = self._sample(chunks, dyes, first_cell)
        else:
            self._earlier = [(ids, cells.astype(np.uint32)) for ids, cells in chunks], dyes
        if self._later and self._earlier:
            ids, cells, later = self._later
            self._compare(np.unique(cells, return_inverse=True)[1], self._labels(ids, *self._earlier), later)
            self._later = self._earlier = None

    def _sample(self, chunks: Chunks, dyes: list[np.ndarray], first_cell: int) -> tuple[np.ndarray, ...]:
        is_sampled = (first_cell + np.arange(len(dyes[0]))) * _GOLDEN % 1.0 < self._share
        kept = [(ids[is_kept], cells[is_kept]) for ids, cells in chunks for is_kept in [is_sampled[cells]]]
        ids, cells = (np.concatenate([np.empty(0, np.int64), *(each[part] for each in kept)]) for part in (0, 1))
        mine = ids, first_cell + cells, np.stack([dye[cells] for dye in dyes], axis=1)
        joined = [np.concatenate(parts) for parts in zip(*self._ranks.allgather(mine), strict=True)]
        order = np.argsort(joined[0])
        return tuple(each[order] for each in joined)

    def _labels(self, ids: np.ndarray, chunks: Chunks, dyes: list[np.ndarray]) -> np.ndarray:
        """The dyes of some tracers' cells at the earlier end, and -inf for those that were not there."""
        labels = np.full((len(ids), len(dyes)), -np.inf)
        if not ids.size:
            return labels
        # A table of the ids' last bits spares most of the searches.
        may_be_wanted = np.zeros(1 << (16 * len(ids)).bit_length(), bool)
        may_be_wanted[ids & (len(may_be_wanted) - 1)] = True
        for theirs, homes in chunks:
            rows = np.flatnonzero(may_be_wanted[theirs & (len(may_be_wanted) - 1)])
            at = np.minimum(np.searchsorted(ids, theirs[rows]), len(ids) - 1)
            is_found = ids[at] == theirs[rows]
            labels[at[is_found]] = np.stack([dye[homes[rows[is_found]]] for dye in dyes], axis=1)
        return self._ranks.max(labels)

    def _entering_dye(self, column: int, span: float) -> float:
        """Of the gas that came in on the way, or NaN if the two ends do not tell it."""
        rows = np.concatenate(self._entering)
        rates, values = rows[:, 0], rows[:, 1 + column]
        if self._has_sources or not rates.size:
            return math.nan
        mean = math.fsum(rates * values) / math.fsum(rates)
        scatter = math.sqrt(math.fsum(rates * (values - mean) ** 2) / math.fsum(rates))
        return mean if scatter <= _MOST_SCATTER * span else math.nan

    def _compare(self, cells: np.ndarray, labels: np.ndarray, later: np.ndarray) -> None:
        for column, name in enumerate(self._names or ()):
            (low, high), (lowest, highest) = self._ranges[False][column], self._ranges[True][column]
            span, first = high - low, labels[:, column]
            if span <= 1e-4 * max(abs(high), abs(low)):
                self._excuses[name] = "it is uniform at first"
            elif max(low - lowest, highest - high) > _MOST_OVERSHOOT * span:
                self._excuses[name] = "it leaves its first range, so it does not simply ride on the gas"
            else:
                first = np.where(np.isneginf(first), self._entering_dye(column, span), first)
                if found := _error((first - later[:, column]) / span, cells):
                    is_known = ~np.isnan(first)
                    means = (float(each[is_known].mean()) for each in (later[:, column], first))
                    self._found[name] = found | dict(zip(("own_mean", "traced_mean"), means, strict=True))
                else:
                    self._excuses[name] = "too few tracers that were there at both ends share a cell"

    def summary(self) -> dict[str, Any]:
        return {"dye_check": self._found, "dyes_unchecked": self._excuses}

    def warnings(self) -> list[str]:
        return [
            f"The trace misses the source's own {name} by {found['error']:.2f}. Either its paths are rough guesses, "
            "or that field does not simply ride on the gas."
            for name, found in self._found.items()
            if found["error"] > _MOST_ERROR
        ]
