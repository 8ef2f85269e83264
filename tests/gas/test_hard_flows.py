"""Strong shocks, cold gas and vacuum, against exact and converged solutions."""

import json

import numpy as np
import pytest
from exact_solutions import noh_density, riemann_solution, sedov_density
from plain_gas import NAMES, conserved
from support import DATA, simulate
from tubes import GASES, LAYOUTS, PAPERS, centres, profile, run_tube, two_states

import itompi

INPUTS = DATA / "inputs"
each_layout = pytest.mark.parametrize("layout", LAYOUTS, ids=str)
pytestmark = pytest.mark.filterwarnings("ignore:With this scheme")


def gamma_of(gas):
    return GASES[gas].get("gamma", 1 + 1e-9)


def test_the_exact_solutions_have_their_published_values():
    # Toro's (2009) tests 1 and 3, and the shock radius of Kamm & Timmes (2007).
    sod = riemann_solution(np.array([0.5, 1.5]), (1, 0, 1), (0.125, 0, 0.1), 1.4)
    np.testing.assert_allclose(sod, [[0.42632, 0.26557], [0.92745] * 2, [0.30313] * 2], rtol=2e-5)
    blast = riemann_solution(np.array([22.0]), (1, 0, 1000), (1, 0, 0.01), 1.4)
    np.testing.assert_allclose(blast[:, 0], [5.99924, 19.5975, 460.894], rtol=1e-5)
    shock = 0.851072**-0.2
    np.testing.assert_allclose(sedov_density(shock * np.array([0.99999, 1.00001]), 1.0, 3, 1.4), [6, 1], rtol=1e-3)


def test_the_reported_collision_has_its_density_over_ten_cells():
    density = simulate(INPUTS / "collision.toml").field("density").ravel()
    assert (density > 51).sum() == 10
    np.testing.assert_allclose(np.sort(density)[-8:], 102, rtol=0.05)


@each_layout
@pytest.mark.parametrize(("gas", "mach"), [("ideal", 10), ("soft", 6), ("soft", 12), ("isothermal", 8)])
def test_colliding_flows_reach_the_exact_density(layout, gas, mach):
    end = 0.1 if gas == "ideal" else 0.08 * mach
    left, right = (1, mach, 1), (1, -mach, 1)
    density = profile(run_tube(two_states(left, right), layout, 64, end, GASES[gas]), "density", layout)
    exact = riemann_solution((centres(64) - 0.5) / end, left, right, gamma_of(gas))[0]
    assert density.max() == pytest.approx(exact.max(), rel=0.05)
    assert abs((density > 0.5 * exact.max()).sum() - (exact > 1).sum()) <= 2


def test_the_reported_shock_front_stays_flat():
    assert abs(simulate(INPUTS / "odd_even.toml").field("velocity_y")).max() < 0.005


def striped_shock(dimensions, along, across, gas, scheme):
    """The fastest flow along the front of a Mach-6 shock that has run 430 cells into a faint stripe."""
    gamma = gamma_of(gas)
    squeeze = (gamma + 1) * 36 / ((gamma - 1) * 36 + 2)
    cells = [{along: 480, across: 16}.get(axis, 1) for axis in range(dimensions)]

    def initial(*x):
        is_behind, stripe = x[along] < 16, 1 + 1e-3 * (np.floor(x[across]) == 8)
        return {
            "density": gamma * np.where(is_behind, squeeze, stripe),
            f"velocity_{'xyz'[along]}": np.where(is_behind, 6 * (1 - 1 / squeeze), 0.0),
            "pressure": np.where(is_behind, (72 * gamma - gamma + 1) / (gamma + 1), 1.0),
        }

    grid = {"cells": cells, "size": [n if n > 1 else 1e4 for n in cells]}
    grid["boundaries"] = ["outflow" if axis == along else "periodic" for axis in range(dimensions)]
    case = {"grid": grid, "gas": GASES[gas] | scheme, "time": {"end": 72.0}}
    return abs(simulate(case, initial=lambda x, y, z: initial(x, y, z)).field(f"velocity_{'xyz'[across]}")).max()


@pytest.mark.slow
@pytest.mark.parametrize("gas", GASES)
def test_a_strong_shock_does_not_break_into_stripes_along_any_axis(gas):
    # In soft gas the stripe bends the shock in earnest, and HLL, which cannot decouple, shows by how much.
    bound = max(0.005, 2 * striped_shock(2, 1, 0, gas, {"riemann": "hll"}))
    for axes in ((2, 0, 1), (2, 1, 0), (3, 1, 2), (3, 2, 1)):
        assert striped_shock(*axes, gas, {}) < bound


