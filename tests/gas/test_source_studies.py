"""All sources at once, and the cases and examples that use them."""

import json

import numpy as np
import pytest
from support import assert_same_results, python, simulate
from test_examples import numbers_from
from test_gravity import budget, potential_file
from test_problems import start

import itompi
from itompi.case.keys.methods import METHOD_OPTIONS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EVERYTHING = {
    "units": {"length": "100 pc", "velocity": "100 km/s", "density": "1e-25 g/cm**3"},
    "grid": {"cells": [13, 10, 9], "size": [1.0, 0.8, 0.9], "origin": [-0.5, 0.0, 3.0]},
    "initial": {"mach": 1.5, "k_max": 2},
    "driving": {"power": 2.0, "solenoidal_fraction": 0.5, "end": 0.07},
    "cooling": {"curve": "solar", "heating": 1e-24},
    "gravity": {"self": True, "G": 1.0},
    "time": {"max_steps": 12, "end": 1.0},
}
RUN = """
import sys, warnings
import itompi

def drag(gas, dt):
    return {"acceleration_y": -gas["velocity_y"], "heating": abs(gas["divergence"]) * (gas.x > 0)}

case, output, threads, steps = sys.argv[1:]
warnings.simplefilter("ignore")
case = itompi.Case.load(case, {"output.directory": output, "time.max_steps": int(steps)})
itompi.Simulation(case, sources=[drag], threads=int(threads), resume=True).run(quiet=True)
"""


