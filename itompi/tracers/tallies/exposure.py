"""What each cell sums over a move of the flux methods, for the tracers that cross it.

An integral needs one sum, W = ∫ρf dt. The walk takes ρ to be linear in time, so a tracer adds W/ρ̄ times the share of
the move that it spends in the cell, and the tracers' total is the gas's own at any stride.

The other kinds must know *when* a tracer was there. The walk spreads a cell's fluxes evenly over the move, which
keeps the order in which gas passes through, but not its times. So each cell has a *clock* that counts the mass
passing through, and a tracer that is there from 0.2 to 0.5 of the move met the gas from 0.2 to 0.5 of that clock.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from itompi.mesh import Mesh, slab_shape
from itompi.parallel.threads import Team
from itompi.simd.arrays import Array
from itompi.simd.control import loop, when
from itompi.simd.entry import vector_kernel
from itompi.simd.values import Scalar, Vector, full_like, maximum, minimum, where
from itompi.tracers.block import WIDTH
from itompi.tracers.cell_flow import fetch_beyond, load_cells, read_flow
from itompi.tracers.cells import Cells, cells_of_rows
from itompi.tracers.flow import Flow
from itompi.tracers.tallies.kinds import EVENT, EXTREME, INTEGRAL, KIND, SIGN, SLOT
from itompi.tracers.tallies.on_slabs import Tallies

# The sums of an extreme: its mean by the clock; its best value, with the clock and the time then; its first value.
MEAN, BEST, CLOCK_AT_BEST, TIME_AT_BEST, AT_START = range(5)
# Those of an event: the clock and the time when its condition first and last held.
FIRST_CLOCK, LAST_CLOCK, FIRST_TIME, LAST_TIME = range(4)
# The share of a cell's mass by which its clock goes on in a step, even at rest.
_TICK = 1e-12
# A stride decides a tally if it matters by this much in this share of the cells.
_DOUBTFUL_GAP, _DOUBTFUL_CELLS = 0.2, 1e-3


class Sums(NamedTuple):
    """Those of some cells, from one slot on."""

    array: Array
    cells: Cells
    first: Scalar

    def get(self, part: int) -> Vector:
        fetch_beyond(place := self.array.part(self.first + part).data + self.cells.at)
        return place.load(WIDTH, self.cells.length)

    def put(self, part: int, values: Vector) -> None:
        (self.array.part(self.first + part).data + self.cells.at).store(values, WIDTH, self.cells.length)


def _add_extreme(sums: Sums, mean: Vector, value: Vector, clock: tuple[Vector, Vector], time: Scalar) -> None:
    sums.put(MEAN, sums.get(MEAN) + mean * (clock[1] - clock[0]))
    beats = value > sums.get(BEST)
    for part, new in ((BEST, value), (CLOCK_AT_BEST, clock[1]), (TIME_AT_BEST, time)):
        sums.put(part, where(beats, new, sums.get(part)))


def _add_event(sums: Sums, old: Vector, new: Vector, clock: tuple[Vector, Vector], times: tuple[Scalar, ...]) -> None:
    """A condition holds as at the nearer end of the step."""
    held, holds = old >= 0.5, new >= 0.5
    for first, last, (start, end) in ((FIRST_CLOCK, LAST_CLOCK, clock), (FIRST_TIME, LAST_TIME, times)):
        middle = full_like(old, 0.5 * (start + end))
        begins, ends = where(held, start, where(holds, middle, np.inf)), where(holds, end, where(held, middle, -np.inf))
        sums.put(first, minimum(begins, sums.get(first)))
        sums.put(last, maximum(ends, sums.get(last)))


@vector_kernel
def _add_step(
    flow: Any, mesh: Mesh, tallies: Array, values: tuple[Array, Array], times: tuple[Scalar, Scalar], weight: Scalar,
    rows: tuple[int, int], has_clock: Scalar, all_sums: Array,
) -> None:  # fmt: skip
    def each_tally() -> Iterator[tuple[Scalar, ...]]:
        for number in loop(0, tallies.shape[0]):
            yield number, *(tallies.part(number).flat()[entry] for entry in (KIND, SIGN, SLOT))

    first, last = (row * mesh.cells[2] for row in rows)
    for number, kind, _, slot in each_tally():
        for at in loop(first, where(kind == INTEGRAL, last, first), WIDTH):
            places = [array.data + at for array in (all_sums.part(slot), flow.density, values[0].part(number))]
            for place in places:
                fetch_beyond(place)
            so_far, density, value = (place.load(WIDTH, minimum(last - at, WIDTH)) for place in places)
            places[0].store(so_far + density * value * weight, count=last - at)
    for cells in cells_of_rows(mesh, (rows[0], where(has_clock, rows[1], rows[0]))):
        (before, after, faces), ticks = read_flow(flow, mesh, cells), Sums(all_sums, cells, all_sums.shape[0] - 1)
        clock = ticks.get(0), sum((abs(low) + abs(high) for low, high in faces), _TICK * before) + ticks.get(0)
        ticks.put(0, clock[1])
        for number, kind, sign, slot in each_tally():
            sums, (old, new) = Sums(all_sums, cells, slot), (load_cells(end.part(number), cells) for end in values)
            with when(kind == EXTREME):
                mean = old + (new - old) * (after / (before + after))
                _add_extreme(sums, mean * sign, new * sign, clock, times[1])
            with when(kind == EVENT):
                _add_event(sums, old, new, clock, times)


def sums_shape(tallies: Tallies) -> tuple[int, ...]:
    """The last of the sums is the clock, if any tally needs it."""
    return tallies.slots + bool((tallies.table[:, KIND] != INTEGRAL).any()), *slab_shape(tallies.slabs.mesh)


def start_sums(tallies: Tallies, values: np.ndarray, time: float) -> np.ndarray:
    sums = np.zeros(sums_shape(tallies))
    for (kind, sign, _, _, slot), value in zip(tallies.table, values, strict=True):
        if kind == EXTREME:
            sums[[slot + BEST, slot + AT_START]], sums[slot + TIME_AT_BEST] = np.fmax(sign * value, -np.inf), time
        elif kind == EVENT:
            sums[[slot + FIRST_CLOCK, slot + FIRST_TIME]], sums[[slot + LAST_CLOCK, slot + LAST_TIME]] = np.inf, -np.inf
    return sums


def add_step(
    tallies: Tallies, flow: Flow, values: tuple[np.ndarray, np.ndarray], times: tuple[float, float], last_dt: float,
    team: Team, sums: np.ndarray,
) -> None:  # fmt: skip
    """`values` are those at the two `times`, which count from the start of the move.

    By the trapezoid rule, the first stand for half of this step and half of the last. The second wait for the next
    step, or for table.py.
    """
    mesh, weight, has_clock = tallies.slabs.mesh, 0.5 * (last_dt + times[1] - times[0]), len(sums) > tallies.slots
    rows = [team.share(member, 0, mesh.planes * mesh.cells[1]) for member in range(team.size)]
    team.run(lambda m: _add_step(flow, mesh, tallies.table, values, times, weight, rows[m], has_clock, sums))


def decided_by_stride(tallies: Tallies, sums: np.ndarray, known: list[str]) -> list[str]:
    """The other tallies for which it matters just when a tracer crossed a cell. Every rank makes the call."""
    counts = {}
    for name, (kind, _, _, _, slot) in zip(tallies.names, tallies.table, strict=True):
        own = sums[slot:]
        if name in known:
            continue
        if kind == EXTREME:
            mean = own[MEAN] / sums[-1]
            counts[name] = np.count_nonzero(own[BEST] - mean > _DOUBTFUL_GAP * np.maximum(abs(mean), abs(own[BEST])))
        elif kind == EVENT:
            held = (own[LAST_CLOCK] - own[FIRST_CLOCK]) / sums[-1]
            counts[name] = np.count_nonzero((held >= 0.0) & (held < 1.0 - _DOUBTFUL_GAP))
    if not counts:
        return []
    totals = tallies.slabs.ranks.sum(np.array(list(counts.values()), np.int64))
    least = _DOUBTFUL_CELLS * np.prod(tallies.slabs.mesh.cells, dtype=float)
    return [name for name, total in zip(counts, totals, strict=True) if total > least]
