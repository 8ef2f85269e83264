"""Exact cooling along a piecewise power law (Townsend 2009), with or without uniform heating.

With θ = P/ρ, gas follows dθ/dt = H − ρL(θ), where L = Lₖ(θ/θₖ)^α in segment k. The curve is cut into segments
so narrow that a short series gives any power to round-off. No logarithm is needed, and no precision is lost
to a running integral: gas that leaves its segment walks down the next ones.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from itompi.simd.functions import clip, expm1_ratio, log_mean_reciprocal
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, LanesType, any_lane, bits_of, filled, join, maximum, minimum, shuffle, where

# The most by which ln θ, ln L or the logarithm of the cooling time changes across a segment.
_WIDEST, _TERMS = 0.05, 10
# The same for one stride of heated gas, whose error is a fraction of its cube; and how far that aims past a knot.
_LONGEST_STRIDE, _OVERSHOOT = 0.008, 1e-6
# A segment's row: θₖ, α, the cooling time θₖ/Lₖ at unit density, and the time to cross it. The last has the ceiling.
_ROW = 4
_BIN_SHIFT = 44  # leaves a float's exponent and eight more bits


class Segments(NamedTuple):
    floor: float
    ceiling: float
    rows: np.ndarray
    first_bin: int
    highest_in_bin: np.ndarray  # where the search for a θ starts, by its leading bits


def make_segments(thetas: np.ndarray, losses: np.ndarray) -> Segments:
    """Join the points (θ, L) by power laws."""
    widths = np.log(thetas[1:] / thetas[:-1])
    slopes = np.log(losses[1:] / losses[:-1]) / widths
    cuts = np.ceil(widths * np.maximum.reduce([abs(slopes), abs(1.0 - slopes), np.ones_like(slopes)]) / _WIDEST)
    law = np.repeat(np.arange(len(cuts)), cuts.astype(int))
    along = (np.arange(len(law)) - (np.cumsum(cuts) - cuts)[law]) * (widths / cuts)[law]
    low, slope = thetas[law] * np.exp(along), slopes[law]
    high, time = np.append(low[1:], thetas[-1]), low / (losses[law] * np.exp(slope * along))
    crossing = time * _series.py_func(high / low - 1.0, 1.0 - slope, 1.0)  # type: ignore[attr-defined]
    rows = np.vstack([np.column_stack([low, slope, time, crossing]), np.full(_ROW, thetas[-1])])
    first, last = (thetas[[0, -1]].view(np.int64) >> _BIN_SHIFT).tolist()
    bin_ends = (np.arange(first + 1, last + 2) << _BIN_SHIFT).view(np.float64)
    return Segments(float(thetas[0]), float(thetas[-1]), rows, first, (np.searchsorted(low, bin_ends) - 1) * _ROW)


def _row_reader(columns: int) -> Any:
    """Make `read(array, indices)`: a row for each lane, as columns. Many processors' own gathers are slower."""

    def read(typing: Any, array: Any, indices: Any) -> Any:
        result = types.UniTuple(LanesType(array.dtype, indices.count), columns)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = context.make_array(array)(context, builder, values[0]).data
            row = ir.VectorType(context.get_data_type(array.dtype), columns).as_pointer()
            starts = [builder.extract_element(values[1], ir.IntType(32)(lane)) for lane in range(indices.count)]
            rows = join(builder, [builder.load(builder.bitcast(builder.gep(data, [i]), row), align=8) for i in starts])
            picked = [shuffle(builder, rows, rows, range(c, columns * indices.count, columns)) for c in range(columns)]
            return context.make_tuple(builder, result, picked)

        return result(array, indices), emit

    return intrinsic(read)


_read_one, _read_segment = _row_reader(1), _row_reader(_ROW)


@inline
def _series(x: Lanes, p: Any, q: Any) -> Lanes:
    """((1 + qx)^(p/q) − 1)/p for small x, also where p or q is 0. Swapping them gives the inverse function."""
    total = 1.0 + (p - (_TERMS - 1) * q) * (x * (1.0 / _TERMS))
    for n in range(_TERMS - 2, 0, -1):
        total = 1.0 + (p - n * q) * (x * (1.0 / (n + 1))) * total
    return x * total


@inline
def _find(theta: Lanes, curve: Segments) -> tuple[Lanes, tuple[Lanes, Lanes, Lanes, Lanes]]:
    """The place and the row of the segment, for θ from the floor up to, but not at, the ceiling."""
    place = _read_one(curve.highest_in_bin, (bits_of(theta) >> _BIN_SHIFT) - curve.first_bin)[0]
    while True:
        segment = _read_segment(curve.rows, place)
        is_below = theta < segment[0]
        if not any_lane(is_below):
            return place, segment
        place = where(is_below, place - _ROW, place)


