"""Checking that an outside solver's densities follow from its fluxes, without which tracers drift off the gas."""

import numpy as np

from itompi.mesh import describe_cell
from itompi.parallel.slabs import Slabs

# Well above the round-off of a float32 solver.
TOLERANCE = 1e-5


def mismatch(density: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """In each cell, as a share of the larger of the two."""
    return np.abs(density - expected) / np.maximum(density, expected)


def describe_mismatch(density: np.ndarray, expected: np.ndarray, slabs: Slabs) -> str:
    """Every rank makes this call."""
    shares = mismatch(density, expected)
    own = (shares.max(), describe_cell(slabs.grid, slabs.mesh, int(shares.argmax())))
    worst, cell = max(slabs.ranks.allgather(own), key=lambda candidate: candidate[0])
    misplaced, mass = np.sum(slabs.ranks.allgather((np.abs(density - expected).sum(), density.sum())), axis=0)
    return (
        f"this density is not the one that the last step's mass fluxes lead to: it is off by {100 * worst:.3g}% in "
        f"{cell}, and by {100 * misplaced / mass:.3g}% of all the mass, so tracers will not stay in proportion to the "
        "gas. The usual causes are the density from after the step, one stage's fluxes in place of the whole "
        "update's, fluxes times dt or the face area, a skipped step, and a floor or source that changes the density "
        "but is not given as mass_source"
    )
