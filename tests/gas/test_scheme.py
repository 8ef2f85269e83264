import h5py
import numpy as np
import plain_gas
import pytest
from exact_solutions import riemann_solution
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_gas import NAMES
from support import DATA, simulate

import itompi
from itompi.gas import sweeper

FACES = st.one_of(st.just("periodic"), st.tuples(*[st.sampled_from(["outflow", "reflecting"])] * 2).map(list))


def primitives(simulation):
    return np.array([simulation.field(name) for name in NAMES])


def totals(simulation, gamma):
    return plain_gas.conserved(primitives(simulation), gamma).sum(axis=(1, 2, 3))


def test_mach_15_turbulence_matches_ramses():
    path = DATA / "turbulence_32.h5"
    with h5py.File(path) as reference:
        overrides = {"grid.cells": [32] * 3, "initial": {"problem": "file", "path": path}, "tracers": {}}
        overrides |= {"gas.cfl": reference.attrs["cfl"], "time.end": 1.0, "output.interval": None}
        simulation = itompi.Simulation(itompi.Case.load("turbulence", overrides))
        for steps in (51, 227):
            while simulation.steps < steps:
                simulation.step()
            expected = reference[f"expected/step_{steps}"]
            assert simulation.time == pytest.approx(expected.attrs["time"], rel=1e-10)
            np.testing.assert_allclose(simulation.field("density"), expected["density"][:], rtol=1e-8, atol=0)


