"""The correction of the fluxes on leaves, and the merging of those that are out of reach."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from leaf_flows import DOMAINS, TURN, WALL, refined, refined_at_random

from itompi import Domain
from itompi.geometry.faces import Faces
from itompi.trace.leaves.closing import TOLERANCE, Closer, divergence_matrix
from itompi.trace.leaves.reach import Reach
from itompi.trace.sources.base import State


def closed(leaves, density, seed):
    """A random flux, its correction, and each leaf's error over its mass."""
    random, faces, masses = np.random.default_rng(seed), Faces(leaves), density * leaves.volumes
    guess = faces.crossing(density * leaves.lengths.T * random.normal(size=(3, len(leaves))))
    loss = masses * random.uniform(-0.5, 0.5, len(leaves))
    loss -= masses * loss.sum() / masses.sum()
    moved = Closer(faces, density, TOLERANCE * masses).close(guess, loss)
    return faces, guess, moved, np.abs(faces.outflow(moved) - loss) / masses


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(list(DOMAINS)), st.integers(0, 1000), st.sampled_from([1.0, 1e2, 1e6]))
def test_every_leaf_obeys_continuity(name, seed, contrast):
    leaves = refined_at_random(DOMAINS[name], seed)
    faces, _, moved, errors = closed(leaves, 1e-24 * contrast ** np.random.default_rng(seed).random(len(leaves)), seed)
    assert errors.max() <= TOLERANCE
    assert not moved[faces.area == 0].any()


def test_a_thin_disc_in_a_near_vacuum_is_closed_too():
    knots = [np.geomspace(1e11, 1e15, 25), [0, np.pi], TURN]
    domain = Domain([24, 16, 16], knots, [WALL, WALL, "periodic"], "spherical")
    leaves = refined(domain, lambda each: np.abs(np.cos(each.centres[:, 1])) < 0.1, 2)
    r, theta, _ = leaves.centres.T
    assert closed(leaves, (r / 1e11) ** -1.5 * (1e-8 + np.exp(-((np.cos(theta) / 0.05) ** 2))), 1)[3].max() <= TOLERANCE


def test_the_correction_is_the_least_kinetic_energy():
    leaves = refined_at_random(DOMAINS["disc"], 3, levels=2)
    density = 30.0 ** np.random.default_rng(4).random(len(leaves))
    faces, guess, moved, _ = closed(leaves, density, 5)
    sides = (faces.either_side(axis, 0.5 * length / density) for axis, length in enumerate(faces.lengths))
    ease, divergence = np.sqrt(faces.area / np.concatenate([sum(pair) for pair in sides])), divergence_matrix(faces)
    least = ease * np.linalg.lstsq(divergence.toarray() * ease, divergence @ (moved - guess), rcond=1e-9)[0]
    assert moved - guess == pytest.approx(least, abs=1e-6 * np.abs(least).max())


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(list(DOMAINS)), st.integers(0, 1000))
def test_merging_keeps_the_mass_the_dyes_and_the_cells_that_hold_tracers(name, seed):
    domain, random = DOMAINS[name], np.random.default_rng(seed)
    leaves = refined_at_random(domain, seed, levels=14 // domain.dimensions, share=0.6)
    names = ("density", "scalar_dye", "velocity_x", "velocity_y", "velocity_z")
    whole = State(0.0, leaves, dict(zip(names, random.uniform(0.1, 1, (5, len(leaves))), strict=True)))
    reach, places = Reach(domain, len(leaves)), random.uniform(*domain.extent, (2, 3))
    ((kept, is_merged),) = reach.keep([reach.survey(whole)], reach.occupied(places), 1e-3)
    for weights in (
        lambda state: 1.0,
        lambda state: state.fields["scalar_dye"],
        lambda state: state.fields["velocity_y"],
    ):
        before, after = ((each.fields["density"] * weights(each)) @ each.leaves.volumes for each in (whole, kept))
        assert after == pytest.approx(before, rel=1e-12)
    homes = kept.leaves.locate(places)
    assert kept.fields["density"][homes] == pytest.approx(whole.fields["density"][leaves.locate(places)], rel=1e-14)
    assert not is_merged[homes].any()
    assert is_merged.any() == (len(kept.leaves) < len(leaves))
