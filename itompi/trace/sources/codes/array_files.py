"""Files of arrays with our own names: .npz, plain HDF5 and netCDF. A file holds one snapshot, or several along its
first axis."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.io.foreign import is_dataset
from itompi.io.reading.checks import open_unlocked
from itompi.trace.sources import labelled
from itompi.trace.sources.arrays import Arrays
from itompi.trace.sources.probe import Probe

_TIMED = ("time", "redshift")


def is_array_file(probe: Probe) -> bool:
    if probe.start.startswith(b"PK"):
        return b".npy" in probe.start
    return _is_netcdf(probe) or "density" in probe.names or {"time", "velocity_x"} <= probe.names


def _is_netcdf(probe: Probe) -> bool:
    is_named = bool(probe.names) and probe.path.suffix in (".nc", ".nc4", ".cdf")
    return probe.start.startswith(b"CDF") or "_NCProperties" in probe.names or is_named


def arrays_in(path: Path, grid: Any) -> list[Arrays]:
    if _is_netcdf(Probe(path)):
        return labelled.in_file(path, grid)
    item = _Item(path, None)
    count = np.size(item["time"]) if "time" in item else 1
    numbers = range(count) if count > 1 else [None]
    return [Arrays(path, partial(_Item, path, number), grid) for number in numbers]


class _Stored:
    """An HDF5 dataset, or one time of it, which is read when it is sliced."""

    is_lazy = True

    def __init__(self, dataset: Any, lead: tuple[int, ...]) -> None:
        self._dataset, self._lead = dataset, lead
        self.shape, self.dtype, self.attrs = dataset.shape[len(lead) :], dataset.dtype, dict(dataset.attrs)
        self.ndim = len(self.shape)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, part: Any) -> Any:
        return self._dataset[(*self._lead, *(part if isinstance(part, tuple) else (part,)))]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[()], dtype)


class _Item(Mapping[str, Any]):
    def __init__(self, path: Path, number: int | None) -> None:
        self._path, self._number = path, number
        if Probe(path).start.startswith(b"PK"):
            self._members: Mapping[str, Any] = np.load(path, allow_pickle=False)
        else:
            file = open_unlocked(path)
            self._members = {**file.attrs, **{name: item for name, item in file.items() if is_dataset(item)}}
        self._last: dict[str, Any] = {}
        if number is not None:
            count, shape = len(self._members["time"]), self._members["density"].shape
            if shape[:1] != (count,) or len(shape) < 2:
                raise InputError(f"{path} has {count} times, so density needs them as its first axis, not {shape}")
            self._shape = shape

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def __getitem__(self, name: str) -> Any:
        if name not in self._last:
            values = self._members[name]
            is_timed = self._number is not None and (np.shape(values) == self._shape or name in _TIMED)
            lead = (self._number,) if is_timed and self._number is not None else ()
            self._last = {name: _Stored(values, lead) if is_dataset(values) else values[lead] if lead else values}
        return self._last[name]
