"""Exact cooling along a piecewise power law (Townsend 2009), with or without uniform heating.

With θ = P/ρ, gas follows dθ/dt = H − ρL(θ), where L = Lₖ(θ/θₖ)^α in segment k. The curve is cut into segments
so narrow that a short series gives any power to round-off. No logarithm is needed, and no precision is lost
to a running integral: gas that leaves its segment walks down the next ones.
"""

from typing import Any, NamedTuple

import numpy as np

from itompi.simd.control import Variable, as_long_as
from itompi.simd.elementary import bits_of, expm1_ratio, log_ratio
from itompi.simd.shuffles import gather_rows
from itompi.simd.values import Vector, any_lane, clip, lanes_of, maximum, minimum, where

# The most by which ln θ, ln L or the logarithm of the cooling time changes across a segment.
_WIDEST, _TERMS = 0.05, 10
# The same for one stride of heated gas, whose error is a fraction of its cube; and how far that aims past a knot.
_LONGEST_STRIDE, _OVERSHOOT = 0.008, 1e-6
_BIN_SHIFT = 44  # leaves a float's exponent and eight more bits


class Segment(NamedTuple):
    """A row of the table. The last row has only the ceiling."""

    low: Vector  # θₖ
    slope: Vector  # α
    cooling_time: Vector  # θₖ/Lₖ, at unit density
    crossing_time: Vector


_ROW = len(Segment._fields)


class Segments(NamedTuple):
    floor: float
    ceiling: float
    rows: Any
    first_bin: int
    highest_in_bin: Any  # where the search for a θ starts, by its leading bits


def make_segments(thetas: np.ndarray, losses: np.ndarray) -> Segments:
    """Join the points (θ, L) by power laws."""
    widths = np.log(thetas[1:] / thetas[:-1])
    slopes = np.log(losses[1:] / losses[:-1]) / widths
    cuts = np.ceil(widths * np.maximum.reduce([abs(slopes), abs(1.0 - slopes), np.ones_like(slopes)]) / _WIDEST)
    law = np.repeat(np.arange(len(cuts)), cuts.astype(int))
    along = (np.arange(len(law)) - (np.cumsum(cuts) - cuts)[law]) * (widths / cuts)[law]
    low, slope = thetas[law] * np.exp(along), slopes[law]
    high, time = np.append(low[1:], thetas[-1]), low / (losses[law] * np.exp(slope * along))
    crossing = time * _series(high / low - 1.0, 1.0 - slope, 1.0)
    rows = np.vstack([np.column_stack([low, slope, time, crossing]), np.full(_ROW, thetas[-1])])
    first, last = (thetas[[0, -1]].view(np.int64) >> _BIN_SHIFT).tolist()
    bin_ends = (np.arange(first + 1, last + 2) << _BIN_SHIFT).view(np.float64)
    return Segments(float(thetas[0]), float(thetas[-1]), rows, first, (np.searchsorted(low, bin_ends) - 1) * _ROW)


def _series(x: Any, p: Any, q: Any) -> Any:
    """((1 + qx)^(p/q) − 1)/p for small x, also where p or q is 0. Swapping them gives the inverse function."""
    total = 1.0 + (p - (_TERMS - 1) * q) * (x * (1.0 / _TERMS))
    for n in range(_TERMS - 2, 0, -1):
        total = 1.0 + (p - n * q) * (x * (1.0 / (n + 1))) * total
    return x * total


def _segment_at(place: Vector, curve: Segments) -> Segment:
    return Segment(*gather_rows(curve.rows.data, lanes_of(place), _ROW))


def _high_end(place: Vector, curve: Segments) -> Vector:
    return gather_rows(curve.rows.data + _ROW, lanes_of(place), 1)[0]


class _Cursor:
    """Each lane's segment, at first that of a θ from the floor up to, but not at, the ceiling."""

    def __init__(self, theta: Vector, curve: Segments) -> None:
        bins = lanes_of((bits_of(theta) >> _BIN_SHIFT) - curve.first_bin)
        self._curve, self.place = curve, Variable(gather_rows(curve.highest_in_bin.data, bins, 1)[0])
        self._columns = list(map(Variable, _segment_at(self.place.value, curve)))
        for _ in as_long_as(lambda: any_lane(theta < self.segment.low)):
            self.go_down(theta < self.segment.low)

    @property
    def segment(self) -> Segment:
        return Segment(*(column.value for column in self._columns))

    def go_down(self, lanes: Vector) -> None:
        self.place.value = where(lanes, self.place.value - _ROW, self.place.value)
        for column, value in zip(self._columns, _segment_at(self.place.value, self._curve), strict=True):
            column.value = value


