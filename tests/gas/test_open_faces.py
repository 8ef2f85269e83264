"""Inflow and diode faces."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tubes import GASES, LAYOUTS, centres, profile, run_tube

import itompi


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize(("gas", "speed"), [("ideal", 0.3), ("ideal", -5.0), ("isothermal", 2.0)])
def test_a_wind_stays_steady_and_brings_its_dye_and_its_tracers(layout, gas, speed):
    def wind(x):
        is_first = x < 1 / 40 if speed > 0 else x > 39 / 40
        return {"density": 2.0, "pressure": 1.0, "velocity_x": speed, "velocity_y": 0.2, "scalar_a": is_first}

    ends = ["inflow", "diode"][:: int(np.sign(speed))]
    extras = {"scalars": {"a": {}}, "tracers": {"gas": {"method": "flux", "count": 4000}}}
    simulation = run_tube(wind, layout, 40, 0.5 / abs(speed), GASES[gas], ends=ends, **extras)
    for name, value in (("density", 2.0), ("velocity_x", speed), ("velocity_y", 0.2)):
        np.testing.assert_allclose(profile(simulation, name, layout), value, rtol=1e-13)
    assert profile(simulation, "scalar_a", layout).mean() == pytest.approx(1 / 40 + 0.5, rel=1e-6)
    assert (simulation.tracers["gas"].ids >= 4000).sum() == pytest.approx(2000, abs=4 * 2000**0.5)


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_an_inflow_face_holds_its_state_whatever_happens_inside(layout):
    def jet(x):
        return {
            "density": np.where(x < 1 / 32, 3.0, 1.0),
            "pressure": 1.0,
            "velocity_x": np.where(x < 1 / 32, 8.0, 0.0),
        }

    simulation = run_tube(jet, layout, 32, 0.6, {}, ends=["inflow", "diode"])
    np.testing.assert_allclose(profile(simulation, "density", layout), 3.0, rtol=1e-9)


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_wind_that_runs_against_gravity_settles_to_bernoullis_flow(layout, sign):
    def wind(x):
        return {"density": 1.0, "velocity_x": 4.0 * sign}

    pull = {"acceleration": [-3.0 * sign * (axis == layout[1]) for axis in range(layout[0])]}
    simulation = run_tube(wind, layout, 64, 1.5, GASES["isothermal"], ends=["inflow", "diode"][::sign], gravity=pull)
    density, speed = (profile(simulation, name, layout)[::sign] for name in ("density", "velocity_x"))
    # The potential rises by 3 in all, and by 3/64 in the first-order cell at each end.
    assert abs(0.5 * speed**2 + np.log(density) + 3 * centres(64) - 8).max() < 3 / 64
    np.testing.assert_allclose(density * speed * sign, 4.0, rtol=0.01)


@settings(max_examples=20)
@given(
    cells=st.lists(st.sampled_from([2, 5, 26, 130]), min_size=1, max_size=3).filter(lambda c: np.prod(c) < 2e4),
    eos=st.sampled_from(["ideal", "isothermal"]),
    seed=st.integers(0, 99),
)
def test_a_diode_lets_gas_out_and_none_in(cells, eos, seed):
    noise = np.random.default_rng(seed).uniform(-1, 1, (5, *(*cells, 1, 1)[:3]))
    fields = {"density": 5 ** noise[0], "pressure": 5 ** noise[4]}
    fields |= {f"velocity_{axis}": 2 * speed for axis, speed in zip("xyz", noise[1:], strict=False)}
    case = {"grid": {"cells": cells, "boundaries": "diode"}, "gas": {"eos": eos}, "time": {"end": 9.0}}
    case |= {"tracers": {"gas": {"method": "monte-carlo", "count": 50}}, "gravity": {"acceleration": [-2] * len(cells)}}
    simulation = itompi.Simulation(itompi.Case.load(case), initial=lambda x, y, z: fields)
    for _ in range(8):
        simulation.step()
        for axis, flux in enumerate(simulation._system.gas.mass_flux()):
            assert flux.take(0, axis).max() <= 0.0 <= flux.take(-1, axis).min()
    assert simulation.field("density").sum() < fields["density"].sum()
    assert simulation.tracers["gas"].ids.max(initial=0) < 50
