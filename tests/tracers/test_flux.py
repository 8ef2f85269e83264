import numpy as np
import pytest
from flows import (
    chi_squared_per_cell,
    counts_per_cell,
    density_after,
    moves,
    poisson_bound,
    random_fluxes,
    tracers_at,
    uniform_fluxes,
    unit_grid,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import by_id, simulate

import itompi

SHAPES = st.lists(st.integers(1, 9), min_size=1, max_size=3).map(tuple)


@pytest.mark.slow
def test_flux_tracers_are_unbiased_in_turbulence_where_ito_tracers_are_not():
    species = {method: {"method": method, "per_cell": 256} for method in ("flux", "ito3", "monte-carlo")}
    simulation = simulate("turbulence", {"grid.cells": [16] * 3, "tracers": species})
    chi = {
        name: chi_squared_per_cell(counts_per_cell(tracers.positions, [16] * 3, [1] * 3), simulation.field("density"))
        for name, tracers in simulation.tracers.items()
    }
    assert chi["flux"] <= 1.1
    assert chi["monte-carlo"] <= poisson_bound([16] * 3)
    assert chi["ito3"] > 10


@pytest.mark.parametrize("reconstruction", ["moncen", "constant"])
def test_flux_tracers_follow_the_square_pulse_and_keep_their_order(reconstruction):
    overrides = {"grid": {"cells": [64]}, "gas.reconstruction": reconstruction}
    overrides |= {"tracers.gas": {"method": "flux", "per_cell": 1000}}
    start, end = (simulate("square-pulse", overrides | {"time.end": time}) for time in (0.0, 1.0))
    order = np.argsort(by_id(start.tracers["gas"])[:, 0])
    assert np.all(np.diff(by_id(end.tracers["gas"], "unwrapped_positions")[order, 0]) > 0)
    counts = counts_per_cell(end.tracers["gas"].positions, [64], [1])
    assert chi_squared_per_cell(counts, end.field("density")) < 1.0


def test_paths_solve_the_differential_equation():
    cells, rng = (4, 3, 5), np.random.default_rng(2)
    density, fluxes = rng.uniform(1, 2, cells), random_fluxes(cells, rng, 0.15)
    fluxes = [flux + drift for flux, drift in zip(fluxes, (2.5, -1.0, 0.1), strict=True)]
    after, points = density_after(density, fluxes), rng.uniform(0, cells, (8, 3))

    def velocity(s, x):
        cell, xi = tuple(np.floor(x).astype(int) % cells), x % 1
        high = [flux[tuple(np.add(cell, step))] for flux, step in zip(fluxes, np.eye(3, dtype=int), strict=True)]
        return ((1 - xi) * [flux[cell] for flux in fluxes] + xi * high) / ((1 - s) * density[cell] + s * after[cell])

    expected = [solve_ivp(velocity, (0, 1), point, rtol=1e-11, atol=1e-11).y[:, -1] - point for point in points]
    np.testing.assert_allclose(moves(tracers_at(points, cells, "flux"), density, fluxes, 1.0), expected, atol=1e-7)


@settings(max_examples=40)
@given(SHAPES, st.integers(0, 1000), st.floats(-4, 4))
def test_replaying_the_fluxes_backwards_returns_every_tracer(cells, seed, drift):
    rng = np.random.default_rng(seed)
    density, history = rng.uniform(1, 2, cells), []
    tracers = itompi.Tracers(unit_grid(cells), density, "flux", count=300)
    start = by_id(tracers, "unwrapped_positions")
    for _ in range(4):
        fluxes = [flux + drift for flux in random_fluxes(cells, rng, 0.04)]
        tracers.advance(density, fluxes, 1.0)
        density = density_after(density, fluxes)
        history.append((density, [-flux for flux in fluxes]))
    assert abs(by_id(tracers, "unwrapped_positions") - start).max() > 0 or max(cells) == 1
    for density, fluxes in reversed(history):
        tracers.advance(density, fluxes, 1.0)
    np.testing.assert_allclose(by_id(tracers, "unwrapped_positions"), start, atol=1e-11)


def test_nearly_empty_cells_are_crossed_without_bias():
    cells, rng = (12, 12), np.random.default_rng(6)
    density = np.where(rng.random(cells) < 0.4, 1e-12, 1.0)
    # The curl of a stream function moves much gas through the empty cells and changes no density.
    stream = np.pad(rng.integers(-8, 9, cells) / 8, (0, 1), "wrap")
    fluxes = [np.diff(stream, axis=1), -np.diff(stream, axis=0)]
    tracers = itompi.Tracers(unit_grid(cells), density, "flux", per_cell=400)
    assert abs(moves(tracers, density, fluxes, 1.0)).max() > 2
    counts = counts_per_cell(tracers.positions, cells, cells)
    assert counts[density < 1].sum() == 0
    assert chi_squared_per_cell(counts[density == 1], density[density == 1]) < poisson_bound((density == 1).sum())


def test_a_cell_that_is_all_but_drained_gives_up_its_tracers():
    tracers = tracers_at(np.linspace(1.001, 1.999, 50)[:, None], (3,), "flux")
    tracers.advance(np.ones(3), [[0.0, 0.0, 1 - 1e-14, 0.0]], 1.0)
    assert np.all(tracers.positions[:, 0] > 2.0)


LATTICE = np.array(np.meshgrid(*[[0.0, 0.5, 1.0, 2.0]] * 3)).reshape(3, -1).T


@pytest.mark.parametrize("courant", [(0, 0, 0), (1, 1, 1), (-1, 0.5, 0), (-0.25, -2, 7.5)])
def test_tracers_on_faces_edges_and_corners_move_with_uniform_flow(courant):
    move = moves(tracers_at(LATTICE, (3, 3, 3), "flux"), np.ones((3, 3, 3)), uniform_fluxes((3, 3, 3), courant), 1.0)
    np.testing.assert_allclose(move, np.tile(courant, (len(LATTICE), 1)), atol=1e-13)


def test_a_tracer_on_the_edge_that_the_gas_circles_stays_there():
    stream = np.zeros((5, 5))
    stream[2, 2] = 0.5
    points = 2.0 + np.array([[0, 0], [1e-13, 0], [-1e-9, 1e-9]])
    fluxes = [np.diff(stream, axis=1), -np.diff(stream, axis=0)]
    assert abs(moves(tracers_at(points, (4, 4), "flux"), np.ones((4, 4)), fluxes, 1.0)).max() < 1e-8


def test_a_tracer_that_enters_a_ring_of_empty_cells_stops_in_the_end():
    density = np.full(5, 1e-14)
    tracers = tracers_at([[0.5]], (5,), "flux")
    assert 100 < moves(tracers, density, uniform_fluxes((5,), [1.0]), 1.0)[0, 0] < 1e5
