"""What a tracer takes from each cell that it crosses. exposure.py has what the cells hold."""

from typing import NamedTuple

import numpy as np

from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.memory import peek, poke
from itompi.tracers.tallies.exposure import (
    BEST,
    CLOCK_AT_BEST,
    FIRST_CLOCK,
    FIRST_TIME,
    LAST_CLOCK,
    LAST_TIME,
    MEAN,
    TIME_AT_BEST,
)
from itompi.tracers.tallies.kinds import COLUMN, EXTREME, HAS_TIME, INTEGRAL, KIND, NO_TALLIES, SIGN, SLOT, raise_to


class Exposure(NamedTuple):
    tallies: np.ndarray
    table: np.ndarray  # [plane, y, z, slot], with the ghost cells of the walk's table
    start: float
    duration: float  # negative backward in time


NO_EXPOSURE = Exposure(NO_TALLIES, np.empty((0, 0, 0, 0)), 0.0, 0.0)


class Visits(NamedTuple):
    """Each array has an entry for each visit. The first two are offsets into rows of eight."""

    tracers: np.ndarray
    cells: np.ndarray  # from the first plane within reach of the tracers' own
    entered: np.ndarray  # as a share of the move
    left: np.ndarray


@inline
def _visit(
    visits: Visits, index: int, first: tuple[int, int], widths: tuple[int, int]
) -> tuple[int, int, float, float]:
    """Where the tracer's tally is, where the cell's sums are, and the shares of the move between which they meet."""
    tracer, cell = np.int64(peek(visits.tracers, index) >> 3), np.int64(peek(visits.cells, index) >> 3)
    entered, left = np.float64(peek(visits.entered, index)), np.float64(peek(visits.left, index))
    return first[0] + tracer * widths[0], first[1] + cell * widths[1], entered, left


@routine
def note_visits(exposure: Exposure, plane: int, visits: Visits, count: int, carried: np.ndarray) -> None:
    keep_registers()
    tallies, table, start, duration = exposure.tallies, exposure.table[plane:], exposure.start, exposure.duration
    widths = carried.shape[1], table.shape[3]
    for tally in range(len(tallies)):
        kind, sign, has_time = tallies[tally, KIND], np.float64(tallies[tally, SIGN]), tallies[tally, HAS_TIME] > 0
        first = widths[0] + tallies[tally, COLUMN], tallies[tally, SLOT]
        if kind == INTEGRAL:
            for index in range(count):
                at, cell, entered, left = _visit(visits, index, first, widths)
                poke(carried, at, peek(carried, at) + peek(table, cell) * (left - entered))
        elif kind == EXTREME:
            for index in range(count):
                at, cell, entered, left = _visit(visits, index, first, widths)
                clock, at_best = peek(table, cell + CLOCK_AT_BEST), peek(table, cell + TIME_AT_BEST)
                meets_best = (entered <= clock) & (clock <= left)
                time = at_best if meets_best else start + duration * 0.5 * (entered + left)
                raise_to(carried, at, sign, peek(table, cell + MEAN + (BEST - MEAN) * meets_best), has_time, time)
        else:
            for index in range(count):
                at, cell, entered, left = _visit(visits, index, first, widths)
                meets = (entered <= peek(table, cell + LAST_CLOCK)) & (peek(table, cell + FIRST_CLOCK) <= left)
                time = start + duration * (left if sign * duration > 0.0 else entered)
                time = min(max(time, peek(table, cell + FIRST_TIME)), peek(table, cell + LAST_TIME))
                raise_to(carried, at, sign, sign * time if meets else np.nan, False, time)
