"""The sink particles of a run."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError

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
    # A run that is still going may have written half a line.
    lines = path.read_text("utf-8-sig", errors="replace").split("\n")[:-1]
    names, *rows = [row for row in csv.reader(lines) if row] or [[]]
    if missing := [name for name in required if name not in names]:
        raise InputError(f"{path} has no column {missing[0]}")
    try:
        values = np.array(rows, float).reshape(len(rows), len(names))
    except ValueError:
        raise InputError(f"{path} is damaged: each row must have {len(names)} numbers") from None
    return {n: column.astype(np.int64) if n in _IDS else column for n, column in zip(names, values.T, strict=True)}


def read_sinks(directory: str | os.PathLike[str]) -> Sinks | None:
    """None if the run has no `[sinks]`."""
    table, mergers = Path(directory, SINKS_FILE), Path(directory, MERGERS_FILE)
    if not table.exists():
        return None
    names = ("time", *_IDS)
    none = {name: np.zeros(0, np.int64) for name in names}
    return Sinks(_columns(table, ("time", "id", "mass")), _columns(mergers, names) if mergers.exists() else none)
