import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from itompi.parallel.balance import better_edges, step_cost


@given(st.lists(st.floats(0, 1e6), min_size=12, max_size=60), st.integers(2, 6), st.floats(0, 1e3))
def test_new_slabs_cover_the_grid_are_thick_enough_and_cost_no_more(tracers, ranks, per_plane):
    phases = np.array([np.full(len(tracers), per_plane), tracers])
    even = np.arange(ranks + 1) * len(tracers) // ranks
    edges = better_edges(even, *phases, least=2)
    assert (edges[0], edges[-1], len(edges)) == (0, len(tracers), ranks + 1)
    assert np.diff(edges).min() >= 2
    assert step_cost(edges, phases) <= step_cost(even, phases)


def test_crowded_planes_are_shared_out():
    tracers = np.where(np.arange(100) < 10, 9.0, 1 / 9)
    assert better_edges(np.array([0, 50, 100]), np.full(100, 0.01), tracers, least=2).tolist() == [0, 6, 100]
