"""Reports on what the solver really writes."""

import json
from operator import attrgetter

import numpy as np
import pytest

import itompi
from itompi.analysis.lagrangian import of_some_tracers
from itompi.analysis.report import write_report


def run(directory, case, overrides, **options):
    case = itompi.Case.load(case, {"output.directory": directory, **overrides})
    itompi.Simulation(case, **options).run(quiet=True)


def report(directory):
    page = write_report(directory)
    return page.read_text("utf-8"), json.loads(page.with_name("statistics.json").read_text())


@pytest.mark.slow
def test_a_shock_tube_with_species_in_the_cases_order(tmp_path):
    dye = {"count": 50, "region": {"shape": "box", "low": [0.4], "high": [0.6]}}
    run(tmp_path, "sod", {"grid.cells": [64], "tracers.dye": dye})
    _, statistics = report(tmp_path)
    assert statistics["problems"] == []
    assert [(name, entry["verdict"]) for name, entry in statistics["species"].items()] == [
        ("gas", "below-noise"),
        ("dye", "not-applicable"),
    ]
    assert statistics["species"]["gas"]["paths"]["mean_square_displacement"][-1] > 0


@pytest.mark.slow
def test_a_run_that_failed_before_its_second_snapshot_is_not_judged(tmp_path):
    def fail(simulation):
        raise OSError("the disk is <full>")

    with pytest.raises(OSError, match="full"):
        run(tmp_path, "sod", {"grid.cells": [16], "tracers.gas.paths": None}, callbacks=[fail])
    page, statistics = report(tmp_path)
    assert statistics["species"]["gas"]["verdict"] == "unmoved"
    assert "the disk is &lt;full&gt;" in page


def test_the_few_paths_that_are_drawn_do_not_line_up_with_the_grid(tmp_path):
    settings = {"grid.cells": [16, 16], "time.max_steps": 1, "tracers.gas.paths": {"count": 256}}
    run(tmp_path, "turbulence", settings)
    starts = of_some_tracers(itompi.load_paths(tmp_path / "paths_gas.h5"), 8, attrgetter("positions"))[0]
    assert starts.shape == (8, 3)
    assert np.ptp(starts[:, :2], axis=0).min() > 1 / 16
