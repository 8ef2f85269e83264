"""The table from which walkers take their tallies."""

from functools import partial

from itompi.mesh import Mesh
from itompi.simd.arrays import Array, Column, Pointer, scratch
from itompi.simd.control import loop, when
from itompi.simd.elementary import between
from itompi.simd.entry import vector_kernel
from itompi.simd.shuffles import scatter_rows
from itompi.simd.values import FLOAT64, Scalar, Vector, clip, minimum, where
from itompi.tracers.block import WIDTH
from itompi.tracers.cell_flow import load_cells, read_flow
from itompi.tracers.cells import cells_of_rows
from itompi.tracers.flow import Flow
from itompi.tracers.ghosts import fill_ghost_planes
from itompi.tracers.methods.base import Move
from itompi.tracers.stride import Interval
from itompi.tracers.table import table_row, table_shape
from itompi.tracers.tallies import exposure
from itompi.tracers.tallies.exposure import (
    AT_START,
    BEST,
    CLOCK_AT_BEST,
    FIRST_CLOCK,
    FIRST_TIME,
    LAST_CLOCK,
    LAST_TIME,
    MEAN,
    TIME_AT_BEST,
    Sums,
)
from itompi.tracers.tallies.kinds import EVENT, EXTREME, INTEGRAL, KIND, SIGN, SLOT
from itompi.tracers.tallies.on_slabs import Tallies
from itompi.tracers.tallies.visits import Exposure
from itompi.tracers.workspace import Workspace


@vector_kernel
def _tabulate(
    flow: Flow, mesh: Mesh, tallies: Array, last: tuple[Array, Scalar], all_sums: Array, start: Scalar,
    is_backward: Scalar, rows: tuple[int, int], table: Array,
) -> None:  # fmt: skip
    """For a move whose `flow` begins at `start`. `last` has the values at its end, and its last step's length.

    Clocks become shares of the move.
    """
    ghost_planes, slots = (table.shape[0] - mesh.planes) // 2, table.shape[3]
    for cells in cells_of_rows(mesh, rows):
        before, after, _ = read_flow(flow, mesh, cells)
        first_row = table.data + table_row(mesh, cells.plane + ghost_planes - 1, cells.j, cells.k) * slots
        for number in loop(0, tallies.shape[0]):
            kind, sign, slot = (tallies.part(number).flat()[entry] for entry in (KIND, SIGN, SLOT))
            sums, put = Sums(all_sums, cells, slot), partial(_put_slots, first_row + slot, slots, cells.length)
            at_end, clock = load_cells(last[0].part(number), cells), sums._replace(first=all_sums.shape[0] - 1).get(0)
            with when(kind == INTEGRAL):
                put([(sums.get(0) + after * at_end * (0.5 * last[1])) / (0.5 * (before + after))])
            with when(kind == EXTREME):
                put(_of_extreme(sums, at_end * sign, clock, start, is_backward))
            with when(kind == EVENT):
                shares = _in_order(sums.get(FIRST_CLOCK) / clock, sums.get(LAST_CLOCK) / clock, is_backward)
                times = start + sums.get(FIRST_TIME), start + sums.get(LAST_TIME)
                put([*(where(is_backward, 1.0 - share, share) for share in shares), *times])


def _in_order(earlier: Vector, later: Vector, is_backward: Scalar) -> tuple[Vector, Vector]:
    return where(is_backward, later, earlier), where(is_backward, earlier, later)


def _of_extreme(sums: Sums, at_end: Vector, clock: Vector, start: Scalar, is_backward: Scalar) -> list[Vector]:
    """The value is taken to rise to its best and fall again. In place of the mean is the share that it fills between.

    Neither end counts as above the mean, or a dip between them would be missed.
    """
    best, share = sums.get(BEST), sums.get(CLOCK_AT_BEST) / clock
    mean = minimum(sums.get(MEAN) / clock, best)
    first, last = minimum(sums.get(AT_START), mean), minimum(at_end, mean)
    base = between(last, first, share)
    fill = clip((mean - base) / (best - base), 0.0, 1.0)
    when_best = where(is_backward, 1.0 - share, share), start + sums.get(TIME_AT_BEST)
    return [fill, best, *when_best, *_in_order(first, last, is_backward)]


def _put_slots(first: Pointer, stride: Scalar, count: Scalar, columns: list[Vector]) -> None:
    rows = Column(scratch(FLOAT64, WIDTH * len(columns)), len(columns))
    scatter_rows(rows.start, range(0, WIDTH * len(columns), len(columns)), columns)
    for cell in loop(0, count):
        (first + cell * stride).store(rows[cell * len(columns)])


def expose(tallies: Tallies, interval: Interval, move: Move, start: float, space: Workspace, reach: int) -> Exposure:
    """`move` has the flow forward in time from `start`, even if the tracers go backward."""
    mesh, sums, duration, (before, after) = tallies.slabs.mesh, interval.sums, interval.duration, interval.values
    assert after is not None
    last = after, float(duration if sums is None else interval.last_dt)
    if sums is None:
        assert before is not None
        sums = exposure.start_sums(tallies, before, 0.0)
        exposure.add_step(tallies, move.flow, (before, after), (0.0, duration), 0.0, space.team, sums)
    table, start = space.array("exposure", table_shape(mesh, reach, tallies.slots), float), float(start)
    space.over_rows(
        mesh, lambda rows: _tabulate(move.flow, mesh, tallies.table, last, sums, start, move.is_backward, rows, table)
    )
    fill_ghost_planes(table, tallies.slabs)
    times = (start + duration, -duration) if move.is_backward else (start, duration)
    return Exposure(tallies.table, table, float(times[0]), float(times[1]))
