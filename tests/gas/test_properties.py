"""What must hold whatever the equation of state, field, solver, faces, gravity, cooling, axes and units."""

import numpy as np
import pytest
from draws import (
    FEATURES,
    Flow,
    covering,
    drawn,
    every_draw,
    gamma_of,
    log_uniform,
    numbers_for,
    pairs_of,
    potential,
    uniform_field,
    vector,
)
from exact_solutions import oblique_shock

IDEAL, CLOSED = ("ideal", "air", "soft"), ("periodic", "reflecting")
SHOCK_TUBES = {
    "ends": ("outflow", "inflow"),
    "sides": ("periodic", "outflow"),
    "gravity": ("none",),
    "cooling": (False,),
}


def test_the_draws_cover_every_pair_that_can_run():
    choices = {"solver": ("hybrid", "hll"), "axes": ("x", "yx"), "gas": ("ideal", "isothermal")}
    wanted, draws = set().union(*map(pairs_of, every_draw(**choices))), covering(**choices)
    assert set().union(*map(pairs_of, draws)) == wanted
    assert len(draws) < 2 * len(FEATURES["ends"]) * len(FEATURES["sides"])


def fastest_wave(draw, field, temperature=1.0, density=1.0):
    return np.sqrt(gamma_of(draw) * temperature + field @ field / density)


def speeds(flow):
    return np.linalg.norm(flow.vector("velocity"), axis=0)


@drawn(quick=4)
def test_noise_in_balanced_gas_does_not_grow(draw, tmp_path):
    rng = numbers_for(draw)
    field, depth = uniform_field(draw, rng), rng.uniform(0.5, 2.0)
    # Nothing holds gas up in a periodic box, so there it falls as a whole.
    falls = draw.gravity == "uniform" and draw.ends == "periodic"
    # Cooling gas rests on its floor. Other ideal gas may be a polytrope that is too stiff to convect.
    # HLL and LLF let heat diffuse through that.
    lapse = 0.0 if draw.cooling or draw.solver in ("hll", "llf") else 0.5 * (1 - 1 / gamma_of(draw))
    waves, cells = rng.uniform(100, 1000, (3, 3)), [12, 8, 4]

    def balanced(x, y, z):
        height = potential(draw, depth, x, y) * (not falls)
        temperature = 1.0 - lapse * height
        pressure = temperature ** (1 / lapse) if lapse else np.exp(-height)
        # An inflow face would hold its noise, and stir the gas with it for ever.
        size = 1e-6 + 0 * x
        for along, count, kind in zip(
            (x, y, z), cells[: len(draw.axes)], (draw.ends, draw.sides, draw.sides), strict=False
        ):
            size = size * (kind != "inflow" or abs(along - 0.5) < 0.5 - 1 / count)
        noise = [size * np.sin(a * x * x + b * (y + x) ** 2 + c * (z + y) ** 2) for a, b, c in waves]
        return (
            {"density": pressure / temperature, "pressure": pressure}
            | vector("velocity", noise)
            | vector("magnetic", field)
        )

    flow = Flow(draw, balanced, cells, tmp_path, depth=0.02 if falls else depth, floor=1.001)

    def noise():
        velocity = flow.vector("velocity")
        velocity -= falls * velocity.mean(axis=(1, 2, 3), keepdims=True)
        return np.sqrt((flow.field("density") * velocity**2).mean())

    first = noise()
    flow.run(steps=1)
    is_unsupported = (draw.ends == "outflow" and draw.gravity != "none") or (
        draw.sides == "outflow" and draw.gravity == "potential"
    )
    assert ('"diode"' in flow.gas.warnings.get("outflow", "")) == is_unsupported
    # Falling gas is sheared by an inflow face, and by a wall to which its field is tied.
    is_sheared = falls and (draw.sides == "inflow" or (draw.sides == "reflecting" and field.any()))
    if not (is_unsupported or is_sheared):
        flow.run(20 / fastest_wave(draw, field))
        assert noise() < first
        assert not flow.gas.warnings


@drawn(quick=6, **SHOCK_TUBES)
@pytest.mark.parametrize("strength", ["weak", "strong"])
def test_a_shock_meets_the_jump_conditions(draw, strength, tmp_path):
    rng, gamma = numbers_for(draw), gamma_of(draw)
    field = uniform_field(draw, rng)
    mach = 1 + log_uniform(rng, *{"weak": (0.03, 1), "strong": (1, 100 if gamma > 1.1 else 5)}[strength])
    assert_shock_holds(draw, *oblique_shock(gamma, field, mach), rng, tmp_path)


