import numpy as np
import pytest
from geometry.meshes import DOMAINS, refined_at_random
from hypothesis import given, settings
from hypothesis import strategies as st

from itompi import InputError
from itompi.geometry import coordinates
from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves, finer_of

names, seeds = st.sampled_from(list(DOMAINS)), st.integers(0, 1000)
VOLUMES = {
    "line": 3, "box": 8, "stretched": 8, "disc": np.pi * 3.75, "meridian": 8 * np.pi, "cylinder": 3 * np.pi,
    "shells": 4 / 3 * np.pi * 26.999, "ball": 32 / 3 * np.pi,
}  # fmt: skip


@settings(max_examples=30)
@given(names, seeds)
def test_leaves_fill_their_domain_and_hold_their_own_centres(name, seed):
    leaves = refined_at_random(DOMAINS[name], seed)
    assert leaves.volumes.sum() == pytest.approx(VOLUMES[name], rel=1e-12)
    assert np.array_equal(leaves.locate(leaves.centres), np.arange(len(leaves)))
    domain, centres = leaves.domain, leaves.centres
    np.testing.assert_allclose(domain.from_cartesian(domain.to_cartesian(centres)), centres, atol=1e-12)
    np.testing.assert_allclose(domain.from_volume(domain.to_volume(centres)), centres, atol=1e-12)


@settings(max_examples=30)
@given(names, seeds)
def test_the_finer_of_two_meshes_divides_the_leaves_of_both(name, seed):
    meshes = [refined_at_random(DOMAINS[name], seed + k) for k in (0, 1)]
    common, *holders = finer_of(*meshes)
    for mesh, holder in zip(meshes, holders, strict=True):
        np.testing.assert_allclose(np.bincount(holder, common.volumes), mesh.volumes, rtol=1e-11)
        assert np.array_equal(mesh.locate(common.centres), holder)
    assert np.array_equal(common.level, np.maximum(meshes[0].level[holders[0]], meshes[1].level[holders[1]]))


@pytest.mark.parametrize("name", DOMAINS)
def test_a_small_cells_volume_is_its_area_times_its_length(name):
    domain = DOMAINS[name]
    index = [[(count << 12) * 2 // 3 for count in domain.cells]]
    leaf = Leaves(domain, [12], index)
    lower, upper = domain.by_axis(leaf.lower), domain.by_axis(leaf.upper)
    for axis in range(domain.dimensions):
        area = coordinates.face_area(domain.axes[axis], leaf.centres[:, axis], lower, upper)
        assert area * leaf.lengths[:, axis] == pytest.approx(leaf.volumes, rel=1e-6)


@pytest.mark.parametrize(
    ("level", "index", "cause"),
    [([0], [[0]], "gap"), ([0, 0, 1], [[0], [1], [3]], "overlap"), ([0, 0, 0], [[0], [1], [1]], "overlap"),
     ([0, 1], [[0], [2]], "gap at level 1"), ([0, 0], [[0], [2]], "outside")],
)  # fmt: skip
def test_leaves_that_do_not_tile_are_refused(level, index, cause):
    with pytest.raises(InputError, match=cause):
        Leaves(Domain([2], [[0, 1]]), level, index).locate(np.zeros((1, 3)))


def test_a_pole_is_a_wall_even_when_a_file_rounds_it():
    domain = Domain([2, 2], [[0, 1], [0, np.float32(np.pi)]], "outflow", "spherical")
    assert domain.boundaries == (("reflecting", "outflow"), ("reflecting", "reflecting"))
