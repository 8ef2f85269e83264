"""The files that grow with a run: paths and exits.

HDF5 cannot be appended to safely, so samples are spooled, and each checkpoint writes a new file from
the old one and the spool. After a kill the old file may run past the checkpoint; those steps are dropped.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5py
import numpy as np

from itompi.errors import RunError
from itompi.io.attributes import units_of
from itompi.io.joint_file import Dataset, Put, joint_file
from itompi.io.reading.checks import open_unlocked
from itompi.io.reading.samples import LIST_GROUP, Lifetimes, Samples
from itompi.io.spool import Spool
from itompi.parallel.ranks import Ranks
from itompi.tracers.columns import MASS, SINK, SOURCE, TAKEN_BY, Column
from itompi.tracers.output import Exits
from itompi.units import Scales

_COPIED_EXITS = 1 << 18
_OF_SOURCES = (SOURCE, SINK, TAKEN_BY)
_OF_EVERY_EXIT = (
    *(Column(name, "dimensionless", -1, np.int64) for name in ("particle_index", "step")),
    *(Column("time", "code_time"), Column("position", "code_length")),
)
T = TypeVar("T")


class Description(NamedTuple):
    """What a file says of its species, and who writes it."""

    name: str
    method: str
    attributes: Mapping[str, Any]  # of the box, and any others for the root
    ranks: Ranks
    scales: Scales | None = None


class _History:
    kind: str

    def __init__(self, directory: Path, description: Description, width: int, resumed_step: int | None) -> None:
        self._description, self._ranks = description, description.ranks
        self._path = directory / f"{self.kind}_{description.name}.h5"
        self._spool = Spool(directory, width)
        self._steps: list[int] = []
        self._kept = 0  # rows of the old file's `step`
        if resumed_step is not None and self._ranks.on_root(self._path.exists):
            self._kept = self._ask_old_file(lambda old: int(np.searchsorted(old["step"][:], resumed_step, "right")))

    def _ask_old_file(self, question: Callable[[h5py.File], T]) -> T:
        def ask() -> T:
            try:
                with open_unlocked(self._path) as file:
                    return question(file)
            except (OSError, KeyError, ValueError) as error:
                raise RunError(f"cannot go on from {self._path} ({error}); move it away to record afresh") from None

        return self._ranks.on_root(ask)

    def _own_share_of_kept(self) -> range:
        rank, size = self._ranks.rank, self._ranks.size
        return range(rank * self._kept // size, (rank + 1) * self._kept // size)

    def _new_file(self, datasets: Mapping[str, Dataset]) -> AbstractContextManager[Put]:
        about = self._description
        attributes = {"species": about.name, "method": about.method, **about.attributes}
        return joint_file(self._path, self.kind, self._ranks, datasets, lambda file: file.attrs.update(attributes))


class PathFile(_History):
    """Every rank makes the same calls, with its own tracers. Those may come and go from one sample to the next."""

    kind = "paths"

    def __init__(
        self, directory: Path, description: Description, fields: Sequence[str], resumed_step: int | None = None,
        listed_ids: Sequence[int] = (),
    ) -> None:  # fmt: skip
        """The file names the `listed_ids` even if they have no sample."""
        super().__init__(directory, description, 4 + len(fields), resumed_step)
        self._fields = fields
        self._times: list[float] = []
        self._listed = Lifetimes.of(listed_ids)
        self._written = self._seen = Lifetimes.of()  # by all ranks, and by this one since
        self._ids_of_old_table = self._written.ids
        if self._kept:
            self._written = self._ask_old_file(lambda old: Samples(old).lifetimes(old).before(self._kept))
            self._ids_of_old_table = self._ask_old_file(
                lambda old: old["particle_index"][: 0 if "first_sample" in old else None]
            )

    def add(self, step: int, time: float, rows: np.ndarray) -> None:
        """Take this rank's rows of id, unwrapped position and fields, in any order. Ranks do not meet here."""
        rows = np.asarray(rows, np.float64).take(np.argsort(rows[:, 0]), axis=0)
        self._spool.add(rows)
        ids, sample, seen = rows[:, 0].astype(np.int64), self._kept + len(self._steps), self._seen
        places = np.searchsorted(seen.ids, ids)
        is_known = seen.ids.take(places, mode="clip") == ids if seen.ids.size else np.zeros(len(ids), bool)
        seen.stop[places[is_known]] = sample + 1
        if not is_known.all():
            new = Lifetimes.of(ids[~is_known], sample, sample + 1)
            self._seen = Lifetimes(*(np.insert(a, places[~is_known], b) for a, b in zip(seen, new, strict=True)))
        self._steps.append(step)
        self._times.append(time)

    def write(self) -> None:
        """Without any tracer there is no file."""
        tracers = Lifetimes.joined([self._written, self._listed, *self._ranks.allgather(self._seen)])
        times = self._kept + len(self._steps)
        if not (tracers.ids.size and times):
            return
        # A run that an earlier release began keeps its table with NaN, which its owner's programs may rely on.
        is_as_before = np.array_equal(tracers.ids, self._ids_of_old_table)
        per_tracer = {"particle_index": tracers.ids}
        if is_as_before:
            tracers = Lifetimes.of(tracers.ids, 0, times)
        else:
            per_tracer |= {"first_sample": tracers.first, "sample_count": tracers.stop - tracers.first}
        starts, columns = tracers.starts(times), self._fields
        is_table = starts[-1] == times * len(tracers.ids)
        prefix, shape = ("", (times, len(tracers.ids))) if is_table else (f"{LIST_GROUP}/", (int(starts[-1]),))
        units = units_of(["time", "step", "position", *columns], self._description.scales)
        datasets = {name: Dataset(tracers.ids.shape, np.int64) for name in per_tracer}
        datasets["time"] = Dataset((times,), np.float64, units["time"])
        datasets["step"] = Dataset((times,), np.int64, units["step"])
        datasets[f"{prefix}position"] = Dataset((*shape, 3), np.float64, units["position"])
        datasets |= {prefix + name: Dataset(shape, np.float64, units[name]) for name in columns}
        with self._new_file(datasets) as put:

            def put_samples(name: str, first_sample: int, rows: np.ndarray) -> None:
                if is_table:
                    put(name, first_sample, rows.reshape(-1, len(tracers.ids), *rows.shape[1:]))
                else:
                    put(prefix + name, starts[first_sample], rows)

            if self._ranks.is_root:
                for name, values in per_tracer.items():
                    put(name, 0, values)
                put("time", self._kept, np.array(self._times))
                put("step", self._kept, np.array(self._steps))
            if share := self._own_share_of_kept():
                with open_unlocked(self._path) as old:
                    for name in ("time", "step"):
                        put(name, share.start, old[name][share.start : share.stop])
                    for part in Samples(old).listed(old, share, tracers):
                        put_samples(*part)
            for number, rows in self._spool.drain(self._ranks):
                sample = self._kept + number
                rows = self._in_order(rows, tracers, sample, starts[sample + 1] - starts[sample])
                put_samples("position", sample, rows[:, 1:4])
                for column, name in enumerate(columns, 4):
                    put_samples(name, sample, rows[:, column])
        self._kept, self._written, self._seen = times, tracers.before(times), Lifetimes.of()
        self._steps.clear()
        self._times.clear()

    def _in_order(self, rows: np.ndarray, tracers: Lifetimes, sample: int, count: int) -> np.ndarray:
        if self._ranks.size > 1:
            rows = rows.take(np.argsort(rows[:, 0], kind="stable"), axis=0)
        if len(rows) == count:
            return rows
        ids = tracers.ids[tracers.present(range(sample, sample + 1))[0]]
        padded = np.full((count, rows.shape[1]), np.nan)
        padded[np.searchsorted(ids, rows[:, 0].astype(np.int64))] = rows
        return padded


