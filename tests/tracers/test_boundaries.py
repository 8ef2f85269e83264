import numpy as np
import pytest
from flows import (
    chi_squared_per_cell,
    counts_per_cell,
    moves,
    poisson_bound,
    tracers_at,
    uniform_fluxes,
    unit_grid,
)
from support import METHODS, by_id

import itompi


def advance(tracers, method, density, fluxes, velocity):
    extras = {"classical": {"velocity": velocity}, "sgs-ito": {"velocity": velocity, "diffusivity": 0.05}}
    return tracers.advance(density, fluxes, 1.0, **extras.get(method, {}))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("cells", "courant"), [((6,), [0.3]), ((5, 4), [-0.2, 0.25]), ((3, 4, 5), [0.1, -0.2, -0.3])])
def test_gas_that_flows_through_stays_evenly_traced_and_every_tracer_is_accounted_for(method, cells, courant):
    density, d = np.full(cells, 2.0), len(cells)
    tracers = itompi.Tracers(unit_grid(cells, "outflow"), density, method, per_cell=400)
    fluxes, velocity = uniform_fluxes(cells, 2 * np.array(courant)), [np.full(cells, c) for c in courant]
    gone = []
    for step in range(60):
        exits = advance(tracers, method, density, fluxes, velocity)
        assert np.all((exits.times >= step) & (exits.times <= step + 1))
        assert np.all((abs(exits.positions[:, :d] - np.where(np.array(courant) > 0, cells, 0)) < 1e-9).any(axis=1))
        gone.append(exits.ids)
    ids = np.sort(np.concatenate([*gone, tracers.ids]))
    assert np.array_equal(ids, np.arange(len(ids)))
    assert tracers.ids.min() > 0
    counts = counts_per_cell(tracers.positions, cells, cells)
    assert ((counts - 400) ** 2 / 400).mean() < poisson_bound(cells)


@pytest.mark.parametrize("method", ["flux", "classical"])
def test_an_exit_has_the_time_and_place_of_the_crossing(method):
    tracers = tracers_at([[3.8, 1.0]], (4, 3), method, ["outflow", "periodic"])
    velocity = [np.full((4, 3), 0.5), np.full((4, 3), 0.25)]
    exits = advance(tracers, method, np.ones((4, 3)), uniform_fluxes((4, 3), [0.5, 0.25]), velocity)
    np.testing.assert_allclose([*exits.times, *exits.positions[0]], [0.4, 4.0, 1.1, 0.5])
    assert len(tracers) == 0


EDDY = (12, 12)


def counts_in_eddy(method, per_cell, is_walled=True, seed=1):
    """An eddy between walls, or with its three mirror images in a periodic box that is then folded up."""
    n, cells = EDDY[0], EDDY if is_walled else (2 * EDDY[0],) * 2
    corners = np.sin(np.pi * np.arange(cells[0] + 1) / n).round(12)
    centres = np.pi * (np.arange(cells[0]) + 0.5) / n
    stream = np.outer(corners, corners)
    fluxes = [np.diff(stream, axis=1), -np.diff(stream, axis=0)]
    swirl = np.pi / n * np.outer(np.sin(centres), np.cos(centres))
    options = {"velocity": [0, 0], "diffusivity": 0.3} if method == "constant" else {}
    options |= {"integrator": "midpoint"} if method in ("classical", "sgs-ito") else {}
    grid = unit_grid(cells, "reflecting" if is_walled else "periodic")
    tracers = itompi.Tracers(grid, np.ones(cells), method, count=per_cell * n * n, seed=seed, **options)
    for _ in range(100):
        advance(tracers, method, np.ones(cells), fluxes, [swirl, -swirl.T])
    positions = tracers.unwrapped_positions if is_walled else n - abs(tracers.positions - n)
    counts = counts_per_cell(positions, EDDY, EDDY)
    assert counts.sum() == per_cell * n * n
    return counts


@pytest.mark.parametrize("method", [method for method in METHODS if method not in ("ito2", "ito3")])
def test_tracers_in_a_closed_eddy_neither_pass_nor_pile_up_at_the_walls(method):
    assert chi_squared_per_cell(counts_in_eddy(method, 64), np.ones(EDDY)) < poisson_bound(EDDY)


@pytest.mark.parametrize("method", ["ito2", "ito3"])
def test_walls_add_nothing_to_the_bias_that_ito_tracers_have_in_an_eddy(method):
    walled, mirrored = counts_in_eddy(method, 1024), counts_in_eddy(method, 1024, is_walled=False, seed=2)
    assert ((walled - mirrored) ** 2 / (walled + mirrored)).mean() < poisson_bound(EDDY)


@pytest.mark.parametrize("axis", range(3))
def test_a_wall_moves_tracers_as_a_mirror_image_of_the_gas_would(axis):
    rng, cells = np.random.default_rng(1), (4, 4, 4)
    velocity, points = rng.uniform(-0.9, 0.9, (3, *cells)), rng.uniform(0, 4, (2000, 3))
    image = np.flip(velocity, axis + 1) * np.where(np.arange(3) == axis, -1, 1)[:, None, None, None]
    doubled = np.concatenate([velocity, image], axis + 1)
    walled = tracers_at(points, cells, "classical", {"xyz"[axis]: "reflecting"})
    mirrored = tracers_at(points, doubled.shape[1:], "classical")
    move = moves(walled, np.ones(cells), dt=0.5, velocity=velocity)
    mirrored.advance(np.ones(doubled.shape[1:]), dt=0.5, velocity=doubled)
    np.testing.assert_allclose(points + move, by_id(mirrored, "unwrapped_positions"), atol=1e-12)
