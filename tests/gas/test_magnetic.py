"""Magnetohydrodynamics. Every run also checks the divergence of its field."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_gas import NAMES
from support import DATA, ROOT, python, simulate
from tubes import LAYOUTS, centres, profile, tube_grid, turned

import itompi

FIELD = ("magnetic_x", "magnetic_y", "magnetic_z")
EOS = ("ideal", "isothermal")


def run(source, overrides=None, **options):
    simulation = simulate(source, {"gas.magnetic": True, **(overrides or {})}, **options)
    assert abs(simulation.field("divergence_b")).max() < 1e-10
    return simulation


def athena(name):
    """What Athena++ (VL2, PLM, HLLD) computed from the same initial conditions."""
    return np.load(DATA / "athena_mhd.npz")[name]


def eigenmode(wave, eos):
    """The speed, and the change in ρ, u, v, w, P, By, Bz, of a wave along x in ρ = 1, c = 1, B = (1, √2, 1/2)."""
    bx, by, bz, is_ideal = 1.0, 2**0.5, 0.5, eos == "ideal"
    matrix = np.zeros((7, 7))
    matrix[0, 1], matrix[4, 1], matrix[1, 4 * is_ideal] = 1, is_ideal, 1
    matrix[1, 5:], matrix[5:, 1] = (by, bz), (by, bz)
    matrix[2, 5] = matrix[3, 6] = matrix[5, 2] = matrix[6, 3] = -bx
    speeds, modes = np.linalg.eig(matrix)
    chosen = np.argsort(speeds.real)[{"fast": -1, "alfven": -2, "slow": -3}[wave]]
    return speeds[chosen].real, modes[:, chosen].real


def wave_error(wave, eos, solver, direction, cells):
    """After half a period, over the amplitude. The box is a unit one, and `direction` counts waves along its axes."""
    speed, mode = eigenmode(wave, eos)
    k = 2 * np.pi * np.array([*direction, 0, 0][:3])
    along = k / np.linalg.norm(k)
    across = np.cross([0.3, -0.5, 0.8], along)
    basis = np.array([along, across / np.linalg.norm(across), np.cross(along, across) / np.linalg.norm(across)])
    velocity, field, size = mode[1:4] @ basis, mode[5:] @ basis[1:], 1e-7

    def initial(x, y, z):
        phase = k[0] * x + k[1] * y + k[2] * z
        ripple, potential = size * np.sin(phase), np.cross(k, field) / (k @ k)
        fields = {"density": 1 + mode[0] * ripple, "pressure": 0.6 + mode[4] * ripple}
        for axis, name in enumerate("xyz"):
            fields[f"velocity_{name}"] = velocity[axis] * ripple
            fields[f"magnetic_{name}"] = np.array([1, 2**0.5, 0.5]) @ basis[:, axis]
            fields[f"vector_potential_{name}"] = potential[axis] * size * np.cos(phase)
        return fields

    grid = {"cells": [cells * abs(n) or 2 for n in direction], "size": [1 if n else 1e3 for n in direction]}
    case = {"grid": grid, "gas": {"eos": eos, "riemann": solver}, "time": {"end": np.pi / np.linalg.norm(k) / speed}}
    start, end = run(case, {"time.end": 0.0}, initial=initial), run(case, initial=initial)
    errors = [end.field(n) + start.field(n) - 2 * start.field(n).mean() for n in (*NAMES[:4], *FIELD)]
    return np.sqrt(sum(abs(error).mean() ** 2 for error in errors)) / size


@pytest.mark.parametrize("eos", EOS)
@pytest.mark.parametrize("wave", ["fast", "alfven", "slow"])
@pytest.mark.parametrize(
    "direction",
    [(1,), (0, 1), (0, -1, 0), (0, 0, 1), *(pytest.param(d, marks=pytest.mark.slow) for d in ((1, -2), (1, 1, -1)))],
    ids=str,
)
def test_waves_converge_at_second_order(direction, wave, eos):
    # The limiter clips a wave's crests, so the order between two close resolutions wanders.
    sizes = (24, 48) if all(direction) and len(direction) == 3 else (32, 128)
    coarse, fine = (wave_error(wave, eos, "hybrid", direction, cells) for cells in sizes)
    assert np.log(coarse / fine) / np.log(sizes[1] / sizes[0]) > 1.8


@pytest.mark.parametrize("eos", EOS)
@pytest.mark.parametrize("solver", ["hlld", "hll", "llf"])
def test_every_solver_is_second_order(solver, eos):
    for wave in ("fast", "alfven", "slow"):
        coarse, fine = (wave_error(wave, eos, solver, (1, 1), cells) for cells in (24, 48))
        assert np.log2(coarse / fine) > 1.8


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_the_brio_wu_tube_agrees_with_athena(layout):
    def tube(x):
        gas = {"density": np.where(x < 0.5, 1, 0.125), "pressure": np.where(x < 0.5, 1, 0.1)}
        return gas | {"magnetic_x": 0.75, "magnetic_y": np.where(x < 0.5, 1.0, -1.0)}

    case = {"grid": tube_grid(layout, 400), "gas": {"gamma": 2.0}, "time": {"end": 0.1}}
    simulation = run(case, initial=turned(tube, layout[1]))
    for name, theirs in zip(("density", "pressure", "velocity_x", "magnetic_y"), athena("brio_wu"), strict=True):
        # This is what moving every wave by one cell would do.
        assert abs(profile(simulation, name, layout) - theirs).mean() < abs(np.diff(theirs)).mean()


@pytest.mark.parametrize("plane", ["xy", pytest.param("yz", marks=pytest.mark.slow)])
def test_an_advected_field_loop_keeps_as_much_energy_as_athenas(plane):
    first = "xyz".index(plane[0])
    a, b, c = np.roll(list("xyz"), -first)

    def loop(*x):
        potential = 1e-3 * np.maximum(0.3 - np.hypot(x[first] - 1, x[first + 1] - 0.5), 0)
        flow = {f"velocity_{a}": 2, f"velocity_{b}": 1, f"velocity_{c}": 1}
        return {"density": 1, "pressure": 1, f"vector_potential_{c}": potential, **flow}

    case = {"grid": {"cells": [1] * first + [128, 64], "size": [1e3] * first + [2, 1]}, "time": {"end": 1.0}}
    simulation = run(case, initial=lambda x, y, z: loop(x, y, z))
    ours = np.array([simulation.field(f"magnetic_{axis}").reshape(128, 64) for axis in (a, b)])
    start, theirs = athena("loop_start"), athena("loop")
    assert (theirs**2).sum() * 0.98 < (ours**2).sum() < (start**2).sum()
    assert abs(ours - theirs).mean() < abs(start - theirs).mean()
    assert abs(simulation.field(f"magnetic_{c}")).max() < 1e-10 * 1e-3


def test_orszag_tang_agrees_with_athena_at_twice_the_resolution_and_keeps_its_symmetry():
    overrides = {"grid.cells": [128, 128], "tracers": {}, "time.end": 0.5, "output.interval": None}
    density = run("orszag-tang", overrides).field("density")[..., 0]
    theirs = athena("orszag_tang")
    assert abs(density.reshape(64, 2, 64, 2).mean(axis=(1, 3)) - theirs).mean() < 0.025 * theirs.mean()
    np.testing.assert_allclose(density, density[::-1, ::-1], rtol=1e-6)


@pytest.mark.parametrize("cells", [[64, 64], pytest.param([32, 32, 32], marks=pytest.mark.slow)], ids=str)
def test_a_blast_at_a_beta_of_a_thousandth_needs_no_floor(cells):
    # The hot spot's pressure is about the field's.
    initial = {"problem": "sedov", "pressure": 1e-3, "energy": 40 * (2.5 / cells[0]) ** len(cells), "magnetic": [1, 1]}
    case = {"grid": {"cells": cells}, "initial": initial, "time": {"end": 0.2}}
    gases = [run(case, {"time.end": end})._system.gas for end in (0.0, 0.2)]
    assert gases[1].floors["pressure"] == gases[1].floors["density"] == 0
    assert gases[1].diagnostics()["energy"] == pytest.approx(gases[0].diagnostics()["energy"], rel=1e-13)
    assert (gases[1].field("pressure") / gases[1].field("density") ** (5 / 3)).min() > 0.5e-3


@pytest.mark.parametrize("gas", [{"eos": "isothermal"}, {"gamma": 1.0001}, {}], ids=str)
def test_mach_10_turbulence_at_a_beta_of_a_tenth_runs_to_its_end(gas):
    initial = {"mach": 10.0, "magnetic": [0, 0, 20**0.5]}
    simulation = run({"grid": {"cells": [16] * 3}, "gas": gas, "initial": initial, "time": {"end": 0.1}})
    assert simulation.field("density").mean() == pytest.approx(1.0, rel=1e-13)
    assert simulation.field("magnetic_z").mean() == pytest.approx(20**0.5, rel=1e-13)
    assert simulation._system.gas.floors["pressure"] == simulation._system.gas.floors["density"] == 0


@pytest.mark.parametrize("eos", EOS)
@pytest.mark.parametrize("solvers", [("hybrid", "hybrid"), ("hllc", "hlld"), ("hll", "hll"), ("llf", "llf")], ids=str)
@pytest.mark.filterwarnings("ignore:With this scheme")
def test_a_zero_field_agrees_with_the_run_without_one(eos, solvers):
    grid = {"cells": [7, 19, 6], "boundaries": ["periodic", ["reflecting", "diode"], "outflow"]}
    case = {"grid": grid, "gas": {"eos": eos}, "initial": {"mach": 6.0}, "time": {"max_steps": 20}}
    plain, magnetic = simulate(case, {"gas.riemann": solvers[0]}), run(case, {"gas.riemann": solvers[1]})
    for name in NAMES:
        np.testing.assert_allclose(magnetic.field(name), plain.field(name), rtol=1e-9, atol=1e-9)


def tangle(x, y, z):
    """A periodic flow and field whose potential has all three components."""
    a, b, c = (2 * np.pi * along for along in (x, y, z))
    fields = {"density": 1 + 0.3 * np.sin(a + b), "pressure": 1.0, "magnetic_x": 0.3, "magnetic_z": -0.2}
    for name, phase in zip("xyz", (b + c, c - a + 1, a + 2 * b), strict=True):
        fields |= {f"velocity_{name}": np.cos(phase + a), f"vector_potential_{name}": 0.1 * np.sin(phase)}
    return fields


FACES = st.one_of(
    st.just("periodic"), st.tuples(*[st.sampled_from(["outflow", "reflecting", "inflow", "diode"])] * 2).map(list)
)


@settings(max_examples=30)
@given(
    axes=st.lists(st.tuples(st.sampled_from([2, 5, 19, 67]), FACES), min_size=1, max_size=3),
    eos=st.sampled_from(EOS),
    gravity=st.sampled_from([0.0, -1.0]),
)
def test_the_field_stays_free_of_divergence_at_every_kind_of_face_and_on_any_threads(axes, eos, gravity):
    cells, boundaries = map(list, zip(*axes, strict=True))
    cells[0] = min(cells[0], 5)
    case = {"grid": {"cells": cells, "boundaries": boundaries}, "gas": {"eos": eos}, "time": {"max_steps": 5}}
    case |= {"gravity": {"acceleration": [gravity] * len(cells)}} if gravity else {}
    alone, shared = (run(case, initial=tangle, threads=threads) for threads in (1, 3))
    assert np.array_equal(alone._system.gas.conserved, shared._system.gas.conserved)
    faces = alone._system.gas.replay_fields()
    for axis, name in enumerate("xyz"[: len(cells)]):
        low, high = (np.moveaxis(faces[f"magnetic_{name}_{side}"], axis, 0) for side in ("low", "high"))
        np.testing.assert_allclose(low[1:], high[:-1], rtol=0, atol=1e-13)


@pytest.mark.parametrize("boundaries", ["periodic", "reflecting"])
def test_a_closed_box_keeps_its_mass_and_energy_even_with_a_field_through_its_walls(boundaries):
    case = {"grid": {"cells": [8, 18, 9], "boundaries": boundaries}}
    before, after = (run(case, {"time.end": end}, initial=tangle)._system.gas.diagnostics() for end in (0.0, 0.5))
    for name in ("mass", "energy"):
        assert after[name] == pytest.approx(before[name], rel=1e-13)


def test_a_wall_along_the_field_is_a_mirror():
    def cells(x, y, z):
        a, b = np.pi * x, 2 * np.pi * y
        flow = {"velocity_x": np.sin(a) * np.cos(b), "velocity_y": np.cos(a) * np.sin(b + 1), "magnetic_z": 0.4}
        return {"density": 1, "pressure": 1, "vector_potential_z": 0.2 * np.sin(a) * np.cos(b), **flow}

    half = run({"grid": {"cells": [12, 12], "boundaries": ["reflecting", "periodic"]}}, initial=cells)
    whole = run({"grid": {"cells": [24, 12], "size": [2, 1]}}, initial=cells)
    for name in (*NAMES, *FIELD):
        np.testing.assert_allclose(half.field(name), whole.field(name)[:12], atol=1e-10)


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_a_magnetised_wind_stays_steady(layout):
    state = {"density": 2.0, "pressure": 1.0, "velocity_x": 0.5, "velocity_y": 0.2, "magnetic_x": 0.7, "magnetic_z": 1}
    case = {"grid": tube_grid(layout, 16, ends=["inflow", "diode"]), "time": {"end": 1.0}}
    simulation = run(case, initial=turned(lambda x: state, layout[1]))
    for name, value in state.items():
        np.testing.assert_allclose(profile(simulation, name, layout), value, rtol=1e-12)


def test_cgs_units_give_the_same_scaled_answer():
    density, speed, length = 1.67e-24, 2e5, 3.086e19
    units = {"density": density, "velocity": speed, "pressure": density * speed**2, "magnetic": density**0.5 * speed}
    units["vector"] = units["magnetic"] * length

    def in_cgs(x, y, z):
        fields = tangle(x / length, y / length, z / length)
        return {name: value * units[name.partition("_")[0]] for name, value in fields.items()}

    plain = run({"grid": {"cells": [8, 9, 10]}}, initial=tangle)
    cgs = run({"grid": {"cells": [8, 9, 10], "size": [length] * 3}}, {"time.end": 0.2 * length / speed}, initial=in_cgs)
    for name in (*NAMES, *FIELD):
        np.testing.assert_allclose(cgs.field(name) / units[name.partition("_")[0]], plain.field(name), atol=1e-9)


def test_a_potential_that_is_known_only_in_the_cells_gives_nearly_the_field_of_its_formula():
    errors = []
    for n in (12, 24):
        case = {"grid": {"cells": [n] * 3}, "time": {"end": 0.0}}
        arrays = tangle(*np.ix_(*[centres(n)] * 3))
        exact, sampled = run(case, initial=tangle), run(case, initial=lambda x, y, z, arrays=arrays: arrays)
        errors.append(max(abs(exact.field(name) - sampled.field(name)).max() for name in FIELD))
    assert np.log2(errors[0] / errors[1]) > 1.8


@pytest.mark.parametrize(
    ("field", "overrides", "cause"),
    [
        (lambda x, y: {"magnetic_x": np.sin(2 * np.pi * x)}, {}, "not free of divergence.*vector_potential_x"),
        (lambda x, y: {"vector_potential_z": x * y}, {}, "between two periodic faces"),
        (lambda x, y: {"magnetic_z": 1.0}, {"gas.magnetic": False}, "needs gas.magnetic = true"),
        (lambda x, y: {}, {"gas.riemann": "hllc"}, 'not for magnetic gas; use "hlld"'),
        (lambda x, y: {}, {"gas.riemann": "hlld", "gas.magnetic": False}, "without magnetic = true"),
    ],
)
def test_a_field_that_cannot_be_used_is_refused_with_the_cure(field, overrides, cause):
    with pytest.raises(itompi.InputError, match=cause):
        run(
            {"grid": {"cells": [8, 8]}}, overrides, initial=lambda x, y, z: {"density": 1, "pressure": 1, **field(x, y)}
        )


@pytest.mark.slow
def test_the_example_finds_the_field_growing_with_density_but_less_than_in_proportion(tmp_path):
    output = python(ROOT / "examples/field_along_paths.py", 16, cwd=tmp_path, MPLBACKEND="agg").stdout
    assert 0 < float(re.search(r"power (\S+);", output)[1]) < 1
    assert (tmp_path / "field-along-paths/field.png").exists()
