"""Sources that are objects in Python, not files."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from operator import getitem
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


def outputs_in(items: Any, grid: Any) -> list[Output]:
    outputs: list[Output] = []
    for number in range(len(items)):
        item, label = items[number], f"source[{number}]"
        if labelled.is_dataset(item):
            is_series = "time" in item.variables and item["time"].ndim
            outputs += labelled.in_memory(item, "source" if len(items) == 1 else label, grid) if is_series else [
                Arrays(Path(label), partial(_labelled_item, items, number), grid)
            ]  # fmt: skip
        elif through_yt.is_dataset(item):
            refuse_grid(grid, "yt")
            outputs.append(through_yt.output_of(item, Path(label), partial(getitem, items, number)))
        elif isinstance(item, Mapping):
            waiting = [item]
            outputs.append(Arrays(Path(label), partial(_first_or_again, waiting, items, number), grid))
        else:
            raise InputError(f"the source must be {_WANTED}, but {label} is a {type(item).__name__}")
    return outputs


def _first_or_again(waiting: list[Any], items: Any, number: int) -> Any:
    """An item that has just been loaded is not loaded twice, and is not kept."""
    return waiting.pop() if waiting else items[number]


def _labelled_item(items: Any, number: int) -> labelled.Item:
    return labelled.Item(items[number], None)
