"""The sink particles of a run."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from itompi.io.reading.run import read_columns

SINKS_FILE, MERGERS_FILE = "sinks.csv", "sink_mergers.csv"
_IDS = ("id", "into")


@dataclass(frozen=True)
class Sinks:
    """Each table is a dict of columns, in code units."""

    table: dict[str, np.ndarray]
    """A row for each sink at each snapshot: time, id, mass, x, y, z and velocity_x, _y and _z."""
    mergers: dict[str, np.ndarray]
    """The time of each merger, the id that ended, and the id `into` which it went."""

    @property
    def last(self) -> dict[str, np.ndarray]:
        """The rows of the last time."""
        is_last = self.table["time"] == self.table["time"].max(initial=-np.inf)
        return {name: column[is_last] for name, column in self.table.items()}

    def final_ids(self, ids: Any, time: float = np.inf) -> np.ndarray:
        """The sink that each of these is part of after all mergers up to `time`. Negative ids stay as they are."""
        ids = np.array(ids, np.int64)
        is_past = self.mergers["time"] <= time
        for ended, into in zip(self.mergers["id"][is_past], self.mergers["into"][is_past], strict=True):
            ids[ids == ended] = into
        return ids


def _columns(path: Path, required: tuple[str, ...]) -> dict[str, np.ndarray]:
    columns = read_columns(path, required)
    return {name: column.astype(np.int64) if name in _IDS else column for name, column in columns.items()}


def read_sinks(directory: str | os.PathLike[str]) -> Sinks | None:
    """None if the run has no `[sinks]`."""
    table, mergers = Path(directory, SINKS_FILE), Path(directory, MERGERS_FILE)
    if not table.exists():
        return None
    names = ("time", *_IDS)
    none = {name: np.zeros(0, np.int64) for name in names}
    return Sinks(_columns(table, ("time", "id", "mass")), _columns(mergers, names) if mergers.exists() else none)
