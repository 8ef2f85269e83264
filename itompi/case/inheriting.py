"""What a case takes from the snapshot that is its initial condition."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from itompi.case.keys.units import Units
from itompi.case.overrides import axes_of
from itompi.errors import InputError
from itompi.spelling import match


def _snapshots_tables(initial: Any, directory: Path) -> dict[str, Any]:
    if not (isinstance(initial, Mapping) and match(initial.get("problem"), ["file"])):
        return {}
    if not isinstance(initial.get("path"), str | os.PathLike):
        return {}
    from itompi.io.inputs import snapshot_settings

    tables = snapshot_settings(directory / os.path.expanduser(initial["path"]))
    if cells := tables.get("grid", {}).get("cells"):
        tables["grid"].setdefault("origin", [0.0] * len(cells))
    return tables


def with_snapshots_defaults(tables: dict[str, Any], directory: Path) -> dict[str, Any]:
    theirs, grid = _snapshots_tables(tables.get("initial"), directory), tables.get("grid", {})
    if "grid" not in theirs or not isinstance(grid, Mapping):
        return tables
    has_same_axes = "cells" not in grid or axes_of(grid["cells"]) == len(theirs["grid"]["cells"])
    grid = (theirs["grid"] if has_same_axes else {}) | dict(grid)
    return tables | {"grid": grid, "units": tables.get("units") or theirs.get("units")}


def contradictions(tables: Mapping[str, Any]) -> list[str]:
    """A sentence for each key of a resolved case that differs from its snapshot's. Other code units are refused."""
    theirs = _snapshots_tables(tables["initial"], Path())
    path = tables["initial"].get("path")
    if "units" in theirs and "units" in tables:
        ours, others = (Units.checked(t["units"]).scales._replace(mean_molecular_weight=1) for t in (tables, theirs))
        if not ours.agrees_with(others):
            stated = ", ".join(f"{key} = {value!r}" for key, value in theirs["units"].items())
            raise InputError(f"units: the numbers in {path} are in other units ({stated}); leave [units] out")
    compared = {
        "grid": ("size", "origin", "boundaries"),
        "units": ("mean_molecular_weight",),
        "gas": ("eos", "gamma" if tables["gas"]["eos"] == "ideal" else "sound_speed", "magnetic"),
    }
    pairs = {
        f"{table}.{key}": (tables[table][key], theirs[table][key])
        for table, keys in compared.items()
        for key in keys
        if key in tables.get(table, ()) and key in theirs.get(table, ())
    }
    sinkless = [
        f"The run that wrote {path} had [sinks], and any that it held are not taken over. "
        "List them in sinks.initial, from its sinks.csv, or resume that run."
    ] * ("sinks" in theirs and not tables.get("sinks", {}).get("initial"))
    return sinkless + [
        f"{key} is {ours} in this case, but was {others} in the run that wrote {path}. The case's value is used."
        for key, (ours, others) in pairs.items()
        if ours != others
    ]
