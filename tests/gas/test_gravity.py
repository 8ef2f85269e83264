"""Fixed gravity and self-gravity against theory."""

import numpy as np
import pytest
from scipy.sparse import diags
from scipy.sparse.linalg import eigsh
from source_aids import totals
from support import simulate
from test_problems import start

import itompi
from itompi.gas.sources.poisson import PeriodicPoisson
from itompi.grid import Grid
from itompi.mesh import slab_shape
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team

pytestmark = pytest.mark.filterwarnings("ignore:.*(Jeans length|jumps across)")

# The number of axes, and the one that matters.
DIRECTIONS = [(1, 0), (2, 0), (2, 1), (3, 0), (3, 1), (3, 2)]


def along(direction, value, other):
    return [value if axis == direction[1] else other for axis in range(direction[0])]


def budget(simulation):
    found = totals(simulation)
    return found["energy"] - sum(value for name, value in found.items() if name.startswith("energy_"))


def fastest(simulation):
    return max(abs(simulation.field(f"velocity_{axis}")).max() for axis in "xyz")


def potential_file(folder, body, arguments="x, y, z"):
    (folder / "mine.py").write_text(f"import numpy as np\ndef phi({arguments}):\n    return {body}\n")
    return {"path": folder / "mine.py", "name": "phi"}


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("eos", ["ideal", "isothermal"])
def test_an_atmosphere_between_walls_stays_at_rest(direction, eos):
    def atmosphere(*coordinates):
        density = np.exp(-3.0 * (coordinates[direction[1]] + 7.0))
        return {"density": density, "pressure": density}

    grid = {
        "cells": along(direction, 64, 2),
        "size": along(direction, 1.0, 2.0),
        "origin": -7.0 * np.ones(direction[0]),
    }
    case = {"grid": grid | {"boundaries": along(direction, "reflecting", "periodic")}, "gas": {"eos": eos}}
    simulation = start(case, {"gravity.acceleration": along(direction, -3.0, 0), "time.end": 3.0}, initial=atmosphere)
    while not simulation.finished:
        simulation.step()
        assert fastest(simulation) < 1e-3


def test_an_atmosphere_in_the_users_potential_stays_at_rest_and_a_blast_in_it_keeps_its_energy(tmp_path):
    def atmosphere(x, y, heat=0.0):
        density = np.exp(-(x**2 + 2 * y**2))
        return {"density": density, "pressure": density * (1 + heat * (np.hypot(x - 0.3, y) < 0.2))}

    grid = {"cells": [48, 32], "size": [2.0, 1.2], "origin": [-1.0, -0.5], "boundaries": "reflecting"}
    case = {"grid": grid, "gravity": {"potential": potential_file(tmp_path, "x**2 + 2 * y**2", "x, y")}}
    assert fastest(simulate(case, {"time.end": 2.0}, initial=atmosphere)) < 1e-3
    first = budget(start(case, initial=lambda x, y: atmosphere(x, y, 30.0)))
    blast = simulate(case, {"time.end": 0.4}, initial=lambda x, y: atmosphere(x, y, 30.0))
    assert budget(blast) == pytest.approx(first, rel=1e-12)
    assert totals(blast)["energy_gravity"] < -0.01 * first


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_cold_gas_falls_freely_through_a_periodic_box_in_short_steps(direction):
    initial = {"problem": "uniform", "pressure": 1e-8}
    case = {"grid": {"cells": along(direction, 9, 3)}, "initial": initial, "time": {"end": 1.0}}
    simulation = start(case, {"gravity.acceleration": along(direction, -2.0, 0)})
    simulation.step()
    assert 0.5 * 2.0 * simulation.time**2 == pytest.approx(0.1 / 9)
    while not simulation.finished:
        simulation.step()
    np.testing.assert_allclose(simulation.field(f"velocity_{'xyz'[direction[1]]}"), -2.0, rtol=1e-12)
    np.testing.assert_allclose(simulation.field("pressure"), 1e-8, rtol=1e-5)


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_wind_that_climbs_against_gravity_stays_steady(direction, sign):
    """Isothermal flow keeps ρu and u²/2 + ln ρ + gx."""
    speeds = np.linspace(3.0, 2.0, 2001)
    heights = (4.5 - 0.5 * speeds**2 + np.log(speeds / 3.0)) / 1.5
    name = f"velocity_{'xyz'[direction[1]]}"

    def wind(*coordinates):
        speed = np.interp(0.5 + sign * (coordinates[direction[1]] - 0.5), heights, speeds)
        return {"density": 3.0 / speed, name: sign * speed}

    faces = along(direction, ["inflow", "diode"][::sign], "periodic")
    case = {"grid": {"cells": along(direction, 64, 2), "boundaries": faces}, "gas": {"eos": "isothermal"}}
    simulation = start(case, {"gravity.acceleration": along(direction, -1.5 * sign, 0)}, initial=wind)
    states = [simulation.field(name)]
    for time in (1.5, 2.0):
        while simulation.time < time:
            simulation.step()
        states.append(simulation.field(name))
    # The face holds the state of the first cell, which shifts the flow by a cell. The last cell is first order too.
    error = np.moveaxis(abs(states[1] - states[0]), direction[1], 0)[::sign]
    per_cell = abs(np.diff(states[0], axis=direction[1])).max()
    assert error[:-1].max() < per_cell
    assert error[-1].max() < 2 * per_cell
    np.testing.assert_allclose(states[2], states[1], rtol=1e-6)


