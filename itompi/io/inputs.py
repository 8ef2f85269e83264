"""Reading a slab of an initial condition from HDF5 or `.npz`, without reading the rest."""

import math
import tomllib
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from itompi.case.quantities import dimension_of_field
from itompi.errors import InputError, option
from itompi.io import sniffing
from itompi.io.reading.checks import as_text, open_unlocked
from itompi.io.reading.derived import REPLAY_PREFIX
from itompi.spelling import match
from itompi.units import Scales

_KEY = "initial.path"


class _ZippedArray:
    """An array in an `.npz` file that can be sliced along its first axis, like an HDF5 dataset."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        version = np.lib.format.read_magic(stream)
        read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        self.shape, self._is_fortran, self.dtype = read(stream)

    def _next(self, count: int) -> np.ndarray:
        return np.frombuffer(self._stream.read(count * self.dtype.itemsize), self.dtype, count)

    def __getitem__(self, planes: slice) -> np.ndarray:
        rest = self.shape[1:]
        if self._is_fortran:
            lines = [self._next(self.shape[0])[planes].copy() for _ in range(math.prod(rest))]
            return np.reshape(lines, (*rest[::-1], -1)).T
        self._stream.seek(planes.start * math.prod(rest) * self.dtype.itemsize, 1)
        return self._next((planes.stop - planes.start) * math.prod(rest)).reshape(-1, *rest)


@contextmanager
def _arrays_in(path: Path) -> Iterator[Mapping[str, Any]]:
    found = sniffing.format_of(path, _KEY)
    with sniffing.reading(path, _KEY):
        if found == "HDF5":
            with open_unlocked(path) as file:
                _refuse_other_kinds(file, path)
                group = file["grid"] if isinstance(file.get("grid"), h5py.Group) else file
                yield {name: item for name, item in group.items() if isinstance(item, h5py.Dataset)}
        elif found == "NumPy .npz":
            with zipfile.ZipFile(path) as archive:
                members = [name for name in archive.namelist() if name.endswith(".npy")]
                yield {Path(name).stem: _ZippedArray(archive.open(name)) for name in members}
        elif found:
            raise sniffing.foreign(path, _KEY, found, "HDF5 or .npz, with an array for each field")
        else:
            raise InputError(f"{_KEY}: {path} is neither HDF5 nor .npz")


def _refuse_other_kinds(file: h5py.File, path: Path) -> None:
    kind = as_text(file.attrs.get("file_kind", "snapshot"))
    if kind != "snapshot":
        going_on = f", or go on with that run by {option('--resume', 'resume=True')}" if kind == "checkpoint" else ""
        raise InputError(f"{_KEY}: {path} is a {kind} file; start from one of the run's snapshot_*.h5{going_on}")
    if "MeshBlockSize" in file.attrs:
        raise InputError(f"{_KEY}: {path} is Athena++ output; resample it with yt, and save its fields as HDF5 or .npz")


def snapshot_settings(path: Path) -> dict[str, Any]:
    """The tables of the case that wrote a snapshot. Any other file has none; reading its arrays finds its faults."""
    with suppress(OSError, ValueError, KeyError), open_unlocked(path) as file:
        if as_text(file.attrs["file_kind"]) == "snapshot":
            return tomllib.loads(as_text(file.attrs["case"]))
    return {}


def _stored_name(name: str, arrays: Mapping[str, Any]) -> str | None:
    exact = next((each for each in (name, REPLAY_PREFIX + name) if each in arrays), None)
    return exact or match(name, arrays) or match(name.replace("magnetic_", "magnetic_field_"), arrays)  # as in yt


def _to_code_units(name: str, array: Any, scales: Scales | None, place: str) -> float:
    """The factor for a dataset that states its unit, as those that yt saves do."""
    unit, dimension = as_text(getattr(array, "attrs", {}).get("units", "")).strip(), dimension_of_field(name)
    if unit in ("", "1", "dimensionless") or "code" in unit.lower():
        return 1.0
    if scales is None:
        # Any consistent units will do for the rest, but a field in gauss or tesla is not one whose pressure is B²/2.
        if dimension.is_magnetic:
            raise InputError(f"{place} is in {unit}; converting it needs a [units] table")
        return 1.0
    try:
        return float(dimension.in_code_units(f"1 {unit}", scales))
    except ValueError as error:
        raise InputError(f"{place} has a unit that cannot be used: {error}") from None


def read_slab(
    path: Path, names: Sequence[str], required: Sequence[str], cells: tuple[int, ...], start: int, stop: int,
    scales: Scales | None = None,
) -> dict[str, np.ndarray]:  # fmt: skip
    """Those of `names` that the file has, as float64 in code units, indexed [x, y, z]."""
    padded = (*cells, 1, 1)[:3]
    fields = {}
    with _arrays_in(path) as arrays:
        for name in names:
            stored = _stored_name(name, arrays)
            if stored is None:
                if name in required:
                    raise InputError(f"{path} has no {name}; it holds {', '.join(arrays) or 'no arrays'}")
                continue
            array = arrays[stored]
            if array.dtype.kind not in "fiu":
                raise InputError(f"{stored} in {path} holds {array.dtype}, not real numbers")
            if not 1 <= len(array.shape) <= 3 or (*array.shape, 1, 1)[:3] != padded:
                hint = "; arrays are indexed [x, y, z]" if array.shape[::-1] == cells else ""
                raise InputError(f"{stored} in {path} has shape {array.shape}, but grid.cells is {list(cells)}{hint}")
            factor = _to_code_units(name, array, scales, f"{stored} in {path}")
            fields[name] = factor * np.asarray(array[start:stop], np.float64).reshape(stop - start, *padded[1:])
    return fields
