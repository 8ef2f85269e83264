"""Catching a steady shear layer along the grid. The flux-Itô kick mixes across it, and the gas's own code may not."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from itompi.errors import option
from itompi.tracers.mixing import STRAIN_SHARE

_MOST_SPREAD = 1.0  # cells


def spreading_rate(
    shear: np.ndarray, crossings: np.ndarray, masses: np.ndarray, total: Callable[[np.ndarray], float] = np.sum
) -> float:
    """How fast the kick's variance along an axis outgrows even a first-order scheme's, where it mostly does.

    `shear` is across that axis, and `crossings` is the rate at which the gas crosses cells along it.
    """
    kick = STRAIN_SHARE * shear
    excess = np.maximum(kick - crossings, 0.0)
    weighted = total(masses * excess)
    return float(total(masses * excess**2) / weighted) if weighted > 0.5 * total(masses * kick) else 0.0


def shear_warning(ends: Sequence[Sequence[float]], duration: float, axes: Sequence[str]) -> list[str]:
    """`ends` has the spreading rate along each axis, at both ends of a trace."""
    rate, axis = max(zip(map(min, zip(*ends, strict=False)), axes, strict=False), default=(0.0, ""))
    if (spread := math.sqrt(rate * duration)) <= _MOST_SPREAD:
        return []
    flux = option("--set method=flux", 'set={"method": "flux"}')
    return [
        f"The gas shears steadily along the grid, and flux-ito spreads tracers across the shear by about {spread:.2g} "
        f"cells in {axis}. The run itself may have mixed far less, and no dye tells. Compare with {flux}."
    ]
