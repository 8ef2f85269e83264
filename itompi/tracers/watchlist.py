"""Which tracers have their paths recorded.

Ids are cut into equal runs, and one id of each run is chosen at random. Newcomers carry on the runs of the first
seeding, so they are sampled at its rate, and the choice depends on nothing but how many ids have been given out.
"""

from typing import Any

import numpy as np

from itompi.case.keys.species import Paths
from itompi.rng.draws import Substream

_RUNS_PER_SUBSTREAM = 4096


class Watchlist:
    def __init__(self, paths: Paths | None, stream: int) -> None:
        self._paths, self._stream = paths, stream
        self._first = np.empty(0, np.int64)  # those that were listed, or chosen from the first seeding
        self._seeded = 0  # the size of that seeding, if newcomers are sampled too
        self._chosen = self._first  # and beyond the last id so far

    def begin(self, seeded: int, draws: Substream) -> None:
        if self._paths is None:
            return
        count = self._paths.count
        if count is None:
            self.restore({"watched_ids": np.unique(np.array(self._paths.ids, np.int64))})
        elif isinstance(count, str) or count >= seeded:
            self.restore({"watched_ids": [], "watched_among": seeded})
        else:
            edges = np.array([run * seeded // count for run in range(count + 1)])
            self.restore({"watched_ids": _one_of_each(edges, draws), "watched_among": seeded})

    def ids(self, next_id: int) -> np.ndarray:
        """In order. Listed ones may not have been given out yet."""
        if not self._seeded:
            return self._first
        if not self._chosen.size or self._chosen[-1] < next_id:
            self._chosen = self._chosen_up_to(next_id + next_id // 4)
        return self._chosen[: np.searchsorted(self._chosen, next_id)]

    def _chosen_up_to(self, last_id: int) -> np.ndarray:
        count = len(self._first)
        if not count:
            return np.arange(last_id + 1)
        parts, runs = [self._chosen], len(self._chosen)
        while parts[-1][-1] < last_id:
            edges = np.array([run * self._seeded // count for run in range(runs, runs + _RUNS_PER_SUBSTREAM + 1)])
            parts.append(_one_of_each(edges, Substream(self._stream, runs // _RUNS_PER_SUBSTREAM)))
            runs += _RUNS_PER_SUBSTREAM
        return np.concatenate(parts)

    def state(self) -> dict[str, Any]:
        return {"watched_ids": self._first.tolist(), "watched_among": self._seeded}

    def restore(self, state: dict[str, Any]) -> None:
        """A run from before format 3 keeps to the tracers that it began with."""
        self._first = self._chosen = np.array(state["watched_ids"], np.int64)
        self._seeded = state.get("watched_among", 0)


def _one_of_each(edges: np.ndarray, draws: Substream) -> np.ndarray:
    return edges[:-1] + (draws.uniform(len(edges) - 1) * np.diff(edges)).astype(np.int64)
