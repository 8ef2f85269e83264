"""Exact solutions of ∂ρ/∂t + u ∂ρ/∂x = κ ∂²ρ/∂x², which the first-order scheme approaches."""

import math

import numpy as np
import scipy  # its slow `stats` loads on first use
from numpy.typing import ArrayLike

from itompi.errors import InputError

# A Gaussian is below round-off this many standard deviations out.
_TAIL = 9


def upwind_diffusivity(velocity: float, cell_size: float, dt: float) -> float:
    """κ = C(1 − C)h²/2Δt, with C = |u|Δt/h."""
    if not (cell_size > 0 and dt > 0 and abs(velocity) * dt <= cell_size):
        raise InputError("The cell size and dt must be positive, with |velocity|·dt at most one cell.")
    return abs(velocity) * (cell_size - abs(velocity) * dt) / 2


def green_function(
    x: ArrayLike,
    time: float,
    diffusivity: float,
    *,
    origin: float = 0.0,
    velocity: float = 0.0,
    period: float | None = None,
) -> np.ndarray:
    """The density of a unit mass that started at `origin`, on a line or in a box of length `period`."""
    sigma = _sigma(time, diffusivity)
    offsets = _images(np.asarray(x) - origin - velocity * time, _TAIL * sigma, period)
    return scipy.stats.norm.pdf(offsets, scale=sigma).sum(axis=-1)


def diffused_top_hat(
    x: ArrayLike,
    time: float,
    diffusivity: float,
    *,
    left: float,
    right: float,
    velocity: float = 0.0,
    period: float | None = None,
) -> np.ndarray:
    """What became of a density of 1 between `left` and `right`, and 0 elsewhere."""
    if not left < right:
        raise InputError(f"The top hat's left edge, {left}, must be below its right edge, {right}.")
    sigma, half = _sigma(time, diffusivity), (right - left) / 2
    offsets = np.abs(_images(np.asarray(x) - (left + half) - velocity * time, half + _TAIL * sigma, period))
    beyond = scipy.stats.norm(scale=sigma).sf
    return (beyond(offsets - half) - beyond(offsets + half)).sum(-1)


def _sigma(time: float, diffusivity: float) -> float:
    if not (time > 0 and diffusivity > 0):
        raise InputError(f"The time and diffusivity must be positive, not {time} and {diffusivity}.")
    return math.sqrt(2 * diffusivity * time)


def _images(offset: np.ndarray, reach: float, period: float | None) -> np.ndarray:
    """The offsets from every periodic image within reach, along a new last axis."""
    if period is None:
        return np.expand_dims(offset, -1)
    if not period > 0:
        raise InputError(f"The period must be positive, not {period}.")
    count = math.ceil(reach / period) + 1
    return np.expand_dims(offset % period, -1) + period * np.arange(-count, count + 1)
