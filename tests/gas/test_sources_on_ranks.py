"""Sinks, injections, a floor and varying inflow on other ranks and threads, and across a restart."""

import json

import pytest
from support import assert_same_results, cli

import itompi

pytestmark = [pytest.mark.launches, pytest.mark.filterwarnings("ignore::UserWarning")]

PYTHON = """
import numpy as np

def clumps(x, y, z):
    # One is where two ranks meet, and one on a corner of the box.
    fields = dict(density=100.0, pressure=10.0, velocity_x=0.0, velocity_y=0.1, velocity_z=0.0)
    for centre in (0.0, 0.5):
        offsets = [(p - centre + 0.5) % 1.0 - 0.5 for p in (x, y, z)]
        shape = np.exp(-sum(d * d for d in offsets) / 0.12**2)
        fields["density"] = fields["density"] + 5e4 * shape
        for axis, d in zip("xyz", offsets):
            fields["velocity_" + axis] = fields["velocity_" + axis] - 20 * d * shape
    return fields | dict(pressure=0.1 * fields["density"])

def inflow(x, y, t):
    pulse = (abs(y - 0.5) < 0.2) * (1 + np.sin(40 * t + x))
    return dict(density=1 + pulse, pressure=1, velocity_x=3 * pulse, velocity_y=pulse, scalar_new=pulse)
"""
# The last species crowds one side, and so makes the slabs move.
TRACERS = {
    "walking": {"method": "flux-ito", "every": "auto", "per_cell": 3},
    "kicked": {"method": "ito3", "per_cell": 2},
    "crowd": {"count": 30_000, "region": {"shape": "sheet", "axis": "x", "position": 0.1}},
}
COMMON = {"scalars": {"new": {}}, "tracers": TRACERS, "parallel": {"balance_every": 3}}


def stars(path):
    ball = {"shape": "sphere", "center": [0.98, 0.5, 0.3], "radius": 0.12}
    return COMMON | {
        "units": {"length": "pc", "time": "Myr", "mass": "Msun"},
        "grid": {"cells": [16, 14, 15]},
        "gas": {"density_floor": 90.0},
        "initial": {"problem": "function", "path": path, "name": "clumps"},
        "gravity": {"self": True},
        "cooling": {"curve": "koyama-inutsuka"},
        "sinks": {"initial": [{"mass": 30, "position": [0.45, 0.5, 0.02], "velocity": [3, 0, -3]}]},
        "injections": {
            "burst": {"region": ball, "times": [0.02, 0.09], "mass": 2, "energy": 5, "scalar": "new"},
            "wind": {"region": ball, "start": 0.03, "mass": 10, "energy": 20, "velocity": [1, 0, 0]},
        },
        "time": {"end": 0.12},
        "output": {"interval": 0.04},
    }


def jet(path):
    return COMMON | {
        "grid": {"cells": [14, 11], "boundaries": [["inflow", "diode"], ["inflow", "reflecting"]]},
        "initial": {"problem": "uniform"},
        "inflow": {"path": path},
        "time": {"end": 0.2},
        "output": {"interval": 0.07},
    }


@pytest.mark.slow
@pytest.mark.parametrize(("tables", "is_magnetic"), [(stars, False), (stars, True), (jet, True)])
def test_ranks_threads_and_a_restart_change_no_bit(tables, is_magnetic, tmp_path):
    (tmp_path / "mine.py").write_text(PYTHON)
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    field = {"gas.magnetic": True, "initial.magnetic": [1.0, 0.5, -0.7]} if is_magnetic else {}
    case = itompi.Case.load(tables(str(tmp_path / "mine.py")), field | {"output.directory": whole})
    summary = itompi.Simulation(case).run(quiet=True)
    given = "run", whole / "case.toml", "--output", parts
    # A wall limit this short stops a run after each step.
    cli(*given, "--set", "time.wall_limit=1e-9", ranks=3, status=None, timeout=300)
    for _ in range(summary["steps"] // 2):
        stopped = itompi.Case.load(case, {"output.directory": parts, "time.wall_limit": 1e-9})
        assert itompi.Simulation(stopped, resume=True, threads=2).run(quiet=True)["status"] == "stopped"
    cli(*given, "--resume", ranks=2, timeout=300)
    assert_same_results(whole, parts)
    assert json.loads((parts / "summary.json").read_text())["warnings"] == summary["warnings"]
    if tables is stars:
        assert summary["sinks"]["count"] + summary["sinks"]["mergers"] == 3
        assert summary["added"]["floor"]["mass"] > 0
        for name in ("sinks.csv", "sink_mergers.csv"):
            assert (whole / name).read_text() == (parts / name).read_text()
