"""Flows in which two features meet, each against its right value, and the warnings for those that cannot be right."""

import re

import numpy as np
import pytest
from draws import Draw, Flow
from support import simulate
from tubes import PAPERS

import itompi

PLAIN = Draw("ideal", "none", "hybrid", "periodic", "periodic", "none", False, "xy", "code")
MAGNETIC = PLAIN._replace(field="strong")
slow = pytest.mark.slow
each_way = pytest.mark.parametrize(
    ("axes", "is_mirrored"),
    [("xy", False), pytest.param("yx", True, marks=slow), pytest.param("zxy", True, marks=slow)],
)


@pytest.mark.parametrize(
    ("cells", "seed"),
    [([128, 52], None), pytest.param([100, 40], 3, marks=slow), pytest.param([150, 61], 4, marks=slow)],
)
def test_no_cell_of_the_cloud_in_a_wind_runs_away(cells, seed):
    changes = {"grid.cells": cells, "tracers": None} | ({"seed": seed} if seed else {})
    simulation = itompi.Simulation(itompi.Case.load("cloud-wind", changes))
    while not simulation.finished:
        simulation.step()
        assert simulation.field("temperature").max() < 5e6
    assert not simulation._system.gas.warnings


@pytest.mark.filterwarnings("ignore:With this scheme")
def test_a_cell_that_does_run_away_is_reported_with_its_time_and_place():
    def cloud(x, y):
        is_cloud = np.hypot(x - 0.4, y - 0.47) < 0.17
        return {"density": np.where(is_cloud, 5000.0, 1.0), "pressure": 1.0, "velocity_x": 2.2 * ~is_cloud}

    case = {"grid": {"cells": [32, 24]}, "gas": PAPERS | {"riemann": "hll"}, "time": {"max_steps": 60}}
    simulation = itompi.Simulation(itompi.Case.load(case), initial=cloud)
    with pytest.warns(UserWarning, match='ran away .* "flattened"') as caught:
        while not (simulation.finished or "runaway" in simulation._system.gas.warnings):
            simulation.step()
    temperature = simulation.field("temperature")[..., 0]
    place = re.search(rf"At t = {simulation.time:.4g} .* cell \((\d+), (\d+)\)", str(caught[-1].message))
    x, y = map(int, place.groups())
    assert temperature[x, y] == pytest.approx(temperature.max(), rel=0.1)
    assert not simulate(case, {"gas.reconstruction": "flattened"}, initial=cloud)._system.gas.warnings


@each_way
def test_a_fast_jet_brings_in_the_field_that_its_nozzle_holds(axes, is_mirrored, tmp_path):
    def jet(x, y, z):
        inside = (abs(y - 0.5) < 0.1) & (x < 0.1)
        return {"density": np.where(inside, 0.3, 1.0), "pressure": 1.0, "velocity_x": 15.0 * inside, "magnetic_x": 0.5}

    options = {"is_mirrored": is_mirrored, "ends": ["inflow", "outflow"], "size": (1, 1, 1e3)}
    flow = Flow(MAGNETIC._replace(axes=axes), jet, [20, 40, 2], tmp_path, **options).run(0.7)
    assert flow.field("magnetic_x")[0, 18:22].mean() == pytest.approx(0.5, rel=0.1)
    assert abs(flow.simulation.field("divergence_b")).max() < 1e-12


@pytest.mark.parametrize("axes", ["xy", pytest.param("yx", marks=slow)])
def test_a_wind_between_diodes_keeps_its_field(axes, tmp_path):
    def wind(x, y, z):
        is_cloud = np.hypot(x - 0.7, y - 0.5) < 0.12
        gas = {"density": 1.0 + is_cloud, "pressure": 1.0, "velocity_x": 2.0 * ~is_cloud}
        return gas | {"magnetic_x": 3.0, "magnetic_y": 3.0}

    draw = MAGNETIC._replace(axes=axes, sides="diode")
    flow = Flow(draw, wind, [24, 8], tmp_path, (3, 1), ends=["inflow", "outflow"]).run(6.0)
    assert flow.field("magnetic_x").mean() == pytest.approx(3.0, rel=0.02)


def test_a_diode_that_holds_back_gas_on_field_lines_that_cross_it_names_outflow():
    state = {"density": 1.0, "pressure": 1.0, "velocity_y": 1.0, "magnetic_x": 1.0, "magnetic_y": 1.0}
    grid = {"cells": [4, 8], "boundaries": ["periodic", "diode"]}
    with pytest.warns(UserWarning, match='diode on the low y face .* "outflow"'):
        simulate({"grid": grid, "gas": {"magnetic": True}, "time": {"max_steps": 1}}, initial=lambda x, y: state)


