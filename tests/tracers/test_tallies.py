"""Tallies against the gas's own integrals, and against closed forms."""

import re

import numpy as np
import pytest
import unyt
from flows import columns_by_id, population_of, uniform_fluxes, unit_grid

import itompi
from itompi.case.keys.species import Species
from itompi.tracers.flow import Step, make_flow
from itompi.tracers.sampling import interpolated
from itompi.tracers.stride import Interval
from itompi.tracers.tallies.formulas import Formulas
from itompi.units import Scales

STRIDES = [("monte-carlo", None), ("flux", 1), ("flux", 20), ("flux-ito", "auto")]
KINDS = {
    "inside": "time(4 < x < 7)",
    "age": "time(density > 0)",
    "first": "first(4 < x < 7)",
    "last": "last(4 < x < 7)",
    "lowest": "min(marker)",
    "highest": "max(marker)",
    "never": "first(density < 0)",
}


def species_of(method, every, **more):
    return {"method": method, **({} if every is None else {"every": every}), **more}


def drifting(method, every, starts):
    """Tracers in gas that goes along x at unit speed, past one marked cell and one that is marked the other way."""
    grid, marker = unit_grid((16, 3, 2)), np.zeros((16, 3, 2))
    marker[5], marker[8] = 0.1, -3.0
    population = population_of(grid, **species_of(method, every, positions="given", tallies=KINDS, peaks=["marker"]))
    fields = {"density": np.ones(grid.cells), "marker": marker}
    population.seed_from(fields["density"], [np.column_stack([starts, starts % 3, starts % 2])])
    flow = make_flow(
        grid, population.slabs.mesh, fields["density"], uniform_fluxes(grid.cells, (1, 0.3, 0)), 0.25, None, None
    )
    return population, fields, flow


@pytest.mark.parametrize("every", [1, 7, 100])
def test_a_steady_wind_gives_the_closed_forms_at_any_stride(every):
    starts = np.linspace(0.05, 3.95, 300)
    population, fields, flow = drifting("flux", every, starts)
    population.see(fields.__getitem__)
    for _ in range(40):
        population.advance(Step(flow, (), (population.seen, population.seen)))
    population.flush()
    found = columns_by_id(population)
    expected = {"inside": 3.0, "age": 10.0, "first": 4 - starts, "last": 7 - starts, "lowest": -3.0, "highest": 0.1}
    for name, value in expected.items():
        np.testing.assert_allclose(found[f"tally_{name}"], value, rtol=1e-12, err_msg=name)
    assert np.isnan(found["tally_never"]).all()
    assert np.all((found["peak_marker_time"] >= 5 - starts - 1e-9) & (found["peak_marker_time"] <= 6 - starts + 1e-9))
    blurred = ["tally_inside of test", "tally_age of test"]
    assert list(population.warnings) == blurred * (every == 100)


def test_backward_the_first_time_is_still_the_earliest():
    starts = np.linspace(10.05, 13.95, 300)
    population, fields, flow = drifting("flux", 1, starts)
    values = population.tallies.values(fields.__getitem__)
    moved = tuple(5.0 * flux for flux in flow.mass_flux)
    for start in (5.0, 0.0):
        population.follow(Interval(flow.density, moved, None, 5.0, values=(values, values)), start, start + 5, True)
    found = columns_by_id(population)
    for name, value in {"inside": 3.0, "age": 10.0, "first": 14 - starts, "last": 17 - starts, "lowest": -3}.items():
        np.testing.assert_allclose(found[f"tally_{name}"], value, rtol=1e-12, err_msg=name)


def blob(x, y):
    ball = (x - 0.4) ** 2 + (y - 0.25) ** 2 < 0.15**2
    return {"density": 1.0 + 9.0 * ball, "pressure": 1.0, "velocity_x": 2.0 * ~ball, "velocity_y": 0.3}