class ExitFile(_History):
    """Every rank makes the same calls, with its own tracers."""

    kind = "exits"

    def __init__(
        self, directory: Path, description: Description, carried: Sequence[Column], resumed_step: int | None = None
    ) -> None:
        self._columns = {column.name: column for column in (MASS, *carried)}
        # Sources may be declared at any step, so the spool has room for what they bring.
        self._spooled = self._columns | {column.name: column for column in _OF_SOURCES}
        super().__init__(directory, description, 5 + len(self._spooled), resumed_step)

    def declare_sources(self, names: Sequence[str]) -> None:
        if names:
            self._columns, about = self._spooled, self._description
            self._description = about._replace(attributes={**about.attributes, "sources": json.dumps(list(names))})

    def add(self, step: int, exits: Exits) -> None:
        """Ranks do not meet here."""
        given = {column.name: np.full(len(exits.ids), column.first) for column in _OF_SOURCES} | exits.columns
        columns = [exits.ids, exits.times, exits.positions, *(given[name] for name in self._spooled)]
        self._spool.add(np.column_stack(columns).astype(np.float64, copy=False))
        self._steps.append(step)

    def write(self) -> None:
        starts = self._kept + np.append(0, np.cumsum(self._ranks.sum(np.array(self._spool.counts, np.int64))))
        total = int(starts[-1])
        datasets = {
            name: Dataset((total, 3) if name == "position" else (total,), dtype, {"units": unit})
            for name, unit, _, dtype in (*_OF_EVERY_EXIT, *self._columns.values())
        }
        with self._new_file(datasets) as put:
            if share := self._own_share_of_kept():
                with open_unlocked(self._path) as old:
                    for name in datasets:
                        for start in share[::_COPIED_EXITS]:
                            stop = min(start + _COPIED_EXITS, share.stop)
                            # Earlier versions have fewer columns.
                            blank = -1 if datasets[name].dtype is np.int64 else np.nan
                            put(name, start, old[name][start:stop] if name in old else np.full(stop - start, blank))
            for sample, rows in self._spool.drain(self._ranks):
                rows = rows[np.lexsort((rows[:, 0], rows[:, 1]))]
                put("particle_index", starts[sample], rows[:, 0])
                put("step", starts[sample], np.full(len(rows), self._steps[sample]))
                put("time", starts[sample], rows[:, 1])
                put("position", starts[sample], rows[:, 2:5])
                for column, name in enumerate(self._columns, 5):
                    put(name, starts[sample], rows[:, column])
        self._kept = total
        self._steps.clear()