@pytest.mark.slow
def test_without_the_hybrid_solver_it_does():
    assert striped_shock(2, 1, 0, "ideal", PAPERS) > 0.005


@pytest.mark.parametrize("cells", [[32, 32, 32], [48, 48]], ids=str)
def test_cold_turbulence_keeps_its_entropy_and_its_energy(cells):
    start, end = (simulate(INPUTS / "cold_turbulence.toml", {"grid.cells": cells, "time.end": t}) for t in (0, 0.01))
    assert (end.field("pressure") / end.field("density") ** (5 / 3)).min() > 0.5
    before, after = (simulation._system.gas.diagnostics()["energy"] for simulation in (start, end))
    assert after == pytest.approx(before, rel=1e-13)
    assert end._system.gas.floors["pressure"] == 0


def test_every_floor_is_counted_and_reported(tmp_path):
    overrides = {"gas": PAPERS, "grid.cells": [16] * 3, "output.directory": tmp_path}
    simulation, floored = itompi.Simulation(itompi.Case.load(INPUTS / "cold_turbulence.toml", overrides)), []
    simulation.run(callbacks=[lambda s: floored.append((s.field("temperature") < 1e-19).sum())], quiet=True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["floors"]["pressure"] == sum(floored) > 0
    assert summary["floors"]["face"] > 0


@each_layout
@pytest.mark.parametrize("gas", ["ideal", "soft"])
def test_smooth_cold_gas_stays_adiabatic(layout, gas):
    def wave(x):
        return {"density": 1.0, "pressure": 1e-14, "velocity_x": 3.0 + np.sin(2 * np.pi * x)}

    simulation = run_tube(wave, layout, 64, 0.1, GASES[gas], ends="periodic")
    density, pressure = (profile(simulation, name, layout) for name in ("density", "pressure"))
    assert density.max() > 2.5
    np.testing.assert_allclose(pressure / density ** gamma_of(gas), 1e-14, rtol=1e-9)


@each_layout
@pytest.mark.parametrize("direction", [1, -1])
def test_gas_runs_into_a_vacuum_at_nearly_its_true_speed(layout, direction):
    sides = [(1, 0, 1), (1e-12, 0, 1e-12)][::direction]
    simulation = run_tube(two_states(*sides), layout, 400, 0.04, {})
    assert (direction * profile(simulation, "velocity_x", layout)).max() == pytest.approx(3.85, rel=0.05)


@pytest.mark.parametrize("gas", [{"gamma": 1.4}, GASES["soft"], GASES["isothermal"]], ids=str)
def test_a_front_in_near_vacuum_does_not_outrun_the_exact_one(gas):
    sides = (1, 0, 1), (1e-8, 0, 1e-8)
    speed = profile(run_tube(two_states(*sides), (1, 0), 400, 0.02, gas), "velocity_x", (1, 0)).max()
    exact = riemann_solution(np.linspace(0, 30, 300), *sides, gas.get("gamma", 1 + 1e-9))[1].max()
    assert 0.7 * exact < speed < 1.1 * exact


def density_error(left, right, gamma, end, layout, cells, scheme):
    simulation = run_tube(two_states(left, right), layout, cells, end, {"gamma": gamma, **scheme})
    exact = riemann_solution((centres(cells) - 0.5) / end, left, right, gamma)[0]
    assert scheme or simulation._system.gas.floors["pressure"] == 0
    return abs(profile(simulation, "density", layout) - exact).mean()


# Jumps limit these to first order, and contacts to 2/3: doubling the cells must take off a third of the error.
TUBES = {
    "einfeldt": ((1, -2, 0.4), (1, 2, 0.4), 1.4, 0.15),
    "noh": ((1, 1, 1e-9), (1, -1, 1e-9), 5 / 3, 0.6),
    "strong": ((1, 0, 1000), (1, 0, 0.01), 1.4, 0.012),
}


@pytest.mark.parametrize("layout", [(1, 0), (2, 1), (3, 1)], ids=str)
@pytest.mark.parametrize("name", TUBES)
def test_hard_tubes_converge_to_their_exact_solutions(name, layout):
    coarse, fine = (density_error(*TUBES[name], layout, cells, {}) for cells in (100, 200))
    # The cures may widen a shock, but must leave the error under that of half as many cells without them.
    assert fine < min(0.67 * coarse, density_error(*TUBES[name], layout, 100, PAPERS))


@pytest.mark.slow
@pytest.mark.parametrize("layout", [(1, 0), (3, 2)], ids=str)
def test_leblanc_has_its_shock_in_place(layout):
    sides, misses = ((1, 0, 0.2 / 3), (1e-3, 0, 2e-10 / 3)), []
    for n in (450, 900):
        density = profile(run_tube(two_states(*sides, 3.0), layout, n, 6.0, {}, 9.0), "density", layout)
        exact = riemann_solution((centres(n, 9.0) - 3) / 6, *sides, 5 / 3)[0]
        misses.append(abs((density > 2e-3).sum() - (exact > 2e-3).sum()) * 9 / n)
        assert density[centres(n, 9.0) > 7.5].max() == pytest.approx(4e-3, rel=0.03)
    # The shock has run 4.97.
    assert misses[1] < min(0.67 * misses[0], 0.03 * 4.97)


@pytest.mark.slow
def test_woodward_and_colellas_blasts_converge_to_the_papers_scheme_at_high_resolution():
    def blasts(x):
        return {"density": 1.0, "pressure": np.select([x < 0.1, x > 0.9], [1000.0, 100.0], 0.01)}

    def density(cells, gas, layout):
        found = profile(run_tube(blasts, layout, cells, 0.038, gas, ends="reflecting"), "density", layout)
        return found.reshape(200, -1).mean(axis=1)

    converged, papers = (density(n, {"gamma": 1.4, **PAPERS}, (2, 1)) for n in (3200, 200))
    for layout in ((1, 0), (3, 2)):
        coarse, fine = (abs(density(n, {"gamma": 1.4}, layout) - converged).mean() for n in (200, 400))
        assert fine < min(0.67 * coarse, abs(papers - converged).mean())


def radii(cells, size):
    return np.sqrt(sum(np.ix_(*[centres(n, size) ** 2 for n in cells])))


@pytest.mark.parametrize("cells", [[96, 96], pytest.param([40, 40, 40], marks=pytest.mark.slow)], ids=str)
def test_nohs_implosion_has_its_shock_and_its_plateau(cells):
    count = len(cells)

    def infall(*x):
        radius = np.sqrt(sum(along**2 for along in x[:count]))
        return {"density": 1.0, "pressure": 1e-9, **{f"velocity_{'xyz'[d]}": -x[d] / radius for d in range(count)}}

    # What the outer faces get wrong falls in at unit speed, and has not come within 0.4.
    case = {"grid": {"cells": cells, "boundaries": [["reflecting", "outflow"]] * count}, "time": {"end": 0.55}}
    density = simulate(case, initial=lambda x, y, z: infall(x, y, z)).field("density").reshape(cells)
    radius, width = radii(cells, 1.0), 1 / cells[0]
    exact, is_clear = noh_density(radius, 0.55, count, 5 / 3), abs(radius - 0.55 / 3) > 2 * width
    errors = abs(density / exact - 1)[is_clear & (radius > 0.2) & (radius < 0.4)]
    assert errors.mean() < 0.01
    # In three dimensions the shock's foot reaches up to five cells further along the axes.
    assert abs(density / exact - 1)[(radius > 0.55 / 3 + 5 * width) & (radius < 0.4)].max() < 0.05
    # The start heats the middle, which lowers the plateau by a share that falls as 1/(cells in the shock's radius).
    assert np.median(density[is_clear & (radius < 0.2)]) == pytest.approx(
        4**count, rel=count * width / (0.55 / 3) / 1.5
    )


@pytest.mark.parametrize(
    ("dimensions", "cells"), [(1, (100, 200)), (2, (32, 64)), pytest.param(3, (20, 40), marks=pytest.mark.slow)]
)
def test_sedovs_blast_converges_to_the_similarity_solution(dimensions, cells):
    errors = []
    for n in cells:
        # Walls make this one corner of the blast.
        radius, end = radii([n] * dimensions, 0.5), (0.2, 0.14, 0.08)[dimensions - 1]
        is_hot = (radius < 1.25 / n).reshape(*radius.shape, *[1] * (3 - dimensions))
        fields = {"density": 1.0, "pressure": 1e-5 + 0.4 * is_hot * n**dimensions / is_hot.sum()}
        grid = {"cells": [n] * dimensions, "size": [0.5] * dimensions, "boundaries": "reflecting"}
        case = {"grid": grid, "gas": {"gamma": 1.4}, "time": {"end": end}}
        simulation = simulate(case, initial=lambda x, y, z, fields=fields: fields)
        exact = sedov_density(radius, end, dimensions, 1.4)
        errors.append(abs(simulation.field("density").reshape(exact.shape) - exact).mean())
    assert errors[1] < 0.75 * errors[0]


@pytest.mark.slow
def test_at_a_strong_contact_pressure_does_not_run_ahead_of_the_total_energy():
    box = {"grid.cells": [200, 64], "grid.size": [1250, 400], "grid.origin": [-250, -200]}
    simulation = simulate("cloud-wind", box | {"tracers": {}, "time.end": 8.0})
    implied = conserved(np.array([simulation.field(name) for name in NAMES]), 5 / 3)[4]
    excess = np.maximum(implied - simulation._system.gas.replay_fields()["total_energy"], 0.0)
    # A cell that could draw on its debt would bring this to a tenth of the heat.
    assert excess.mean() < 0.01 * 1.5 * simulation.field("pressure").mean()


MILD = {
    "sod": ("sod", {"grid.cells": [128]}),
    "isothermal sod": ("sod", {"grid.cells": [128], "gas.eos": "isothermal"}),
    "shear": ("kelvin-helmholtz", {"grid.cells": [32, 32], "time.end": 0.5}),
    "contact": ("square-pulse", {"grid.cells": [4, 4, 32], "initial.contrast": 100.0, "time.end": 0.3}),
    "subsonic": ("turbulence", {"grid.cells": [12] * 3, "initial.mach": 0.5, "gas.gamma": 1.4, "time.end": 0.5}),
}


@pytest.mark.parametrize("name", MILD)
def test_on_mild_flows_the_defaults_give_the_papers_results_and_neither_warns(name):
    source, overrides = MILD[name]
    results = []
    for reconstruction, riemann in (PAPERS.values(), ("flattened", "hybrid")):
        scheme = {"gas.reconstruction": reconstruction, "gas.riemann": riemann, "tracers": {}}
        simulation = simulate(source, overrides | scheme)
        assert not simulation._system.warnings
        results.append(conserved(np.array([simulation.field(field) for field in NAMES]), 1.4))
    np.testing.assert_allclose(*results, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "overrides", "risk", "cure"),
    [
        ("collision", {"time.end": 0.05}, "pile up", 'reconstruction = "flattened"'),
        ("odd_even", {"time.end": 0.02}, "stripes", 'riemann = "hybrid"'),
        ("cold_turbulence", {"grid.cells": [12] * 3}, "cold gas", "dual_energy = true"),
        ("vacuum", {}, "cold gas", "dual_energy = true"),
    ],
)
def test_the_papers_scheme_warns_once_and_names_the_cure(name, overrides, risk, cure):
    scheme = {f"gas.{key}": value for key, value in PAPERS.items()}
    with pytest.warns(UserWarning) as caught:
        simulate(INPUTS / f"{name}.toml", overrides | scheme)
    (message,) = (str(warning.message) for warning in caught)
    assert risk in message
    assert cure in message
    assert not simulate(INPUTS / f"{name}.toml", overrides)._system.warnings


def test_dual_energy_is_on_unless_the_case_names_the_papers_scheme():
    def is_on(**gas):
        return itompi.Case.load({"gas": gas}).gas.dual_energy

    assert is_on() and is_on(riemann="hllc") and is_on(reconstruction="moncen") and is_on(**PAPERS, dual_energy=True)
    assert not (is_on(**PAPERS) or is_on(eos="isothermal") or is_on(dual_energy=False))


def test_cold_gas_in_cgs_units_gives_the_same_scaled_answer():
    density, speed, length = 1.67e-24, 2e4, 3.086e19
    plain = simulate(INPUTS / "cold_turbulence.toml", {"grid.cells": [12] * 3})
    units = {"grid.size": [length] * 3, "initial.density": density, "initial.pressure": density * speed**2}
    cgs = simulate(INPUTS / "cold_turbulence.toml", units | {"grid.cells": [12] * 3, "time.end": 0.01 * length / speed})
    np.testing.assert_allclose(cgs.field("pressure") / (density * speed**2), plain.field("pressure"), rtol=1e-8)
