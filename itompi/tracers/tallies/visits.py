"""What a tracer takes from each cell that it crosses. exposure.py has what the cells hold."""

from collections.abc import Iterator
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


@stage
def note_visits(exposure: Exposure, group: Group, visits: Visits, count: Scalar) -> None:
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
        sums = exposure.table.part(group.plane).flat() + tally.slot
        following = minimum(number.value + 1, tallies.shape[0] - 1)
        is_integral = tally.kind == INTEGRAL
        is_pair = is_integral & (following > number.value) & (tallies.part(following).flat()[KIND] == INTEGRAL)
        number.value += where(is_pair, 2, 1)

        for at, entered, left in stays(INTEGRAL):
            values[at] = left - entered
        for width, is_wanted in ((0, is_integral & ~is_pair), (2, is_pair)):
            for visit, row in each_visit(is_wanted):
                tally.held.wide(width)[row] += sums.wide(width)[cells.scalars[visit]] * values.scalars[visit]

        for at, entered, left in stays(EXTREME):
            fill, best, clock_at_best, time_at_best, first, last = gather_rows(sums.start, cells.each(at), 6)
            meets_best, is_early = (entered <= clock_at_best) & (clock_at_best <= left), left < clock_at_best
            nearness = where(is_early, left, 1.0 - entered), where(is_early, clock_at_best, 1.0 - clock_at_best)
            on_the_way = between(where(is_early, first, last), best, _ramp(*nearness, fill))
            values[at] = where(meets_best, best, minimum(best, on_the_way))
            with when(tally.has_time):
                times[at] = where(meets_best, time_at_best, exposure.start + exposure.duration * 0.5 * (entered + left))
        for at, entered, left in stays(EVENT):
            first_clock, last_clock, first_time, last_time = gather_rows(sums.start, cells.each(at), 4)
            time = exposure.start + exposure.duration * where(tally.sign * exposure.duration > 0.0, left, entered)
            meets = (entered <= last_clock) & (first_clock <= left)
            values[at] = where(meets, tally.sign * clip(time, first_time, last_time), -np.inf)
        for visit, row in each_visit(tally.has_time):
            tally.raise_peak(row, values.scalars[visit], times.scalars[visit])
        for visit, row in each_visit(~is_integral & ~tally.has_time):
            tally.raise_to(row, values.scalars[visit])
