"""Tallies as kernels see them: a row of whole numbers for each."""

from typing import NamedTuple

import numpy as np

from itompi.simd.arrays import Array, Column
from itompi.simd.values import FLOAT64, Scalar, full, maximum, vector_of, where

# An integral over time; the greatest value met; the greatest time at which a condition held. With a SIGN of -1,
# the last two are the least value and the first time.
INTEGRAL, EXTREME, EVENT = range(3)
# COLUMN counts from the end of a tracer's values, so it is negative. If it HAS_TIME, that is in the next column.
# SLOT is the first of its sums in a cell's exposure.
KIND, SIGN, COLUMN, HAS_TIME, SLOT = range(5)
NO_TALLIES = np.empty((0, 5), np.int64)


class Tally(NamedTuple):
    """One row in vector code."""

    kind: Scalar
    sign: Scalar
    held: Column  # in the first row of what the tracers carry
    has_time: Scalar
    slot: Scalar

    @classmethod
    def read(cls, tallies: Array, number: Scalar, carried: Array) -> "Tally":
        row = tallies.part(number).flat()
        held = carried.flat() + (carried.shape[1] + row[COLUMN])
        return cls(row[KIND], row[SIGN].astype(FLOAT64), held, row[HAS_TIME] > 0, row[SLOT])

    def raise_to(self, at: Scalar, signed: Scalar) -> None:
        """Keep a value that beats the one held; a NaN never does. A branch could not be predicted."""
        self.held[at] = self.sign * maximum(signed, self.sign * self.held[at])

    def raise_peak(self, at: Scalar, value: Scalar, time: Scalar) -> None:
        """The same for a greatest value that has its time beside it."""
        pair = self.held.wide(2)[at]
        self.held.wide(2)[at] = where(full(2, value) > full(2, pair[0]), vector_of([value, time]), pair)
