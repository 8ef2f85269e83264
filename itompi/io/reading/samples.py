"""Where a paths file keeps each tracer's samples.

Samples are in order of time, and then of id. Each tracer has one unbroken run of them, so its first sample and their
number say where they all are. If every tracer has them all, the datasets are tables of [time, tracer] at the root,
as in versions 1 and 2, where NaN stood for a missing sample. Otherwise they are lists in the group `samples`.
"""

import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import h5py
import numpy as np

from itompi.io.reading.checks import as_slice

LIST_GROUP = "samples"
_BLOCK_SAMPLES = 1 << 19


class Lifetimes(NamedTuple):
    """For sorted ids: the number of each tracer's first sample, and one more than that of its last."""

    ids: np.ndarray
    first: np.ndarray
    stop: np.ndarray

    @classmethod
    def of(cls, ids: Sequence[int] | np.ndarray = (), first: int = 0, stop: int = 0) -> Self:
        return cls(np.array(ids, np.int64), np.full(len(ids), first, np.int64), np.full(len(ids), stop, np.int64))

    @classmethod
    def joined(cls, parts: Sequence["Lifetimes"]) -> Self:
        """Each tracer from the earliest to the latest sample that any part has of it."""
        ids, first, stop = map(np.concatenate, zip(*parts, strict=True))
        if not ids.size:
            return cls.of()
        order = np.argsort(ids, kind="stable")
        ids, first, stop = ids[order], np.where(first < stop, first, np.iinfo(np.int64).max)[order], stop[order]
        starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
        stop = np.maximum.reduceat(stop, starts)
        return cls(ids[starts], np.minimum(np.minimum.reduceat(first, starts), stop), stop)

    def part(self, which: slice | np.ndarray) -> "Lifetimes":
        return Lifetimes(self.ids[which], self.first[which], self.stop[which])

    def before(self, sample: int) -> "Lifetimes":
        """As they were when the file had only so many times."""
        return self._replace(stop=np.minimum(self.stop, sample)).part(self.first < np.minimum(self.stop, sample))

    def counts(self, times: int) -> np.ndarray:
        """How many of these tracers each time has."""
        begun, ended = (np.bincount(edge, minlength=times)[:times] for edge in (self.first, self.stop))
        return np.cumsum(begun - ended)

    def starts(self, times: int) -> np.ndarray:
        """The row of the lists at which each time begins, and the number of rows."""
        return np.append(0, np.cumsum(self.counts(times)))

    def present(self, samples: range) -> np.ndarray:
        """Of shape (samples, tracers)."""
        numbers = np.arange(samples.start, samples.stop, samples.step)[:, np.newaxis]
        return (self.first <= numbers) & (numbers < self.stop)


