"""What a tracer takes from each cell that it crosses. exposure.py has what the cells hold."""

from typing import NamedTuple

import numpy as np

from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.memory import loader, peek, store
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
from itompi.tracers.tallies.kinds import (
    COLUMN,
    EXTREME,
    HAS_TIME,
    INTEGRAL,
    KIND,
    NO_TALLIES,
    SIGN,
    SLOT,
    raise_peak,
    raise_to,
)


class Exposure(NamedTuple):
    tallies: np.ndarray
    table: np.ndarray  # flat over [plane, y, z, slot], with the ghost cells of the walk's table
    slots: int
    per_plane: int
    start: float
    duration: float  # negative backward in time


NO_EXPOSURE = Exposure(NO_TALLIES, np.empty(0), 0, 0, 0.0, 0.0)


class Visits(NamedTuple):
    """Each array has an entry for each visit."""

    tracers: np.ndarray  # where its row of `carried` starts
    cells: np.ndarray  # and the cell's sums, from the first plane within reach of the tracers' own
    entered: np.ndarray  # as a share of the move
    left: np.ndarray


_load_one, _load_two = loader(1), loader(2)


@inline
def _add_integrals(visits: Visits, count: int, sums: np.ndarray, carried: np.ndarray, has_two: bool) -> None:
    for index in range(count):
        at, cell = peek(visits.tracers, index), peek(visits.cells, index)
        share = peek(visits.left, index) - peek(visits.entered, index)
        if has_two:
            store(carried, at, _load_two(carried, at) + _load_two(sums, cell) * share)
        else:
            store(carried, at, _load_one(carried, at) + _load_one(sums, cell) * share)


@inline
def _meets(visits: Visits, index: int, first_clock: float, last_clock: float) -> np.int64:
    return np.int64((peek(visits.entered, index) <= last_clock) & (first_clock <= peek(visits.left, index)))


@routine
def _raise_extremes(
    exposure: Exposure, tally: int, visits: Visits, count: int, sums: np.ndarray, carried: np.ndarray
) -> None:
    sign, has_time = np.float64(exposure.tallies[tally, SIGN]), exposure.tallies[tally, HAS_TIME]
    for index in range(count):
        at, cell = peek(visits.tracers, index), peek(visits.cells, index)
        meets_best = _meets(visits, index, peek(sums, cell + CLOCK_AT_BEST), peek(sums, cell + CLOCK_AT_BEST))
        value = peek(sums, cell + MEAN + (BEST - MEAN) * meets_best)
        if has_time:
            middle = exposure.start + exposure.duration * 0.5 * (peek(visits.entered, index) + peek(visits.left, index))
            raise_peak(carried, at, value, meets_best * peek(sums, cell + TIME_AT_BEST) + (1 - meets_best) * middle)
        else:
            raise_to(carried, at, sign, value)


@routine
def _raise_times(
    exposure: Exposure, tally: int, visits: Visits, count: int, sums: np.ndarray, carried: np.ndarray
) -> None:
    sign = np.float64(exposure.tallies[tally, SIGN])
    shares = visits.left if sign * exposure.duration > 0.0 else visits.entered
    for index in range(count):
        at, cell = peek(visits.tracers, index), peek(visits.cells, index)
        if _meets(visits, index, peek(sums, cell + FIRST_CLOCK), peek(sums, cell + LAST_CLOCK)):
            time = exposure.start + exposure.duration * peek(shares, index)
            time = min(max(time, peek(sums, cell + FIRST_TIME)), peek(sums, cell + LAST_TIME))
            raise_to(carried, at, sign, sign * time)


@routine
def note_visits(exposure: Exposure, plane: int, visits: Visits, count: int, rows: np.ndarray) -> None:
    """`rows` are what the tracers carry."""
    keep_registers()
    tallies, table, tally = exposure.tallies, exposure.table[plane * exposure.per_plane :], 0
    while tally < len(tallies):
        sums = table[tallies[tally, SLOT] :]
        # Indices are not checked, so this reaches the same column of every row.
        carried = rows[0][rows.shape[1] + tallies[tally, COLUMN] :]
        kind = tallies[tally, KIND]
        if kind == INTEGRAL and tally + 1 < len(tallies) and tallies[tally + 1, KIND] == INTEGRAL:
            _add_integrals(visits, count, sums, carried, True)
            tally += 1
        elif kind == INTEGRAL:
            _add_integrals(visits, count, sums, carried, False)
        elif kind == EXTREME:
            _raise_extremes(exposure, tally, visits, count, sums, carried)
        else:
            _raise_times(exposure, tally, visits, count, sums, carried)
        tally += 1