@drawn(quick=1, **SHOCK_TUBES, field=("weak",), axes=("x", "yx"))
def test_so_does_a_slow_shock(draw, tmp_path):
    rng, gamma = numbers_for(draw), gamma_of(draw)
    angle, mach = rng.uniform(0.1, 1.0), rng.uniform(1.2, 2.5)
    # It must be slower than the Alfvén wave.
    field = log_uniform(rng, 4, 15) * np.array([np.cos(angle), 0.6 * np.sin(angle), -0.8 * np.sin(angle)])
    assert_shock_holds(draw, *oblique_shock(gamma, field, mach, is_slow=True), rng, tmp_path)


def assert_shock_holds(draw, ahead, behind, rng, tmp_path):
    # The gas ahead rests or comes to meet the shock, which runs from x = 0.2 to 0.8.
    speed = -ahead["velocity_x"] * rng.uniform(0.5, 1.0)
    for state in (ahead, behind):
        state["velocity_x"] += speed

    def front(x, y, z):
        return {name: np.where(x < 0.2, behind[name], ahead[name]) for name in ahead}

    flow = Flow(draw, front, [200, 2, 2], tmp_path, size=(1, 1e3, 1e3)).run(0.6 / speed)
    # The gas that was shocked last lies in front of the waves that the sharp start sent out.
    place = int(200 * (0.2 + speed * flow.time))
    found = {name: np.median(flow.field(name)[place - 24 : place - 8]) for name in behind}
    for name in ("density", "pressure"):
        assert found[name] == pytest.approx(behind[name], rel=0.05), name
        np.testing.assert_allclose(flow.field(name)[place + 25 :], 1.0, rtol=0.05)
    for kind in ("velocity", "magnetic"):
        miss, jump = (
            [state[f"{kind}_{axis}"] - behind[f"{kind}_{axis}"] for axis in "xyz"] for state in (found, ahead)
        )
        assert np.linalg.norm(miss) <= 0.05 * np.linalg.norm(jump), kind


def stirred(draw, rng, speed, field):
    """Smooth gas of one entropy that runs every way at about this speed, and a hot spot."""
    phases, heat = rng.uniform(0, 2 * np.pi, (3, 3)), log_uniform(rng, 1, 100)

    def fields(x, y, z):
        a, b, c = (2 * np.pi * along for along in (x, y, z))
        velocity = [speed * np.sin(a + p) * np.cos(b + q) + 0.3 * speed * np.sin(c + b + r) for p, q, r in phases]
        is_hot = (np.cos(a - 2) + np.cos(b - 3 * (draw.axes != "x"))) > 1.6
        density = 1 + 0.3 * np.sin(a + b + c + phases[0, 0])
        gas = {"density": density, "pressure": density ** gamma_of(draw) * np.where(is_hot, heat, 1.0)}
        twist = {"vector_potential_z": 0.03 * np.linalg.norm(field) * np.sin(a + 1) * np.cos(b)}
        return gas | vector("velocity", velocity) | vector("magnetic", field) | twist

    return fields


def cells_for(draw):
    return {1: [96], 2: [32, 24], 3: [16, 12, 8]}[len(draw.axes)]


@drawn(quick=6, gas=IDEAL, cooling=(False,))
def test_adiabatic_gas_keeps_at_least_the_entropy_that_it_began_with(draw, tmp_path):
    rng = numbers_for(draw)
    field, speed = uniform_field(draw, rng), log_uniform(rng, 0.3, 30)
    flow = Flow(draw, stirred(draw, rng, speed, field), cells_for(draw), tmp_path)
    for _ in flow.steps_until(0.5 / speed, steps=150):
        assert (flow.field("pressure") / flow.field("density") ** gamma_of(draw)).min() > 0.85


