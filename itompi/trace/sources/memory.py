"""Sources that are objects in Python, not files."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from itompi.errors import InputError
from itompi.trace.sources import labelled
from itompi.trace.sources.arrays import Arrays, refuse_grid
from itompi.trace.sources.codes import through_yt
from itompi.trace.sources.output import Output

_WANTED = "a directory, a list of files, of dicts of arrays or of yt datasets, or an xarray Dataset"


def as_sequence(source: Any) -> Any:
    """Something with a length that gives its items by number, and has not been asked for any."""
    is_single = isinstance(source, str | os.PathLike | Mapping) or labelled.is_dataset(source)
    if is_single or through_yt.is_dataset(source):
        return [source]
    if hasattr(source, "__len__") and hasattr(source, "__getitem__"):
        return source
    if not isinstance(source, Iterable):
        raise InputError(f"the source must be {_WANTED}, not a {type(source).__name__}")
    return list(source)


def names_files(items: Any) -> bool:
    """A sequence that loads its items is asked for the first."""
    return len(items) == 0 or isinstance(items[0], str | os.PathLike)


class _Loader:
    """It keeps the last item, which is often asked for again, and no other."""

    def __init__(self, items: Any) -> None:
        self._items, self._last = items, dict[int, Any]()

    def __call__(self, number: int) -> Any:
        if number not in self._last:
            self._last.clear()
            self._last[number] = self._items[number]
        return self._last[number]


def outputs_in(items: Any, grid: Any) -> list[Output]:
    outputs: list[Output] = []
    load = _Loader(items)
    for number in range(len(items)):
        outputs += _outputs_of(partial(load, number), "source" if len(items) == 1 else f"source[{number}]", grid)
    return outputs


def _outputs_of(load: Callable[[], Any], label: str, grid: Any) -> Sequence[Output]:
    item = load()
    if labelled.is_dataset(item):
        return labelled.in_memory(load, label, grid)
    if through_yt.is_dataset(item):
        refuse_grid(grid, "yt")
        return [through_yt.output_of(item, Path(label), load)]
    if isinstance(item, Mapping):
        return [Arrays(Path(label), load, grid)]
    raise InputError(f"the source must be {_WANTED}, but {label} is a {type(item).__name__}")
