"""What sinks add to a step with self-gravity."""

from typing import Any

import numpy as np

from itompi.bench.turns import step_times
from itompi.case.case import Case
from itompi.parallel.ranks import Ranks
from itompi.parallel.threads import Team
from itompi.run.system import System

_COUNT = 100
# Steps to a turn.
_TURN = 2


def _started(cells: int, eos: str, sinks: dict[str, Any] | None) -> System:
    tables = {"grid": {"cells": [cells] * 3}, "gas": {"eos": eos}, "initial": {"mach": 2.0}, "gravity": {"self": True}}
    system = System(Case.load(tables, {"sinks": sinks, "time.end": 1e9}), Ranks(), Team(1))
    system.start(system.initial_gas())
    system.step()
    return system


def sink_costs(cells: int, turns: int) -> dict[str, Any]:
    """Time turbulence with self-gravity alone, with `[sinks]` but none formed, and with 100 that accrete."""
    cells = max(cells, 10)  # the least box that holds a sink
    places = np.random.default_rng(1).random((_COUNT, 3)).tolist()
    many = {"initial": [{"mass": 1e-3, "position": place} for place in places]}
    found = {}
    print(f"\n{'Sinks':24}{'ms/step':>9}{'none yet':>10}{f'{_COUNT} sinks':>11}", flush=True)
    for eos in ("isothermal", "ideal"):
        systems = [_started(cells, eos, sinks) for sinks in (None, {}, many)]
        times = step_times(systems, turns, _TURN)
        step, (none, some) = float(np.median(times[0])), np.median(times[1:] / times[0], axis=1).tolist()
        found[eos] = {"step": step, "none_yet": none, "ratio": some, "sinks_left": len(systems[-1].sinks or ())}
        print(f"{eos + ', self-gravity':24}{1e3 * step:9.1f}{none - 1:+10.0%}{some - 1:+11.0%}", flush=True)
    return {"sinks": found}
