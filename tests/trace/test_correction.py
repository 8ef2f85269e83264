"""The flux correction, and the resampling of refined meshes."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from itompi import Grid, InputError
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.trace.correction import Corrector, reachable
from itompi.trace.resample import Resampler, Window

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


def leaves(rng, corner, width, depth):
    """The (centre, width) of the leaves of a random tree."""
    if depth == 0 or rng.random() < 0.4:
        return [(corner + 0.5 * width, width)]
    halves = itertools.product((0.0, 0.5), repeat=len(corner))
    return [leaf for half in halves for leaf in leaves(rng, corner + width * half, 0.5 * width, depth - 1)]


@settings(max_examples=40)
@given(st.integers(1, 3), st.integers(0, 3), st.integers(0, 1000))
def test_resampling_gives_each_cell_the_mass_that_overlaps_it(dimensions, level, seed):
    rng = np.random.default_rng(seed)
    corner, root = np.array([-1.0, 0.3, 7.0][:dimensions]), np.array([0.5, 0.7, 0.2][:dimensions])
    roots = itertools.product(range(2), repeat=dimensions)
    found = [leaf for index in roots for leaf in leaves(rng, corner + root * index, root, 2)]
    centres, widths = np.transpose(found, (1, 2, 0))
    density, spacing = rng.lognormal(size=len(found)), root / 2**level
    first, last = np.sort([rng.choice(2 * 2**level + 1, 2, replace=False) for _ in corner]).T
    window = Window(tuple(corner), tuple(spacing), tuple(first), tuple(last))
    resampler = Resampler(window, 1)
    for part in np.array_split(np.arange(len(found)), 2):
        resampler.add(centres[:, part], widths[:, part], [density[part]])

    expected = density
    for axis in range(dimensions):
        low = corner[axis] + spacing[axis] * np.arange(first[axis], last[axis])[:, None]
        ends = centres[axis] - 0.5 * widths[axis], centres[axis] + 0.5 * widths[axis]
        overlap = np.maximum(np.minimum(low + spacing[axis], ends[1]) - np.maximum(low, ends[0]), 0.0)
        expected = expected[..., None, :] * overlap / spacing[axis]
    np.testing.assert_allclose(resampler.result()[0], expected.sum(axis=-1), rtol=1e-10)


def test_a_box_is_widened_to_whole_cells_and_cut_to_the_domain():
    whole = Window((-1.0, 0.0), (0.1, 0.25), (0, 0), (20, 8))
    for box in ("x=-0.7:0.33, y=1:9", {"x": (-0.7, 0.33), "Y": [1, np.inf]}):
        assert whole.cut_to(box)[2:] == ((3, 4), (14, 8))


@pytest.mark.parametrize(
    ("box", "cause"),
    [
        ("x=2:3", "holds no cell"),
        ("x=0.5:0.1", "holds no cell"),
        ("z=0:1", "cannot be 'z'"),
        *((box, "one range for each axis") for box in ("0:1", "x=0,5:1", "x=0:1,x=0:2", "x=nan:1", [0, 1])),
    ],
)
def test_a_wrong_box_is_explained(box, cause):
    with pytest.raises(InputError, match=cause):
        Window((-1.0, 0.0), (0.1, 0.25), (0, 0), (20, 8)).cut_to(box)
