"""What each cell sums over a move of the flux methods, for the tracers that cross it.

An integral needs one sum, W = ∫ρf dt. The walk takes ρ to be linear in time, so a tracer adds W/ρ̄ times the share of
the move that it spends in the cell, and the tracers' total is the gas's own at any stride.

The other kinds must know *when* a tracer was there. The walk spreads a cell's fluxes evenly over the move, which
keeps the order in which gas passes through, but not its times. So each cell has a *clock* that counts the mass
passing through, and a tracer that is there from 0.2 to 0.5 of the move met the gas from 0.2 to 0.5 of that clock.
"""

import numpy as np

from itompi.mesh import Mesh, slab_shape
from itompi.parallel.threads import Team
from itompi.simd.jit import inline, kernel
from itompi.simd.lanes import Lanes, filled, maximum, minimum, where
from itompi.simd.memory import store_first
from itompi.tracers.block import WIDTH, load_first
from itompi.tracers.flow import Flow, densities, transfers
from itompi.tracers.tallies.formulas import Tallies
from itompi.tracers.tallies.kinds import EVENT, EXTREME, INTEGRAL, KIND, SIGN, SLOT

# The sums of an extreme: its mean by the clock, and its best value, with the clock and the time then.
MEAN, BEST, CLOCK_AT_BEST, TIME_AT_BEST = range(4)
# Those of an event: the clock and the time when its condition first and last held.
FIRST_CLOCK, LAST_CLOCK, FIRST_TIME, LAST_TIME = range(4)
# The share of a cell's mass by which its clock goes on in a step, even at rest.
_TICK = 1e-12
# A stride decides a tally if it matters by this much in this share of the cells.
_DOUBTFUL_GAP, _DOUBTFUL_CELLS = 0.2, 1e-3

Cells = tuple[np.ndarray, int, int]  # the sums, where a vector of cells starts in each, and its length


@inline
def _get(cells: Cells, slot: int) -> Lanes:
    return load_first(cells[0][slot], cells[1], cells[2])


@inline
def _put(cells: Cells, slot: int, values: Lanes) -> None:
    store_first(cells[0][slot], cells[1], values, cells[2])


@inline
def _add_extreme(cells: Cells, slot: int, mean: Lanes, value: Lanes, clock: tuple[Lanes, Lanes], time: float) -> None:
    _put(cells, slot + MEAN, _get(cells, slot + MEAN) + mean * (clock[1] - clock[0]))
    beats = value > _get(cells, slot + BEST)
    for part, new in ((BEST, value), (CLOCK_AT_BEST, clock[1]), (TIME_AT_BEST, filled(value, time))):
        _put(cells, slot + part, where(beats, new, _get(cells, slot + part)))


@inline
def _add_event(
    cells: Cells, slot: int, values: tuple[Lanes, Lanes], clock: tuple[Lanes, Lanes], times: tuple[float, float]
) -> None:
    """A condition holds as at the nearer end of the step."""
    held, holds = values[0] >= 0.5, values[1] >= 0.5
    in_time = filled(clock[0], times[0]), filled(clock[0], times[1])
    for first, last, (start, end) in ((FIRST_CLOCK, LAST_CLOCK, clock), (FIRST_TIME, LAST_TIME, in_time)):
        middle = 0.5 * (start + end)
        begins, ends = where(held, start, where(holds, middle, np.inf)), where(holds, end, where(held, middle, -np.inf))
        _put(cells, slot + first, minimum(begins, _get(cells, slot + first)))
        _put(cells, slot + last, maximum(ends, _get(cells, slot + last)))


