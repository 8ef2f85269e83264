"""The flux-Itô tracer on hand-made flows: no bias, the mixing that was asked for, and the way back."""

import numpy as np
import pytest
from flows import (
    assert_mean,
    chi_squared_per_cell,
    counts_per_cell,
    density_after,
    follow_next,
    moves,
    poisson_bound,
    population_of,
    positions_by_id,
    random_fluxes,
    tracers_at,
    uniform_fluxes,
    unit_grid,
)
from scipy import stats
from support import by_id

import itompi
from itompi.tracers.flow import Step, make_flow
from itompi.tracers.mixing import JUMP_SHARE, STRAIN_SHARE, variance_between_snapshots
from itompi.tracers.stride import Interval


def eddies(cells, rng, size, has_walls):
    """The curl of a stream function, which changes no density."""
    stream = np.pad(size * rng.uniform(-1, 1, cells), (0, 1), "wrap")
    if has_walls:
        stream[[0, -1]] = stream[:, [0, -1]] = 0.0
    return [np.diff(stream, axis=1), -np.diff(stream, axis=0)]


@pytest.mark.parametrize(
    ("mixing", "every", "boundaries"),
    [
        pytest.param("solver", 1, "reflecting", marks=pytest.mark.slow),
        ("solver", 20, "periodic"),
        ("upwind", 4, "periodic"),
        pytest.param("upwind", 20, "reflecting", marks=pytest.mark.slow),
        pytest.param("sgs", 1, "periodic", marks=pytest.mark.slow),
        pytest.param("sgs", 4, "reflecting", marks=pytest.mark.slow),
        pytest.param(0.2, 1, "reflecting", marks=pytest.mark.slow),
        (0.2, 20, "periodic"),
    ],
)
def test_no_mixing_or_stride_biases_tracers_at_a_density_jump_of_1000(mixing, every, boundaries):
    cells, rng = (14, 18), np.random.default_rng(3)
    # The thin gas is held to account too: there are 256 tracers in each of its cells.
    density = np.ones(cells)
    density[6, 7] = density[0, 0] = 1000.0
    grid, diffusivity = unit_grid(cells, boundaries), rng.lognormal(-3, 1, cells) * (rng.random(cells) < 0.8)
    tracers = itompi.Tracers(grid, density, "flux-ito", count=int(256 * density.sum()), mixing=mixing, every=every)
    start = by_id(tracers, "unwrapped_positions")
    steady = eddies(cells, rng, 0.2, boundaries == "reflecting")
    for _ in range(20):
        noise = random_fluxes(cells, rng, 0.02)
        noise[0][[0, -1]] = noise[1][:, [0, -1]] = 0.0
        fluxes = [a + b for a, b in zip(steady, noise, strict=True)]
        tracers.advance(density, fluxes, 1.0, diffusivity=diffusivity)
        density = density_after(density, fluxes)
    assert np.abs(by_id(tracers, "unwrapped_positions") - start).max() > 2
    assert chi_squared_per_cell(counts_per_cell(tracers.positions, cells, cells), density) < poisson_bound(cells)


@pytest.mark.parametrize("speed", [0.0, 0.3])
def test_float32_biases_no_tracer_at_a_density_jump_of_a_million(speed):
    """A dense block rests, or goes at an angle through thin gas, whose few tracers are counted together."""
    cells = (48, 48)
    density = np.ones(cells)
    density[4:8, 4:8] = 1e6
    tracers = itompi.Tracers(unit_grid(cells), density, "flux-ito", per_cell=256, mixing=0.05, every=6)
    for _ in range(36):
        fluxes = [
            speed * np.pad(density, ((1, 0), (0, 0)), "wrap"),
            -0.7 * speed * np.pad(density, ((0, 0), (0, 1)), "wrap"),
        ]
        tracers.advance(density, fluxes, 1.0)
        density = density_after(density, fluxes)
    counts, expected = counts_per_cell(tracers.positions, cells, cells), density * len(tracers) / density.sum()
    is_full = expected > 10
    assert np.mean((counts - expected)[is_full] ** 2 / expected[is_full]) < poisson_bound(is_full.sum())
    for is_thin in (~is_full, density < 2):
        assert abs(counts[is_thin].sum() - expected[is_thin].sum()) < 4 * np.sqrt(expected[is_thin].sum())


