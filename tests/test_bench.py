"""What the benchmark reports, not how fast."""

import json
import statistics
import time

import numpy as np
import pytest
from support import cli

from itompi import Case, Simulation, analysis, load
from itompi.bench.accuracy import errors_and_times, study_case
from itompi.bench.accuracy_figure import error_against_time
from itompi.bench.suite import growth, verdict
from itompi.bench.turns import step_times
from itompi.bench.variants import AUTO
from itompi.parallel.ranks import Ranks
from itompi.parallel.threads import Team
from itompi.reproduce.mixing_cases import DYES, dye_tables
from itompi.run.system import System

STRIDING = {"method": "flux-ito", "every": "auto"}


@pytest.mark.slow
def test_accuracy_is_that_of_a_run_with_dyes_and_is_what_the_figure_shows(tmp_path):
    found = errors_and_times(8, ["flux-ito"], [1, 32])
    few, many = found["curves"][AUTO]
    assert few["error"] > 2 * many["error"] > 2 * many["without_noise"] > 0

    for point in (few, many):
        folder = tmp_path / str(point["per_cell"])
        tracers = {"gas": STRIDING | {"per_cell": point["per_cell"]}}
        tables = {"tracers": tracers, "scalars": dye_tables(3), "output": {"directory": str(folder)}}
        Simulation(study_case(8, tables)).run(quiet=True)
        first, last = load(min(folder.glob("snapshot_*.h5"))), load(folder)
        assert (last.step, last.time) == (found["steps"], found["time"])
        carried = {dye: analysis.tracer_dye(last, "gas", dye) for dye in DYES}
        assert point["without_noise"] == pytest.approx(sum(dye.error for dye in carried.values()), rel=1e-9)
        total = 0.0
        for name, dye in carried.items():
            counts = analysis.deposit_counts(first, "gas", "cell")
            shown = np.nan_to_num(dye.value, nan=np.average(first.gas[f"scalar_{name}"], weights=counts))
            total += np.average((shown - last.gas[f"scalar_{name}"]) ** 2, weights=last.gas["density"]) ** 0.5
        assert point["error"] == pytest.approx(total, rel=1e-9)

    drawn = {line.get_label(): line.get_xydata().tolist() for line in error_against_time(found).axes[0].lines}
    assert drawn[AUTO] == [[point["seconds"], point["error"]] for point in (few, many)]


def test_a_turn_pays_for_whole_strides(monkeypatch):
    tracers = {"gas": STRIDING | {"per_cell": 1, "every": 5}}
    system = System(Case.load("turbulence", {"grid.cells": [8] * 3, "tracers": tracers}), Ranks(), Team(1))
    system.start(system.initial_gas())
    monkeypatch.setattr(time, "process_time", lambda: system.populations[0].counters["moves"])
    assert step_times([system], 2, 3).tolist() == [[1 / 5, 1 / 5]]


@pytest.mark.parametrize(("fuller", "said"), [(83, "in proportion"), (123, "more than in proportion")])
def test_growth_sees_through_drift_and_the_cost_of_the_grid(fuller, said):
    costs = {"gas": 1, "wider gas": 10, "no tracers": 3, "base": 11, "wider": 110, "fuller": fuller}
    found = growth({name: cost * np.array([1.0, 1.3, 0.7]) for name, cost in costs.items()})
    assert found == pytest.approx({"cells, gas alone": 10, "cells and tracers": 10, "tracers": (fuller - 3) / 8})
    assert verdict(found["tracers"] / 10) == said


@pytest.mark.slow
@pytest.mark.launches
def test_bench_reports_every_part(tmp_path):
    options = ["--cells", 8, "--per-cell", 2, "--steps", 1, "--cores", 2, "--method", "Ito3"]
    cli(
        "bench",
        *options,
        *(f"--part={part}" for part in ("methods", "gas", "tracers", "shapes", "accuracy", "balance", "output")),
        cwd=tmp_path,
    )
    results = json.loads((tmp_path / "bench.json").read_text())
    assert results["methods"]["ito3"]["tracers"] == results["paths"]["count"] == 1024
    assert {"gas", "push", "migration"} <= set(results["methods"]["ito3"]["phases"])
    assert results["snapshots"]["2"]["bytes"] > 40 * (512 + 1024)
    assert results["balance"]["edges"][::2] == [0, 8]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bench.json", "bench.png"]
    for part, name, base in (
        ("gas", "cooling", "default, Mach 2"),
        ("tracers", "flux-ito", "flux"),
        ("shapes", "1-D", "3-D"),
    ):
        pairs = zip(results[part][name]["turns"], results[part][base]["turns"], strict=True)
        assert results[part][name]["ratio"] == statistics.median(ours / theirs for ours, theirs in pairs)


@pytest.mark.slow
@pytest.mark.launches
def test_bench_traces_meshes_of_the_sizes_that_it_names(tmp_path):
    said = cli("bench", "--cells", 16, "--cores", 2, "--part", "meshes", "--part", "reading", cwd=tmp_path).stdout
    found = json.loads((tmp_path / "bench.json").read_text())["meshes"]
    assert found["leaves"]["small"] == 8**3 + 3 * (8**3 - 4**3)
    assert found["leaves"]["crowded"] == pytest.approx(10 * found["leaves"]["small"], abs=7)
    assert f"{found['seconds_to_move_on_leaves'] / found['seconds_to_move_on_a_grid']:.2f} times" in said
