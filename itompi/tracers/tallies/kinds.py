"""Tallies as kernels see them: a row of whole numbers for each."""

import numpy as np

from itompi.simd.jit import inline
from itompi.simd.memory import peek, poke

# An integral over time; the greatest value met; the greatest time at which a condition held. With a SIGN of -1,
# the last two are the least value and the first time.
INTEGRAL, EXTREME, EVENT = range(3)
# COLUMN counts from the end of a tracer's values, so it is negative. If it HAS_TIME, that is in the next column.
# SLOT is the first of its sums in a cell's exposure.
KIND, SIGN, COLUMN, HAS_TIME, SLOT = range(5)
NO_TALLIES = np.empty((0, 5), np.int64)


@inline
def raise_to(carried: np.ndarray, at: int, sign: float, signed: float, has_time: bool, time: float) -> None:
    """Keep a value that beats the one held. A NaN never does, and any other beats a NaN."""
    held = peek(carried, at)
    beats = (signed == signed) & (not sign * held >= signed)
    poke(carried, at, sign * signed if beats else held)
    if has_time:
        earlier = peek(carried, at + 1)
        poke(carried, at + 1, time if beats else earlier)
