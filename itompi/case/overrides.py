"""Changing the tables of a case by dotted keys, before they are checked."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from itompi.case.keys.values import PATH_KEYS
from itompi.case.text import check_nesting
from itompi.errors import InputError
from itompi.problems import problem_class
from itompi.spelling import match

# Overriding one of these keys drops the others from the same table.
_ALTERNATIVES = {
    "tracers": ({"per_cell", "count", "positions", "ids"},),
    "driving": ({"mach", "power"},),
    "cooling": ({"table", "curve"},),
    "units": ({"time", "velocity"}, {"mass", "density"}),
}


def axes_of(cells: Any) -> int:
    """How many axes a `grid.cells` has that is not yet checked."""
    return len(cells) if isinstance(cells, list | tuple) else getattr(cells, "size", 1)


def override(tables: dict[str, Any], dotted: str, value: Any) -> None:
    """None removes the key."""
    *parents, key = dotted.split(".")
    check_nesting([value], dotted[:80], len(parents))
    table = tables
    for parent in parents:
        if table.get(parent) is None:
            if value is None:
                return
            table[parent] = {}
        table = table[parent]
        if not isinstance(table, dict):
            raise InputError(f"{dotted}: {parent} is not a table of keys")
    if value is None:
        table.pop(key, None)
        return
    for alternatives in _ALTERNATIVES.get(parents[0], ()) if parents else ():
        for other in alternatives if key in alternatives else ():
            table.pop(other, None)
    if dotted == "initial.problem" and not match(value, [str(table.get(key, "turbulence"))]):
        # The old problem's parameters mean nothing to the new one.
        for stale in set(table) - set(problem_class(value).model_fields):
            del table[stale]
    if dotted == "grid.cells" and (axes := axes_of(value)):
        for per_axis in ("size", "origin", "boundaries"):
            if isinstance(table.get(per_axis), list):
                table[per_axis] = table[per_axis][:axes]
    table[key] = _from_working_directory(key, copy.deepcopy(value))


def _from_working_directory(key: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {inner: _from_working_directory(inner, item) for inner, item in value.items()}
    if key in PATH_KEYS and isinstance(value, str | int | os.PathLike):
        return os.path.abspath(Path(str(value)).expanduser())
    return value