def cooled(theta: Vector, exposure: Vector, curve: Segments) -> Vector:
    """θ after an `exposure` of ρ dt, with no heating."""
    cools = (theta > curve.floor) & (theta < curve.ceiling)
    start = where(cools, theta, curve.floor)
    cursor = _Cursor(start, curve)
    low, slope, time, _ = cursor.segment
    # The exposure that would still be needed to reach the segment's low end.
    rest = Variable(time * _series(start / low - 1.0, 1.0 - slope, 1.0) - exposure)

    def goes_on() -> Vector:
        return (rest.value < 0.0) & (cursor.place.value > 0)

    for _ in as_long_as(lambda: any_lane(goes_on())):
        cursor.go_down(lanes := goes_on())
        rest.value += where(lanes, cursor.segment.crossing_time, 0.0)
    low, slope, time, _ = cursor.segment
    end = low * (1.0 + _series(maximum(rest.value, 0.0) / time, 1.0, 1.0 - slope))
    return where(cools, minimum(end, theta), theta)


def _stride(rate: Vector, response: Vector, bend: Vector, time: Any) -> tuple[Vector, Vector]:
    """Solve x′ = rate + response·x + bend·x² from 0: the first two terms exactly, and the last to first order."""
    z, straight = response * time, rate * time
    ratio = expm1_ratio(z)
    growth = 1.0 + z * ratio
    weight = where(abs(z) < 0.01, (1.0 + z) * (1.0 / 3.0), (ratio * (growth + 1.0) - 2.0 * growth) / (z * z))
    return straight * ratio, bend * time * straight * straight * weight


def _local_law(theta: Vector, density: Vector, heating: Any, segment: Segment) -> tuple[Vector, Vector, Vector]:
    """The rate, response and bend of `_stride`."""
    low, slope, cooling_time, _ = segment
    per_both = 1.0 / (low * theta)
    inverse, excess = low * per_both, (theta - low) * theta * per_both
    loss = density * low / cooling_time * (1.0 + slope * _series(excess, slope, 1.0))
    response = -slope * loss * inverse
    return heating - loss, response, 0.5 * (slope - 1.0) * response * inverse


def single_stride(theta: Vector, density: Vector, heating: Any, dt: Any, curve: Segments) -> tuple[Vector, Vector]:
    """The gain of θ in `dt`, and whether that holds: whether the stride is short and stays in its segment."""
    is_inside = (theta > curve.floor) & (theta < curve.ceiling)
    here = where(is_inside, theta, curve.floor)
    cursor = _Cursor(here, curve)
    segment = cursor.segment
    gain, correction = _stride(*_local_law(here, density, heating, segment), dt)
    is_short = abs(gain) * (abs(segment.slope - 0.5) + 0.5) < _LONGEST_STRIDE * here
    gain += correction
    stays = (here + gain >= segment.low) & (here + gain <= _high_end(cursor.place.value, curve))
    return gain, is_inside & is_short & stays


def _next_stride(theta: Vector, left: Vector, density: Vector, heating: Any, curve: Segments) -> tuple[Vector, Vector]:
    """θ and the time that is left, after a stride towards the next knot."""
    is_inside = (left > 0.0) & (theta < curve.ceiling)
    here = where(is_inside, theta, curve.floor)
    cursor = _Cursor(here, curve)
    segment, high = cursor.segment, _high_end(cursor.place.value, curve)
    rate, response, bend = _local_law(here, density, heating, segment)
    moves = is_inside & ((rate > 0.0) | ((rate < 0.0) & (here > curve.floor)))

    knot = where(rate > 0.0, high * (1.0 + _OVERSHOOT), segment.low * (1.0 - _OVERSHOOT))
    longest = _LONGEST_STRIDE * here / (abs(segment.slope - 0.5) + 0.5)
    straight_time = clip(knot - here, -longest, longest) / rate
    slowing = 1.0 + response * straight_time
    arrival = straight_time * log_ratio(maximum(slowing, _OVERSHOOT))
    time = where(moves & (slowing > _OVERSHOOT), minimum(arrival, left), left)

    gain, correction = _stride(rate, response, bend, time)
    unmoved = where(is_inside, theta, theta + heating * left)
    return where(moves, maximum(here + (gain + correction), curve.floor), unmoved), left - time


def heated_and_cooled(theta: Vector, density: Vector, heating: Any, dt: Any, curve: Segments) -> Vector:
    """θ after `dt`. Gas near its equilibrium relaxes to it exponentially, so no stride can overshoot or be unstable."""
    # Nothing cools below the floor or above the ceiling.
    left = Variable(maximum(dt - maximum(curve.floor - theta, 0.0) / (heating + 1e-300), 0.0))
    now = Variable(where(left.value > 0.0, maximum(theta, curve.floor), theta + heating * dt))
    for _ in as_long_as(lambda: any_lane(left.value > 0.0)):
        now.value, left.value = _next_stride(now.value, left.value, density, heating, curve)
    return now.value
