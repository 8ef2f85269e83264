"""xarray's datasets, and netCDF files through them. Their axes are known by name, and may be in any order."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.trace.sources.arrays import Arrays
from itompi.trace.sources.axes import NAMES

_ATTRIBUTES = ("time", "redshift", "gamma", "boundaries", "size", "origin")


def is_dataset(source: Any) -> bool:
    return type(source).__module__.startswith("xarray") and hasattr(source, "data_vars")


def in_memory(load: Callable[[], Any], label: str, grid: Any) -> list[Arrays]:
    labels = {number: Path(label + f"[{number}]" * (number is not None)) for number in _numbers(load())}
    return [Arrays(path, partial(_item, load, number), grid) for number, path in labels.items()]


def in_file(path: Path, grid: Any) -> list[Arrays]:
    with _open(path) as dataset:
        return [Arrays(path, partial(_item, partial(_open, path), number), grid) for number in _numbers(dataset)]


def _numbers(dataset: Any) -> list[int | None]:
    return list(range(dataset["time"].size)) if "time" in dataset.variables and dataset["time"].ndim else [None]


def _open(path: Path) -> Any:
    try:
        import netCDF4  # noqa: F401
        import xarray
    except ImportError:
        raise InputError(f"{path} is a netCDF file; to read it, run `pip install xarray netCDF4`") from None
    return xarray.open_dataset(path, decode_timedelta=False, cache=False)


def _item(load: Callable[[], Any], number: int | None) -> "_Item":
    return _Item(load(), number)


class _Item(Mapping[str, Any]):
    """One time of a dataset, with its axes in our order and rising."""

    def __init__(self, dataset: Any, number: int | None) -> None:
        if number is not None:
            dataset = dataset.isel({dataset["time"].dims[0]: number})
        self._axes = [name for name in NAMES if name in dataset.dims]
        for name in self._axes:
            if name in dataset.coords and dataset[name].size > 1 and dataset[name][0] > dataset[name][-1]:
                dataset = dataset.isel({name: slice(None, None, -1)})
        self._members = {key: dataset.attrs[key] for key in _ATTRIBUTES if key in dataset.attrs}
        self._members |= {str(name): dataset[name] for name in dataset.variables}
        self._sizes = {name: dataset.sizes[name] for name in self._axes}

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, name: str) -> Any:
        values = self._members[name]
        if name == "time" and np.asarray(values).dtype.kind in "Mm":
            moment = np.asarray(values.values)
            since = moment - np.datetime64("1970-01-01") if moment.dtype.kind == "M" else moment
            return values.copy(data=since / np.timedelta64(1, "s")).assign_attrs(units="s")
        dims = set(getattr(values, "dims", ()))
        if dims and dims <= set(self._axes) and name not in NAMES:
            absent = {axis: size for axis, size in self._sizes.items() if axis not in dims}
            return values.expand_dims(absent).transpose(*self._axes)
        return values
