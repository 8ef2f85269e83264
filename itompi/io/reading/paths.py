"""Recorded paths, and the tracers that left through an open boundary."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from itompi.errors import InputError
from itompi.io.reading.box import Box, read_box
from itompi.io.reading.checks import as_slice, as_text, open_result, require_chunk_size, require_name
from itompi.io.reading.notebook import box_rows, html_table, time_span
from itompi.io.reading.run import snapshot_files
from itompi.io.reading.snapshot import read_snapshot

_ALL = slice(None)
_CHUNK_SAMPLES = 1 << 19


@dataclass(frozen=True, eq=False)
class Paths(Box):
    """Samples of some tracers over time. A value is NaN before its tracer is seeded and after it leaves."""

    path: Path
    species: str
    method: str
    time: np.ndarray
    """Shape (t,), unevenly spaced."""
    step: np.ndarray
    ids: np.ndarray
    """Shape (p,), sorted."""
    fields: tuple[str, ...]
    _rows: range
    _columns: range

    def __repr__(self) -> str:
        return f"<Paths of {self.species!r}: {len(self.ids)} tracers at {len(self.time)} times>"

    def _repr_html_(self) -> str:
        rows = {"tracers": f"{len(self.ids):,}", "method": self.method, "samples": len(self.time)}
        rows |= {"times": time_span(self.time), "fields": ", ".join(self.fields)}
        return html_table(f"Paths of {self.species}", rows | box_rows(self))

    @property
    def positions(self) -> np.ndarray:
        """Shape (t, p, 3), unwrapped across periodic boundaries."""
        return self._read("position")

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
            ids=self.ids[tracers],
            _rows=self._rows[times],
            _columns=self._columns[tracers],
        )

    def chunks(self, size: int = _CHUNK_SAMPLES) -> Iterator["Paths"]:
        """Consecutive spans of time with about `size` samples each, and at least one time."""
        require_chunk_size(size)
        span = max(1, size // max(1, len(self.ids)))
        return (self.subset(slice(first, first + span)) for first in range(0, len(self.time), span))

    def _read(self, name: str) -> np.ndarray:
        with open_result(self.path, "paths") as file:
            values = file[name][as_slice(self._rows), as_slice(self._columns)]
        if values.shape[:2] != (len(self.time), len(self.ids)):
            raise InputError(f"{self.path} has changed since it was loaded. Load it again.")
        return values


@dataclass(frozen=True, eq=False)
class Exits(Box):
    """Tracers that left the box: `ids`, `time` and `masses` of shape (n,), and `positions` of shape (n, 3).

    Masses and peaks are NaN for exits that were written in format version 1.
    """

    path: Path
    species: str
    ids: np.ndarray
    time: np.ndarray
    positions: np.ndarray
    masses: np.ndarray
    _values: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Exits of {self.species!r}: {len(self)} tracers>"

    def _repr_html_(self) -> str:
        rows = {"tracers": f"{len(self):,}", "mass": f"{self.masses.sum():.6g}", "times": time_span(self.time)}
        return html_table(f"Exits of {self.species}", rows | {"fields": ", ".join(self.fields)} | box_rows(self))

    @property
    def fields(self) -> tuple[str, ...]:
        """Names of the running values that `field` gives, such as "peak_density"."""
        return tuple(self._values)

    def field(self, name: str) -> np.ndarray:
        """A running value as it was when each tracer left."""
        name = name.removeprefix("particle_")
        require_name(name, self.fields, "recorded field", self.path)
        return self._values[name]


def read_paths(path: Path) -> Paths:
    with open_result(path, "paths") as file:
        ids = file["particle_index"][()]
        fields = tuple(name for name, item in file.items() if getattr(item, "ndim", 0) == 2)
        for name in ("position", *fields):
            if file[name].shape[1] != len(ids):
                raise ValueError(f"{name} has shape {file[name].shape} for {len(ids)} tracers")
        # A run that is still going may have extended only some datasets.
        count = min(len(file[name]) for name in ("time", "step", "position", *fields))
        return Paths(
            **_box(file, path.parent),
            path=path.absolute(),
            species=as_text(file.attrs["species"]),
            method=as_text(file.attrs["method"]),
            time=file["time"][:count],
            step=file["step"][:count],
            ids=ids,
            fields=fields,
            _rows=range(count),
            _columns=range(len(ids)),
        )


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
            _values={name: file[name][:count] for name in file if name.startswith("peak_")},
        )
