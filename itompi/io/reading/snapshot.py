"""A snapshot on disk. No file stays open: each array is read when it is asked for."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np

from itompi.errors import InputError
from itompi.io.reading.checks import as_slice, as_text, open_result, require_chunk_size, require_name

# Large enough to hide the cost of a read, small enough for the analysis to work in cache.
CHUNK_SIZE = 1 << 17

_PREFIX = "particle_"
_POSITIONS = ("position_x", "position_y", "position_z")
_STANDARD = ("index", "mass", *_POSITIONS)

T = TypeVar("T")


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class _Source:
    """A file as it was when it was loaded, so that arrays of two runs are never mixed."""

    path: Path
    stamp: tuple[int, int]

    @contextmanager
    def open(self) -> Iterator[h5py.File]:
        with open_result(self.path, "snapshot") as file:
            if _stamp(self.path) != self.stamp:
                raise InputError(f"{self.path} has changed since it was loaded. Load it again.")
            yield file


@dataclass(frozen=True, eq=False)
class Species:
    """The tracers of one species, or a chunk of them, in the file's order (not sorted by id)."""

    name: str
    method: str
    follows_all_gas: bool
    """Seeded by mass over the whole box, so its density should be proportional to the gas's."""
    fields: tuple[str, ...]
    """Names of the running values that `field` reads, such as "peak_density"."""
    _rows: range
    _source: _Source

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Species {self.name!r}: {len(self)} {self.method} tracers>"

    @property
    def ids(self) -> np.ndarray:
        return self._read("index")[0]

    @property
    def positions(self) -> np.ndarray:
        """Shape (n, 3), in every number of dimensions."""
        return np.stack(self._read(*_POSITIONS)).T

    @property
    def masses(self) -> np.ndarray:
        return self._read("mass")[0]

    def field(self, name: str) -> np.ndarray:
        name = name.removeprefix(_PREFIX)
        require_name(name, self.fields, f"field of species {self.name!r} named", self._source.path)
        return self._read(name)[0]

    def chunks(self, size: int = CHUNK_SIZE) -> Iterator["Species"]:
        """Consecutive parts of at most `size` tracers, each with the attributes of the whole."""
        require_chunk_size(size)
        return (replace(self, _rows=self._rows[first : first + size]) for first in range(0, len(self), size))

    def _read(self, *names: str) -> list[np.ndarray]:
        with self._source.open() as file:
            group = file[self.name]
            return [group[_PREFIX + name][as_slice(self._rows)] for name in names]


class _Catalogue(Mapping[str, T]):
    """A mapping whose failed look-ups say what there is."""

    def __init__(self, entries: dict[str, T], what: str, path: Path) -> None:
        self._entries, self._what, self._path = entries, what, path

    def __getitem__(self, name: str) -> T:
        require_name(name, self._entries, self._what, self._path)
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(self._entries)


class _Gas(Mapping[str, np.ndarray]):
    def __init__(self, names: tuple[str, ...], source: _Source) -> None:
        self._names, self._source = names, source

    def __getitem__(self, name: str) -> np.ndarray:
        require_name(name, self._names, "gas field", self._source.path)
        with self._source.open() as file:
            return file["grid"][name][()]

    def __contains__(self, name: object) -> bool:
        return name in self._names  # without reading the field

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<gas fields: {', '.join(self._names)}>"


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The gas and tracers at one time, in a box that starts at 0.

    `cells`, `size` and `periodic` always have three entries. An absent axis has one cell and size 1.
    """

    path: Path
    time: float
    step: int
    dimensionality: int
    cells: tuple[int, ...]
    size: tuple[float, ...]
    periodic: tuple[bool, ...]
    gas: Mapping[str, np.ndarray]
    """Fields by name, indexed [x, y, z] and read at each look-up."""
    species: Mapping[str, Species]
    case: str = field(repr=False)
    """The run's settings, as TOML text."""


def read_snapshot(path: Path) -> Snapshot:
    with open_result(path, "snapshot") as file:
        source = _Source(path.absolute(), _stamp(path))
        attributes = file.attrs
        cells = tuple(int(count) for count in attributes["domain_dimensions"])
        for name in {"density", *file["grid"]}:
            if (shape := file["grid"][name].shape) != cells:
                raise ValueError(f"grid/{name} has shape {shape}, not {cells}")
        groups = [name for name, item in file.items() if name != "grid" and isinstance(item, h5py.Group)]
        listed = _listed_species(as_text(attributes["case"]))
        groups.sort(key=lambda name: listed.index(name) if name in listed else len(listed))
        species = {name: _read_species(name, file[name], source) for name in groups}
        return Snapshot(
            path=source.path,
            time=float(attributes["current_time"]),
            step=int(attributes["step"]),
            dimensionality=int(attributes["dimensionality"]),
            cells=cells,
            size=tuple(float(edge) for edge in attributes["domain_right_edge"]),
            periodic=tuple(bool(flag) for flag in attributes["periodicity"]),
            gas=_Gas(tuple(file["grid"]), source),
            species=_Catalogue(species, "species", source.path),
            case=as_text(attributes["case"]),
        )


def _listed_species(case: str) -> list[str]:
    """The case's order of species. HDF5 gives them by alphabet."""
    try:
        return list(tomllib.loads(case).get("tracers", ()))
    except ValueError:
        return []


def _read_species(name: str, group: h5py.Group, source: _Source) -> Species:
    count = int(group.attrs["num_elements"])
    stored = [key.removeprefix(_PREFIX) for key in group if key.startswith(_PREFIX)]
    for key in {*_STANDARD, *stored}:
        if (shape := group[_PREFIX + key].shape) != (count,):
            raise ValueError(f"{name}/{_PREFIX}{key} has shape {shape}, not ({count},)")
    return Species(
        name=name,
        method=as_text(group.attrs["method"]),
        follows_all_gas=bool(group.attrs["follows_all_gas"]),
        fields=tuple(key for key in stored if key not in _STANDARD),
        _rows=range(count),
        _source=source,
    )
