"""Injections of mass and heat, and the density floor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from source_aids import ratio_of, totals
from support import simulate

import itompi
from itompi.errors import InputError
from itompi.reproduce import sources as studies
from itompi.reproduce.tables import source_table

STILL = {"initial": {"problem": "uniform", "density": 2.0, "velocity": [0.3, -0.2, 0.1]}, "scalars": {"ejecta": {}}}
BALL = {"shape": "sphere", "center": [0.5, 0.5], "radius": 0.2}
BURST = {"region": BALL, "times": [0.01], "mass": 0.1, "energy": 1.0, "scalar": "ejecta"}
ONE_BURST = STILL | {"grid": {"cells": [12, 10]}, "injections": {"star": BURST}, "time": {"end": 0.05}}


def sums(simulation):
    """Of mass, dye and momentum, from the fields and not from the run's own books."""
    mass = simulation.field("density") * simulation._system.grid.cell_volume
    return [(mass * f).sum() for f in (1.0, *map(simulation.field, ("scalar_ejecta", "velocity_x")))]


@settings(max_examples=15)
@given(
    cells=st.lists(st.integers(4, 9), min_size=1, max_size=3),
    centre=st.floats(0, 1),
    times=st.lists(st.sampled_from([0.0, 1e-12, 0.013, 0.05, 0.07]), min_size=1, max_size=3),
    is_steady=st.booleans(),
)
def test_amounts_are_exact_on_any_grid(cells, centre, times, is_steady):
    axes, size = len(cells), [1.0, 1.3, 0.7][: len(cells)]
    when = {"start": times[0], "end": times[0] + 0.021} if is_steady else {"times": times}
    amount = min(max(0.05 - times[0], 0.0), 0.021) if is_steady else sum(time <= 0.05 for time in times)
    region = {"shape": "sphere", "center": [centre] * axes, "radius": 0.3}
    star = BURST | {"region": region, "times": None, "velocity": [2.0, 0.0, 1.0][:axes]} | when
    overrides = {
        "grid": {"cells": cells, "size": size},
        "injections.star": {k: v for k, v in star.items() if v is not None},
    }
    simulation, gas = simulate(ONE_BURST, overrides), 2.0 * np.prod(size)
    assert sums(simulation) == pytest.approx([gas + 0.1 * amount, 0.1 * amount, 0.3 * gas + 0.2 * amount], abs=1e-13)
    books, energy = totals(simulation), amount * (1.0 + 0.05 * (4 + (axes == 3)))
    assert (books["mass_injections"], books["energy_injections"]) == pytest.approx((0.1 * amount, energy), abs=1e-13)
    assert books["energy"] == pytest.approx(gas * (0.75 + 0.07) + energy, rel=1e-13)


def test_a_step_ends_on_each_time_and_a_snapshot_then_holds_the_new_gas(tmp_path):
    overrides = {"injections.star.times": [0.03, 0.0123], "output": {"interval": 0.01, "directory": tmp_path}}
    summary = itompi.Simulation(itompi.Case.load(ONE_BURST, overrides)).run(quiet=True)
    books = itompi.load_run(tmp_path).diagnostics
    assert books["time"][1:][np.diff(books["mass_injections"]) > 0].tolist() == [0.0123, 0.03]
    assert itompi.load(tmp_path / "snapshot_00003.h5").gas["density"].mean() == pytest.approx(2.2)
    assert summary["added"]["injections"] == pytest.approx({"mass": 0.2, "energy": 2.0})


def test_an_injection_after_the_end_is_pointed_out(tmp_path):
    case = itompi.Case.load(ONE_BURST, {"injections.star.times": [5.0], "output.directory": tmp_path})
    with pytest.warns(UserWarning, match="injections.star added nothing"):
        itompi.Simulation(case).run(quiet=True)


def test_sedovs_radius(tmp_path):
    assert ratio_of(studies.sedov(24), tmp_path) == pytest.approx(1.0, abs=1 / 24)


def test_reproduce_runs_the_studies_and_tabulates_them(tmp_path):
    assert len(studies.source_cases("quick", tmp_path)) == len(studies.source_cases("full", tmp_path)) == 19
    for case in studies.source_cases("tiny", tmp_path).values():
        itompi.Simulation(case).run(quiet=True)
    assert "| Sedov's radius | 12³ | 1.0" in source_table(studies.source_numbers("tiny", tmp_path))


def test_the_radius_of_a_winds_bubble(tmp_path):
    assert ratio_of(studies.bubble(20), tmp_path) == pytest.approx(1.0, abs=1 / 20)


