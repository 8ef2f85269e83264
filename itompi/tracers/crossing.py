"""The exact path through one cell, on any mesh and in either precision. methods/flux/walk.py has the equations."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from itompi.simd.control import either
from itompi.simd.elementary import expm1_ratio, log_ratio
from itompi.simd.shuffles import side_by_side
from itompi.simd.values import FLOAT32, Scalar, Vector, clip, full_like, maximum, minimum, rounded, where

TIME = 3  # the fourth axis
# Rates beyond this would overflow in float32.
MOST_RATE_32 = 1e18


class Crossing(NamedTuple):
    places: list[Vector]  # on the four axes. A particle that has crossed a face is just beyond it
    steps: list[Vector]  # to the next cell along x, y and z: -1, 0 or 1
    has_ended: Vector  # the move


def _approach(place: Vector, rate: Vector, low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """The τ to the face ahead at the present rate, infinite if it is never reached, and the speed-up on the way."""
    is_rising, least = rate > 0.0, 1e-17 if place.dtype == FLOAT32 else 1e-100
    speed, at_face = abs(rate), where(is_rising, high, -low)
    slowness = 1.0 / maximum(speed, least)
    steady_tau = where(minimum(speed, at_face) > least, where(is_rising, 1.0 - place, place) * slowness, np.inf)
    return steady_tau, maximum(at_face, least) * slowness


def _distance(at_present_rate: Vector, growth: Vector) -> Vector:
    """Where the rate grows by the factor exp(`growth`) on the way."""
    return rounded(at_present_rate * expm1_ratio(growth))


def cross_cell(
    places: Sequence[Vector], lows: Sequence[Vector], highs: Sequence[Vector], split: Callable[[], None],
    may_stop: Scalar = False, stop: Callable[[Vector], Vector] = lambda tau: tau,
) -> Crossing:  # fmt: skip
    """Go to the first face, given the rates on all faces. `split` is that of the short loops that this is in.

    If particles `may_stop` before that, `stop` shortens their τ.
    """
    # In this form, the rate is exact on both faces.
    rates = [(low - low * place) + high * place for place, low, high in zip(places, lows, highs, strict=True)]
    slopes = [high - low for low, high in zip(lows, highs, strict=True)]
    steady_taus, speed_ups = zip(*side_by_side(_approach, places, rates, lows, highs), strict=True)
    split()
    to_faces = side_by_side(lambda tau, speed_up: rounded(tau * log_ratio(speed_up)), steady_taus, speed_ups)
    first = minimum(minimum(*to_faces[:2]), minimum(*to_faces[2:]))
    split()
    tau = either(may_stop, lambda: stop(first), lambda: first, likely=False)

    # The distance to the face that is reached is known, so the time that is taken is worked out in its place.
    own = ([where(to_faces[n] == tau, each[TIME], each[n]) * tau for n in range(3)] for each in (rates, slopes))
    distances = side_by_side(_distance, *own)
    split()
    taken = either(
        may_stop, lambda: _distance(rates[TIME] * tau, slopes[TIME] * tau), lambda: full_like(tau, 0.0), likely=False
    )
    new_places, steps = [], []
    for axis in range(3):
        crosses, step = to_faces[axis] == tau, where(rates[axis] > 0.0, full_like(tau, 1.0), -1.0)
        new_places.append(where(crosses, 0.5 - 0.5 * step, clip(places[axis] + distances[axis], 0.0, 1.0)))
        steps.append(where(crosses, step, 0.0))
        taken = where(crosses, distances[axis], taken)
    has_ended = to_faces[TIME] == tau
    return Crossing([*new_places, where(has_ended, 1.0, minimum(places[TIME] + taken, 1.0))], steps, has_ended)