@pytest.mark.parametrize("x_faces", ["periodic", ["inflow", "outflow"]])
def test_the_tracers_sum_is_the_gas_own(tmp_path, x_faces):
    tallies = {"dose": "integral(density**2)", "warm": "time(0.3 < temperature < 0.9)", "top": "max(temperature)"}
    species = {f"s{n}": species_of(*stride, count=150_000, tallies=tallies) for n, stride in enumerate(STRIDES)}
    case = {
        "grid": {"cells": [40, 20], "size": [1.0, 0.5], "boundaries": [x_faces, "periodic"]},
        "time": {"end": 0.3},
        "output": {"directory": str(tmp_path)},
        "tracers": species,
    }
    times, sums = [], []

    def add_up(simulation):
        density, temperature = simulation.field("density"), simulation.field("temperature")
        times.append(simulation.time)
        sums.append([np.sum(density**3), np.sum(density * ((temperature > 0.3) & (temperature < 0.9)))])

    simulation = itompi.Simulation(itompi.Case.load(case), initial=blob)
    add_up(simulation)
    simulation.run(callbacks=add_up, quiet=True)
    own = np.trapezoid(sums, times, axis=0) / 40**2
    run = itompi.load_run(tmp_path)
    for name in species:
        parts = [run.snapshots[-1].species[name], *([run.exits[name]] if x_faces != "periodic" else [])]
        found = [sum(part.masses @ part.field(f"tally_{tally}") for part in parts) for tally in ("dose", "warm")]
        np.testing.assert_allclose(found, own, rtol=0.02, err_msg=name)
    doubted = [text.split("'")[1] for text in run.summary["warnings"] if "depends on the stride" in text]
    assert sorted(doubted) == ["s2", "s3"]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("time(densty > 1)", "at character 6: there is no field densty"),
        ("max(z)", "no field z"),
        ("density", "a tally is"),
    ],
)
def test_a_bad_tally_is_refused_with_the_case(text, complaint):
    with pytest.raises(itompi.InputError, match=f"(?s)tracers.gas.tallies.bad.*{complaint}"):
        itompi.Case.load("cloud-wind", {"tracers.gas.tallies": {"bad": text}})


def test_an_interpolated_temperature_is_that_of_the_interpolated_pressure_and_density():
    slabs, rng = population_of(unit_grid((4, 5, 3))).slabs, np.random.default_rng(2)
    gas = {"density": rng.choice([1.0, 100.0], (4, 5, 3)), "pressure": rng.uniform(1, 2, (4, 5, 3))}
    gas["temperature"] = gas["pressure"] / gas["density"]
    points = rng.uniform(0, 3, (200, 3))
    temperature, pressure, density = interpolated(slabs, points, [*gas][::-1], lambda name, at: gas[name][tuple(at)]).T
    np.testing.assert_allclose(temperature, pressure / density, rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "unit", "without_units"),
    [
        ("time(density > 1)", "s", "s"),
        ("last(density > 1)", "s", "s"),
        (" min( temperature )", "K", "cm**2/s**2"),
        ("integral(density**2 * sqrt(temperature))", "g**2/cm**6*K**0.5*s", "g**2/cm**5"),
        ("max(x * pressure)", "g/s**2", "g/s**2"),
        ("integral(vorticity)", "dimensionless", "dimensionless"),
        ("max(vorticity / temperature)", "1/(s*K)", "s/cm**2"),
        ("max(abs(magnetic_x))", "gauss", "gauss"),
        ("max(magnetic_x * velocity_x)", "gauss*cm/s", "gauss*cm/s"),
        ("max(magnetic_x**2 / density)", "cm**2/s**2", "cm**2/s**2"),
        ("max(sqrt(pressure))", "g**0.5/cm**0.5/s", "g**0.5/cm**0.5/s"),
        ("min(pressure / density**(5/3))", "erg*cm**2/g**(5/3)", "erg*cm**2/g**(5/3)"),
        ("integral(scalar_dye)", "s", "s"),
        ("max(Ye)", "dimensionless", "dimensionless"),
    ],
)
def test_a_tally_declares_the_unit_of_its_formula(text, unit, without_units):
    species = Species.checked({"tallies": {"a": text}})
    names = {"code_mass": "g", "code_length": "cm", "code_time": "s", "code_magnetic": "gauss"}
    for scales, expected in ((Scales(2.0, 3.0, 5.0, 0.6), unit), (None, without_units)):
        own = Formulas(species, scales).columns[0].unit
        assert ("code_magnetic" in own) == ("gauss" in expected)
        declared = re.sub(r"code_\w+", lambda name: names[name[0]], own)
        assert unyt.Unit(declared).dimensions == unyt.Unit(expected).dimensions


