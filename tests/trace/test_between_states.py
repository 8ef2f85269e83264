"""The states between two snapshots."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from itompi import Domain, Grid
from itompi.case.keys.gas import GasSettings
from itompi.geometry.leaves import Leaves
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.trace.between.flight import state_in_flight
from itompi.trace.between.on_leaves import LeafCells, states_between
from itompi.trace.between.slab_flight import SlabCells
from itompi.trace.correction import THOROUGH, Corrector
from itompi.trace.sources.base import State
from itompi.trace.stencils import divergence, inner, on_faces

CLOSED = st.sampled_from(["periodic", "reflecting"])
AXES = st.lists(st.tuples(st.integers(1, 5), st.floats(0.3, 3.0), CLOSED), min_size=1, max_size=3)


def refined(grid, rng, times=2):
    level, index = np.zeros(np.prod(grid.cells), np.int8), np.indices(grid.cells).reshape(grid.dimensions, -1).T
    children = np.array(list(itertools.product((0, 1), repeat=grid.dimensions)))
    for _ in range(times):
        split = rng.random(len(level)) < 0.4
        level = np.append(level[~split], np.repeat(level[split] + 1, len(children)))
        index = np.vstack([index[~split], (2 * index[split, None] + children).reshape(-1, grid.dimensions)])
    return Leaves(Domain.of_grid(grid), level, index)


def random_gas(cells, rng):
    velocity = {name: rng.normal(0.0, 4.0, cells.count) for name in cells.velocity_names}
    return {"density": rng.lognormal(0.0, 3.0, cells.count), "scalar_dye": rng.random(cells.count), **velocity}


@settings(max_examples=40)
@given(AXES, st.floats(0.01, 0.99), st.booleans(), st.integers(0, 1000))
def test_a_flight_keeps_the_mass_and_the_range_of_a_dye_and_is_the_same_on_slabs(axes, share, is_dense_only, seed):
    grid, rng = Grid(*map(list, zip(*axes, strict=True))), np.random.default_rng(seed)
    for leaves in (refined(grid, rng), Leaves.root(Domain.of_grid(grid))):
        cells = LeafCells(leaves)
        ends = random_gas(cells, rng), random_gas(cells, rng)
        state = state_in_flight(cells, *ends, 1.0, share, is_dense_only)
        masses = [cells.total(gas["density"]) for gas in ends]
        assert cells.total(state["density"]) == pytest.approx(np.interp(share, [0, 1], masses), rel=1e-12)
        assert state["density"].min() > 0.0 and 0.0 <= state["scalar_dye"].min() <= state["scalar_dye"].max() <= 1.0
    for name, values in state_in_flight(SlabCells(Slabs.even(grid, Ranks())), *ends, 1.0, share, is_dense_only).items():
        np.testing.assert_allclose(values, state[name], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("choice", ["flight", "solver"])
def test_a_wave_is_carried_across_levels(choice):
    leaves = refined(Grid([16, 24], [3e21, 2e21], origin=[-1e21, 5e20]), np.random.default_rng(1))

    def state(time):
        wave = np.sin(2.0 * np.pi * (leaves.centres[:, 1] - 1e7 * time) / 2e21)
        gas = {"density": 1e-26 * (2.0 + wave), "pressure": 1e-13, "velocity_x": 0.0, "velocity_y": 1e7, "Ye": wave}
        return State(time, leaves, {name: values + np.zeros(len(leaves)) for name, values in gas.items()})

    states, note = states_between(state(1e15), state(1.1e15), choice, GasSettings(gamma=1.4))
    assert note.misses[choice] < 0.1 * note.misses["blend"] and len(states) > 5
    for found in states:
        # The largest leaves are a 24th of the wave, which changes by 0.13 from their centres to their faces.
        for name, unit in (("density", 1e-26), ("Ye", 1.0)):
            assert np.sqrt(np.mean((found.fields[name] - state(found.time).fields[name]) ** 2)) < 0.13 * unit


def test_sparing_thin_gas_lowers_the_energy_of_a_correction_and_still_closes():
    slabs = Slabs.even(Grid([24, 16], [3.0, 1.0], ["periodic", "reflecting"]), Ranks())
    density, surplus = np.ones((24, 16, 1)), np.zeros((24, 16, 1))
    density[4:20, 6:10], surplus[5, 6:10], surplus[18, 6:10] = 100.0, 20.0, -20.0
    energies = []
    for sparing in (None, THOROUGH):
        moved = Corrector(slabs).closing(surplus, density, sparing)
        np.testing.assert_allclose(divergence(moved, slabs), surplus, atol=1e-11)
        energies.append(inner(moved, [m * on_faces(1.0 / density, slabs, d) for d, m in enumerate(moved)], slabs))
    # The least is close to that of a flow straight along the dense bar.
    assert energies[1] < 1.1 * 13 * 4 * (20.0 * 0.125) ** 2 / 100.0 < 0.2 * energies[0]
