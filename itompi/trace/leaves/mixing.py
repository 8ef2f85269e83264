"""The variance of the flux-Itô kick on leaves, by the rule of tracers/mixing.py, in each leaf's own widths squared."""

from itertools import combinations

import numpy as np

from itompi.geometry.faces import Faces
from itompi.trace.between.shear import spreading_rate
from itompi.tracers.mixing import JUMP_SHARE, STRAIN_SHARE


def _strain(faces: Faces, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """‖S‖ dt and the shear across each axis, from how many of its own widths each leaf's gas goes along each."""
    leaves, axes = faces.leaves, range(faces.dimensions)
    widths = (leaves.upper - leaves.lower).T

    def gradient(of: int, along: int) -> np.ndarray:
        # Of the change of the coordinate, so that a rigid rotation has no strain.
        return faces.slope(along, shifts[of] * widths[of]) * (faces.lengths[of] / widths[of])

    stretches = [gradient(axis, axis) for axis in axes]
    squared = 2.0 * sum(each**2 for each in stretches) - (2.0 / 3.0) * sum(stretches) ** 2
    shears = np.zeros(shifts.shape, np.float32)
    for first, second in combinations(axes, 2):
        across_second, across_first = gradient(first, second), gradient(second, first)
        squared += (across_second + across_first) ** 2
        shears[first] += across_first**2
        shears[second] += across_second**2
    return np.sqrt(np.maximum(squared, 0.0)), np.sqrt(shears, out=shears)


def kick_variance(
    mixing: str | float, faces: Faces, courant: np.ndarray, masses: np.ndarray, duration: float
) -> tuple[np.ndarray, list[float]]:
    """Over a whole interval, and its `spreading_rate` along each axis.

    `courant` is the mass that crosses each side of a leaf, over the leaf's own.
    """
    if not isinstance(mixing, str):
        return 2.0 * mixing * duration / faces.lengths**2, []
    low, high = courant[::2], courant[1::2]
    jumps = np.maximum(high, 0.0) + np.maximum(-low, 0.0)
    if mixing == "upwind":
        return jumps, []
    strain, shears = _strain(faces, 0.5 * (low + high))
    rates = [
        spreading_rate(shear, crossings, masses) / duration for shear, crossings in zip(shears, jumps, strict=True)
    ]
    return JUMP_SHARE * jumps + STRAIN_SHARE * strain, rates
