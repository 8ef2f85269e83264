"""Sink particles: what they conserve, when they form, and how fast they grow."""

import numpy as np
import pytest
from source_aids import advance, ratio_of, totals

import itompi
from itompi.errors import InputError
from itompi.reproduce import sources as studies
from itompi.reproduce.accretion_flows import shu_factor

SIDES = np.array([2.0, 1.5, 1.8])
# Unequal cells. One sink is on a corner of the box, two share cells across a face, and one crosses a face.
CLUSTER = {
    "grid": {"cells": [16, 14, 15], "size": SIDES.tolist()},
    "initial": {"mach": 1.5},
    "gravity": {"self": True},
    "sinks": {
        "initial": [
            {"mass": 0.3, "position": [0, 0, 1.8]},
            {"mass": 0.4, "position": [1.0, 0.2, 0.9], "velocity": [0.2, -0.5, 0]},
            {"mass": 0.2, "position": [1.0, 1.3, 0.9], "velocity": [0, 1.0, 0.1]},
            {"mass": 0.1, "position": [1.9, 0.75, 0.6], "velocity": [3.0, 0, 0]},
        ]
    },
    "time": {"end": 0.25},
}
GASES = {
    "isothermal": {"gas.eos": "isothermal"},
    "ideal": {},
    "magnetic": {"gas.magnetic": True, "initial.magnetic": [0.3, 0.5, -0.2]},
}


def start(tables, overrides=None, **options):
    return itompi.Simulation(itompi.Case.load(tables, overrides), **options)


def sinks_of(simulation):
    return simulation._system.sinks


def mass_and_momentum(simulation):
    density, sinks = simulation.field("density") * simulation._system.grid.cell_volume, sinks_of(simulation)
    momentum = [(density * simulation.field(f"velocity_{axis}")).sum() for axis in "xyz"]
    return np.array([density.sum() + sinks.masses.sum(), *(momentum + sinks.velocities @ sinks.masses)])


@pytest.mark.parametrize("gas", ["isothermal", "ideal", pytest.param("magnetic", marks=pytest.mark.slow)])
def test_mass_and_momentum_are_conserved_through_accretion_and_mergers(gas):
    simulation = start(
        CLUSTER, GASES[gas] | {"scalars.all": {"region": {"shape": "box", "low": [0] * 3, "high": [2] * 3}}}
    )
    before, first = mass_and_momentum(simulation), totals(simulation)
    advance(simulation)
    sinks, last = sinks_of(simulation), totals(simulation)
    np.testing.assert_allclose(mass_and_momentum(simulation), before, rtol=0, atol=1e-13)
    assert [merger[1:] for merger in sinks.mergers] == [[2, 1]]
    assert sinks.ids.tolist() == [0, 1, 3]
    assert sinks.columns()["x"][-1] < 1.0
    assert -last["mass_sinks"] == pytest.approx(sinks.masses.sum() - 1.0, abs=1e-13)
    assert last["mass"] - last["mass_sinks"] == pytest.approx(first["mass"], rel=1e-13)
    assert -last["mass_sinks"] > 0.03
    np.testing.assert_allclose(simulation.field("scalar_all"), 1.0, rtol=1e-12)
    if gas != "isothermal":
        unexplained = last["energy"] - first["energy"] - last["energy_sinks"] - last["energy_gravity"]
        assert abs(unexplained) < 0.02 * last["energy_gravity"]
    if gas == "magnetic":
        assert abs(simulation.field("divergence_b")).max() < 1e-12


def clump(centre, speed=(0.0, 0.0, 0.0), inward=2.0):
    def initial(*position):
        offsets = [(x - c + 0.5) % 1.0 - 0.5 for x, c in zip(position, centre, strict=True)]
        shape = np.exp(-sum(d * d for d in offsets) / 0.15**2)
        flow = {f"velocity_{a}": u - inward * d * shape / 0.15 for a, d, u in zip("xyz", offsets, speed, strict=True)}
        return {"density": 1.0 + 200.0 * shape, **flow}

    return initial


