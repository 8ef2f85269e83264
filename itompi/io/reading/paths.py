"""Recorded paths, and the tracers that left through an open boundary or were absorbed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from itompi.errors import InputError
from itompi.io.reading.box import Box, read_box
from itompi.io.reading.checks import as_text, open_result, require_chunk_size, require_name, source_names
from itompi.io.reading.columns import ESTIMATED, as_dataset
from itompi.io.reading.notebook import box_rows, html_table, time_span
from itompi.io.reading.run import snapshot_files
from itompi.io.reading.samples import Samples
from itompi.io.reading.snapshot import read_snapshot

_ALL = slice(None)
_CHUNK_SAMPLES = 1 << 19
_OF_EVERY_EXIT = ("particle_index", "step", "time", "position", "mass")


class _Record:
    """A paths file as it was loaded. A run that goes on replaces it with a longer one, which is as good."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self._path, self.samples = path, Samples(file)
        self._ids, self.time = self.samples.ids, file["time"][: self.samples.times]

    @contextmanager
    def open(self) -> Iterator[tuple[h5py.File, Samples]]:
        with open_result(self._path, "paths") as file:
            if not self.samples.describes(file):
                samples = Samples(file)
                ids, time = samples.ids[: len(self._ids)], file["time"][: min(len(self.time), samples.times)]
                if not (np.array_equal(ids, self._ids) and np.array_equal(time, self.time)):
                    raise InputError(f"{self._path} has changed since it was loaded. Load it again.")
                self.samples = samples
            yield file, self.samples