@inline
def cooled(theta: Lanes, exposure: Lanes, curve: Segments) -> Lanes:
    """θ after an `exposure` of ρ dt, with no heating."""
    cools = (theta > curve.floor) & (theta < curve.ceiling)
    start = where(cools, theta, curve.floor)
    place, (low, slope, time, crossing) = _find(start, curve)
    # The exposure that would still be needed to reach the segment's low end.
    rest = time * _series(start / low - 1.0, 1.0 - slope, 1.0) - exposure
    while True:
        goes_on = (rest < 0.0) & (place > 0)
        if not any_lane(goes_on):
            break
        place = where(goes_on, place - _ROW, place)
        low, slope, time, crossing = _read_segment(curve.rows, place)
        rest += where(goes_on, crossing, 0.0)
    end = low * (1.0 + _series(maximum(rest, 0.0) / time, 1.0, 1.0 - slope))
    return where(cools, minimum(end, theta), theta)


@inline
def _stride(rate: Lanes, response: Lanes, bend: Lanes, time: Any) -> tuple[Lanes, Lanes]:
    """Solve x′ = rate + response·x + bend·x² from 0: the first two terms exactly, and the last to first order."""
    z, straight = response * time, rate * time
    ratio = expm1_ratio(z)
    growth = 1.0 + z * ratio
    weight = where(abs(z) < 0.01, (1.0 + z) * (1.0 / 3.0), (ratio * (growth + 1.0) - 2.0 * growth) / (z * z))
    return straight * ratio, bend * time * straight * straight * weight


@inline
def _local_law(
    theta: Lanes, density: Lanes, heating: Any, segment: tuple[Lanes, Lanes, Lanes, Lanes]
) -> tuple[Lanes, Lanes, Lanes]:
    """The rate, response and bend of `_stride`."""
    low, slope, cooling_time, _ = segment
    per_both = 1.0 / (low * theta)
    inverse, excess = low * per_both, (theta - low) * theta * per_both
    loss = density * low / cooling_time * (1.0 + slope * _series(excess, slope, 1.0))
    response = -slope * loss * inverse
    return heating - loss, response, 0.5 * (slope - 1.0) * response * inverse


@inline
def single_stride(theta: Lanes, density: Lanes, heating: float, dt: float, curve: Segments) -> tuple[Lanes, Lanes]:
    """The gain of θ in `dt`, and whether that holds: whether the stride is short and stays in its segment."""
    is_inside = (theta > curve.floor) & (theta < curve.ceiling)
    here = where(is_inside, theta, curve.floor)
    place, segment = _find(here, curve)
    rate, response, bend = _local_law(here, density, heating, segment)
    gain, correction = _stride(rate, response, bend, dt)
    is_short = abs(gain) * (abs(segment[1] - 0.5) + 0.5) < _LONGEST_STRIDE * here
    gain += correction
    stays = (here + gain >= segment[0]) & (here + gain <= _read_one(curve.rows, place + _ROW)[0])
    return gain, is_inside & is_short & stays


@inline
def heated_and_cooled(theta: Lanes, density: Lanes, heating: Any, dt: float, curve: Segments) -> Lanes:
    """θ after `dt`. Gas near its equilibrium relaxes to it exponentially, so no stride can overshoot or be unstable."""
    # Nothing cools below the floor or above the ceiling.
    left = maximum(dt - maximum(curve.floor - theta, 0.0) / (heating + 1e-300), 0.0)
    theta = where(left > 0.0, maximum(theta, curve.floor), theta + heating * dt)
    while any_lane(left > 0.0):
        is_inside = (left > 0.0) & (theta < curve.ceiling)
        here = where(is_inside, theta, curve.floor)
        place, segment = _find(here, curve)
        low, slope, high = segment[0], segment[1], _read_one(curve.rows, place + _ROW)[0]
        rate, response, bend = _local_law(here, density, heating, segment)
        moves = is_inside & ((rate > 0.0) | ((rate < 0.0) & (here > curve.floor)))

        knot = where(rate > 0.0, high * (1.0 + _OVERSHOOT), low * (1.0 - _OVERSHOOT))
        longest = _LONGEST_STRIDE * here / (abs(slope - 0.5) + 0.5)
        distance = clip(knot - here, -longest, longest)
        straight_time = distance / rate
        slowing = 1.0 + response * straight_time
        arrival = straight_time * log_mean_reciprocal(filled(here, 1.0), maximum(slowing, _OVERSHOOT))
        time = where(moves & (slowing > _OVERSHOOT), minimum(arrival, left), left)

        gain, correction = _stride(rate, response, bend, time)
        gain += correction
        theta = where(moves, maximum(here + gain, curve.floor), where(is_inside, theta, theta + heating * left))
        left -= time
    return theta
