"""--level and --box."""

import numpy as np
import pytest
from codes_aids import opened
from geometry.meshes import DOMAINS, refined_at_random
from hypothesis import given, settings
from hypothesis import strategies as st

from itompi import Domain, InputError
from itompi.trace.sources.window import window_of


@settings(max_examples=40)
@given(st.sampled_from(sorted(DOMAINS)), st.integers(0, 3), st.integers(0, 1000))
def test_resampling_gives_each_cell_the_mass_and_the_dye_that_overlap_it(name, level, seed):
    domain, random = DOMAINS[name], np.random.default_rng(seed)
    leaves, count = refined_at_random(domain, seed, levels=2), domain.dimensions
    gas = {name: random.lognormal(size=len(leaves)) for name in ("density", "scalar_dye")}
    mesh = {"level": leaves.level, "index": leaves.index, "velocity_x": 0.0, "velocity_y": 0.0, "velocity_z": 0.0}
    box = {domain.axes[axis]: np.sort(random.uniform(*domain.extent[:, axis], 2)) for axis in range(count)}
    state = opened([{"time": t, **gas, **mesh} for t in (0, 1)], grid=domain, level=level, box=box).read(1)

    some = random.integers(len(state.leaves), size=20)
    ours = [domain.to_volume(corner[some])[:, None] for corner in (state.leaves.lower, state.leaves.upper)]
    theirs = [domain.to_volume(corner) for corner in (leaves.lower, leaves.upper)]
    overlap = np.maximum(np.minimum(ours[1], theirs[1]) - np.maximum(ours[0], theirs[0]), 0.0).prod(axis=-1)
    masses = (state.leaves.volumes * state.fields["density"])[some]
    np.testing.assert_allclose(masses, overlap @ gas["density"], rtol=1e-9)
    dyed = overlap @ (gas["density"] * gas["scalar_dye"])
    np.testing.assert_allclose(masses * state.fields["scalar_dye"][some], dyed, rtol=1e-9)


WHOLE = Domain((20, 8), [(-1.0, 1.0), (0.0, 2.0)])


def test_a_box_is_widened_to_whole_cells_and_cut_to_the_domain():
    for box in ("x=-0.7:0.33, y=1:9", {"x": (-0.7, 0.33), "Y": [1, np.inf]}):
        assert window_of(box, WHOLE) == ((3, 4, 0), (14, 8, 1))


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
        window_of(box, WHOLE)