def test_a_cooling_remnant_has_the_published_momentum_whatever_the_step_before_it(tmp_path):
    at_once, after_long_steps = (ratio_of(studies.remnant(24, 1.0, t), tmp_path / str(t)) for t in (0.0, 0.25))
    assert at_once == pytest.approx(1.0, abs=0.2)
    assert after_long_steps == pytest.approx(at_once, rel=1e-3)


def test_a_cold_clump_in_the_region_does_not_hide_overcooling():
    overrides = {"grid.cells": [20] * 3, "initial.density": "1400 mp/cm**3", "tracers": None, "time.max_steps": 2}
    with pytest.warns(UserWarning, match="injections.supernova began to radiate away"):
        simulate("supernova", overrides | {"injections.supernova.region.radius": "10 pc"})


def test_an_explosion_that_cools_before_it_expands_is_warned_of():
    overrides = {"injections.star.region.radius": 25.0, "time.max_steps": 1}
    with pytest.warns(UserWarning, match="injections.star began to radiate away"):
        simulate(studies.remnant(12, 1.0, 0.0).tables, overrides)


REMNANT = {
    "units": {"length": "pc", "time": "Myr", "mass": "Msun"},
    "grid": {"cells": [40, 40], "size": [100, 100], "origin": [-50, -50]},
    "initial": {"problem": "uniform", "density": "7 mp/cm**3", "pressure": "1.5e-11 dyn/cm**2"},
    "cooling": {"curve": "solar"},
    "time": {"end": 0.4},
}


def momentum(simulation):
    return (simulation.field("density") * np.hypot(*map(simulation.field, ("velocity_x", "velocity_y")))).sum()


@pytest.mark.parametrize("kind", ["at a time", "once"])
def test_a_users_explosion_does_not_cool_through_the_step_that_brings_it(kind):
    def run(longest_dt):
        fired = []

        def explode(gas, dt):
            is_now = gas.time <= 0.25 < gas.time + dt if kind == "at a time" else gas.time + dt > 0.25 and not fired
            fired.extend([gas.time] * is_now)
            return {"heating": is_now * (np.hypot(gas.x, gas.y) < 6) * 1.45e4 / dt, "longest_dt": longest_dt}

        return momentum(simulate(REMNANT, sources=[explode]))

    assert run(1.0) == pytest.approx(run(1e-3), rel=0.2)


def test_a_steady_heat_is_the_same_from_a_function_and_from_a_table_and_at_any_step():
    def heater(gas, dt):
        return {"heating": (np.hypot(gas.x, gas.y) < 6) * 1e7 / (16 * 2.5**2)}

    ball = {"shape": "sphere", "center": [0, 0], "radius": 6}
    table = {"injections.wind": {"region": ball, "start": 0, "energy": 1e7}}
    finely = momentum(simulate(REMNANT, table, sources=[lambda gas, dt: {"longest_dt": 1e-3}]))
    assert momentum(simulate(REMNANT, table)) == pytest.approx(finely, rel=0.1)
    assert momentum(simulate(REMNANT, sources=[heater])) == pytest.approx(finely, rel=0.1)


def drain_and_feed(gas, dt):
    rate = np.where(gas.x < 0, gas["density"] * np.expm1(-dt / 0.1) / dt, 0.5)
    return {"mass": rate, "velocity_y": 30.0, "temperature": 3e5, "scalar_ejecta": 0.5}


@pytest.mark.filterwarnings("ignore:.*density_floor")
@pytest.mark.parametrize("field", [None, pytest.param(["3 uG", "1 uG", "2 uG"], marks=pytest.mark.slow)])
def test_the_budgets_close_with_every_source_at_once(field, tmp_path):
    ball = {"shape": "sphere", "center": [45, 0], "radius": "12 pc"}
    overrides = {
        "grid.cells": [20, 16],
        "gas": {"density_floor": "3 mp/cm**3", "magnetic": bool(field)},
        "initial.magnetic": field,
        "scalars.ejecta": {},
        "injections.wind": {"region": ball, "end": "0.1 Myr", "mass": "1e-5 Msun/yr", "energy": "1e35 erg/s"},
        "injections.star": {"region": ball, "times": "0.15 Myr", "mass": "10 Msun", "energy": "1e51 erg"},
        "time.end": 0.2,
        "output.directory": tmp_path,
    }
    summary = itompi.Simulation(itompi.Case.load(REMNANT, overrides), sources=[drain_and_feed]).run(quiet=True)
    books = itompi.load_run(tmp_path).diagnostics
    assert summary["added"]["injections"]["mass"] == pytest.approx(11.0, rel=1e-12)
    assert summary["added"].keys() == {"injections", "user", "floor"}
    for total in ("mass", "energy"):
        parts = [column for name, column in books.items() if name.startswith(f"{total}_")]
        assert sum(part[-1] != 0 for part in parts) >= 3
        np.testing.assert_allclose(books[total] - sum(parts), books[total][0], atol=1e-12 * books[total].max())
    last = itompi.load(tmp_path)
    assert last.gas["density"].min() == pytest.approx(3 / 7 * books["mass"][0] / 1e4, rel=1e-12)
    assert not field or abs(last.gas["divergence_b"]).max() < 1e-12


