"""Random kicks of zero mean and unit variance, from uniform numbers."""

import math

from itompi.simd.control import either
from itompi.simd.elementary import copysign, log_mean_reciprocal, quick_reciprocal, quick_sqrt, rsqrt, sqrt
from itompi.simd.values import FLOAT32, FLOAT64, Scalar, Vector, full_like, maximum, minimum, rounded, where
from itompi.tracers.block import Columns

SQRT_3 = math.sqrt(3.0)
LONGEST_KICK = 2.0  # cells
# A variance below this, in cells squared, counts as none.
_LEAST_VARIANCE = 1e-20


def uniform_kick(uniform: Vector) -> Vector:
    return uniform * (2.0 * SQRT_3) - SQRT_3


def gaussian_kick(radial: Vector, angular: Vector) -> Vector:
    """Box and Muller's transform, with the series of the sine on half a turn."""
    u = radial.astype(FLOAT64)
    radius = sqrt((2.0 * (1.0 - u) * log_mean_reciprocal(u, full_like(u, 1.0))).astype(FLOAT32))
    angle = (angular - 0.5) * math.pi
    sine: Vector = 1.0
    for n in range(10, 0, -2):
        sine = 1.0 - sine * (angle * angle) * (1.0 / (n * (n + 1)))
    return radius * angle * sine


def symmetric_kick(draws: Columns, at: Scalar, column: Scalar, is_gaussian: Scalar) -> Vector:
    """A Gaussian one takes two columns of the draws."""
    return either(
        is_gaussian,
        lambda: gaussian_kick(draws[2 * column][at], draws[2 * column + 1][at]),
        lambda: uniform_kick(draws[column][at]),
    )


def spread_and_inverse(variance: Vector) -> tuple[Vector, Vector]:
    """The standard deviation, and its reciprocal kept finite."""
    inverse = rsqrt(maximum(variance, _LEAST_VARIANCE))
    return maximum(variance, 0.0) * inverse, inverse


def long_end_of(skewness: Vector, inverse_spread: Vector) -> Vector:
    """(√(27 + 4γ²) + 2|γ|)/3, cut where the kick would pass LONGEST_KICK cells."""
    lean = rounded(abs(skewness) * (2.0 / 3.0))
    long_end = quick_sqrt(3.0 + lean * lean) + lean
    return minimum(long_end, maximum(LONGEST_KICK * inverse_spread, SQRT_3))


def ratio_of_ends(skewness: Vector, inverse_spread: Vector) -> Vector:
    """How many times further a skewed kick reaches up than down."""
    long_end = long_end_of(skewness, inverse_spread)
    ratio = long_end * long_end * (1.0 / 3.0)
    return where(skewness > 0.0, ratio, 1.0 / ratio)


def kick_with_long_end(uniform: Vector, skewness: Vector, long_end: Vector) -> Vector:
    """The piecewise skew uniform distribution: flat from 0 to its long end and to its short end.

    The ends multiply to 3, and the long side has probability 3/(3 + long²).
    """
    inverse = quick_reciprocal(long_end)
    # This runs from 3 at the long end through 0 to -long² at the short end.
    along = 3.0 - uniform * (3.0 + long_end * long_end)
    slope = where(along > 0.0, long_end * (1.0 / 3.0), (inverse * inverse) * (3.0 * inverse))
    return along * copysign(slope, skewness)


def skew_uniform_kick(uniform: Vector, skewness: Vector, inverse_spread: Vector) -> Vector:
    return kick_with_long_end(uniform, skewness, long_end_of(skewness, inverse_spread))