@pytest.mark.parametrize("unit", [1.0, 1e-44])
def test_kicks_alone_spread_tracers_in_proportion_to_the_gas(unit):
    cells, rng = (3, 4, 5), np.random.default_rng(4)
    density, count = rng.uniform(1, 4, cells) * unit, 256 * 60
    grid = unit_grid(cells, ["reflecting", "periodic", "outflow"])
    tracers = itompi.Tracers(grid, density, "flux-ito", positions=np.full((count, 3), 0.5), mixing="sgs", every=50)
    diffusivity = rng.uniform(0.1, 0.6, cells)
    for _ in range(300):
        tracers.advance(density, uniform_fluxes(cells, [0, 0, 0]), 1.0, diffusivity=diffusivity)
    assert len(tracers) == count
    assert chi_squared_per_cell(counts_per_cell(tracers.positions, cells, cells), density) < poisson_bound(cells)


@pytest.mark.parametrize("every", [1, 100])
def test_a_fixed_diffusivity_in_gas_at_rest_gives_the_greens_function(every):
    cells, size, diffusivity, dt, steps = (4, 6, 5), (2.0, 1.5, 5.0), 0.3, 0.05, 100
    start, options = np.tile([0.3, 0.4, 2.2], (20_000, 1)), {"mixing": diffusivity, "every": every}
    tracers = itompi.Tracers(itompi.Grid(cells, size), np.ones(cells), "flux-ito", positions=start, **options)
    for _ in range(steps):
        tracers.advance(np.ones(cells), uniform_fluxes(cells, [0, 0, 0]), dt)
    scaled = (tracers.unwrapped_positions - start) / np.sqrt(2 * diffusivity * dt * steps)
    for axis in range(3):
        assert stats.kstest(scaled[:, axis], "norm").pvalue > 1e-4
        assert_mean(scaled[:, axis] ** 2, 1.0)
        assert_mean(scaled[:, axis] * scaled[:, axis - 1], 0.0)


@pytest.mark.parametrize(("mixing", "share"), [("upwind", 1.0), ("solver", JUMP_SHARE), (0, 0.0)])
def test_uniform_flow_gets_its_share_of_the_jumps_variance_even_if_it_turns_back(mixing, share):
    cells, courant = (5, 3, 4), np.array([0.3, -0.1, 0.0])
    tracers = tracers_at(np.full((20_000, 3), 1.5), cells, "flux-ito", mixing=mixing, every=4)
    total = sum(moves(tracers, np.ones(cells), uniform_fluxes(cells, s * courant), 1.0) for s in (1, 1, -1, 1))
    for axis, c in enumerate(courant):
        assert_mean(total[:, axis], 2 * c)
        assert_mean((total[:, axis] - 2 * c) ** 2, share * 4 * abs(c) * (1 - abs(c)))


@pytest.mark.parametrize(("along", "across"), [(0, 1), (1, 2), (2, 0)])
def test_the_solvers_mixing_grows_with_shear_on_cells_of_any_shape(along, across):
    cells, size, duration = (6, 7, 18), np.array([3.0, 14.0, 4.5]), 0.2
    population = population_of(itompi.Grid(cells, size), method="flux-ito")
    slabs, h = population.slabs, size[across] / cells[across]
    speed = np.sin(2 * np.pi * np.arange(cells[across]) / cells[across])
    moved = uniform_fluxes(cells, [0, 0, 0])
    np.moveaxis(moved[along], across, -1)[:] = 3.0 * speed * duration
    density = np.full(cells, 3.0)
    variance = variance_between_snapshots(population.species, density, moved, duration, slabs, population.mover.team)
    sheared = STRAIN_SHARE * duration * abs(np.roll(speed, -1) - np.roll(speed, 1)) / (2 * h)
    carried = JUMP_SHARE * duration * abs(speed) * cells[along] / size[along]
    for axis in range(3):
        found = np.moveaxis(variance[axis], across, -1)
        np.testing.assert_allclose(found, np.broadcast_to(sheared + carried * (axis == along), found.shape), atol=1e-7)


def test_mixing_beyond_a_hundred_kicks_a_move_is_reported():
    tracers = tracers_at([[0.5]], (3,), "flux-ito", mixing=100.0)
    with pytest.warns(RuntimeWarning, match="mixes less than asked"):
        tracers.advance(np.ones(3), np.zeros(4), 1.0)


