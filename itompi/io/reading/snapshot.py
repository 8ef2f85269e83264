"""A snapshot on disk. No file stays open: each array is read when it is asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import h5py
import numpy as np

from itompi.errors import InputError
from itompi.io.reading.box import Box, case_tables, read_box
from itompi.io.reading.checks import (
    Catalogue,
    SnapshotFile,
    as_slice,
    as_text,
    open_result,
    require_chunk_size,
    require_name,
    source_names,
    stamp_of,
)
from itompi.io.reading.gas import GasFields, Replay
from itompi.io.reading.leaves import LEAVES, CellValues, LeafFields
from itompi.io.reading.notebook import box_rows, html_table

# Large enough to hide the cost of a read, small enough for the analysis to work in cache.
CHUNK_SIZE = 1 << 17

_PREFIX = "particle_"
_POSITIONS = ("position_x", "position_y", "position_z")
_STANDARD = (*_POSITIONS, "index", "mass")


@dataclass(frozen=True, eq=False)
class Species:
    """The tracers of one species, or a chunk of them, in the file's order (not sorted by id)."""

    name: str
    method: str
    follows_all_gas: bool
    """Seeded by mass over the whole box, so its density should be proportional to the gas's."""
    fields: tuple[str, ...]
    """Names of the running values that `field` reads, such as "peak_density"."""
    sources: tuple[str, ...]
    """The names of the run's sources of mass. The field "source" indexes them, and is negative for other tracers."""
    _rows: range
    _source: SnapshotFile
    _cells: CellValues

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Species {self.name!r}: {len(self)} {self.method} tracers>"

    def _repr_html_(self) -> str:
        rows = {
            "tracers": f"{len(self):,}",
            "method": self.method,
            "follows all gas": "yes" if self.follows_all_gas else "no",
            "arrays": "ids, positions, masses",
            "fields": ", ".join(self.fields),
            "file": self._source.path,
        }
        return html_table(f"Species {self.name}", rows)

    @property
    def ids(self) -> np.ndarray:
        return self._read("index")[0]

    @property
    def positions(self) -> np.ndarray:
        """Shape (n, 3), in every number of dimensions. They are in the mesh's own coordinates, such as (r, θ, φ)."""
        return np.stack(self._read(*_POSITIONS)).T

    @property
    def cartesian_positions(self) -> np.ndarray:
        return self._cells.domain.to_cartesian(self.positions)

    @property
    def masses(self) -> np.ndarray:
        return self._read("mass")[0]

    @property
    def columns(self) -> tuple[str, ...]:
        """What each tracer carries: the positions, the id, the mass and then `fields`."""
        return (*_STANDARD, *self.fields)

    def field(self, name: str) -> np.ndarray:
        """One of the `columns`, or a field of the gas in each tracer's own cell."""
        name = name.removeprefix(_PREFIX)
        known = (*self.columns, *self._cells.names)
        require_name(name, known, f"field of species {self.name!r} named", self._source.path)
        return self._read(name)[0] if name in self.columns else self._cells.at(name, self.positions)

    def chunks(self, size: int = CHUNK_SIZE) -> Iterator["Species"]:
        """Consecutive parts of at most `size` tracers, each with the attributes of the whole."""
        require_chunk_size(size)
        return (replace(self, _rows=self._rows[first : first + size]) for first in range(0, len(self), size))

    def _units(self) -> dict[str, str]:
        """Those of the `columns`, in yt's notation."""
        with self._source.open() as file:
            return {name: str(file[self.name][_PREFIX + name].attrs["units"]) for name in self.columns}

    def _read(self, *names: str) -> list[np.ndarray]:
        with self._source.open() as file:
            group = file[self.name]
            return [group[_PREFIX + name][as_slice(self._rows)] for name in names]


@dataclass(frozen=True, eq=False)
class Snapshot(Box):
    """The gas and tracers at one time."""

    path: Path
    time: float
    step: int
    gas: GasFields
    """Fields by name, indexed [x, y, z] and read at each look-up."""
    species: Mapping[str, Species]
    case: str = field(repr=False)
    """The run's settings, as TOML text."""
    replay: Replay | None = field(repr=False)
    """None in a file of version 1, and where the gas is another code's."""
    traced: str | None
    """The direction, "forward" or "backward", if `itompi trace` wrote the file."""
    leaves: LeafFields | None = field(default=None, repr=False)
    """The gas in another code's own cells, if the trace followed those. `gas` then has its means on the root grid."""
    redshift: float | None = None
    """In a trace of an expanding box, whose lengths and densities are comoving."""

    def content_rows(self) -> list[tuple[str, object]]:
        """The fields and species, for a table."""
        species = [(f"species {name}", f"{len(s):,} {s.method} tracers") for name, s in self.species.items()]
        return [("gas", ", ".join(self.gas)), ("derived", ", ".join(self.gas.derived)), *species]

    def _repr_html_(self) -> str:
        rows = {"time": f"{self.time:.6g}", "redshift": self.redshift, "step": self.step, "traced": self.traced}
        return html_table(f"Snapshot {self.path}", [*rows.items(), *box_rows(self).items(), *self.content_rows()])


def read_snapshot(path: Path) -> Snapshot:
    with open_result(path, "snapshot") as file:
        source = SnapshotFile(path.absolute(), stamp_of(path))
        attributes, datasets = file.attrs, tuple(file["grid"])
        for name in ("dimensionality", "domain_dimensions", "domain_right_edge", "periodicity"):
            if name not in attributes:
                raise ValueError(f"it has no attribute {name}")
        box = Box(**read_box(attributes))
        for name in {"density", *datasets}:
            if (shape := file["grid"][name].shape) != box.cells:
                raise ValueError(f"grid/{name} has shape {shape}, not {box.cells}")
        groups = [name for name, item in file.items() if name != "grid" and isinstance(item, h5py.Group)]
        gas, leaves = GasFields(source, box, datasets), None
        if box.own_domain:
            groups.remove(LEAVES)
            leaves = LeafFields(source, box, file[LEAVES])
            gas = GasFields(source, box, datasets, leaves=leaves)
        cells = CellValues(box, gas, leaves)
        # HDF5 gives the species by alphabet, and the case in the user's order.
        listed = list(case_tables(as_text(attributes["case"])).get("tracers", ()))
        groups.sort(key=lambda name: listed.index(name) if name in listed else len(listed))
        species = {name: _read_species(name, file[name], source, cells) for name in groups}
        return Snapshot(
            **vars(box),
            path=source.path,
            time=float(attributes["current_time"]),
            step=int(attributes["step"]),
            gas=gas,
            leaves=leaves,
            species=Catalogue(species, "species", source.path),
            case=as_text(attributes["case"]),
            replay=Replay(source, box, datasets) if "gas_state" in attributes else None,
            traced=as_text(attributes["traced"]) if "traced" in attributes else None,
            redshift=float(attributes["redshift"]) if "redshift" in attributes else None,
        )


def _read_species(name: str, group: h5py.Group, source: SnapshotFile, cells: CellValues) -> Species:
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
        sources=source_names(group),
        _rows=range(count),
        _source=source,
        _cells=cells,
    )


def require_snapshot(given: object) -> Snapshot:
    if not isinstance(given, Snapshot):
        raise InputError(f"This needs a snapshot from itompi.load or run.at(time), not {given!r}.")
    return given