def blocks(samples: range, tracers: int) -> Iterator[tuple[slice, range]]:
    """Parts that are small enough to hold as a table, each with its place among the samples."""
    length = max(_BLOCK_SAMPLES // max(tracers, 1), 1)
    for start in range(0, len(samples), length):
        yield slice(start, start + length), samples[start : start + length]


class Samples:
    """The layout of one file. The file is given again for each reading, so that it need not stay open."""

    def __init__(self, file: h5py.File) -> None:
        self._stamp = _stamp(file)
        self.ids: np.ndarray = file["particle_index"][()]
        self.is_table = LIST_GROUP not in file
        self.prefix = "" if self.is_table else f"{LIST_GROUP}/"
        group, rank = (file, 2) if self.is_table else (file[LIST_GROUP], 1)
        self.fields = tuple(name for name, item in group.items() if getattr(item, "ndim", 0) == rank)
        datasets = {name: group[name] for name in ("position", *self.fields)}
        # A run of version 1 that is still going may have extended only some datasets.
        self.times = min(map(len, [file["time"], file["step"], *(datasets.values() if self.is_table else ())]))
        self._lifetimes: Lifetimes | None = None
        if "first_sample" in file or not self.is_table:
            first, count = file["first_sample"][()], file["sample_count"][()]
            if not first.shape == count.shape == self.ids.shape:
                raise ValueError(f"first_sample and sample_count do not fit {len(self.ids)} tracers")
            self._lifetimes = Lifetimes(self.ids, first, first + count)
            self._starts = self._lifetimes.starts(self.times)
        for name, dataset in datasets.items():
            if dataset.shape[1] != len(self.ids) if self.is_table else len(dataset) != self._starts[-1]:
                raise ValueError(f"{name} has shape {dataset.shape} for {len(self.ids)} tracers")

    def describes(self, file: h5py.File) -> bool:
        return _stamp(file) == self._stamp

    def lifetimes(self, file: h5py.File) -> Lifetimes:
        if self._lifetimes is None:
            first, stop = np.full(len(self.ids), self.times), np.zeros(len(self.ids), np.int64)
            for _, block in blocks(range(self.times), len(self.ids)):
                present = np.isfinite(file["position"][as_slice(block)][..., 0])
                seen = present.any(axis=0)
                first = np.minimum(first, np.where(seen, block.start + present.argmax(axis=0), self.times))
                stop = np.where(seen, block.stop - present[::-1].argmax(axis=0), stop)
            self._lifetimes = Lifetimes(self.ids, np.minimum(first, stop), stop)
        return self._lifetimes

    def table(self, file: h5py.File, name: str, samples: range, columns: np.ndarray) -> np.ndarray:
        """The values of some tracers, given by their rising places in `ids`, with NaN where they have none."""
        dataset = file[self.prefix + name]
        values = np.empty((len(samples), len(columns), *dataset.shape[1 + self.is_table :]), dataset.dtype)
        if not values.size:
            return values
        span = slice(int(columns[0]), int(columns[-1]) + 1)
        chosen = slice(None) if len(columns) == span.stop - span.start else columns - span.start
        parts = blocks(samples, span.stop - span.start)
        if self.is_table:
            for place, block in parts:
                values[place] = dataset[as_slice(block), span][:, chosen]
            return values
        everyone = self.lifetimes(file)
        spanned = everyone.part(span)
        starts = self._starts[:-1] + everyone.part(slice(span.start)).counts(self.times)
        stops = starts + spanned.counts(self.times)
        for place, block in parts:
            part = np.full((len(block), len(spanned.ids), *dataset.shape[1:]), np.nan)
            part[spanned.present(block)] = _rows(dataset, starts[as_slice(block)], stops[as_slice(block)])
            values[place] = part[:, chosen]
        return values

    def listed(self, file: h5py.File, samples: range, tracers: Lifetimes) -> Iterator[tuple[str, int, np.ndarray]]:
        """Consecutive samples for a new file that has these tracers, in parts: a name, a first sample and rows."""
        wanted = tracers.before(samples.stop)
        is_same = not self.is_table and all(map(np.array_equal, self.lifetimes(file).before(samples.stop), wanted))
        columns = np.searchsorted(self.ids, wanted.ids)
        for name in ("position", *self.fields):
            for _, block in blocks(samples, len(columns)):
                if is_same:
                    rows = file[self.prefix + name][self._starts[block.start] : self._starts[block.stop]]
                else:
                    table, present = self.table(file, name, block, columns), wanted.present(block)
                    rows = table.reshape(-1, *table.shape[2:]) if present.all() else table[present]
                yield name, block.start, rows


def _stamp(file: h5py.File) -> tuple[int, int, int]:
    """Of the file that is open, which a run may have replaced under its name by now."""
    status = os.fstat(file.id.get_vfd_handle())
    return status.st_ino, status.st_size, status.st_mtime_ns


def _rows(dataset: h5py.Dataset, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Several runs of rows, joined. Those that touch are read at once."""
    starts, stops = starts[starts < stops], stops[starts < stops]
    if not starts.size:
        return dataset[:0]
    is_apart = starts[1:] != stops[:-1]
    runs = zip(starts[np.append(True, is_apart)].tolist(), stops[np.append(is_apart, True)].tolist(), strict=True)
    return np.concatenate([dataset[start:stop] for start, stop in runs])