CLUMP = {
    "grid": {"cells": [16] * 3},
    "gas": {"eos": "isothermal"},
    "gravity": {"self": True},
    "sinks": {},
    "time": {"end": 0.03},
}


def test_a_sink_forms_alike_anywhere_in_a_periodic_box():
    found = []
    for centre in ([0.5, 0.5, 0.5], [0.0, 0.5, 0.0], [0.0, 0.0, 0.0]):
        simulation = start(CLUMP, initial=clump(np.add(centre, 0.01)))
        before = mass_and_momentum(simulation)
        sink = sinks_of(advance(simulation)).columns()
        np.testing.assert_allclose(mass_and_momentum(simulation), before, rtol=0, atol=1e-13)
        found.append(
            [sink["mass"], *((sink[axis] - c + 0.5) % 1.0 - 0.5 for axis, c in zip("xyz", centre, strict=True))]
        )
    assert np.shape(found) == (3, 4, 1)
    assert found[0][0] > 1.0
    np.testing.assert_allclose(found[0][1:], 0.01, atol=0.01)
    np.testing.assert_allclose(found[1:], found[:1] * 2, rtol=1e-9)


def test_a_moving_clump_makes_the_same_sink():
    still, moving = (sinks_of(advance(start(CLUMP, initial=clump([0.51] * 3, (0, u, 0))))) for u in (0.0, 10.0))
    assert moving.masses == pytest.approx(still.masses, rel=0.1)
    assert moving.velocities[:, 0] == pytest.approx([0, 10, 0], abs=0.3)


@pytest.mark.parametrize("why", ["expands", "is too light"])
def test_dense_gas_makes_no_sink_if_it(why):
    overrides = {"time.end": 0.005} | ({} if why == "expands" else {"gravity.G": 0.05, "sinks.density": 50.0})
    simulation = advance(start(CLUMP, overrides, initial=clump([0.51] * 3, inward=-4.0 if why == "expands" else 2.0)))
    assert simulation.field("density").max() > 100.0
    assert not len(sinks_of(simulation))


@pytest.mark.filterwarnings("ignore:.*Jeans length")
@pytest.mark.parametrize("normal", [(1, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1)])
def test_no_sink_forms_in_a_passing_shock(normal):
    def streams(x, y, z):
        speed = -10.0 * np.sin(2 * np.pi * np.tensordot(normal, [x, y, z], 1)) / np.linalg.norm(normal)
        noise = 1.0 + 0.01 * np.random.default_rng(1).standard_normal(x.shape)
        return {
            "density": 20.0 * noise,
            **{f"velocity_{a}": n * speed + 3.0 for a, n in zip("xyz", normal, strict=True)},
        }

    simulation, densest = start(CLUMP, {"time.end": 0.04}, initial=streams), 0.0
    while not simulation.finished:
        simulation.step()
        densest = max(densest, simulation.field("density").max())
    assert densest > np.pi * 16**2 / 16  # the threshold
    assert not len(sinks_of(simulation))


def test_unresolved_gas_that_makes_no_sink_is_warned_of():
    with pytest.warns(UserWarning, match="under 2 cells in gas that is not bound or not collapsing"):
        advance(start(CLUMP, {"gravity.G": 2.0, "time.max_steps": 1}, initial=clump([0.51] * 3, inward=-4.0)))


def test_sinks_that_fly_past_each_other_do_not_merge():
    pair = [{"mass": 0.01, "position": [0.5 - 0.03 * u, 0.5, 0.5 + 0.002 * u], "velocity": [u, 0, 0]} for u in (-8, 8)]
    overrides = {"sinks.initial": pair, "initial.problem": "uniform", "time.end": 0.06}
    sinks = sinks_of(advance(start(CLUMP, overrides)))
    assert sinks.columns()["x"] == pytest.approx([0.26, 0.74], abs=0.01)


