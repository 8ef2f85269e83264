"""Whole runs on different numbers of ranks and threads."""

import json

import numpy as np
import pytest
from support import METHODS, assert_same_results, cli, datasets

import itompi

pytestmark = pytest.mark.launches

SPECIES = {method: {"method": method, "per_cell": 2.5} for method in METHODS}
SPECIES["flux"] |= {"paths": {"count": 30, "fields": ["density", "divergence"]}}
SPECIES["watched"] = {
    "count": 700,
    "covariance": "full",
    "substeps": 2,
    "peaks": ["pressure"],
    "paths": [0, 5, 699],
}
# Most tracers start in one corner, so some ranks hold none.
SPECIES["corner"] = {"count": 150_000, "region": {"shape": "sheet", "axis": "x", "position": 0.1}}
SPECIES["late"] = {
    "method": "ito2",
    "count": 90,
    "weighting": "volume",
    "start_time": 0.01,
    "repeat_interval": 0.02,
}
COMMON = {"tracers": SPECIES, "time.max_steps": 8, "output.interval": 0.02, "parallel.balance_every": 3}
CASES = {
    "periodic": {"grid": {"cells": [13, 26, 9]}, "initial.mach": 5.0},
    "open": {
        "grid": {"cells": [11, 134], "boundaries": [["reflecting", "outflow"], "outflow"]},
        "gas": {"eos": "isothermal"},
        "initial.mach": 3.0,
        "driving": {"mach": 3.0, "solenoidal_fraction": 0.5},
    },
}


@pytest.mark.parametrize("name", ["open", pytest.param("periodic", marks=pytest.mark.slow)])
def test_ranks_and_threads_change_no_bit(name, tmp_path):
    case = itompi.Case.load("turbulence", COMMON | CASES[name] | {"output.directory": tmp_path / "1"})
    itompi.Simulation(case, threads=1).run(quiet=True)
    for ranks, threads in ((2, 1), (3, 2), (5, 3)):
        output = tmp_path / str(ranks)
        cli("run", tmp_path / "1/case.toml", "--output", output, "--threads", threads, ranks=ranks)
        assert_same_results(tmp_path / "1", output)
        summary = json.loads((output / "summary.json").read_text())
        assert (summary["ranks"], summary["threads"]) == (ranks, threads)


GASES = {
    # Cold and violent enough for flattening, the entropy, floors, stray dyes and the fallback.
    "cold": {"grid": {"cells": [13, 26, 9]}, "gas": {"sgs": True, "cfl": 1.0}, "initial": {"mach": 40.0}},
    "soft": {"grid": {"cells": [13, 9, 8], "boundaries": "reflecting"}, "gas": {"gamma": 1.0001}},
    "magnetic": {
        "grid": {"cells": [11, 18, 7], "boundaries": [["inflow", "diode"], ["reflecting", "inflow"], "inflow"]},
        "gas": {"magnetic": True},
        "initial": {"mach": 8.0, "magnetic": [3.0, 1.0, -2.0]},
        "gravity": {"acceleration": [1.0, -2.0, 0.5]},
    },
    "line": {"grid": {"cells": [700], "boundaries": "outflow"}, "initial": {"problem": "sod", "left": [1, 30, 1]}},
    "vortex": {
        "grid": {"cells": [12, 10, 3]},
        "gas": {"magnetic": True, "eos": "isothermal"},
        "initial": {"problem": "orszag-tang"},
        "driving": {"mach": 2.0},
    },
}


@pytest.mark.parametrize("name", GASES)
@pytest.mark.slow
def test_new_gas_has_the_same_bits_on_other_ranks_and_across_a_restart(name, tmp_path):
    # The crowded species makes the slabs move.
    crowd = {"count": 20_000, "region": {"shape": "sheet", "axis": "x", "position": 0.1}, "peaks": ["scalar_ball"]}
    ball = {"region": {"shape": "sphere", "center": [0.4] * len(GASES[name]["grid"]["cells"]), "radius": 0.3}}
    tables = {"scalars": {"ball": ball}, "tracers": {"crowd": crowd}, "parallel": {"balance_every": 3}, **GASES[name]}
    case = itompi.Case.load(tables, {"time": {"max_steps": 24, "end": 9.0}, "output.directory": tmp_path / "whole"})
    whole = itompi.Simulation(case, threads=1).run(quiet=True)
    command = ("run", tmp_path / "whole/case.toml", "--output", tmp_path / "parts")
    cli(*command, "--set", "time.max_steps=11", "--threads", 2, ranks=5)
    cli(*command, "--resume", ranks=2)
    np.testing.assert_equal(
        datasets(tmp_path / "parts/snapshot_00002.h5"), datasets(tmp_path / "whole/snapshot_00001.h5")
    )
    assert (tmp_path / "parts/diagnostics.csv").read_text() == (tmp_path / "whole/diagnostics.csv").read_text()
    assert json.loads((tmp_path / "parts/summary.json").read_text())["floors"] == whole["floors"]