@pytest.mark.parametrize("mach", [0.3, 2.0])
@pytest.mark.parametrize("vertical", [0, 1])
def test_a_wind_along_the_layers_of_an_atmosphere_stays_steady(mach, vertical):
    def wind(*coordinates):
        density = np.exp(-2.0 * coordinates[vertical])
        return {"density": density, "pressure": density, f"velocity_{'yx'[vertical]}": mach * np.sqrt(5 / 3)}

    direction = (2, vertical)
    grid = {"cells": along(direction, 48, 12), "boundaries": along(direction, "reflecting", ["inflow", "diode"])}
    case = {"grid": grid, "gravity": {"acceleration": along(direction, -2.0, 0)}, "time": {"end": 5.0}}
    first, last = start(case, initial=wind), simulate(case, initial=wind)
    for name in ("velocity_x", "velocity_y"):
        assert abs(last.field(name) - first.field(name)).max() / np.sqrt(5 / 3) < 1e-3
    np.testing.assert_allclose(last.field("density"), first.field("density"), atol=1e-3)


def layer_growth_rate(k, width, gravity=1.0, contrast=3.0, points=4000):
    """Of incompressible gas between walls: (ρw′)′ − k²ρw = −k²gρ′w/σ² (Chandrasekhar 1961)."""
    edges, h = np.linspace(-1, 1, points + 1, retstep=True)
    density = 0.5 * (contrast + 1) + 0.5 * (contrast - 1) * np.tanh((edges[:-1] + 0.5 * h) / width)
    sums = density[1:] + density[:-1]
    inertia = diags([-density[1:-1] / h**2, sums / h**2 + 0.5 * k**2 * sums, -density[1:-1] / h**2], [-1, 0, 1])
    buoyancy = diags(k**2 * gravity * np.diff(density) / h)
    return np.sqrt(eigsh(buoyancy, 1, inertia.tocsc(), which="LA")[0][0])