def test_units_change_nothing():
    def grown(length, time, mass):
        units = {"length": f"{length} pc", "time": f"{time} Myr", "mass": f"{mass} Msun"}
        case = {
            "units": units,
            "grid": {"cells": [12] * 3, "size": ["1 pc"] * 3},
            "gas": {"eos": "isothermal", "sound_speed": "0.2 km/s"},
            "initial": {"problem": "collapse", "density": "1e-19 g/cm**3", "mach": 0.5, "k_max": 4},
            "gravity": {"self": True},
            "sinks": {"density": "1.5e-19 g/cm**3"},
            "time": {"end": "0.3 Myr"},
        }
        return sinks_of(advance(start(case))).masses * mass

    with pytest.warns(UserWarning, match="Jeans"):
        usual, cgs = grown(1, 1, 1), grown(3.24e-19, 3.17e-14, 5.03e-34)
    assert usual.sum() > 10.0
    assert cgs == pytest.approx(usual, rel=1e-8)


@pytest.mark.parametrize("gas", ["isothermal", "diatomic", "monatomic"])
@pytest.mark.parametrize("radius", [0.3, 2.5])
def test_a_sink_grows_at_bondis_rate(gas, radius, tmp_path):
    assert ratio_of(studies.bondi(24, gas, radius), tmp_path) == pytest.approx(1.0, abs=0.1)


@pytest.mark.parametrize("mach", [3.0, 10.0])
def test_a_fast_sink_grows_at_the_rate_of_hoyle_and_lyttleton(mach):
    # GM/u² is far under the radius of the sink, and the periodic images barely bend the wind.
    star = {"mass": 0.002 * mach**2, "position": [0.5] * 3, "velocity": [0, 0.6 * mach, 0.8 * mach]}
    overrides = {"sinks.initial": [star], "initial": {"problem": "uniform", "density": 1e-9}, "time.end": 0.5 / mach}
    rate = -totals(advance(start(CLUMP, overrides)))["mass_sinks"] / (0.5 / mach)
    assert rate == pytest.approx(4e-9 * np.pi * star["mass"] ** 2 / (mach**2 + 1) ** 1.5, rel=0.1, abs=0)


def test_a_singular_sphere_collapses_at_shus_rate(tmp_path):
    assert shu_factor(2.0001) == pytest.approx(0.975, rel=0.005)
    assert ratio_of(studies.shu(40, 4.0), tmp_path) == pytest.approx(1.0, abs=0.1)
    assert len(itompi.load_run(tmp_path).sinks.last["id"]) == 1


def test_a_binary_keeps_its_orbit(tmp_path):
    assert ratio_of(studies.binary(24, 6.0, 2), tmp_path) == pytest.approx(1.0, abs=0.05)
    last = itompi.load_run(tmp_path).sinks.last
    # Kepler's period brings it back to within a tenth of a turn.
    assert [last[axis][0] - last[axis][1] for axis in "xyz"] @ np.array([2, 2, 1]) / 18 > np.cos(0.2 * np.pi)


def test_a_run_from_a_snapshot_says_that_the_sinks_stay_behind(tmp_path):
    start(CLUSTER, {"time.max_steps": 1, "output.directory": tmp_path}).run(quiet=True)
    with pytest.warns(UserWarning, match="are not taken over"):
        start(CLUSTER, {"sinks": {}, "initial": {"problem": "file", "path": str(tmp_path / "snapshot_00001.h5")}})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"gravity": None}, "need self-gravity"),
        ({"grid.cells": [16, 16]}, "three axes"),
        ({"grid.cells": [16, 8, 16]}, "four times their radius"),
        ({"sinks.radius_in_cells": 1}, "radius_in_cells"),
        ({"sinks.density": "1e-18 g/cm**3"}, "units"),
        ({"sinks.initial": [{"mass": 1, "position": [0.5, 2, 0.5]}]}, r"initial\[0\].position: is outside"),
        ({"sinks.initial": [{"mass": 1, "position": [0.5, 0.5]}]}, "each of the grid's 3 axes"),
        ({"sinks.initial": [{"mass": 0, "position": [0.5] * 3}]}, "mass"),
    ],
)
def test_bad_sinks_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        itompi.Case.load(CLUMP, overrides)
