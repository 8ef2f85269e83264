"""The answer about an injection's gas stands beside what the run's own dye says."""

import json

import pytest

import itompi
from itompi.analysis.report import write_report


@pytest.mark.slow
def test_the_phases_of_the_ejecta_are_given_by_their_dye_too(tmp_path):
    blast = {"region": {"shape": "sphere", "center": [20, 20], "radius": 3}, "times": [0.001], "scalar": "ejecta"}
    case = {
        "units": {"length": "1 pc", "time": "1 Myr", "density": "1e-24 g/cm**3"},
        "grid": {"cells": [24, 24], "size": [40, 40]},
        "initial": {"problem": "uniform", "density": 1, "pressure": 100},
        "scalars": {"ejecta": {}},
        "injections": {"supernova": blast | {"mass": 100, "energy": 5e6}},
        "tracers": {"gas": {"method": "flux-ito"}},
        "time": {"end": 0.04},
        "output": {"directory": str(tmp_path), "interval": 0.02},
    }
    itompi.Simulation(itompi.Case.load(case)).run(quiet=True)
    write_report(tmp_path)
    gas = itompi.load(tmp_path).gas
    dyed = gas["density"] * gas["scalar_ejecta"]
    warm = dyed[(gas["temperature"] > 3e4) & (gas["temperature"] <= 1e6)].sum() / dyed.sum()
    (answer,) = json.loads((tmp_path / "report" / "statistics.json").read_text())["answers"]
    assert warm > 0.01
    assert f"{warm:.0%} is between 3×10⁴ and 10⁶ K" in answer["notes"][0]