def test_a_floor_that_shapes_the_flow_is_warned_of():
    overrides = {"gas.density_floor": 2.1, "injections": {}, "scalars": {}, "time.max_steps": 1}
    with pytest.warns(UserWarning, match="density_floor had added over 1%"):
        simulation = simulate(ONE_BURST, overrides)
    assert totals(simulation)["mass_floor"] == pytest.approx(0.1)
    for name, value in (("density", 2.1), ("pressure", 1.0), ("velocity_y", -0.2)):
        np.testing.assert_allclose(simulation.field(name), value, rtol=1e-13)


def test_a_users_new_gas_mixes_with_the_old():
    def feed(gas, dt):
        return {"mass": 20.0, "velocity_x": 3.3, "temperature": 2.0, "scalar_ejecta": 0.6}

    simulation = simulate(ONE_BURST, {"injections": {}}, sources=[feed])
    # A mass of 1 joins 2, and the slip of 3 between them becomes a heat of 3.
    expected = {"density": 3.0, "velocity_x": 1.3, "velocity_y": -0.2, "scalar_ejecta": 0.2, "pressure": 1 + 2 + 2}
    for name, value in expected.items():
        np.testing.assert_allclose(simulation.field(name), value, rtol=1e-12, err_msg=name)


def test_gas_that_a_user_removes_leaves_the_rest_as_it_was():
    drain = lambda gas, dt: {"mass": gas["density"] * np.expm1(-dt / 0.01) / dt}  # noqa: E731
    simulation = simulate(ONE_BURST, {"injections": {}}, sources=[drain])
    for name, value in (("density", 2 * np.exp(-5)), ("temperature", 0.5), ("velocity_x", 0.3)):
        np.testing.assert_allclose(simulation.field(name), value, rtol=1e-12)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"mass": -1e3}, r"takes all the gas, or more, in a step of .* in .*cell \(0, 0\)"),
        ({"mass": 1.0, "scalar_dust": 1.0}, r"needs a table \[scalars.dust\]"),
        ({"velocity_x": 1.0}, "describes added gas, but no mass"),
        ({"mass": 1.0, "temperature": -1.0}, "temperature that is negative"),
    ],
)
def test_a_bad_mass_source_is_named_and_the_results_so_far_are_kept(rates, message, tmp_path):
    case = itompi.Case.load(ONE_BURST, {"injections": {}, "output": {"directory": tmp_path, "interval": 0.02}})
    with pytest.raises(itompi.RunError, match=message):
        itompi.Simulation(case, sources=[lambda gas, dt: rates if gas.time >= 0.02 else {}]).run(quiet=True)
    assert itompi.load(tmp_path).time == itompi.load_run(tmp_path).diagnostics["time"][-1] == 0.02


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"injections.star.scalar": "ejcta"}, "no dye 'ejcta'; the case has ejecta"),
        ({"injections.star.region.radius": 0.01}, "no cell has its centre there"),
        ({"injections.star.start": 0.0}, "either times"),
        ({"injections.star.times": None}, "either times"),
        ({"injections.star.times": [-1]}, "times"),
        ({"injections.star.mass": -1}, "mass"),
        ({"injections.star.mass": 0}, "needs a mass"),
        ({"injections.star.velocity": [1, 2, 3]}, "each of the grid's 2 axes"),
        ({"gas.eos": "isothermal"}, "isothermal gas cannot be heated"),
        ({"injections.sinks": BURST}, "name must be"),
        ({"units": REMNANT["units"], "injections.star.mass": "1 Msun/yr"}, "Amounts go with times"),
    ],
)
def test_bad_injections_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        itompi.Simulation(itompi.Case.load(ONE_BURST, overrides))
