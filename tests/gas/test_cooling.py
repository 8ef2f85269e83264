"""Cooling against closed forms and a general ODE solver, and the reading of tables."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import simulate

import itompi
from itompi.case.keys.sources import Cooling
from itompi.io.cooling_table import read_cooling_table

K, PROTON, MU = 1.380649e-16, 1.67262192369e-24, 0.6
CGS = {"length": "cm", "time": "s", "mass": "g"}
# With this Λ at 1e6 K and one particle in a cm³, gas there cools in this many seconds.
LAMBDA, COOLING_TIME = 1e-22, 1.5 * K * 1e6 / 1e-22
BUMPY = np.array([[1e4, 1e-24], [1.5e4, 2e-22], [3e4, 9e-23], [1e5, 9e-22], [2e5, 9e-22], [3e6, 3e-23], [1e8, 5e-23]])


def power_law(slope):
    return [[t, LAMBDA * (t / 1e6) ** slope] for t in (1e3, 1e9)]


def cooled(folder, table, temperatures, densities, time, steps=1, **keys):
    """The temperatures and totals after cooling alone, of cells with these number densities."""
    np.savetxt(folder / "curve.txt", table)
    temperatures, densities = np.broadcast_arrays(np.array(temperatures, float), densities)
    cooling = {"table": folder / "curve.txt", "convention": "n-n", **keys}
    case = itompi.Case.load({"units": CGS, "grid": {"cells": [1, len(temperatures)]}, "cooling": cooling})
    fields = {"density": densities * MU * PROTON, "pressure": densities * K * temperatures}
    simulation = itompi.Simulation(case, initial=lambda x, y: fields)
    gas = simulation._system.gas
    for _ in range(steps):
        gas.sources[-1].apply(gas, 0.0, time / steps)
    return simulation.field("pressure").ravel() / (densities * K), gas


@pytest.mark.parametrize("slope", [-2.5, -1.0, 0.0, 0.5, 1.0, 1.0 + 1e-9, 3.0])
@pytest.mark.parametrize("steps", [1, 200])
def test_a_power_law_follows_its_closed_form_at_any_step(slope, steps, tmp_path):
    times = np.array([1e-12, 1e-6, 0.01, 0.1, 0.28, 0.45, 0.9, 1.9, 5.0, 1e3, 1e12])
    found, _ = cooled(tmp_path, power_law(slope), 1e6, times, COOLING_TIME, steps, floor=1e4)
    with np.errstate(all="ignore"):
        exact = np.exp(np.log1p((slope - 1) * times) / (1 - slope) if slope != 1 else -times)
    np.testing.assert_allclose(found, np.fmax(1e6 * exact, 1e4), rtol=1e-9)


@pytest.mark.parametrize("time", [1e-9, 0.03, 1.0, 30.0, 1e9])
@pytest.mark.parametrize("steps", [1, 30])
def test_heating_follows_its_closed_forms_to_equilibrium(time, steps, tmp_path):
    start = np.array([0.002, 0.1, 0.9, 0.995, 1.0, 1.00001, 1.007, 3.0, 300.0])
    closed_forms = {1: 1 + (start - 1) * np.exp(-time), 2: (start + np.tanh(time)) / (1 + start * np.tanh(time))}
    for slope, exact in closed_forms.items():
        found, _ = cooled(tmp_path, power_law(slope), 1e6 * start, 1.0, time * COOLING_TIME, steps, heating=LAMBDA)
        np.testing.assert_allclose(found, 1e6 * exact, rtol=1e-6)


@pytest.mark.parametrize("heating", [0.0, 1e-22])
@pytest.mark.parametrize("time", [0.003, 0.1, 4.0])
def test_a_curve_with_bumps_agrees_with_an_ode_solver(heating, time, tmp_path):
    start = np.geomspace(1.2e4, 5e7, 13)
    densities = np.resize([1.0, 0.2, 7.0], 13)

    def change(_, temperature, n):
        efficiency = np.exp(np.interp(np.log(temperature.clip(1e4)), *np.log(BUMPY).T))
        return (heating - n * efficiency) / (1.5 * K)

    span, tight = (0, time * COOLING_TIME), {"method": "LSODA", "rtol": 1e-12, "atol": 1e-9}
    exact = [solve_ivp(change, span, [t], args=(n,), **tight).y[0, -1] for t, n in zip(start, densities, strict=True)]
    found, _ = cooled(tmp_path, BUMPY, start, densities, span[1], heating=heating)
    np.testing.assert_allclose(found, np.maximum(exact, 1e4), rtol=1e-6)


@settings(max_examples=25, deadline=None)
@given(st.floats(-12, 12), st.sampled_from([0.0, 1e-26, 1e-22]), st.floats(-3, 3))
def test_hotter_gas_stays_hotter_and_the_budget_closes(tmp_path_factory, log_time, heating, log_density):
    start, n = np.geomspace(10, 1e10, 37), 10**log_density
    folder, time = tmp_path_factory.mktemp("curve"), 10**log_time * COOLING_TIME
    found, gas = cooled(folder, BUMPY, start, n, time, heating=heating, floor=2e4)
    assert (np.diff(found) >= -1e-6 * found[1:]).all()
    assert (found >= np.minimum(start, 2e4) * (1 - 1e-9)).all()
    totals = gas.sources[-1].totals()
    assert totals["energy_heating"] == pytest.approx(n * heating * time, rel=1e-12, abs=0)
    heat = 1.5 * n * K * np.array([start.mean(), found.mean()])
    scale = heat.max() + totals["energy_heating"]
    assert sum(totals.values()) == pytest.approx(heat[1] - heat[0], abs=1e-12 * scale)
    assert totals["energy_cooling"] <= 1e-12 * scale


def test_outside_the_table_cold_gas_only_heats_and_hot_gas_cools_as_root_t_with_a_warning(tmp_path):
    found, gas = cooled(tmp_path, BUMPY, [5e3, 9e8], 1.0, 100 * COOLING_TIME)
    np.testing.assert_allclose(found, [5e3, 1e8 * (3 - 0.25) ** 2], rtol=1e-10)
    assert "past the end of the cooling curve at 1e+08 K" in gas.warnings["cooling"]
    found, gas = cooled(tmp_path, BUMPY, [5e3, 9.5e3], 1.0, COOLING_TIME, heating="1e-32 W")
    np.testing.assert_allclose(found, [6e3, 1e4], rtol=1e-10)
    assert not gas.warnings


@pytest.mark.parametrize(
    ("convention", "product", "heated"),
    [("n-n", 1 / 0.36, 1 / 0.6), ("nH-nH", 0.49, 0.7), ("ne-nH", 0.85 * 0.7, 0.7), ("ne-ni", 0.85 * 0.775, 0.7)],
)
def test_each_convention_has_its_densities(convention, product, heated, tmp_path):
    keys = {"convention": convention, "hydrogen_fraction": 0.7, "heating": 0.03 * LAMBDA}
    found, _ = cooled(tmp_path, power_law(0), [1e6], 1.0, 0.5 * COOLING_TIME, **keys)
    assert found[0] == pytest.approx(1e6 * (1 - 0.5 * (product * MU**2 - 0.03 * heated * MU)), rel=1e-10)


@pytest.mark.parametrize(
    ("curve", "temperature", "efficiency"),
    [("solar", 10**5.25, 10**-21.25), ("solar", 10**7.1, 10**-22.8), ("koyama-inutsuka", 100.0, 1.116e-27)],
)
def test_built_in_curves_have_their_published_values(curve, temperature, efficiency):
    initial = {"problem": "uniform", "density": MU * PROTON, "pressure": K * temperature}
    case = {"units": CGS, "grid": {"cells": [2], "size": [1e20]}, "initial": initial, "cooling": {"curve": curve}}
    totals = simulate(case, {"time.end": 1e7})._system.gas.diagnostics()
    assert totals["energy_cooling"] == pytest.approx(-efficiency * 1e7 * 1e20, rel=1e-3)


@pytest.mark.parametrize("cells", [[40], [9, 11], [6, 5, 9]])
def test_a_cooling_flow_closes_its_budget_and_is_the_same_in_cgs_and_in_code_units(cells):
    results = []
    for units in (CGS, {"length": "50 pc", "time": "Myr", "mass": "Msun"}):
        initial = {"mach": 1.5, "k_max": 2, "density": "1e-25 g/cm**3", "pressure": "1e-11 dyn/cm**2"}
        case = {"units": units, "grid": {"cells": cells, "size": ["100 pc"] * len(cells)}, "initial": initial}
        case |= {"cooling": {"curve": "solar", "floor": "2e4 K", "heating": 2e-24}, "time": {"end": "0.3 Myr"}}
        simulation = itompi.Simulation(itompi.Case.load(case))
        first = simulation._system.gas.diagnostics()["energy"]
        while not simulation.finished:
            simulation.step()
        totals = simulation._system.gas.diagnostics()
        assert (totals["energy"] - totals["energy_cooling"] - totals["energy_heating"]) / first == pytest.approx(
            1, 1e-12
        )
        assert totals["energy_cooling"] < -0.2 * first < 0 < totals["energy_heating"]
        results.append(simulation.field("temperature"))
    np.testing.assert_allclose(*results, rtol=1e-7)


def read(folder, text, **keys):
    (folder / "curve.txt").write_text(text, encoding="utf-8")
    return read_cooling_table(Cooling.checked({"table": folder / "curve.txt", "convention": "n-n", **keys}))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("# log10 T [K] Z=1 log10 Lambda [erg cm^3/s]\n4.0 -23\n5.0 -21\n6.0 -22\n", {}),
        (
            "Title: Losses\n=====\n 1- 10 A10 K Temperature\n1e4 1 1e-23\n1e5 2 1e-21\n1e6 3 1e-22\n",
            {"columns": [1, 3]},
        ),
        ("## log T (K), log Λ (erg s^−1 cm^3), n_e/n_H\n4 -23 0.1 \n5 -21 1 \n6 -22 1.2 \n", {"columns": [1, 2]}),
        ("T,logLambda\n10000,-23\n100000,-21\n1000000,-22\n", {}),
        ("Lambda;T\n1,0e-23;1e4\n1,0e-21;1e5\n1,0e-22;1e6\n", {}),
        (",T,Lambda\n0,1e3,0\n1,1e4,1e-23\n2,1e5,1e-21\n3,1e6,1e-22\n", {}),
        ("0.5 -200\n4 -23\n5 -21\n6 -22\n", {"logarithmic": [True, True]}),
    ],
)
def test_tables_are_read_as_they_are_published(text, keys, tmp_path):
    np.testing.assert_allclose(read(tmp_path, text, **keys), [[1e4, 1e5, 1e6], [1e-23, 1e-21, 1e-22]], rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("# T L\n4 -23\n6 -21\n5 -22\n", {}, "line 4: T must rise"),
        ("4 -23\n4 -21\n", {}, "line 2: T must rise"),
        ("\n4 -23\n", {}, "line 2: .* at least two rows"),
        ("4\n5\n", {}, "line 1: .* two columns"),
        ("1e4 1e-23\n1e5 -1e-21\n1e6 1e-22\n", {}, "line 2: Λ is negative"),
        ("1e4 -1e-23\n1e5 -1e-21\n", {}, "line 1: Λ is negative"),
        ("-1e4 1e-23\n1e5 1e-21\n", {}, "line 1: T must be positive"),
        ("1e4 1e-23\n1e5 0\n1e6 1e-22\n", {}, "line 2: Λ may vanish only"),
        ("4 -23\n5 21\n6 -22\n", {}, "line 2: 21 cannot be log₁₀ of a Λ"),
        ("1e4 0.1\n1e5 10\n", {}, "line 1: 0.1 cannot be a Λ"),
        ("4 -23\n5 nan\n6 -22\n", {}, "line 2"),
        ("4 -23 -24\n5 -21 -22\n", {}, "cooling.columns: .* has 3 columns"),
        ("4 -23\n5 -21\n", {"columns": [1, 5]}, "cooling.columns: .* no column 5"),
        ("0.01 1e-22\n10 1e-23\n", {}, "not clearly kelvin .* cooling.logarithmic"),
        ("T [keV], Lambda\n1, 1e-22\n10, 1e-23\n", {}, "line 1: column 1 is in keV"),
    ],
)
def test_a_bad_table_is_refused_with_its_line_or_the_key_to_set(text, keys, message, tmp_path):
    with pytest.raises(itompi.InputError, match=message):
        read(tmp_path, text, **keys)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"cooling": {"table": "curve.txt"}}, "cooling: a table needs a convention"),
        ({"cooling": {}}, "cooling: give one of table and curve"),
        ({"cooling": {"table": "absent.txt", "convention": "n-n"}}, "cooling.table.*absent.txt"),
        ({"units": None}, r"cooling: needs a \[units\] table"),
        ({"gas.eos": "isothermal"}, "isothermal gas cannot cool"),
        ({"cooling.floor": 1e11}, "cooling.floor: .* not below"),
        ({"cooling.floor": "3 pc"}, "cooling.floor"),
        ({"cooling.heating": "1e-26 erg"}, "cooling.heating"),
    ],
)
def test_cooling_that_cannot_work_is_refused(overrides, message):
    with pytest.raises(itompi.InputError, match=message):
        simulate({"units": CGS, "grid": {"cells": [4]}, "cooling": {"curve": "solar"}}, overrides)