@dataclass(frozen=True, eq=False)
class Paths(Box):
    """Samples of some tracers over time. A value is NaN before its tracer arrives and after it leaves."""

    path: Path
    species: str
    method: str
    time: np.ndarray
    """Shape (t,), unevenly spaced."""
    step: np.ndarray
    ids: np.ndarray
    """Shape (p,), sorted."""
    fields: tuple[str, ...]
    interpolated: bool
    """Whether the fields are interpolated to the tracers' positions, rather than those of their cells."""
    estimated: bool
    """Whether they come from a trace that had to estimate the gas between snapshots."""
    redshift: np.ndarray | None
    """Shape (t,), in an expanding box. Lengths, densities, pressures and velocities are then comoving."""
    _record: _Record
    _rows: range
    _columns: np.ndarray

    def __repr__(self) -> str:
        return f"<Paths of {self.species!r}: {len(self.ids)} tracers at {len(self.time)} times>"

    def _repr_html_(self) -> str:
        rows = {"tracers": f"{len(self.ids):,}", "method": self.method, "samples": len(self.time)}
        rows |= {"times": time_span(self.time), "fields": ", ".join(self.fields)}
        rows["note"] = ESTIMATED * self.estimated
        return html_table(f"Paths of {self.species}", rows | box_rows(self))

    @property
    def positions(self) -> np.ndarray:
        """Shape (t, p, 3), unwrapped across periodic boundaries."""
        return self._read("position")

    @property
    def cartesian_positions(self) -> np.ndarray:
        """x, y and z, where `positions` are in the coordinates of a curved mesh."""
        return self.domain.to_cartesian(self.positions)

    def field(self, name: str) -> np.ndarray:
        """A recorded gas quantity along the paths, of shape (t, p)."""
        require_name(name, self.fields, "recorded field", self.path)
        return self._read(name)

    def subset(self, times: slice = _ALL, tracers: slice = _ALL) -> "Paths":
        """Part of the record, by index. Nothing is read."""
        if any(part.step is not None and part.step < 1 for part in (times, tracers)):
            raise InputError("A subset of paths must run forwards: use a step of 1 or more.")
        return replace(
            self,
            time=self.time[times],
            step=self.step[times],
            redshift=None if self.redshift is None else self.redshift[times],
            ids=self.ids[tracers],
            _rows=self._rows[times],
            _columns=self._columns[tracers],
        )

    def chunks(self, size: int = _CHUNK_SAMPLES) -> Iterator["Paths"]:
        """Consecutive spans of time with about `size` samples each, and at least one time."""
        require_chunk_size(size)
        span = max(1, size // max(1, len(self.ids)))
        return (self.subset(slice(first, first + span)) for first in range(0, len(self.time), span))

    def select(self, ids: ArrayLike) -> "Paths":
        """The paths of the tracers with these ids, in order of id. Nothing is read."""
        wanted = np.unique(ids)
        if (unknown := wanted[~np.isin(wanted, self.ids)]).size:
            known = f"{len(self.ids):,} ids from {self.ids[0]} to {self.ids[-1]}" if self.ids.size else "none"
            raise InputError(f"{self.path} has no path for the tracer with id {unknown[0]}. It has {known}.")
        places = np.searchsorted(self.ids, wanted)
        return replace(self, ids=self.ids[places], _columns=self._columns[places])

    @property
    def spans(self) -> np.ndarray:
        """Shape (p, 2). Tracer `i` has its samples at `time[spans[i, 0] : spans[i, 1]]`."""
        with self._record.open() as (file, samples):
            own = samples.lifetimes(file).part(self._columns)
        return np.searchsorted(self._rows, np.column_stack([own.first, own.stop]))

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with the dimensions `trajectory` and `time`, in cgs if the run has units."""
        return as_dataset(self)

    def _read(self, name: str) -> np.ndarray:
        with self._record.open() as (file, samples):
            return samples.table(file, name, self._rows, self._columns)


@dataclass(frozen=True, eq=False)
class Exits(Box):
    """Tracers that left the gas: `ids`, `time` and `masses` of shape (n,), and `positions` of shape (n, 3).

    Masses and peaks are NaN for exits that were written in format version 1.
    """

    path: Path
    species: str
    ids: np.ndarray
    time: np.ndarray
    positions: np.ndarray
    masses: np.ndarray
    sources: tuple[str, ...]
    """The names that the field "source" indexes."""
    _values: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Exits of {self.species!r}: {len(self)} tracers>"

    def _repr_html_(self) -> str:
        rows = {"tracers": f"{len(self):,}", "mass": f"{self.masses.sum():.6g}", "times": time_span(self.time)}
        return html_table(f"Exits of {self.species}", rows | {"fields": ", ".join(self.fields)} | box_rows(self))

    @property
    def cartesian_positions(self) -> np.ndarray:
        """x, y and z, where `positions` are in the coordinates of a curved mesh."""
        return self.domain.to_cartesian(self.positions)

    @property
    def fields(self) -> tuple[str, ...]:
        """Names of the running values that `field` gives, such as "peak_density"."""
        return tuple(self._values)

    def field(self, name: str) -> np.ndarray:
        """A running value as it was when each tracer left. "sink" is the id of what absorbed it, or negative."""
        name = name.removeprefix("particle_")
        if name == "sink" and name not in self._values:
            return np.full(len(self), -1)
        require_name(name, self.fields, "recorded field", self.path)
        return self._values[name]


def read_paths(path: Path) -> Paths:
    with open_result(path, "paths") as file:
        record = _Record(path.absolute(), file)
        samples = record.samples
        return Paths(
            **_box(file, path.parent),
            path=path.absolute(),
            species=as_text(file.attrs["species"]),
            method=as_text(file.attrs["method"]),
            time=record.time,
            step=file["step"][: samples.times],
            ids=samples.ids,
            fields=samples.fields,
            interpolated=bool(file.attrs.get("interpolated", False)),
            estimated=as_text(file.attrs.get("fluxes")) == "estimated",
            redshift=_redshifts(file, record.time),
            _record=record,
            _rows=range(samples.times),
            _columns=np.arange(len(samples.ids)),
        )


def expansion_attributes(times: Sequence[float], redshifts: Sequence[float] | None) -> dict[str, Any]:
    """What a file of comoving paths has, from the snapshots that were traced."""
    return {} if redshifts is None else {"snapshot_times": times, "snapshot_redshifts": redshifts}


def _redshifts(file: h5py.File, times: np.ndarray) -> np.ndarray | None:
    """Between snapshots, from the scale factor to the power 3/2, which is linear in time while matter dominates."""
    if "snapshot_redshifts" not in file.attrs:
        return None
    powers = (1 + file.attrs["snapshot_redshifts"]) ** -1.5
    return np.interp(times, file.attrs["snapshot_times"], powers) ** (-2 / 3) - 1


def _box(file: h5py.File, directory: Path) -> dict[str, Any]:
    box = read_box(file.attrs)
    if "boundaries" not in file.attrs:
        # In version 1 only a snapshot knows which faces are walls.
        for neighbour in snapshot_files(directory):
            with suppress(InputError):
                snapshot = read_snapshot(neighbour)
                if tuple(file.attrs.get("periodicity", snapshot.periodic)) == snapshot.periodic:
                    box["boundaries"] = snapshot.boundaries
                break
    return box


def read_exits(path: Path) -> Exits:
    with open_result(path, "exits") as file:
        count = min(len(file[name]) for name in ("particle_index", "time", "position"))
        return Exits(
            **_box(file, path.parent),
            path=path.absolute(),
            species=as_text(file.attrs["species"]),
            ids=file["particle_index"][:count],
            time=file["time"][:count],
            positions=file["position"][:count],
            masses=file["mass"][:count] if "mass" in file else np.full(count, np.nan),
            sources=source_names(file),
            _values={name: file[name][:count] for name in file if name not in _OF_EVERY_EXIT},
        )


def require_paths(given: object) -> Paths:
    if not isinstance(given, Paths):
        raise InputError(f"This needs paths from itompi.load_paths or run.paths[species], not {given!r}.")
    return given