@pytest.mark.parametrize(
    ("cells", "vertical", "sign"),
    [
        ([32, 64], 1, -1),
        pytest.param([64, 32], 0, 1, marks=pytest.mark.slow),
        pytest.param([1, 32, 64], 2, -1, marks=pytest.mark.slow),
    ],
)
def test_rayleigh_taylor_grows_at_the_rate_of_linear_theory(cells, vertical, sign):
    direction = (len(cells), vertical)
    grid = {
        "cells": cells,
        "size": along(direction, 2.0, 1.0),
        "boundaries": along(direction, "reflecting", "periodic"),
    }
    initial = {"problem": "rayleigh-taylor", "contrast": 3.0, "pressure": 40.0, "width": 0.03, "amplitude": 1e-4}
    simulation = start({"grid": grid, "initial": initial, "gravity": {"acceleration": along(direction, sign, 0)}})
    times, sizes = [], []
    while simulation.time < 3.0:
        simulation.step()
        if simulation.time > 2.0 and simulation.steps % 20 == 0:
            speed = np.moveaxis(simulation.field(f"velocity_{'xyz'[vertical]}"), vertical, 0).reshape(64, 32)
            times.append(simulation.time)
            sizes.append(abs(np.fft.rfft(speed[31:33].mean(axis=0))[1]))
    assert np.polyfit(times, np.log(sizes), 1)[0] == pytest.approx(layer_growth_rate(2 * np.pi, 0.06), rel=0.03)


@pytest.mark.parametrize("cells", [[13], [10, 7], [5, 6, 9], [1, 1, 8], [70, 20, 14]])
def test_the_potential_solves_poissons_equation(cells):
    grid = Grid(cells, [1.0, 0.3, 2.0][: len(cells)])
    slabs = Slabs.even(grid, Ranks())
    density = np.random.default_rng(1).lognormal(size=slab_shape(slabs.mesh))
    potential = np.empty_like(density)
    PeriodicPoisson(slabs, Team(2), 0.7).solve(density, potential)
    phi = potential.reshape(cells)
    laplacian = sum((np.roll(phi, 1, a) - 2 * phi + np.roll(phi, -1, a)) / h**2 for a, h in enumerate(grid.spacing))
    np.testing.assert_allclose(laplacian, 4 * np.pi * 0.7 * (density - density.mean()).reshape(cells), atol=1e-9)


@pytest.mark.parametrize("waves", [[1], [0, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1], [1, -1, 1]])
@pytest.mark.parametrize(("eos", "over_jeans"), [("isothermal", 1.5), ("ideal", 0.7), ("ideal", 30.0)])
def test_jeans_waves_grow_or_oscillate_at_their_rate(waves, eos, over_jeans):
    """The wave is `over_jeans` Jeans lengths long, and starts at rest."""
    sides, gamma = [1.0, 0.8, 1.1][: len(waves)], 5 / 3 if eos == "ideal" else 1
    k = 2 * np.pi * np.array(waves) / sides

    def wave(*coordinates):
        ripple = 1e-6 * np.cos(sum(map(np.multiply, k, coordinates)))
        return {"density": 2.0 * (1 + ripple), "pressure": 2.0 * (1 / gamma + ripple)}

    exact = np.sqrt(abs(over_jeans**2 - 1) * (k @ k))
    grid = {"cells": [32 if n else 1 for n in waves], "size": sides}
    gravity = {"self": True, "G": over_jeans**2 * (k @ k) / (4 * np.pi * 2.0)}
    case = {"grid": grid, "gas": {"eos": eos}, "gravity": gravity}
    phase = 3.0 if over_jeans > 1 else 0.5 * np.pi
    ripple = start(case, initial=wave).field("density") - 2.0
    found = simulate(case, {"time.end": phase / exact}, initial=wave).field("density") - 2.0
    ratio = (found * ripple).sum() / (ripple**2).sum()
    assert (np.arccosh(ratio) if over_jeans > 1 else np.arccos(ratio)) == pytest.approx(phase, rel=0.02)


CLOUD = {
    "grid": {"cells": [20, 16, 18], "size": [1.0, 0.8, 0.9]},
    "initial": {"problem": "collapse", "mach": 0.5, "k_max": 3, "pressure": 0.1},
    "gravity": {"self": True, "G": 8.0},
    "time": {"end": 0.25},
}


