"""Checking a trace against the dyes that the source carried.

The tracers of a cell at the later end of a trace, on average, had that cell's dye at the earlier end. The error is the
r.m.s. by mass of what is left, less the tracers' noise, over the range of the dye.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from itompi.parallel.ranks import Ranks

# About this many tracers are looked at, as all those of a sample of the cells.
_SAMPLE = 250_000
_FEWEST_PAIRS = 100
_MOST_ERROR = 0.15
_GOLDEN = 0.5 * (math.sqrt(5.0) - 1.0)

Chunks = Iterable[tuple[np.ndarray, np.ndarray]]


class DyeCheck:
    """Every rank makes the same calls."""

    def __init__(self, ranks: Ranks, is_backward: bool, tracer_count: int) -> None:
        self._ranks, self._is_backward, self._share = ranks, is_backward, _SAMPLE / max(tracer_count, 1)
        self._names: list[str] | None = None
        self._later: tuple[np.ndarray, ...] | None = None  # the sample's ids, cells and dyes, in order of id
        self._earlier: tuple[list[tuple[np.ndarray, np.ndarray]], list[np.ndarray]] | None = None
        self._found: dict[str, dict[str, float]] = {}

    def sight(self, chunks: Chunks, dyes: Mapping[str, np.ndarray], first_cell: int = 0) -> None:
        """See the tracers at one end and then at the other, as this rank's ids and cells.

        The cells index the flat `dyes`, which begin at `first_cell` of the whole domain.
        """
        is_later = self._is_backward == (self._names is None)
        self._names = list(dyes) if self._names is None else self._names
        if not self._names:
            return
        values = [dyes[name] for name in self._names]
        if is_later:
            self._later = self._sample(chunks, values, first_cell)
        else:
            self._earlier = [(ids, cells.astype(np.uint32)) for ids, cells in chunks], values
        if self._later and self._earlier:
            self._compare(*self._later, *self._earlier)
            self._later = self._earlier = None

    def _sample(self, chunks: Chunks, dyes: list[np.ndarray], first_cell: int) -> tuple[np.ndarray, ...]:
        is_sampled = (first_cell + np.arange(len(dyes[0]))) * _GOLDEN % 1.0 < self._share
        kept = [(ids[is_sampled[cells]], cells[is_sampled[cells]]) for ids, cells in chunks]
        ids, cells = (np.concatenate([np.empty(0, np.int64), *(each[part] for each in kept)]) for part in (0, 1))
        mine = ids, first_cell + cells, np.stack([dye[cells] for dye in dyes], axis=1)
        joined = [np.concatenate(parts) for parts in zip(*self._ranks.everyones(mine), strict=True)]
        order = np.argsort(joined[0])
        return tuple(each[order] for each in joined)

    def _compare(
        self, ids: np.ndarray, cells: np.ndarray, later: np.ndarray, chunks: Chunks, dyes: list[np.ndarray]
    ) -> None:
        ranks, labels = self._ranks, np.full(later.shape, -np.inf)
        if not ids.size:
            return
        is_sampled = np.zeros(ids[-1] - ids[0] + 1, bool) if ids[-1] - ids[0] < 400 * _SAMPLE else None
        if is_sampled is not None:
            is_sampled[ids - ids[0]] = True
        for theirs, homes in chunks:
            if is_sampled is not None:  # it spares most of the searches
                is_wanted = is_sampled.take(theirs - ids[0], mode="clip")
                theirs, homes = theirs[is_wanted], homes[is_wanted]
            at = np.minimum(np.searchsorted(ids, theirs), len(ids) - 1)
            is_found = ids[at] == theirs
            labels[at[is_found]] = np.stack([dye[homes[is_found]] for dye in dyes], axis=1)
        labels = ranks.max(labels)
        highest, lowest = ranks.max([dye.max() for dye in dyes]), -ranks.max([-dye.min() for dye in dyes])
        cells = np.unique(cells, return_inverse=True)[1]
        # Gas that came in or was made on the way has no label, and spoils its cell.
        is_lost, counts = np.isneginf(labels[:, 0]), np.bincount(cells)
        is_whole = np.bincount(cells, is_lost) == 0
        is_used = is_whole & (counts > 1)
        if (counts[is_used] - 1).sum() < _FEWEST_PAIRS:
            return
        for column, name in enumerate(self._names or ()):
            span = highest[column] - lowest[column]
            if span > 1e-6 * max(abs(highest[column]), abs(lowest[column])):
                misses = np.where(is_lost, 0.0, labels[:, column] - later[:, column]) / span
                # Products of two different tracers' misses hold no noise on average.
                pairs = np.bincount(cells, misses) ** 2 - np.bincount(cells, misses**2)
                squared = math.fsum(pairs[is_used] / (counts[is_used] - 1)) / counts[is_used].sum()
                share = counts[is_whole].sum() / counts.sum()
                self._found[name] = {"error": math.sqrt(max(squared, 0.0)), "share": float(share)}

    def summary(self) -> dict[str, dict[str, float]]:
        return self._found

    def warnings(self) -> list[str]:
        return [
            f"The trace misses the source's own {name} by {found['error']:.2f}. Either its paths are rough guesses, "
            "or that field does not simply ride on the gas."
            for name, found in self._found.items()
            if found["error"] > _MOST_ERROR
        ]