@pytest.mark.parametrize("magnetic", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_energy_budget_closes_with_every_source_and_fixed_gravity(magnetic, tmp_path):
    overrides = {"gravity": {"potential": potential_file(tmp_path, "np.cos(2 * np.pi * x)")}}
    overrides |= {"gas.magnetic": True, "initial.magnetic": [0.5, 1.0, -0.3]} if magnetic else {}
    sources = [lambda gas, dt: {"heating": gas["density"], "acceleration_z": gas.x}]
    first, last = start(EVERYTHING, overrides, sources=sources), simulate(EVERYTHING, overrides, sources=sources)
    assert budget(last) == pytest.approx(budget(first), rel=1e-12)
    added = {name: value for name, value in last._system.gas.diagnostics().items() if name.startswith("energy_")}
    assert len(added) == 5
    assert min(map(abs, added.values())) > 1e-4


@pytest.mark.slow
def test_a_uniform_field_changes_neither_cooling_nor_a_fall_along_it():
    overrides = {"driving": None, "gravity": {"acceleration": [0, -2, 0]}, "initial": {"problem": "uniform"}}
    overrides |= {"time": {"end": 0.1}}
    plain = simulate(EVERYTHING, overrides)
    magnetised = simulate(EVERYTHING, overrides | {"gas.magnetic": True, "initial.magnetic": [0, 3, 0]})
    assert plain.field("pressure").max() < 0.9
    for name in ("pressure", "velocity_y"):
        np.testing.assert_allclose(magnetised.field(name), plain.field(name), rtol=1e-6)


@pytest.mark.slow
def test_every_tracer_method_runs_with_every_source_and_the_unbiased_ones_follow_the_gas():
    tracers = {method: {"method": method, "per_cell": 64} for method in METHOD_OPTIONS}
    simulation = simulate(EVERYTHING, {"tracers": tracers, "time.max_steps": 30})
    density, grid = simulation.field("density"), EVERYTHING["grid"]
    assert density.std() > 0.3
    span = [(low, low + side) for low, side in zip(grid["origin"], grid["size"], strict=True)]
    for method, species in simulation.tracers.items():
        counts, _ = np.histogramdd(species.positions, density.shape, span)
        assert counts.sum() == 64 * density.size
        if method in ("flux", "flux-ito", "monte-carlo"):
            expected = 64 * density / density.mean()
            assert ((counts - expected) ** 2 / expected).mean() < 1 + 4 * np.sqrt(2 / density.size)


@pytest.mark.slow
@pytest.mark.launches
@pytest.mark.parametrize(
    "overrides",
    [
        {"gravity.acceleration": [0.5, 0, 0], "gravity.start": 0.01},
        {"grid": {"cells": [14, 5]}, "gas.magnetic": True, "initial.magnetic": [0.5, 1.0, 0.0]},
        {"grid": {"cells": [11, 12], "boundaries": ["reflecting", ["inflow", "diode"]]}, "gravity": {}},
    ],
    ids=["3-D", "magnetic", "walls"],
)
def test_ranks_threads_and_restarts_change_no_bit(overrides, tmp_path):
    # Tracers in one corner make the slabs move.
    corner = {"method": "flux", "count": 200_000, "region": {"shape": "sheet", "axis": "x", "position": 0.1}}
    overrides = overrides | {"gravity.potential": potential_file(tmp_path, "np.cos(2 * np.pi * x)")}
    overrides |= {"tracers.corner": corner, "parallel.balance_every": 2}
    (tmp_path / "case.toml").write_text(itompi.Case.load(EVERYTHING, overrides).to_toml())
    (tmp_path / "run.py").write_text(RUN)
    for output, ranks, threads, steps in (("one", 1, 1, 12), ("many", 3, 2, 5), ("many", 2, 3, 12)):
        python("run.py", "case.toml", output, threads, steps, ranks=ranks, cwd=tmp_path)
    assert json.loads((tmp_path / "many/summary.json").read_text())["first_step"] == 5
    # The stop wrote a snapshot of its own.
    (tmp_path / "many/snapshot_00002.h5").replace(tmp_path / "many/snapshot_00001.h5")
    assert_same_results(tmp_path / "one", tmp_path / "many")


@pytest.mark.parametrize(("cells", "axis"), [([40, 24], "x"), ([12, 10, 16], "z")])
def test_the_cloud_starts_at_rest_at_the_pressure_of_its_wind(cells, axis):
    initial = {"problem": "cloud-wind", "axis": axis, "density": "1e-27 g/cm**3", "temperature": "2e6 K", "radius": 0.3}
    simulation = start(
        {"units": EVERYTHING["units"], "grid": {"cells": cells, "origin": [5.0] * len(cells)}, "initial": initial}
    )
    temperature, speed = simulation.field("temperature"), simulation.field(f"velocity_{axis}")
    is_wind = speed > 0
    np.testing.assert_allclose(temperature[is_wind], 2e6)
    np.testing.assert_allclose(speed[is_wind], 1.5 * np.sqrt(5 / 3 * 1.380649e-16 * 2e6 / (0.6 * 1.67262192e-24)) / 1e7)
    assert np.ptp(simulation.field("pressure")) < 1e-14
    assert np.median(temperature[~is_wind]) == pytest.approx(2e4, rel=0.1)
    assert 1 - is_wind.mean() == pytest.approx(np.pi * 0.3**2 * (0.4 if len(cells) == 3 else 1), rel=0.1)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"gravity": None}, "needs a gravity.acceleration along one axis"),
        ({"gravity.acceleration": [1, 1]}, "needs a gravity.acceleration along one axis"),
        ({"gravity.acceleration": [0, -9]}, "initial.pressure: is too low"),
        ({"initial.k_max": 2}, "initial.k_max"),
    ],
)
def test_rayleigh_taylor_refuses_what_cannot_be_in_balance(overrides, message):
    with pytest.raises(itompi.InputError, match=message):
        start("rayleigh-taylor", {"grid.cells": [8, 8]} | overrides)


@pytest.mark.slow
def test_own_heating(tmp_path):
    _, (given, gained) = numbers_from("own_heating", 32, "plume/entropy.png", tmp_path)
    assert given == pytest.approx(0.01 * 3.0, rel=1e-4)
    assert gained == pytest.approx(given, abs=2e-10)


@pytest.mark.slow
def test_cold_gas_origin(tmp_path):
    _, (by_tracers, tracers, by_dye) = numbers_from("cold_gas_origin", 48, "cold-gas/origin.png", tmp_path)
    assert by_dye > 2
    # The tracers' mixing is a model of the solver's, good to a few points of the dye.
    assert by_tracers == pytest.approx(by_dye, abs=3 + 4 * np.sqrt(by_dye * (100 - by_dye) / tracers))


@pytest.mark.slow
def test_core_origin(tmp_path):
    _, (gas, count, tracers, was, now) = numbers_from("core_origin", 24, "core/origin.png", tmp_path)
    assert tracers == pytest.approx(gas, rel=4 / np.sqrt(count))
    assert was > 1.5 * now