def history(cells, rng, drift):
    density, intervals = rng.uniform(1, 2, cells), []
    for _ in range(3):
        fluxes = [flux + speed for flux, speed in zip(random_fluxes(cells, rng, 0.06), drift, strict=True)]
        variance = rng.uniform(0, 1, (3, *cells)).astype(np.float32) ** 4 * 2
        intervals.append(Interval(density, tuple(fluxes), variance, 0.5))
        density = density_after(density, fluxes)
    return intervals, density


@pytest.mark.parametrize("method", ["flux", "flux-ito"])
def test_with_no_kick_a_backward_move_undoes_a_forward_one_over_many_planes(method):
    intervals, _ = history((5, 4, 6), np.random.default_rng(5), (40.0, -3.0, 0.5))
    population = population_of(unit_grid((5, 4, 6)), method=method, count=500)
    population.seed_from(intervals[0].density)
    start = positions_by_id(population)
    for interval in intervals:
        follow_next(population, interval._replace(variance=None))
    assert population.time == 1.5
    assert np.abs(positions_by_id(population) - start).max() > 1
    for interval in reversed(intervals):
        follow_next(population, interval._replace(variance=None), backward=True)
    assert population.time == 0.0
    np.testing.assert_allclose(positions_by_id(population), start, atol=1e-9)


def test_backward_tracers_find_the_mass_that_forward_tracers_bring():
    cells, rng, count = (4, 5, 3), np.random.default_rng(6), 200_000
    intervals, last = history(cells, rng, (1.2, -0.4, 0.0))
    source, target = np.zeros((2, *cells), bool)
    source[0, :2], target[2:, 3:, :2] = True, True
    masses, errors = [], []
    for seeded, density, sought, backward in (
        (source, intervals[0].density, target, False),
        (target, last, source, True),
    ):
        population = population_of(unit_grid(cells), method="flux-ito", count=count)
        population.seed_from(density, mask=seeded)
        assert seeded[tuple(positions_by_id(population).astype(int).T)].all()
        assert not population.follows_all_gas
        for interval in intervals[:: -1 if backward else 1]:
            follow_next(population, interval, backward)
        share = sought[tuple(positions_by_id(population).astype(int).T)].mean()
        masses.append(share * density[seeded].sum())
        errors.append(np.sqrt(share * (1 - share) / count) * density[seeded].sum())
    assert abs(masses[0] - masses[1]) < 4.5 * np.hypot(*errors) < 0.05 * masses[0]


@pytest.mark.parametrize(("courant", "stride"), [((0.3, 0.0), 9), ((0.3, -0.4), 4), ((0.01, 0.0), 32), ((0, 0), 32)])
def test_the_automatic_stride_ends_when_the_gas_has_gone_far_enough(courant, stride):
    population = population_of(unit_grid((4, 5)), method="flux", every="auto")
    slabs = population.slabs
    while not population.stride.is_due:
        fluxes = uniform_fluxes((4, 5), courant)
        population.stride.add(Step(make_flow(slabs.grid, slabs.mesh, np.ones((4, 5)), fluxes, 1.0, None, None)))
    assert population.stride.take().duration == stride


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mixing": "solvent"}, 'mixing: must be "solver", "upwind", "sgs" or a diffusivity'),
        ({"mixing": -1}, "a diffusivity of at least 0, not -1"),
        ({"mixing": np.nan}, "a diffusivity of at least 0, not nan"),
        ({"mixing": True}, "mixing: must be"),
        ({"every": 0}, 'every: must be a whole number of at least 1 or "auto"'),
        ({"every": 2.5}, "not 2.5"),
        ({"method": "ito3", "every": 4}, "every is an option of flux, flux-ito, not of ito3"),
        ({"method": "flux", "mixing": "upwind"}, "mixing is an option of flux-ito, not of flux"),
        ({"method": "ito3", "substeps": 1e9}, "substeps: can be at most 10,000"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(itompi.InputError, match=message):
        itompi.Tracers(unit_grid((4,)), np.ones(4), **{"method": "flux-ito"} | options)


def test_a_kick_follows_a_dash_through_nearly_empty_cells():
    density = np.array([1.0, 1e-12, 1e-12, 1.0] * 50)
    tracers = tracers_at([[2.5], [0.1]] * 3, (200,), "flux-ito", mixing=0.01)
    move = moves(tracers, density, np.full(201, -0.25), 1.0)[:, 0]
    # Crossing the empty cells takes no time. A kick is at most 0.245 cells.
    np.testing.assert_allclose(move, [-1.75, -0.25] * 3, atol=0.245)
