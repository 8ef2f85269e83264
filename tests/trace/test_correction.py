"""The flux correction."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from itompi import Grid
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.trace.correction import Corrector, reachable

FACES = st.sampled_from(["periodic", *itertools.product(["reflecting", "outflow"], repeat=2)])


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(1, 7), st.floats(0.3, 3.0), FACES), min_size=1, max_size=3), st.booleans())
def test_the_correction_closes_continuity_and_crosses_no_wall(axes, is_cgs):
    cells, size, faces = zip(*axes, strict=True)
    length, unit = (3e21, 1e-27) if is_cgs else (1.0, 1.0)
    grid = Grid(cells, [length * side for side in size], list(faces))
    slabs = Slabs.even(grid, Ranks())
    before, after = unit * np.random.default_rng(1).lognormal(0.0, 3.0, (2, *(*cells, 1, 1)[:3]))
    after = reachable(before, after, slabs)
    moved = Corrector(slabs).closing(before - after)
    reached = before - sum(np.diff(moved[axis], axis=axis) / h for axis, h in enumerate(grid.spacing))
    np.testing.assert_allclose(reached, after, rtol=0.0, atol=1e-13 * max(before.max(), after.max()))
    for axis, kinds in enumerate(grid.boundaries):
        ends = [moved[axis].take(end, axis) for end in (0, -1)]
        assert kinds[0] != "periodic" or np.array_equal(*ends)
        assert not any(end.any() for end, kind in zip(ends, kinds, strict=True) if kind == "reflecting")