def test_a_method_whose_sum_is_not_the_gas_own_says_so_and_an_unbiased_one_does_not(tmp_path):
    tallies = {"dose": "integral(density**2)", "age": "time(density > 0)"}
    tracers = {method: {"method": method, "count": 150_000, "tallies": tallies} for method in ("ito3", "monte-carlo")}
    grid = {"cells": [40, 20], "size": [1.0, 0.5]}
    case = {"grid": grid, "time": {"end": 0.15}, "output": {"directory": str(tmp_path)}, "tracers": tracers}
    simulation = itompi.Simulation(itompi.Case.load(case), initial=blob)
    with pytest.warns(UserWarning, match="than the gas's own"):
        simulation.run(quiet=True)
    run = itompi.load_run(tmp_path)
    (warning,), species, density = (
        run.summary["warnings"],
        run.snapshots[-1].species["ito3"],
        simulation.field("density"),
    )
    shortfall = 1.0 - species.masses @ species.field("density") ** 2 / (np.sum(density**3) / 40**2)
    assert warning.startswith(f"tally_dose of 'ito3' grew {100 * shortfall:.0f}% slower")


@pytest.mark.filterwarnings("ignore:tally_")
@pytest.mark.parametrize("sign", [1, -1])
def test_an_extreme_passes_a_level_for_as_many_tracers_at_any_stride_and_as_a_condition_says(sign, tmp_path):
    def waves(x):
        density, pressure = 1.4 + sign * 0.5 * np.sin(4 * np.pi * x) ** 5, 1 + 0.5 * np.cos(4 * np.pi * x)
        return {"density": density, "pressure": pressure, "velocity_x": sign * 0.7}

    tallies = {"first": "first(density > 1.5)", "most": "max(density)", "least": "min(-density)"}
    tracers = {f"every_{n}": species_of("flux", n, count=20_000, tallies=tallies) for n in (1, "auto")}
    case = {"grid": {"cells": [37]}, "time": {"end": 0.3}, "output": {"directory": str(tmp_path)}, "tracers": tracers}
    itompi.Simulation(itompi.Case.load(case), initial=waves).run(quiet=True)
    species = itompi.load(tmp_path).species
    truth = np.isfinite(species["every_1"].field("tally_first")).mean()
    assert 0.2 < truth < 0.9
    for name, found in species.items():
        # The limit is the share of the gas in one cell.
        assert abs((found.field("tally_most") > 1.5).mean() - truth) < 1 / 37, name
        assert np.array_equal(found.field("tally_least"), -found.field("tally_most"))


@pytest.mark.parametrize("keys", [species_of("ito3", None), species_of("flux", 1), species_of("flux-ito", "auto")])
def test_the_heat_of_an_explosion_counts_from_its_time_live_and_in_a_replay_either_way(keys, tmp_path):
    tallies = {"hot": "time(temperature > 2)", "first": "first(temperature > 2)", "dose": "integral(temperature)"}
    everywhere = {"shape": "box", "low": [0.0], "high": [1.0]}
    case = {
        "grid": {"cells": [8]},
        "initial": {"problem": "uniform"},
        "injections": {"blast": {"region": everywhere, "times": [0.3], "energy": 6.0}},
        "time": {"end": 0.5},
        "output": {"directory": str(tmp_path / "live")},
        "tracers": {"traced": keys | {"count": 50, "tallies": tallies}},
    }
    itompi.Simulation(itompi.Case.load(case)).run(quiet=True)
    cold, hot = (snapshot.gas["temperature"].mean() for snapshot in itompi.load_run(tmp_path / "live").snapshots)
    results = [itompi.load(tmp_path / "live")]
    for start, end, index in (("first", "last", -1), ("last", "first", 0)):
        options = {"start": start, "end": end, "count": 50, "set": keys | {"tallies": tallies}, "quiet": True}
        itompi.trace(tmp_path / "live", tmp_path / start, **options)
        results.append(itompi.load_run(tmp_path / start).snapshots[index])
    for result in results:
        for name, expected in (("hot", 0.2), ("first", 0.3), ("dose", 0.3 * cold + 0.2 * hot)):
            np.testing.assert_allclose(result.species["traced"].field(f"tally_{name}"), expected, rtol=1e-6)
