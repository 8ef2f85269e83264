"""Whole runs on different numbers of ranks and threads."""

import json

import pytest
from support import METHODS, assert_same_results, cli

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
        "grid": {"cells": [11, 70], "boundaries": [["reflecting", "outflow"], "outflow"]},
        "gas": {"eos": "isothermal"},
        "initial.mach": 3.0,
        "driving": {"mach": 3.0, "solenoidal_fraction": 0.5},
    },
}


@pytest.mark.parametrize("name", CASES)
def test_ranks_and_threads_change_no_bit(name, tmp_path):
    case = itompi.Case.load("turbulence", COMMON | CASES[name] | {"output.directory": tmp_path / "1"})
    itompi.Simulation(case, threads=1).run(quiet=True)
    for ranks, threads in ((2, 1), (3, 2), (5, 3)):
        output = tmp_path / str(ranks)
        cli("run", tmp_path / "1/case.toml", "--output", output, "--threads", threads, ranks=ranks)
        assert_same_results(tmp_path / "1", output)
        summary = json.loads((output / "summary.json").read_text())
        assert (summary["ranks"], summary["threads"]) == (ranks, threads)
