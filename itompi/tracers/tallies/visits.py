"""What a tracer takes from each cell that it crosses. exposure.py has what the cells hold."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from itompi.simd.arrays import Column
from itompi.simd.control import Variable, as_long_as, loop, stage, unrolled_loop, when
from itompi.simd.elementary import between
from itompi.simd.shuffles import gather_rows
from itompi.simd.values import FLOAT64, INT64, Scalar, Vector, clip, maximum, minimum, where
from itompi.tracers.block import WIDTH, Group, new_column
from itompi.tracers.tallies.kinds import EVENT, EXTREME, INTEGRAL, KIND, NO_TALLIES, Tally


class Exposure(NamedTuple):
    tallies: Any
    table: Any  # [plane, y, z, slot], with the ghost cells of the walk's table
    start: Any
    duration: Any  # negative backward in time

    @property
    def has_tallies(self) -> Scalar:
        return self.tallies.shape[0] > 0


NO_EXPOSURE = Exposure(NO_TALLIES, np.empty((0, 0, 0, 0)), 0.0, 0.0)


class Visits(NamedTuple):
    """Each column has an entry for each visit."""

    tracers: Column  # its number in the block, times `stride`
    cells: Column  # likewise, from the first plane within reach of the tracers' own
    stride: int
    entered: Column  # as a share of the move
    left: Column


def _ramp(gone: Vector, length: Vector, fill: Vector) -> Vector:
    """From 0 to 1 along a `length`, with the mean `fill`. It is level before a straight rise, or else after it."""
    foot, rise = maximum(1.0 - 2.0 * fill, 0.0), 2.0 * minimum(fill, 1.0 - fill)
    return clip((gone - foot * length) / (rise * length), 0.0, 1.0)


def _extreme_met(
    row: list[Vector], entered: Vector, left: Vector, exposure: Exposure
) -> tuple[Vector, Callable[[], Vector]]:
    """The best value during a stay, and what gives its time. table.py says how a cell's `row` shapes it."""
    fill, best, clock_at_best, time_at_best, first, last = row
    meets_best, is_early = (entered <= clock_at_best) & (clock_at_best <= left), left < clock_at_best
    nearness = where(is_early, left, 1.0 - entered), where(is_early, clock_at_best, 1.0 - clock_at_best)
    on_the_way = minimum(best, between(where(is_early, first, last), best, _ramp(*nearness, fill)))

    def time() -> Vector:
        return where(meets_best, time_at_best, exposure.start + exposure.duration * 0.5 * (entered + left))

    return where(meets_best, best, on_the_way), time


def _event_met(row: list[Vector], entered: Vector, left: Vector, exposure: Exposure, sign: Scalar) -> Vector:
    """The last time in a stay at which a condition held, or minus the first; -inf if it did not."""
    first_clock, last_clock, first_time, last_time = row
    time = exposure.start + exposure.duration * where(sign * exposure.duration > 0.0, left, entered)
    return where((entered <= last_clock) & (first_clock <= left), sign * clip(time, first_time, last_time), -np.inf)


@stage
def note_visits(exposure: Exposure, group: Group, visits: Visits, count: Scalar) -> None:
    """For each tally, vectors work out what the visits met, and then each is added to its tracer."""
    rows, cells, values, times = new_column(INT64), new_column(INT64), new_column(FLOAT64), new_column(FLOAT64)
    for at in loop(0, count, WIDTH):
        rows[at] = (visits.tracers[at] // visits.stride).astype(INT64) * group.carried.shape[1]
        cells[at] = (visits.cells[at] // visits.stride).astype(INT64) * exposure.table.shape[3]

    def stays(kind: int) -> Iterator[tuple[Scalar, Vector, Vector]]:
        """If the tally is of this kind: each vector of visits, and when they began and ended."""
        for at in loop(0, where(tally.kind == kind, count, 0), WIDTH):
            yield at, visits.entered[at].astype(FLOAT64), visits.left[at].astype(FLOAT64)

    def each_visit(is_wanted: Scalar) -> Iterator[tuple[Scalar, Scalar]]:
        """The same for each visit, with its tracer's row."""
        with when(is_wanted):
            for visit in unrolled_loop(count):
                yield visit, rows.scalars[visit]

    number, tallies = Variable(0), exposure.tallies
    for _ in as_long_as(lambda: number.value < tallies.shape[0]):
        tally = Tally.read(tallies, number.value, group.carried)
        sums, is_integral = exposure.table.part(group.plane).flat() + tally.slot, tally.kind == INTEGRAL
        # Two integrals in a row are added as one pair.
        following = minimum(number.value + 1, tallies.shape[0] - 1)
        is_pair = is_integral & (following > number.value) & (tallies.part(following).flat()[KIND] == INTEGRAL)
        number.value += where(is_pair, 2, 1)

        for at, entered, left in stays(INTEGRAL):
            values[at] = left - entered
        for at, entered, left in stays(EXTREME):
            values[at], time = _extreme_met(gather_rows(sums.start, cells.each(at), 6), entered, left, exposure)
            with when(tally.has_time):
                times[at] = time()
        for at, entered, left in stays(EVENT):
            values[at] = _event_met(gather_rows(sums.start, cells.each(at), 4), entered, left, exposure, tally.sign)

        for width, is_wanted in ((0, is_integral & ~is_pair), (2, is_pair)):
            for visit, row in each_visit(is_wanted):
                tally.held.wide(width)[row] += sums.wide(width)[cells.scalars[visit]] * values.scalars[visit]
        for visit, row in each_visit(tally.has_time):
            tally.raise_peak(row, values.scalars[visit], times.scalars[visit])
        for visit, row in each_visit(~is_integral & ~tally.has_time):
            tally.raise_to(row, values.scalars[visit])