@kernel
def _add_step(
    flow: Flow, mesh: Mesh, tallies: np.ndarray, values: tuple[np.ndarray, np.ndarray], times: tuple[float, float],
    rows: tuple[int, int], has_clock: bool, sums: np.ndarray,
) -> None:  # fmt: skip
    for row in range(rows[0], rows[1]):
        plane, j = divmod(row, mesh.cells[1])
        for k in range(0, mesh.cells[2], WIDTH):
            at, count = row * mesh.cells[2] + k, min(mesh.cells[2] - k, WIDTH)
            cells, (before, after) = (sums, at, count), densities(flow, mesh, plane, j, k)
            clock = before, before
            if has_clock:
                passing = _TICK * before
                for axis in range(3):
                    low, high = transfers(flow, mesh, axis, plane, j, k)
                    passing += abs(low) + abs(high)
                clock = _get(cells, len(sums) - 1), _get(cells, len(sums) - 1) + passing
                _put(cells, len(sums) - 1, clock[1])
            for tally in range(len(tallies)):
                kind, sign, slot = tallies[tally, KIND], tallies[tally, SIGN], tallies[tally, SLOT]
                old, new = load_first(values[0][tally], at, count), load_first(values[1][tally], at, count)
                if kind == INTEGRAL:
                    _put(cells, slot, _get(cells, slot) + (before * old + after * new) * (0.5 * (times[1] - times[0])))
                elif kind == EXTREME:
                    mean = old + (new - old) * (after / (before + after))
                    _add_extreme(cells, slot, mean * sign, new * sign, clock, times[1])
                else:
                    _add_event(cells, slot, (old, new), clock, times)


def sums_shape(tallies: Tallies) -> tuple[int, ...]:
    """The last of the sums is the clock, if any tally needs it."""
    return tallies.slots + bool((tallies.table[:, KIND] != INTEGRAL).any()), *slab_shape(tallies.slabs.mesh)


def start_sums(tallies: Tallies, values: np.ndarray, time: float) -> np.ndarray:
    sums = np.zeros(sums_shape(tallies))
    for (kind, sign, _, _, slot), value in zip(tallies.table, values, strict=True):
        if kind == EXTREME:
            sums[slot + BEST], sums[slot + TIME_AT_BEST] = np.fmax(sign * value, -np.inf), time
        elif kind == EVENT:
            sums[[slot + FIRST_CLOCK, slot + FIRST_TIME]], sums[[slot + LAST_CLOCK, slot + LAST_TIME]] = np.inf, -np.inf
    return sums


def add_step(
    tallies: Tallies, flow: Flow, values: tuple[np.ndarray, np.ndarray], times: tuple[float, float], team: Team,
    sums: np.ndarray,
) -> None:  # fmt: skip
    """`values` are those at the two `times`, which count from the start of the move."""
    mesh, has_clock = tallies.slabs.mesh, len(sums) > tallies.slots
    rows = [team.share(member, 0, mesh.planes * mesh.cells[1]) for member in range(team.size)]
    team.run(lambda member: _add_step(flow, mesh, tallies.table, values, times, rows[member], has_clock, sums))


def tabulate(
    tallies: Tallies, sums: np.ndarray, mean_density: np.ndarray, start: float, is_backward: bool, rows: np.ndarray
) -> None:
    """Fill `rows[plane, y, z, slot]` for a move whose earlier end is at `start`. Clocks become shares of that move."""

    def share(clock: np.ndarray) -> np.ndarray:
        return 1.0 - clock / sums[-1] if is_backward else clock / sums[-1]

    for kind, _, _, _, slot in tallies.table:
        own = sums[slot:]
        if kind == INTEGRAL:
            columns = [own[0] / mean_density]
        elif kind == EXTREME:
            mean = np.minimum(own[MEAN] / sums[-1], own[BEST])
            columns = [mean, own[BEST], share(own[CLOCK_AT_BEST]), start + own[TIME_AT_BEST]]
        else:
            clocks = [share(own[FIRST_CLOCK]), share(own[LAST_CLOCK])][:: -1 if is_backward else 1]
            columns = [*clocks, start + own[FIRST_TIME], start + own[LAST_TIME]]
        for part, column in enumerate(columns):
            rows[..., slot + part] = column


def decided_by_stride(tallies: Tallies, sums: np.ndarray) -> list[str]:
    """The tallies for which it matters just when a tracer crossed a cell. Every rank makes the call."""
    counts = {}
    for name, (kind, _, _, _, slot) in zip(tallies.names, tallies.table, strict=True):
        own = sums[slot:]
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
