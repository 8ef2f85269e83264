"""Exact cooling along a piecewise power law (Townsend 2009), with or without uniform heating.

With θ = P/ρ, gas follows dθ/dt = H − ρL(θ), where L = Lₖ(θ/θₖ)^α in segment k. The curve is cut into segments
so narrow that a short series gives any power to round-off. No logarithm is needed, and no precision is lost
to a running integral: gas that leaves its segment walks down the next ones.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from itompi.simd.functions import clip, expm1_ratio, log_mean_reciprocal
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, LanesType, any_lane, bits_of, filled, maximum, minimum, where

# The most by which ln θ, ln L or the logarithm of the cooling time changes across a segment.
_WIDEST, _TERMS = 0.05, 10
# The same for one stride of heated gas, whose error is a fraction of its cube; and how far that aims past a knot.
_LONGEST_STRIDE, _OVERSHOOT = 0.008, 1e-6
# A segment's row: θₖ, 1/θₖ, α, the cooling time θₖ/Lₖ at unit density, its inverse, the time to cross, and θₖ₊₁.
_LOW, _PER_LOW, _SLOPE, _TIME, _RATE, _CROSSING, _HIGH, _ROW = range(8)
_BIN_SHIFT = 46  # leaves a float's exponent and six more bits


class Segments(NamedTuple):
    floor: float
    ceiling: float
    rows: np.ndarray
    first_bin: int
    lowest_in_bin: np.ndarray  # where the search for a θ starts, by its leading bits


def make_segments(thetas: np.ndarray, losses: np.ndarray) -> Segments:
    """Join the points (θ, L) by power laws."""
    widths = np.log(thetas[1:] / thetas[:-1])
    slopes = np.log(losses[1:] / losses[:-1]) / widths
    cuts = np.ceil(widths * np.maximum.reduce([abs(slopes), abs(1.0 - slopes), np.ones_like(slopes)]) / _WIDEST)
    law = np.repeat(np.arange(len(cuts)), cuts.astype(int))
    along = (np.arange(len(law)) - (np.cumsum(cuts) - cuts)[law]) * (widths / cuts)[law]
    low, slope = thetas[law] * np.exp(along), slopes[law]
    high, time = np.append(low[1:], thetas[-1]), low / (losses[law] * np.exp(slope * along))
    crossing = time * _series.py_func(high / low - 1.0, 1.0 - slope, 1.0)
    rows = np.column_stack([low, 1.0 / low, slope, time, 1.0 / time, crossing, high])
    first, last = (thetas[[0, -1]].view(np.int64) >> _BIN_SHIFT).tolist()
    bin_edges = (np.arange(first, last + 1) << _BIN_SHIFT).view(np.float64)
    lowest = np.maximum(np.searchsorted(low, bin_edges, "right") - 1, 0)
    return Segments(float(thetas[0]), float(thetas[-1]), rows, first, lowest * _ROW)


@intrinsic
def _look_up(typing: Any, array: Any, indices: Any) -> Any:
    """An element of a contiguous array for each lane."""
    result = LanesType(array.dtype, indices.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        found = ir.Constant(context.get_value_type(result), ir.Undefined)
        for lane in map(ir.IntType(32), range(indices.count)):
            element = builder.load(builder.gep(data, [builder.extract_element(values[1], lane)]))
            found = builder.insert_element(found, element, lane)
        return found

    return result(array, indices), emit


@inline
def _series(x: Lanes, p: Any, q: Any) -> Lanes:
    """((1 + qx)^(p/q) − 1)/p for small x, also where p or q is 0. Swapping them gives the inverse function."""
    total = 1.0 + (p - (_TERMS - 1) * q) * (x * (1.0 / _TERMS))
    for n in range(_TERMS - 2, 0, -1):
        total = 1.0 + (p - n * q) * (x * (1.0 / (n + 1))) * total
    return x * total


@inline
def _row_of(theta: Lanes, curve: Segments) -> Lanes:
    """For θ from the floor up to, but not at, the ceiling."""
    row = _look_up(curve.lowest_in_bin, (bits_of(theta) >> _BIN_SHIFT) - curve.first_bin)
    while True:
        is_above = theta >= _look_up(curve.rows, row + _HIGH)
        if not any_lane(is_above):
            return row
        row = where(is_above, row + _ROW, row)


@inline
def cooled(theta: Lanes, exposure: Lanes, curve: Segments) -> Lanes:
    """θ after an `exposure` of ρ dt, with no heating."""
    rows, cools = curve.rows, (theta > curve.floor) & (theta < curve.ceiling)
    start = where(cools, theta, curve.floor)
    row = _row_of(start, curve)
    excess = start * _look_up(rows, row + _PER_LOW) - 1.0
    # The exposure that would still be needed to reach the segment's low end.
    rest = _look_up(rows, row + _TIME) * _series(excess, 1.0 - _look_up(rows, row + _SLOPE), 1.0) - exposure
    while True:
        goes_on = (rest < 0.0) & (row > 0)
        if not any_lane(goes_on):
            break
        row = where(goes_on, row - _ROW, row)
        rest += where(goes_on, _look_up(rows, row + _CROSSING), 0.0)
    excess = _series(maximum(rest, 0.0) * _look_up(rows, row + _RATE), 1.0, 1.0 - _look_up(rows, row + _SLOPE))
    return where(cools, minimum(_look_up(rows, row + _LOW) * (1.0 + excess), theta), theta)


@inline
def _stride(rate: Lanes, response: Lanes, bend: Lanes, time: Lanes) -> Lanes:
    """Solve x′ = rate + response·x + bend·x² from 0: exactly in the first two terms, to first order in the last."""
    z, straight = response * time, rate * time
    ratio = expm1_ratio(z)
    growth = 1.0 + z * ratio
    weight = where(abs(z) < 0.01, (1.0 + z) * (1.0 / 3.0), (ratio * (growth + 1.0) - 2.0 * growth) / (z * z))
    return straight * (ratio + bend * time * straight * weight)


@inline
def heated_and_cooled(theta: Lanes, density: Lanes, heating: float, dt: float, curve: Segments) -> Lanes:
    """θ after `dt`. Gas near its equilibrium relaxes to it exponentially, so no stride can overshoot or be unstable."""
    rows = curve.rows
    # Nothing cools below the floor or above the ceiling.
    left = maximum(dt - maximum(curve.floor - theta, 0.0) * (1.0 / heating), 0.0)
    theta = where(left > 0.0, maximum(theta, curve.floor), theta + heating * dt)
    while any_lane(left > 0.0):
        is_inside = (left > 0.0) & (theta < curve.ceiling)
        here = where(is_inside, theta, curve.floor)
        row = _row_of(here, curve)
        low, slope, inverse = _look_up(rows, row + _LOW), _look_up(rows, row + _SLOPE), 1.0 / here
        power = 1.0 + slope * _series(here * _look_up(rows, row + _PER_LOW) - 1.0, slope, 1.0)
        loss = density * low * _look_up(rows, row + _RATE) * power
        rate, response = heating - loss, -slope * loss * inverse
        moves = is_inside & ((rate > 0.0) | ((rate < 0.0) & (here > curve.floor)))

        knot = where(rate > 0.0, _look_up(rows, row + _HIGH) * (1.0 + _OVERSHOOT), low * (1.0 - _OVERSHOOT))
        longest = _LONGEST_STRIDE * here / (abs(slope - 0.5) + 0.5)
        distance = clip(knot - here, -longest, longest)
        straight_time = distance / rate
        slowing = 1.0 + response * straight_time
        arrival = straight_time * log_mean_reciprocal(filled(here, 1.0), maximum(slowing, _OVERSHOOT))
        time = where(moves & (slowing > _OVERSHOOT), minimum(arrival, left), left)

        gain = _stride(rate, response, 0.5 * (slope - 1.0) * response * inverse, time)
        theta = where(moves, maximum(here + gain, curve.floor), where(is_inside, theta, theta + heating * left))
        left -= time
    return theta
