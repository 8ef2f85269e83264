"""The exact path through one cell, on any mesh and in either precision. methods/flux/walk.py has the equations."""

from collections.abc import Sequence

import numpy as np

from itompi.simd.elementary import expm1_ratio, log_ratio
from itompi.simd.values import FLOAT32, Vector, clip, full_like, maximum, minimum, rounded, where

# Rates beyond this would overflow in float32.
MOST_RATE_32 = 1e18


def rate_at(place: Vector, low: Vector, high: Vector) -> Vector:
    """Along one axis, whose faces have the rates `low` and `high`. It is exact on both."""
    return (low - low * place) + high * place


def approach(place: Vector, rate: Vector, low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """The τ to the face ahead at the present rate, infinite if it is never reached, and the speed-up on the way."""
    is_rising, least = rate > 0.0, 1e-17 if place.dtype == FLOAT32 else 1e-100
    speed, at_face = abs(rate), where(is_rising, high, -low)
    slowness = 1.0 / maximum(speed, least)
    steady_tau = where(minimum(speed, at_face) > least, where(is_rising, 1.0 - place, place) * slowness, np.inf)
    return steady_tau, maximum(at_face, least) * slowness


def tau_to_face(steady_tau: Vector, speed_up: Vector) -> Vector:
    return rounded(steady_tau * log_ratio(speed_up))


def distance_gone(steady_distance: Vector, growth: Vector) -> Vector:
    """From that at the present rate, where the rate grows by the factor exp(`growth`) on the way."""
    return steady_distance * expm1_ratio(growth)


def moved(place: Vector, cell: Vector, distance: Vector, is_rising: Vector, crosses: Vector) -> tuple[Vector, Vector]:
    """The new place and cell. A particle that `crosses` a face is just beyond it."""
    step = where(is_rising, full_like(place, 1.0), -1.0)
    return where(crosses, 0.5 - 0.5 * step, clip(place + distance, 0.0, 1.0)), where(crosses, cell + step, cell)


def cross_cell(
    places: Sequence[Vector], lows: Sequence[Vector], highs: Sequence[Vector]
) -> list[tuple[Vector, Vector]]:
    """Go just beyond the first face. For the three axes and time, give the new place and the step to the next cell."""
    rates = list(map(rate_at, places, lows, highs))
    to_faces = [tau_to_face(*approach(*axis)) for axis in zip(places, rates, lows, highs, strict=True)]
    tau, no_cell = minimum(*to_faces), full_like(places[0], 0.0)
    return [
        moved(place, no_cell, distance_gone(rate * tau, (high - low) * tau), rate > 0.0, to_face == tau)
        for place, rate, low, high, to_face in zip(places, rates, lows, highs, to_faces, strict=True)
    ]
