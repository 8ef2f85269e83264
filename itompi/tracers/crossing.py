"""The exact path through one cell, on any mesh and in either precision. methods/flux/walk.py has the equations."""

import numpy as np

from itompi.simd.fours import least_of_four
from itompi.simd.functions import clip, expm1_ratio, log_ratio
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, filled, is_float32, maximum, minimum, where

# Rates beyond this would overflow in float32.
MOST_RATE_32 = 1e18


@inline
def rate_at(place: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Along one axis, whose faces have the rates `low` and `high`. It is exact on both."""
    return high * place + (low - low * place)


@inline
def approach(place: Lanes, rate: Lanes, low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
    """The τ to the face ahead at the present rate, infinite if it is never reached, and the speed-up on the way."""
    is_rising, least = rate > 0.0, 1e-17 if is_float32(place) else 1e-100
    speed, at_face = abs(rate), where(is_rising, high, -low)
    slowness = 1.0 / maximum(speed, least)
    steady_tau = where(minimum(speed, at_face) > least, where(is_rising, 1.0 - place, place) * slowness, np.inf)
    return steady_tau, maximum(at_face, least) * slowness


@inline
def tau_to_face(steady_tau: Lanes, speed_up: Lanes) -> Lanes:
    return steady_tau * log_ratio(speed_up)


@inline
def distance_gone(rate: Lanes, slope: Lanes, tau: Lanes) -> Lanes:
    """In `tau`, where the rate rises by `slope` across the cell."""
    return rate * tau * expm1_ratio(slope * tau)


@inline
def moved(place: Lanes, cell: Lanes, distance: Lanes, is_rising: Lanes, crosses: Lanes) -> tuple[Lanes, Lanes]:
    """The new place and cell. A particle that `crosses` a face is just beyond it."""
    step = where(is_rising, filled(place, 1.0), -1.0)
    return where(crosses, 0.5 - 0.5 * step, clip(place + distance, 0.0, 1.0)), where(crosses, cell + step, cell)


@inline
def cross_cell(place: Lanes, cell: Lanes, low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
    """Go just beyond the first face. Here each particle has four lanes: the three axes and time."""
    rate = rate_at(place, low, high)
    steady_tau, speed_up = approach(place, rate, low, high)
    to_face = tau_to_face(steady_tau, speed_up)
    tau = least_of_four(to_face)
    return moved(place, cell, distance_gone(rate, high - low, tau), rate > 0.0, to_face == tau)
