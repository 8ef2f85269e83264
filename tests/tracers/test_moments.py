"""One move from a known place, against the moments of the Monte-Carlo jump."""

import numpy as np
import pytest
from flows import assert_mean, face_shape, moves, tracers_at, uniform_fluxes
from scipy import stats
from scipy.ndimage import map_coordinates

import itompi

CELLS, CENTRE, N = (5, 6, 7), (2.5, 3.5, 3.5), 200_000
# The chances of leaving the central cell through the low and the high face of each axis.
CHANCES = np.array([[0.0, 0.2], [0.3, 0.0], [0.05, 0.15]])


def leaving_the_centre():
    fluxes = [np.zeros(face_shape(CELLS, axis)) for axis in range(3)]
    for axis, (down, up) in enumerate(CHANCES):
        fluxes[axis][2, 3, 3] = -down
        fluxes[axis][tuple(np.add((2, 3, 3), np.eye(3, dtype=int)[axis]))] = up
    return fluxes


def jump_moments(down, up):
    mean = up - down
    return mean, *(down * (-1 - mean) ** n + (1 - down - up) * (-mean) ** n + up * (1 - mean) ** n for n in (2, 3))


def one_move(method, fluxes=None, at=CENTRE, **options):
    tracers = tracers_at(np.tile(at, (N, 1)), CELLS, method, **options)
    return moves(tracers, np.ones(CELLS), leaving_the_centre() if fluxes is None else fluxes, 1.0)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("monte-carlo", {}),
        ("ito3", {}),
        ("ito3", {"interpolation": "ngp", "at": (2.1, 3.9, 3.2)}),
        ("ito3", {"covariance": "full"}),
        ("ito2", {}),
        ("ito2", {"kick": "gaussian"}),
        ("ito2", {"covariance": "full"}),
        ("ito2", {"covariance": "full", "kick": "gaussian"}),
    ],
)
def test_moments_at_a_cell_centre_are_the_jumps(method, options):
    move = one_move(method, **options)
    means = CHANCES[:, 1] - CHANCES[:, 0]
    offset = move - means
    is_correlated = method == "monte-carlo" or "covariance" in options
    for axis in range(3):
        mean, variance, third = jump_moments(*CHANCES[axis])
        assert_mean(move[:, axis], mean)
        assert_mean(offset[:, axis] ** 2, variance)
        assert_mean(offset[:, axis] ** 3, 0.0 if method == "ito2" else third)
        assert_mean(offset[:, axis] * offset[:, axis - 1], -means[axis] * means[axis - 1] * is_correlated)


@pytest.mark.parametrize(
    ("kick", "law"), [("uniform", stats.uniform(-(3**0.5), 2 * 3**0.5)), ("gaussian", stats.norm())]
)
def test_symmetric_kicks_have_their_distribution(kick, law):
    assert stats.kstest((one_move("ito2", kick=kick)[:, 0] - 0.2) / 0.4, law.cdf).pvalue > 1e-4


def test_the_skewed_kick_is_flat_on_each_side_with_its_long_end_downwind():
    gamma = 1.5  # of a jump with chance 0.2
    long, short = ((np.sqrt(27 + 4 * gamma**2) + sign * 2 * gamma) / 3 for sign in (1, -1))
    kicks = (one_move("ito3")[:, 0] - 0.2) / 0.4
    assert stats.kstest(kicks, lambda w: np.interp(w, [-short, 0, long], [0, long / (long + short), 1])).pvalue > 1e-4


def test_a_nearly_stagnant_neighbour_cannot_lengthen_a_kick_past_two_cells():
    fluxes = uniform_fluxes(CELLS, [1e-9, 0, 0])
    fluxes[0][3] = 0.3
    move = one_move("ito3", fluxes, at=(2.9, 3.5, 3.5))[:, 0]
    mean, variance = 0.6 * 0.3, 0.6 * 0.3 * 0.7
    assert 1.9 < (move - mean).max() <= 2.0 + 1e-5
    assert_mean(move, mean)
    assert_mean((move - mean) ** 2, variance)


def test_the_drift_is_interpolated_between_cell_centres():
    rng = np.random.default_rng(3)
    fluxes = [rng.uniform(-0.15, 0.15, face_shape(CELLS, axis)) for axis in range(3)]
    points = rng.uniform(0, CELLS, (3000, 3))
    move = moves(tracers_at(points, CELLS, "ito3", drift_only=True), np.ones(CELLS), fluxes, 1.0)
    for axis, flux in enumerate(fluxes):
        drift = np.maximum(np.delete(flux, 0, axis), 0) + np.minimum(np.delete(flux, -1, axis), 0)
        expected = map_coordinates(drift, points.T - 0.5, order=1, mode="grid-wrap")
        np.testing.assert_allclose(move[:, axis], expected, atol=1e-7)


@pytest.mark.parametrize(("substeps", "taken"), [(3, 3), ("auto", 2)])
def test_substeps_add_up_to_the_moments_of_one_step(substeps, taken):
    tracers = tracers_at(np.full((N, 1), 2.5), (5,), "ito3", substeps=substeps)
    offset = moves(tracers, np.ones(5), uniform_fluxes((5,), [-0.3]), 1.0)[:, 0] + 0.3
    for order, expected in enumerate((0.0, *jump_moments(0.3, 0.0)[1:]), 1):
        assert_mean(offset**order, expected)
    assert tracers._population.counters["moves"] == taken