@drawn(quick=6, ends=("periodic", "outflow", "inflow"))
def test_beside_a_moving_jump_no_cell_is_far_hotter_or_faster_than_the_flow_allows(draw, tmp_path):
    rng, gamma = numbers_for(draw), gamma_of(draw)
    field, contrast, speed = uniform_field(draw, rng), log_uniform(rng, 30, 1e4), log_uniform(rng, 0.3, 5)
    # The cloud rests in the wind, or flies through still gas.
    frame = rng.choice([0.0, speed])

    def cloud(x, y, z):
        is_cloud = np.hypot(x - 0.4, (y - 0.47) * (draw.axes != "x")) < 0.17
        gas = {"density": np.where(is_cloud, 1.0, 1 / contrast), "pressure": 1 / contrast}
        return gas | {"velocity_x": speed * ~is_cloud - frame} | vector("magnetic", field / np.sqrt(contrast))

    flow = Flow(draw, cloud, cells_for(draw), tmp_path, depth=0.1, floor=min(0.02, 1 / contrast))
    # Gas can be stopped twice over, and can expand into a vacuum. Isothermal gas gains a sound speed for each e-fold.
    escape = np.log(contrast) + 2 if draw.gas == "isothermal" else 3
    fastest = 2 * speed + escape * fastest_wave(draw, field)
    hottest = 1 + (gamma - 1) * (speed**2 + speed * np.linalg.norm(field))
    # A dense cloud that crosses a strong field heats the light gas at its edge: see the limits in docs/gas.md.
    margin = 5 if draw.field == "strong" else 3
    for _ in flow.steps_until(1.5 / speed, steps=250):
        assert speeds(flow).max() < fastest
        assert (flow.field("pressure") / flow.field("density")).max() < margin * hottest
    # A diode that holds gas back on field lines leaves thin cells, and says so.
    assert "runaway" not in flow.gas.warnings or "diode" in flow.gas.warnings


@drawn(quick=6)
def test_other_axes_a_mirror_and_other_units_give_the_same_answer(draw, tmp_path):
    rng = numbers_for(draw)
    field, speed = uniform_field(draw, rng), log_uniform(rng, 0.3, 10)
    fields = stirred(draw, rng, speed, field)
    turned = {"x": "x", "xy": "yx", "yx": "xy", "xyz": "yzx", "yzx": "zxy", "zxy": "xyz"}[draw.axes]
    other = draw._replace(axes=turned, units="cgs" if draw.units == "code" else "code")
    ours, theirs = (
        Flow(each, fields, cells_for(draw), tmp_path, is_mirrored=each is other).run(steps=12) for each in (draw, other)
    )
    assert theirs.time == pytest.approx(ours.time, rel=1e-9)
    for read, name in (
        (Flow.field, "density"),
        (Flow.field, "pressure"),
        (Flow.vector, "velocity"),
        (Flow.vector, "magnetic"),
    ):
        np.testing.assert_allclose(
            read(theirs, name), read(ours, name), rtol=0, atol=1e-8 * abs(read(ours, name)).max()
        )


@drawn(quick=4, ends=CLOSED, sides=CLOSED)
def test_closed_faces_keep_mass_energy_and_flux_and_tracers_follow_the_mass(draw, tmp_path):
    rng = numbers_for(draw)
    field, speed, count = uniform_field(draw, rng), log_uniform(rng, 0.3, 10), 30_000
    tracers = {"gas": {"method": "flux", "count": count}}
    flow = Flow(draw, stirred(draw, rng, speed, field), cells_for(draw), tmp_path, tracers=tracers)
    first, flux = flow.gas.diagnostics(), flow.vector("magnetic").mean(axis=(1, 2, 3))
    last = flow.run(steps=40).gas.diagnostics()
    assert last["mass"] == pytest.approx(first["mass"], rel=1e-12)
    np.testing.assert_allclose(flow.vector("magnetic").mean(axis=(1, 2, 3)), flux, atol=1e-12 * np.linalg.norm(field))
    # Gas that falls through a periodic face gains energy without end.
    if draw.gas != "isothermal" and (draw.gravity, draw.ends) != ("uniform", "periodic"):
        gained = sum(value for name, value in last.items() if name.startswith("energy_"))
        # The gas's own potential changes during a step, which leaves an error of second order.
        assert last["energy"] - gained == pytest.approx(first["energy"], rel=1e-3 if draw.gravity == "self" else 1e-11)

    grid, density = flow.simulation.case.grid, flow.simulation.field("density")
    places = flow.simulation.tracers["gas"].positions[:, : len(draw.axes)]
    counts = np.histogramdd(places, grid.cells, [(0, side) for side in grid.size])[0].ravel()
    expected = count * density.ravel() / density.sum()
    assert counts.sum() == count
    # Seeding may be more even than chance. A Poisson count's term has a variance of 2 + 1/mean.
    assert ((counts - expected) ** 2 / expected).mean() < 1 + 4 * np.sqrt((2 + 1 / expected).mean() / len(counts))
