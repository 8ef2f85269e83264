"""The exact path through one cell, on any mesh and in either precision. methods/flux/walk.py has the equations."""

import numpy as np

from itompi.simd.fours import least_of_four
from itompi.simd.functions import clip, expm1_ratio, log_mean_reciprocal
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, filled, is_float32, maximum, minimum, where

# Rates beyond this would overflow in float32.
MOST_RATE_32 = 1e18


@inline
def _rate(place: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return low * (1.0 - place) + high * place


@inline
def tau_to_face(place: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Along one axis, whose faces have the rates `low` and `high`. It is infinite for one that never gets there."""
    rate, least = _rate(place, low, high), 1e-17 if is_float32(place) else 1e-100
    is_rising = rate > 0.0
    speed, at_face = abs(rate), where(is_rising, high, -low)
    slowness = log_mean_reciprocal(maximum(speed, least), maximum(at_face, least))
    return where(minimum(speed, at_face) > least, where(is_rising, 1.0 - place, place) * slowness, np.inf)


@inline
def move_along(place: Lanes, cell: Lanes, low: Lanes, high: Lanes, tau: Lanes, to_face: Lanes) -> tuple[Lanes, Lanes]:
    """The place and the cell after `tau`. One that reaches a face then is just beyond it."""
    rate = _rate(place, low, high)
    slid = clip(place + rate * tau * expm1_ratio((high - low) * tau), 0.0, 1.0)
    crosses, step = to_face == tau, where(rate > 0.0, filled(rate, 1.0), -1.0)
    return where(crosses, 0.5 - 0.5 * step, slid), where(crosses, cell + step, cell)


@inline
def cross_cell(place: Lanes, cell: Lanes, low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
    """Go just beyond the first face. Here each particle has four lanes: the three axes and time."""
    to_face = tau_to_face(place, low, high)
    return move_along(place, cell, low, high, least_of_four(to_face), to_face)