@settings(max_examples=60)
@given(
    axes=st.lists(st.tuples(st.sampled_from([2, 3, 7, 9, 27, 131]), st.floats(0.5, 2), FACES), min_size=1, max_size=3),
    limiter=st.sampled_from(["moncen", "minmod", "constant"]),
    solver=st.sampled_from(["hllc", "hll", "llf"]),
    drift=st.sampled_from([0.0, 3.0, -3.0]),
    threads=st.integers(1, 3),
)
def test_a_step_equals_the_plain_formulas_on_any_grid(axes, limiter, solver, drift, threads):
    cells, size, boundaries = map(list, zip(*axes, strict=True))
    start = np.random.default_rng(1).uniform(1.0, 1.3, (5, *(*cells, 1, 1)[:3]))
    start[1:4] += drift - 1.15
    tables = {
        "grid": {"cells": cells, "size": size, "boundaries": boundaries},
        "gas": {"gamma": 1.4, "reconstruction": limiter, "riemann": solver, "dual_energy": False},
        "time": {"max_steps": 1, "end": 9.0},
    }
    simulation = simulate(tables, initial=lambda x, y, z: dict(zip(NAMES, start, strict=True)), threads=threads)
    grid = itompi.Grid(cells, size, boundaries)
    sound = np.sqrt(1.4 * start[4] / start[0])
    dt = 0.8 / sum((abs(start[1 + d]) + sound) / h for d, h in enumerate(grid.spacing)).max()
    assert simulation.time == pytest.approx(dt, rel=1e-13)
    expected = plain_gas.step(start, dt, grid, 1.4, limiter, solver)
    np.testing.assert_allclose(plain_gas.conserved(primitives(simulation), 1.4), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("eos", ["ideal", "isothermal"])
@pytest.mark.parametrize("solver", ["hllc", "hll", "llf"])
def test_a_sound_wave_converges_at_second_order(eos, solver):
    def wave(x, y, z):
        ripple = 1e-7 * np.sin(2 * np.pi * (x + y))
        return dict(zip(NAMES, [1 + ripple, ripple / 2**0.5, ripple / 2**0.5, 0, 0.6 + ripple], strict=True))

    errors = []
    for n in (32, 64):
        tables = {
            "grid": {"cells": [n, 2 * n]},
            "gas": {"eos": eos, "riemann": solver},
            "time": {"end": 2**-0.5},
        }
        x, y = np.meshgrid((np.arange(n) + 0.5) / n, (np.arange(2 * n) + 0.5) / (2 * n), indexing="ij")
        errors.append(abs(simulate(tables, initial=wave).field("density")[..., 0] - wave(x, y, 0)["density"]).mean())
    assert np.log2(errors[0] / errors[1]) > 1.8


@pytest.mark.parametrize("solver", ["hllc", "hll", "llf"])
def test_sod_matches_the_exact_solution_alike_along_every_axis(solver):
    exact = riemann_solution(((np.arange(200) + 0.5) / 200 - 0.5) / 0.2, (1, 0, 1), (0.125, 0, 0.1), 1.4)[0]
    profiles = []
    for axis in range(3):
        cells = np.roll([200, 2, 3], axis)
        overrides = {
            "grid": {"cells": cells, "boundaries": "outflow"},
            "initial.axis": "xyz"[axis],
            "tracers": {},
        }
        density = simulate("sod", overrides | {"gas.riemann": solver}).field("density")
        profiles.append(np.moveaxis(density, axis, 0).reshape(200, -1))
    # A jump of 0.16 and one of 0.14, each smeared over a few cells, would give this error.
    assert abs(profiles[0] - exact[:, None]).mean() < 0.3 * 2.5 / 200
    np.testing.assert_allclose(profiles[1:], [profiles[0]] * 2, rtol=1e-11)


@pytest.mark.parametrize("cells", [[50], [14, 134], [9, 26, 11]])
def test_mass_momentum_and_energy_are_conserved_to_round_off(cells):
    overrides = {"grid.cells": cells, "gas.gamma": 1.4, "initial.mach": 1.0, "tracers": {}}
    before = totals(simulate("turbulence", overrides | {"time.max_steps": 0}), 1.4)
    after = totals(simulate("turbulence", overrides | {"time.end": 0.5}), 1.4)
    np.testing.assert_allclose(after, before, rtol=0, atol=1e-13 * before[4])


def test_a_row_gives_the_same_bits_whole_and_repeated_over_two_tiles():
    noise = np.random.default_rng(2).uniform(-1, 1, (6, 3, 4, 45))
    values = [3 ** noise[0], *(9 * noise[1:4]), 3 ** noise[4], noise[5]]

    def after(repeats):
        fields = {name: np.tile(field, repeats) for name, field in zip([*NAMES, "scalar_a"], values, strict=True)}
        grid = {"cells": [3, 4, 45 * repeats], "size": [3, 4, 45 * repeats]}
        case = {"grid": grid, "scalars": {"a": {}}, "time": {"max_steps": 4, "end": 9.0}}
        simulation = simulate(case, initial=lambda x, y, z: fields)
        return np.array([simulation.field(name) for name in fields])

    assert np.array_equal(np.tile(after(1), 3), after(3))


def test_walls_keep_mass_and_energy_in():
    overrides = {
        "grid.cells": [10, 9, 8],
        "grid.boundaries": "reflecting",
        "gas.gamma": 1.4,
        "initial.mach": 1.0,
    }
    before, after = (totals(simulate("turbulence", overrides | {"time.end": end}), 1.4) for end in (0.0, 0.5))
    np.testing.assert_allclose(after[[0, 4]], before[[0, 4]], rtol=1e-13)


@pytest.mark.parametrize("eos", ["ideal", "isothermal"])
def test_cgs_units_give_the_same_scaled_answer(eos):
    density, speed, length = 1.67e-24, 2e4, 3.086e19
    common = {"grid.cells": [12] * 3, "gas.eos": eos, "tracers.gas.per_cell": 2, "output.interval": None}
    common |= {"tracers.other": {"method": "sgs-ito", "per_cell": 2, "mass_weighted": True}}
    plain = simulate("turbulence", common | {"time.end": 0.05})
    units = {"grid.size": [length] * 3, "initial.density": density, "initial.pressure": density * speed**2}
    cgs = simulate("turbulence", common | units | {"gas.sound_speed": speed, "time.end": 0.05 * length / speed})
    assert cgs.steps == plain.steps
    np.testing.assert_allclose(cgs.field("density") / density, plain.field("density"), rtol=1e-8)
    for name, tracers in plain.tracers.items():
        # A float32 coefficient that rounds the other way moves a tracer by 1e-7 of a cell.
        np.testing.assert_allclose(cgs.tracers[name].positions / length, tracers.positions, atol=1e-5)


@pytest.mark.parametrize(
    "overrides",
    [
        {"initial.mach": 50.0, "time.end": 0.06},
        {"initial.mach": 50.0, "time.end": 0.06, "gas.eos": "isothermal"},
        {"gas.gamma": 5 / 3},
        {"gas.eos": "isothermal"},
    ],
)
def test_violent_turbulence_reaches_its_end_without_gaining_mass(overrides):
    simulation = simulate("turbulence", {"grid.cells": [24] * 3, "tracers": {}} | overrides)
    assert simulation.field("density").min() > 0.0
    assert simulation.field("density").mean() == pytest.approx(1.0, rel=1e-13)


def rough_gas(x, y, z):
    """Densities over four decades and speeds to Mach 20, unrelated from cell to cell."""
    noise = [np.sin(1e4 * (n * x + (n + 1.7) * y + (n + 3.1) * z) ** 2) for n in range(1, 5)]
    return dict(zip(NAMES, [100 ** noise[0], *(20 * np.array(noise[1:])), 100 ** noise[0]], strict=True))


def test_the_first_order_fallback_keeps_density_positive_and_hands_tracers_the_fluxes_it_used():
    tables = {
        "grid": {"cells": [12, 30]},
        "gas": {"cfl": 1.0, "gamma": 1.0001, "reconstruction": "moncen"},
        "tracers": {"a": {"count": 5000}},
    }
    simulation = itompi.Simulation(itompi.Case.load(tables), initial=rough_gas)
    gas = simulation._system.gas
    for _ in range(30):
        before, time = simulation.field("density"), simulation.time
        simulation.step()
        loss = sum(np.diff(flux, axis=d) * n for d, (flux, n) in enumerate(zip(gas.mass_flux(), (12, 30), strict=True)))
        after = simulation.field("density")
        assert after.min() > 0.0
        np.testing.assert_allclose(after, before - (simulation.time - time) * loss, atol=1e-11)
    assert gas.first_order_steps > 0
    assert after.sum() == pytest.approx(before.sum(), rel=1e-14)
    # A redone step must move tracers once, and lose none.
    assert np.array_equal(np.sort(simulation.tracers["a"].ids), np.arange(5000))
    assert simulation.tracers["a"].time == simulation.time


@pytest.mark.slow
@pytest.mark.parametrize("gas", [{"sgs": True}, {"eos": "isothermal", "riemann": "hll"}, {"magnetic": True}], ids=str)
def test_vectors_along_a_line_give_the_bits_of_the_ordinary_sweep(gas, monkeypatch):
    def initial(x, y, z):
        field = {"magnetic_x": 3.0, "magnetic_z": 2.0} if "magnetic" in gas else {}
        return rough_gas(x, y, z) | {"scalar_a": x > 0.4} | field

    def run():
        tables = {"grid": {"cells": [333], "boundaries": [["reflecting", "diode"]]}, "gas": gas, "scalars": {"a": {}}}
        tables |= {"gravity": {"acceleration": [-30.0]}, "time": {"max_steps": 40}, "tracers": {"a": {"count": 9}}}
        return simulate(tables, initial=initial, threads=2)._system.gas

    along_line = run()
    monkeypatch.setattr(sweeper, "Line", sweeper.Tiles)
    ordinary = run()
    assert np.array_equal(along_line.conserved, ordinary.conserved)
    assert np.array_equal(along_line.mass_flux(), ordinary.mass_flux())
    assert along_line.floors == ordinary.floors
    assert along_line.diagnostics() == pytest.approx(ordinary.diagnostics(), rel=1e-12)