def test_a_collapse_keeps_its_momentum_nearly_keeps_its_energy_and_warns_of_its_jeans_length():
    first, last = start(CLOUD), simulate(CLOUD)
    for axis in "xyz":
        assert totals(last)[f"momentum_{axis}"] == pytest.approx(totals(first)[f"momentum_{axis}"], abs=1e-14)
    assert budget(last) == pytest.approx(budget(first), abs=0.01 * totals(last)["energy_gravity"])
    simulation = start(CLOUD, {"gas": {"eos": "isothermal", "sound_speed": 0.4}})
    while np.sqrt(np.pi * 0.16 / (8.0 * simulation.field("density").max())) >= 4 * 0.05:
        assert "jeans" not in simulation._system.warnings
        simulation.step()
    assert f"At t = {simulation.time:.4g} the Jeans length" in simulation._system.warnings["jeans"]
    assert simulation.steps > 0


def test_a_collapse_is_the_same_in_cgs_with_newtons_constant():
    length, density = 3e18, 1e-20
    time = np.sqrt(8.0 / (6.6743e-8 * density))
    cgs = {"units": {"length": "cm", "time": "s", "mass": "g"}, "gravity.G": None, "time.end": 0.25 * time}
    cgs |= {"grid.size": length * np.array(CLOUD["grid"]["size"]), "grid.origin": [length, -length, 0]}
    cgs |= {"initial.density": density, "initial.pressure": 0.1 * density * (length / time) ** 2}
    ours = simulate(CLOUD, {"gravity.acceleration": [0, 0.5, 0]})
    theirs = simulate(CLOUD, cgs | {"gravity.acceleration": [0, 0.5 * length / time**2, 0]})
    np.testing.assert_allclose(theirs.field("density") / density, ours.field("density"), rtol=1e-8)


def test_gravity_waits_for_its_start():
    late = start(CLOUD, {"gravity.start": 0.05})
    plain = start(CLOUD, {"gravity": None})
    while late.time < 0.05:
        late.step()
        plain.step()
    assert late.field("density").tobytes() == plain.field("density").tobytes()
    assert totals(late)["energy_gravity"] == 0
    while not late.finished:
        late.step()
    assert late.field("density").max() > 1.5


def test_the_users_potential_wraps_on_periodic_axes_and_a_jump_there_is_reported(tmp_path):
    case = {
        "grid": {"cells": [8, 10], "origin": [-0.5, 0]},
        "initial": {"problem": "uniform"},
        "time": {"max_steps": 3},
    }
    well = simulate(case, {"gravity.potential": potential_file(tmp_path, "np.where(abs(x) < 0.5, x**2, np.nan)")})
    assert abs(totals(well)["momentum_x"]) < 1e-15 < fastest(well)
    assert not well._system.warnings
    slope = start(case, {"gravity.potential": potential_file(tmp_path, "y")})
    assert "jumps across the periodic y faces" in slope._system.warnings["potential"]


@pytest.mark.parametrize(
    ("gravity", "message"),
    [
        ({}, "gravity: give acceleration, potential or self"),
        ({"G": 1.0}, "set gravity.self = true"),
        ({"acceleration": [0, 0, -1]}, "gravity.acceleration: .* 2 axes"),
        ({"self": True}, "gravity.self: .* the y boundaries"),
        ({"potential": {"path": "absent.py"}}, "gravity.potential.path: there is no file"),
        ({"potential": "np.log(y)"}, r"phi is NaN or infinite at \(.*, -0.375\)"),
        ({"potential": "x.lenght"}, "mine.py, line 3: AttributeError"),
        ({"potential": "None"}, "phi must return an array"),
        ({"potential": "x.ravel()"}, "phi must return an array"),
    ],
)
def test_gravity_that_cannot_work_is_refused(gravity, message, tmp_path):
    if isinstance(gravity.get("potential"), str):
        gravity = {"potential": potential_file(tmp_path, gravity["potential"])}
    case = {"grid": {"cells": [4, 4], "boundaries": ["periodic", "reflecting"]}, "initial": {"problem": "uniform"}}
    with pytest.raises(itompi.InputError, match=message):
        start(case | {"gravity": gravity})
