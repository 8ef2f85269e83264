"""Matching the tracers of two snapshots by id, in memory that does not grow with their number.

Neither file is in order of id. So the rows of both are dealt into parts by a hash of the id, which puts a tracer in
the same part each time, and one part is matched at a time. With more than one part they wait in temporary files.
"""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from itompi.errors import InputError
from itompi.io.reading import Snapshot, Species, load
from itompi.io.reading.run import snapshot_files
from itompi.io.reading.snapshot import require_snapshot

PART_SIZE = 1 << 19
_READ_SIZE = 1 << 17
# 2⁶⁴ over the golden ratio: multiplying by it scatters ids evenly, whatever their pattern.
_SCATTER = np.uint64(0x9E3779B97F4A7C15)

Rows = tuple[np.ndarray, np.ndarray]
"""Ids of shape (n,), and values of shape (n, k)."""


class Matched(NamedTuple):
    now: np.ndarray
    then: np.ndarray
    """NaN for a tracer that the earlier snapshot does not hold."""


class Earlier:
    """Some values for each tracer of one snapshot, to look up from any number of others."""

    def __init__(self, rows: Iterable[Rows], count: int, folder: Path | None) -> None:
        self._parts, self._folder = math.ceil(count / PART_SIZE), folder
        if folder is None:
            self._only = _in_order(np.concatenate([_records(*each) for each in rows]))
            return
        self._layout = self._deal(rows, folder / "then")
        for part in range(self._parts):
            if (path := folder / f"then{part}").exists():
                _write(path, "wb", _in_order(np.fromfile(path, self._layout)))

    def match(self, rows: Iterable[Rows]) -> Iterator[Matched]:
        """Each row's values beside the earlier values of the same tracer, in batches of no particular order."""
        if self._folder is None:
            yield from (_looked_up(self._only, *each) for each in rows)
            return
        with tempfile.TemporaryDirectory(dir=self._folder) as folder:
            layout = self._deal(rows, Path(folder) / "now")
            for part in range(self._parts):
                now, then = Path(folder) / f"now{part}", self._folder / f"then{part}"
                if not now.exists():
                    continue
                table = np.fromfile(then, self._layout) if then.exists() else np.empty(0, self._layout)
                with now.open("rb") as file:
                    while len(records := np.fromfile(file, layout, _READ_SIZE)):
                        yield _looked_up(table, records["id"], records["values"])

    def _deal(self, rows: Iterable[Rows], stem: Path) -> np.dtype:
        layout = np.dtype(float)
        for ids, values in rows:
            records = _records(ids, values)
            layout = records.dtype
            hashed = (ids.astype(np.uint64) * _SCATTER >> np.uint64(32)) % np.uint64(self._parts)
            parts = hashed.astype(np.min_scalar_type(self._parts))  # small integers sort in linear time
            records = records.take(np.argsort(parts, kind="stable"))
            for part, share in enumerate(np.split(records, np.bincount(parts).cumsum()[:-1])):
                if len(share):
                    _write(stem.with_name(f"{stem.name}{part}"), "ab", share)
        return layout


@contextmanager
def remembered(species: Species, values: Callable[[Species], np.ndarray]) -> Iterator[Earlier]:
    """`values` gives a chunk's (n, k) values. The species must have a tracer."""
    rows = ((chunk.ids, values(chunk)) for chunk in species.chunks())
    if len(species) <= PART_SIZE:
        yield Earlier(rows, len(species), None)
        return
    with _scratch_errors():
        scratch = tempfile.TemporaryDirectory(prefix="itompi-")
    with scratch as folder:
        yield Earlier(rows, len(species), Path(folder))


def holds(snapshot: Snapshot, species: str) -> bool:
    return species in snapshot.species and len(snapshot.species[species]) > 0


def starting_snapshot(snapshot: Snapshot, species: str, start: Snapshot | None) -> Snapshot:
    """`start`, checked; or by default the first snapshot of the same run that holds tracers of the species."""
    require_snapshot(snapshot).species[species]  # an unknown name gets the list of known ones
    if start is None:
        files = snapshot_files(snapshot.path.parent)
        if snapshot.path not in files:
            raise InputError(f"{snapshot.path} is not in a run's directory. Give the earlier snapshot as `start`.")
        start = next((each for each in map(load, files) if holds(each, species)), snapshot)
    if require_snapshot(start).grid != snapshot.grid:
        raise InputError(f"{start.path} and {snapshot.path} have different grids, so they are not of one run.")
    if not holds(start, species):
        raise InputError(f"{start.path} holds no tracer of {species!r}.")
    return start


def _records(ids: np.ndarray, values: np.ndarray) -> np.ndarray:
    records = np.empty(len(ids), [("id", np.int64), ("values", float, values.shape[1:])])
    records["id"], records["values"] = ids, values
    return records


def _in_order(records: np.ndarray) -> np.ndarray:
    return records.take(np.argsort(records["id"]))


def _looked_up(table: np.ndarray, ids: np.ndarray, values: np.ndarray) -> Matched:
    order = np.argsort(ids)  # searching in order stays in cache
    ids = ids[order]
    if len(table) == 0:
        return Matched(values, np.full((len(ids), *table["values"].shape[1:]), np.nan))
    found = table.take(np.searchsorted(table["id"], ids), mode="clip")
    then = np.where((found["id"] == ids)[:, np.newaxis], found["values"], np.nan)
    return Matched(values[order], then)


def _write(path: Path, mode: str, records: np.ndarray) -> None:
    with _scratch_errors(), path.open(mode) as file:
        file.write(records.data)


@contextmanager
def _scratch_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Matching this many tracers needs scratch files, and they cannot be written: {error}. "
            "Set TMPDIR to a disk with room for 60 bytes a tracer."
        ) from error