@pytest.mark.parametrize("beta", [0.05, pytest.param(0.002, marks=slow), pytest.param(1.0, marks=slow)])
def test_a_blast_in_a_field_keeps_its_least_entropy(beta, tmp_path):
    def hot_spot(x, y, z):
        pressure, field = np.where(np.hypot(x - 0.5, y - 0.5) < 0.1, 10.0, 0.1), np.sqrt(0.1 / beta)
        return {"density": 1.0, "pressure": pressure, "magnetic_x": field, "magnetic_y": field}

    flow = Flow(MAGNETIC, hot_spot, [64, 64], tmp_path).run(0.125)
    assert (flow.field("pressure") / flow.field("density") ** (5 / 3)).min() > 0.085


@pytest.mark.parametrize("ends", ["reflecting", "diode"])
@pytest.mark.parametrize(("gas", "axes"), [("ideal", "x"), pytest.param("isothermal", "yx", marks=slow)])
def test_twenty_scale_heights_of_three_cells_each_stay_at_rest(gas, axes, ends, tmp_path):
    def atmosphere(x, y, z):
        return dict.fromkeys(("density", "pressure"), np.exp(-20 * x))

    draw = PLAIN._replace(gas=gas, axes=axes, ends=ends, gravity="uniform")
    flow = Flow(draw, atmosphere, [60, 2], tmp_path, size=(1, 1e3), depth=20.0).run(4.0)
    assert abs(flow.field("velocity_x")).max() < 1e-6


@pytest.mark.parametrize(
    ("axes", "contrast", "cells"), [("xy", 100, 64), ("yx", 1000, 64), pytest.param("xy", 1000, 128, marks=slow)]
)
def test_a_cold_cloud_in_free_fall_keeps_its_pressure(axes, contrast, cells, tmp_path):
    def cloud(x, y, z):
        return {"density": np.where(np.hypot(x - 0.5, y - 0.25) < 0.1, contrast, 1.0), "pressure": 1.0}

    draw = PLAIN._replace(axes=axes, gravity="uniform")
    flow = Flow(draw, cloud, [cells, cells // 2], tmp_path, (1, 0.5), depth=4.0).run(0.5)
    # The cloud's scale height is under a cell, so its edge is not exact.
    np.testing.assert_allclose(flow.field("pressure"), 1.0, rtol=0.1)
    np.testing.assert_allclose(flow.field("velocity_x"), -4.0 * flow.time, rtol=0.02)


def test_the_divergence_stays_round_off_when_the_field_has_left_the_box(tmp_path):
    def loop(x, y):
        potential = 0.001 * np.maximum(0.25 - np.hypot(x - 0.5, y - 0.5), 0)
        return {"density": 1.0, "pressure": 1.0, "velocity_x": 2.0, "velocity_y": 1.0, "vector_potential_z": potential}

    case = {"grid": {"cells": [16, 16], "boundaries": "outflow"}, "gas": {"magnetic": True}, "time": {"end": 3}}
    simulation = itompi.Simulation(itompi.Case.load(case, {"output.directory": tmp_path}), initial=loop)
    simulation.run(quiet=True)
    assert abs(simulation.field("magnetic_x")).max() < 1e-5 * 0.001
    for found in (simulation.field("divergence_b"), itompi.load_run(tmp_path).snapshots[-1].gas["divergence_b"]):
        assert abs(found).max() < 1e-13


@pytest.mark.parametrize(("name", "axis"), [("z", 0), ("z", 1), ("x", 2)])
def test_an_array_of_a_potential_that_is_not_periodic_is_refused(name, axis):
    fields = {"density": 1.0, "pressure": 1.0, f"vector_potential_{name}": np.indices([8, 9, 10])[axis] * 1e-9}
    case = {"grid": {"cells": [8, 9, 10]}, "gas": {"magnetic": True}}
    with pytest.raises(itompi.InputError, match=f"jumps between the two periodic {'xyz'[axis]} faces"):
        simulate(case, initial=lambda x, y, z: fields)


@pytest.mark.parametrize(
    ("grid", "initial"),
    [
        ({"cells": [16, 8], "size": [3000, 1200]}, {"problem": "cloud-wind"}),
        ({"cells": [16, 8]}, {"problem": "cloud-wind", "center": [2.0, 0.5]}),
        ({"cells": [8, 8, 8]}, {"problem": "collapse", "radius": 0.05}),
        ({"cells": [1, 8]}, {"problem": "sod"}),
        ({"cells": [8, 2]}, {"problem": "square-pulse"}),
    ],
)
def test_a_start_whose_cloud_or_pulse_holds_no_cell_is_refused(grid, initial):
    with pytest.raises(itompi.InputError, match=r"no cell's centre|none h"):
        simulate({"grid": grid, "initial": initial})
