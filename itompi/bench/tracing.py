"""The time of a whole trace on a uniform grid, and of each way to bridge its intervals."""

import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from itompi.bench.turns import in_turn
from itompi.case.case import Case
from itompi.errors import RunError
from itompi.io.reading.run import snapshot_files
from itompi.parallel.ranks import Ranks
from itompi.simulation import Simulation
from itompi.trace import trace

_INTERVALS, _END = 10, 0.2
# In the close run the gas goes under a cell between snapshots.
_CLOSE_END = 0.02
# That makes 2 million at 64³.
_TRACERS_A_CELL = 2e6 / 64**3
_FEW_TRACERS, _TURNS = 1000, 2


def _run(directory: Path, cells: int, end: float) -> None:
    """Mach-5 turbulence, with a dye in half of the box."""
    dye = {"region": {"shape": "sheet", "axis": "x", "position": 0.25, "thickness": 0.5}}
    case = Case.load({
        "grid": {"cells": [cells] * 3}, "gas": {"gamma": 1.0001}, "initial": {"problem": "turbulence", "mach": 5.0},
        "scalars": {"half": dye}, "time": {"end": end},
        "output": {"directory": directory, "interval": end / _INTERVALS},
    })  # fmt: skip
    Simulation(case, overwrite=True, threads=1).run(quiet=True)


def _children_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def _command(*arguments: object) -> None:
    command = [sys.executable, "-m", "itompi", "trace", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        raise RunError(f"the trace failed:\n{done.stderr.strip()}")


def _least(actions: list[Callable[[], object]], clock: Callable[[], float] = time.process_time) -> list[float]:
    """The first turn may compile."""
    return np.min(in_turn(actions, _TURNS, Ranks(), clock), axis=1).tolist()


def tracing_costs(scratch: Path, cells: int) -> dict[str, Any]:
    """In CPU seconds. All traces go backward."""
    far, close, output = (scratch / f"tracing-{name}" for name in ("far", "close", "output"))
    count = round(_TRACERS_A_CELL * cells**3)

    def traced(run: Path, between: str, intervals: int = _INTERVALS) -> None:
        trace(
            snapshot_files(run)[: intervals + 1], output, start="last", end="first", count=_FEW_TRACERS,
            between=between, replay=False, overwrite=True, threads=1, quiet=True,
        )  # fmt: skip

    with warnings.catch_warnings(action="ignore"):
        _run(close, cells, _CLOSE_END)
        blend, auto = _least([partial(traced, close, between, 4) for between in ("blend", "auto")])
        run, far_auto = _least([partial(_run, far, cells, _END), partial(traced, far, "auto")])
    options = ["--output", output, "--overwrite", "--start", "last", "--end", "first", "--count", count, "--threads", 1]
    (whole,) = _least([partial(_command, far, "--no-replay", "--between", "blend", *options)], _children_seconds)
    print(
        f"\nTracing Mach-5 turbulence through {_INTERVALS + 1} snapshots of {cells}^3\n"
        f"  The whole command with blend and {count:,} tracers: {whole:.1f} s\n"
        f"  auto, with {_FEW_TRACERS:,} tracers: {far_auto:.1f} s, {far_auto / run:.2f} times the run itself\n"
        f"  auto, with snapshots ten times as close: {auto / blend:.2f} times blend",
        flush=True,
    )
    return {"tracing": {"command_seconds": whole, "auto_over_run": far_auto / run, "close_over_blend": auto / blend}}
