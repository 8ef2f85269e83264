"""Showing each tracer the gas in its cell.

Reading every particle for this alone would cost half a move. So the values wait in the store, and the next pass over
the particles takes them in as it goes.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from itompi.simd.arrays import Array, Column
from itompi.simd.control import loop, stage, unrolled_loop, when
from itompi.simd.values import Scalar, where
from itompi.tracers.tallies.kinds import EVENT, EXTREME, INTEGRAL, NO_TALLIES, Tally


class CellValues(NamedTuple):
    """The gas at one time. By the trapezoid rule, it stands for half of the step behind and half of the one ahead."""

    tallies: Any
    values: Any  # [tally, plane, y, z]
    time: float
    behind: float = 0.0
    ahead: float = 0.0


NO_VALUES = CellValues(NO_TALLIES, np.empty((0, 0, 0, 0)), 0.0)


@stage
def note_cell_values(shown: CellValues, plane: Scalar, cells: Column, count: Scalar, carried: Array) -> None:
    """For the first `count` rows of `carried`, whose tracers are in these `cells` of one plane."""

    def tracers(is_wanted: Scalar) -> Iterator[tuple[Scalar, Scalar]]:
        """Where each one's row starts, and its cell's value."""
        with when(is_wanted):
            for particle in unrolled_loop(count):
                yield particle * carried.shape[1], values[cells.scalars[particle]]

    for number in loop(0, shown.tallies.shape[0]):
        tally, values = Tally.read(shown.tallies, number, carried), shown.values.part(number).part(plane).flat()
        # Two additions, so that the bits are the same if a snapshot or a restart comes between them.
        for at, value in tracers((tally.kind == INTEGRAL) & ((shown.behind != 0.0) | (shown.ahead != 0.0))):
            so_far = tally.held[at]
            for duration in (shown.behind, shown.ahead):
                so_far = where(duration != 0.0, so_far + duration * value, so_far)
            tally.held[at] = so_far
        for at, value in tracers(tally.has_time):
            tally.raise_peak(at, value, shown.time)
        for at, value in tracers((tally.kind == EXTREME) & ~tally.has_time):
            tally.raise_to(at, tally.sign * value)
        for at, value in tracers(tally.kind == EVENT):
            with when(value >= 0.5):
                tally.raise_to(at, tally.sign * shown.time)
