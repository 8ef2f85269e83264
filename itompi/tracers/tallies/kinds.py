"""Tallies as kernels see them: a row of whole numbers for each."""

import numpy as np

from itompi.simd.jit import inline
from itompi.simd.lanes import filled, first_lanes, lane, where
from itompi.simd.memory import loader, peek, poke, store

# An integral over time; the greatest value met; the greatest time at which a condition held. With a SIGN of -1,
# the last two are the least value and the first time.
INTEGRAL, EXTREME, EVENT = range(3)
# COLUMN counts from the end of a tracer's values, so it is negative. If it HAS_TIME, that is in the next column.
# SLOT is the first of its sums in a cell's exposure.
KIND, SIGN, COLUMN, HAS_TIME, SLOT = range(5)
NO_TALLIES = np.empty((0, 5), np.int64)
_load_pair = loader(2)


@inline
def raise_to(carried: np.ndarray, at: int, sign: float, signed: float) -> None:
    """Keep a value that beats the one held; a NaN never does. This needs no branch, which could not be predicted."""
    held = sign * peek(carried, at)
    poke(carried, at, sign * (signed if signed > held else held))


@inline
def raise_peak(carried: np.ndarray, at: int, value: float, time: float) -> None:
    """The same for a greatest value that has its time beside it."""
    held = _load_pair(carried, at)
    new = where(first_lanes(held, 1), filled(held, value), time)
    store(carried, at, where(filled(held, value) > filled(held, lane(held, 0)), new, held))
