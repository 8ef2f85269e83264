"""The exact path through one cell, on any mesh. methods/flux/walk.py has the equations."""

import numpy as np

from itompi.simd.fours import least_of_four
from itompi.simd.functions import clip, expm1_ratio, log_mean_reciprocal
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, filled, maximum, minimum, where

_LEAST_RATE = 1e-100


@inline
def cross_cell(place: Lanes, cell: Lanes, low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
    """The place and the cell just beyond the first face that each particle reaches."""
    rate = low * (1.0 - place) + high * place
    is_rising = rate > 0.0
    speed, at_face = abs(rate), where(is_rising, high, -low)
    slowness = log_mean_reciprocal(maximum(speed, _LEAST_RATE), maximum(at_face, _LEAST_RATE))
    arrives = minimum(speed, at_face) > _LEAST_RATE
    to_face = where(arrives, where(is_rising, 1.0 - place, place) * slowness, np.inf)
    tau = least_of_four(to_face)
    slid = clip(place + rate * tau * expm1_ratio((high - low) * tau), 0.0, 1.0)
    crosses, step = to_face == tau, where(is_rising, filled(rate, 1.0), -1.0)
    return where(crosses, 0.5 - 0.5 * step, slid), where(crosses, cell + step, cell)
