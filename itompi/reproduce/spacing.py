"""How the error of a trace grows with the spacing of snapshots. `expected_error` was fitted to other flows."""

import json
import shutil
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from itompi.case.case import Case
from itompi.io.atomic import write_whole
from itompi.io.reading.run import snapshot_files
from itompi.parallel.ranks import Ranks
from itompi.reproduce.cases import PAPERS_SCHEME, Table
from itompi.trace import trace


class Flow(NamedTuple):
    title: str
    cells: tuple[int, ...]
    end: float
    tables: Table


class _Size(NamedTuple):
    coarsening: int
    per_cell: int
    intervals: tuple[int, ...]  # into which a run is cut. Each divides the last


def ball(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> dict[str, Any]:
    """It flies through still gas, a hundred times thinner."""
    is_in = (x - 0.22) ** 2 + (y - 0.5) ** 2 + (z - 0.5) ** 2 < 0.15**2
    still = dict.fromkeys(("velocity_y", "velocity_z"), 0.0)
    return {
        "density": 1.0 + 99.0 * is_in,
        "pressure": 1.0,
        "velocity_x": 1.0 * is_in,
        "scalar_dye": 1.0 * is_in,
    } | still


def _dyed(axis: str, position: float) -> Table:
    return {"dye": {"region": {"shape": "sheet", "axis": axis, "position": position, "thickness": 0.5}}}


# No run has the scheme that a trace's solver uses.
_DIFFUSIVE = {"reconstruction": "moncen", "riemann": "llf"}
FLOWS = {
    "ball": Flow("A ball of contrast 100", (32, 32, 32), 0.6, {
        "gas": _DIFFUSIVE, "initial": {"problem": "function", "path": __file__, "name": "ball"}, "scalars": {"dye": {}},
    }),
    "supersonic": Flow("Mach-15 turbulence", (32, 32, 32), 0.2, {
        "gas": {"gamma": 1.0001, **PAPERS_SCHEME}, "initial": {"problem": "turbulence"}, "scalars": _dyed("x", 0.25),
    }),
    "driven": Flow("Driven turbulence, Mach 0.5", (32, 32, 32), 1.5, {
        "seed": 2, "gas": _DIFFUSIVE, "initial": {"problem": "turbulence", "mach": 0.5, "k_max": 3},
        "driving": {"mach": 0.5}, "scalars": _dyed("x", 0.25),
    }),
    "buoyant": Flow("Rayleigh-Taylor, under gravity", (48, 96), 2.4, {
        "grid": {"size": [0.5, 1.0], "origin": [0.0, -0.5], "boundaries": ["periodic", "reflecting"]},
        "gas": _DIFFUSIVE, "initial": {"problem": "rayleigh-taylor", "contrast": 3.0, "amplitude": 0.05, "k_max": 2},
        "gravity": {"acceleration": [0.0, -1.0]}, "scalars": _dyed("y", 0.25),
    }),
}  # fmt: skip
# How each trace bridges an interval, and its species' keys. Plain interpolation of velocities is what most tools do.
WAYS: dict[str, tuple[str, Table]] = {
    "velocities": ("blend", {"method": "classical", "integrator": "midpoint"}),
    **{way: (way, {}) for way in ("blend", "flight", "auto")},
}
_SIZES = {"full": _Size(1, 8, (2, 4, 8, 24)), "quick": _Size(2, 8, (2, 4, 8, 24)), "tiny": _Size(4, 8, (2,))}
_FEWEST_TRACERS = 16  # a cell, in two dimensions


def spacing_cases(size: str, directory: Path) -> dict[str, Case]:
    cases, (coarsening, _, intervals) = {}, _SIZES[size]
    for name, flow in FLOWS.items():
        tables = flow.tables | {
            "grid": flow.tables.get("grid", {}) | {"cells": [count // coarsening for count in flow.cells]},
            "time": {"end": flow.end},
            "output": {"interval": flow.end / intervals[-1]},
        }
        cases[f"spacing-{name}"] = Case.load(tables, {"output.directory": directory / f"spacing-{name}"})
    return cases


def _measure(run: Path, flow: Flow, size: _Size, threads: int | None) -> dict[str, list[dict[str, Any]]]:
    files, found = snapshot_files(run), {way: list[dict[str, Any]]() for way in WAYS}
    per_cell = size.per_cell if len(flow.cells) == 3 else _FEWEST_TRACERS
    for intervals in size.intervals:
        for way, (between, method) in WAYS.items():
            chosen, keys = files[:: size.intervals[-1] // intervals], {"per_cell": per_cell, **method}
            with warnings.catch_warnings(action="ignore"):
                about = trace(
                    chosen, run.with_name("spacing-trace"), start="last", end="first", between=between, set=keys,
                    replay=False, overwrite=True, threads=threads, quiet=True,
                )["trace"]  # fmt: skip
            found[way].append({
                "snapshots": intervals + 1,
                "cells_gone": float(np.mean([each["cells_gone"] for each in about["between"]["intervals"]])),
                "error": about["dye_check"].get("scalar_dye", {}).get("error"),
                "expected_error": about["expected_error"],
                "chosen": about["between"]["chosen"],
            })  # fmt: skip
    return found


def _is_traced(run: Path) -> bool:
    kept = run / "traces.json"
    return kept.exists() and kept.stat().st_mtime >= (run / "summary.json").stat().st_mtime


def trace_each(runs: Path, size: str, ranks: Ranks, threads: int | None) -> None:
    """Trace each finished run backward in every way, unless that was done. Every rank makes the call."""
    for name, flow in FLOWS.items():
        run = runs / f"spacing-{name}"
        if not ranks.on_root(partial(_is_traced, run)):
            if ranks.is_root:
                print(f"Tracing {run.name}", flush=True)
            text = json.dumps(_measure(run, flow, _SIZES[size], threads))
            ranks.on_root(partial(write_whole, run / "traces.json", text))
            ranks.on_root(partial(shutil.rmtree, runs / "spacing-trace"))


def spacing_numbers(runs: Path) -> dict[str, Any]:
    return {name: json.loads((runs / f"spacing-{name}" / "traces.json").read_text("utf-8")) for name in FLOWS}
