"""Catching velocities that are in the wrong units, or of the wrong sign, by how the density changes."""

import math
import statistics
from collections.abc import Callable, Sequence

import numpy as np

# The r.m.s. share of a cell's mass below which a change is noise, and the least correlation that counts.
_LEAST_CHANGE, _LEAST_CORRELATION = 1e-3, 0.85
_MOST_FACTOR, _NO_MOTION = 2.0, 30.0


def speed_factor(
    lost: np.ndarray, carried: np.ndarray, held: np.ndarray, total: Callable[[np.ndarray], float] = np.sum
) -> float:
    """By what to multiply the mass that is `carried` out of each cell, to fit what it `lost`. It is 1 if none fits."""
    relative = lost / held
    change, product, motion = total(lost * relative), total(carried * relative), total(carried * (carried / held))
    if change < _LEAST_CHANGE**2 * total(held):
        return 1.0
    if abs(product) > _LEAST_CORRELATION * math.sqrt(change) * math.sqrt(motion):
        return float(product / motion)
    return math.inf if change > _NO_MOTION**2 * motion else 1.0


def speed_warning(factors: Sequence[float]) -> list[str]:
    if not factors or 1.0 / _MOST_FACTOR <= (factor := statistics.median_low(factors)) <= _MOST_FACTOR:
        return []
    how = "far more than the velocities explain"
    if math.isfinite(factor):
        how = f"as if the velocities were {factor:.2g} times those given"
    return [
        f"The density changes {how}, so the paths are probably wrong. Check the velocities' units, signs, axes and "
        "frame, and that the snapshots are close enough to follow."
    ]
