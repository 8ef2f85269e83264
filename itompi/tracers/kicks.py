"""Random kicks of zero mean and unit variance, from uniform numbers."""

import math

from itompi.simd.functions import log_mean_reciprocal, quick_reciprocal, quick_rsqrt, quick_sqrt
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, copysign, filled, maximum, minimum, sqrt, to_float32, to_float64, where
from itompi.tracers.block import UNIFORM, Block, load

SQRT_3 = math.sqrt(3.0)
LONGEST_KICK = 2.0  # cells
# A variance below this, in cells squared, counts as none.
_LEAST_VARIANCE = 1e-20


@inline
def uniform_kick(uniform: Lanes) -> Lanes:
    return uniform * (2.0 * SQRT_3) - SQRT_3


@inline
def gaussian_kick(radial: Lanes, angular: Lanes) -> Lanes:
    """Box and Muller's transform, with the series of the sine on half a turn."""
    u = to_float64(radial)
    radius = sqrt(to_float32(2.0 * (1.0 - u) * log_mean_reciprocal(u, filled(u, 1.0))))
    angle = (angular - 0.5) * math.pi
    sine = filled(angle, 1.0)
    for n in range(10, 0, -2):
        sine = 1.0 - sine * (angle * angle) * (1.0 / (n * (n + 1)))
    return radius * angle * sine


@inline
def symmetric_kick(block: Block, at: int, column: int, stride: int, is_gaussian: bool) -> Lanes:
    """A kick from the block's draws. A Gaussian one takes two columns of them."""
    if is_gaussian:
        first = UNIFORM + 2 * column * stride + at
        return gaussian_kick(load(block.float32, first), load(block.float32, first + stride))
    return uniform_kick(load(block.float32, UNIFORM + column * stride + at))


@inline
def spread_and_inverse(variance: Lanes) -> tuple[Lanes, Lanes]:
    """The standard deviation, and its reciprocal kept finite."""
    inverse = quick_rsqrt(maximum(variance, _LEAST_VARIANCE))
    return maximum(variance, 0.0) * inverse, inverse


@inline
def long_end_of(skewness: Lanes, inverse_spread: Lanes) -> Lanes:
    """(√(27 + 4γ²) + 2|γ|)/3, cut where the kick would pass LONGEST_KICK cells."""
    lean = abs(skewness) * (2.0 / 3.0)
    long_end = quick_sqrt(3.0 + lean * lean) + lean
    return minimum(long_end, maximum(LONGEST_KICK * inverse_spread, SQRT_3))


@inline
def ratio_of_ends(skewness: Lanes, inverse_spread: Lanes) -> Lanes:
    """How many times further a skewed kick reaches up than down."""
    long_end = long_end_of(skewness, inverse_spread)
    ratio = long_end * long_end * (1.0 / 3.0)
    return where(skewness > 0.0, ratio, 1.0 / ratio)


@inline
def kick_with_long_end(uniform: Lanes, skewness: Lanes, long_end: Lanes) -> Lanes:
    """The piecewise skew uniform distribution: flat from 0 to its long end and to its short end.

    The ends multiply to 3, and the long side has probability 3/(3 + long²).
    """
    inverse = quick_reciprocal(long_end)
    # This runs from 3 at the long end through 0 to -long² at the short end.
    along = 3.0 - uniform * (3.0 + long_end * long_end)
    slope = where(along > 0.0, long_end * (1.0 / 3.0), (inverse * inverse) * (3.0 * inverse))
    return along * copysign(slope, skewness)


@inline
def skew_uniform_kick(uniform: Lanes, skewness: Lanes, inverse_spread: Lanes) -> Lanes:
    return kick_with_long_end(uniform, skewness, long_end_of(skewness, inverse_spread))