def test_outflow_beyond_a_cells_mass_is_split_so_that_monte_carlo_stays_unbiased():
    density, flux = np.array([1.0, 0.1, 1.0, 1.0]), np.array([0.0, 0.5, 0.45, 0.0, 0.0])
    tracers = tracers_at(np.repeat(np.arange(4) + 0.5, (density * N).astype(int))[:, None], (4,), "monte-carlo")
    tracers.advance(density, [flux], 1.0)
    expected = (density - np.diff(flux)) * N
    assert np.all(abs(np.bincount(tracers.positions[:, 0].astype(int)) - expected) <= 4.5 * np.sqrt(expected))
    assert tracers._population.counters["split_steps"] == 1


@pytest.mark.parametrize(
    ("options", "mean", "variance"),
    [
        ({}, [0.2, -0.1], [0.16, 0.09]),
        ({"velocity": [0.5, 0.0]}, [0.5, 0.0], [0.25, 0.0]),
        ({"velocity": [7.0, -3.0], "diffusivity": 2.0, "kick": "gaussian"}, [7.0, -3.0], [4.0, 4.0]),
    ],
)
def test_the_trivial_tracer(options, mean, variance):
    tracers = tracers_at(np.full((N, 2), 1.5), (4, 3), "constant", **options)
    move = moves(tracers, np.ones((4, 3)), uniform_fluxes((4, 3), [0.2, -0.1]), 1.0)
    for axis in range(2):
        assert_mean(move[:, axis], mean[axis])
        assert_mean((move[:, axis] - mean[axis]) ** 2, variance[axis])


@pytest.mark.parametrize("cells", [(7,), (5, 70), CELLS])
@pytest.mark.parametrize("options", [{}, {"integrator": "midpoint"}, {"mass_weighted": True}, {"interpolation": "ngp"}])
def test_classical_tracers_move_with_the_interpolated_velocity(cells, options):
    rng, d = np.random.default_rng(4), len(cells)
    velocity, density = rng.uniform(-0.9, 0.9, (d, *cells)), rng.uniform(1e-30, 3e-30, cells)
    weight, order = (
        density if "mass_weighted" in options else np.ones(cells),
        int("interpolation" not in options),
    )

    def sample(at):
        fields = [map_coordinates(f, at.T - 0.5, order=order, mode="grid-wrap") for f in (*(weight * velocity), weight)]
        return (np.array(fields[:-1]) / fields[-1]).T

    points = rng.uniform(0, cells, (2000, d))
    expected = sample(points + 0.5 * sample(points)) if "integrator" in options else sample(points)
    move = moves(tracers_at(points, cells, "classical", **options), density, dt=1.0, velocity=velocity)
    np.testing.assert_allclose(move[:, :d], expected, atol=1e-6)


def test_sgs_tracers_drift_up_the_kernel_gradient_and_spread_at_the_diffusivity():
    spacing, point = np.array([1.0, 2.0, 0.5]), np.array([2.2, 3.9, 0.3])
    diffusivity = np.random.default_rng(5).uniform(0.0, 0.3, CELLS)
    grid = itompi.Grid(CELLS, spacing * CELLS)
    tracers = itompi.Tracers(grid, np.ones(CELLS), "sgs-ito", positions=np.tile(point * spacing, (N, 1)), substeps=1)
    move = moves(tracers, np.ones(CELLS), dt=0.5, velocity=np.full((3, *CELLS), 0.4), diffusivity=diffusivity)

    def kappa(at):
        return map_coordinates(diffusivity, at[:, None] - 0.5, order=1, mode="grid-wrap")[0]

    for axis, nudge in enumerate(1e-4 * np.eye(3)):
        drift = 0.5 * (0.4 + (kappa(point + nudge) - kappa(point)) / (1e-4 * spacing[axis]))
        assert_mean(move[:, axis], drift)
        assert_mean((move[:, axis] - drift) ** 2, 2 * kappa(point) * 0.5)


def test_sgs_tracers_take_the_substeps_of_the_stay_local_limit():
    tracers = tracers_at([[0.5]], (4,), "sgs-ito")
    tracers.advance(np.ones(4), dt=1.0, velocity=[np.full(4, 3.0)], diffusivity=4.0)
    assert tracers._population.counters["moves"] == np.hypot(3, 4) + 4


@pytest.mark.parametrize("round_off", [1e-16, -1e-16, 1e-13])
def test_round_off_in_a_stagnant_cell_does_not_skew_its_neighbours_kicks(round_off):
    between, fluxes = (3.2, 3.5, 3.5), leaving_the_centre()
    noisy = [np.where(flux == 0, round_off, flux) for flux in fluxes]
    np.testing.assert_allclose(one_move("ito3", noisy, between), one_move("ito3", fluxes, between), atol=1e-5)


def test_the_trivial_tracer_also_takes_its_numbers_by_keyword():
    tracers = tracers_at(np.full((N, 1), 1.5), (4,), "constant")
    move = moves(tracers, np.ones(4), np.zeros(5), 1.0, velocity=[0.4], diffusivity=0.1)[:, 0]
    assert_mean(move, 0.4)
    assert_mean((move - 0.4) ** 2, 0.2)
