"""Taking tracers through one interval on leaves, in legs over each of which the flux is steady.

Each crossing is the slabs' own, done for a vector of walkers. Only the way to the next leaf differs.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from itompi.rng.draws import draw_bundle
from itompi.simd.arrays import Array
from itompi.simd.control import loop, stage
from itompi.simd.elementary import dot
from itompi.simd.entry import vector_code
from itompi.simd.jit import DOUBLES_PER_REGISTER, inline, keep_registers, kernel, rarely, routine
from itompi.simd.memory import address_of, aligned_zeros, peek, poke, prefetch
from itompi.simd.short_loops import short_loops
from itompi.simd.shuffles import gather_rows, scatter_rows
from itompi.simd.values import Scalar, minimum, rounded, where
from itompi.trace.leaves.moves.kick import kick_along
from itompi.trace.leaves.moves.stepping import OUTSIDE, TIME, WALKER, enter, is_uneven, leave, step
from itompi.trace.leaves.moves.table import (
    ABSORBED,
    ALIVE,
    FATE,
    FLAGS,
    HIGH,
    IS_MERGED,
    LATER,
    LEFT,
    LINKS,
    NO_SIDE,
    PROGRESS,
    RATES,
    Table,
)
from itompi.trace.leaves.moves.tallies import add_visit
from itompi.tracers.crossing import cross_cell

# Tracers that share a bundle of random substreams.
BLOCK = 512
# In one leg. Only round-off, at a face that next to nothing crosses, keeps a walker going for longer.
_MOST_CROSSINGS = 1 << 17
_ABREAST, _TOGETHER = 2 * DOUBLES_PER_REGISTER, 128
# A crossing's steps along the three axes and time, as the digits of a number in base 3, tell the side that it reached.
_DIGITS, _NO_STEP, _TIE = (1.0, 3.0, 9.0, 27.0), 13, FLAGS
_SIDES = np.full(_NO_STEP + 41, _TIE, np.int8)
_SIDES[_NO_STEP + np.array([-1, 1, -3, 3, -9, 9, 27])] = (*range(6), NO_SIDE)


class Scratch(NamedTuple):
    """A thread's own."""

    walkers: np.ndarray
    leaves: np.ndarray  # of each walker
    lives: np.ndarray  # how much removal each has yet to survive
    walking: np.ndarray  # the walkers of this leg that go on
    walker_rows: np.ndarray  # where their rows start in `walkers`
    rate_rows: np.ndarray  # and their leaves' rows in the rates
    outcomes: np.ndarray  # of their crossings, in those digits
    uniform: np.ndarray

    @classmethod
    def make(cls, precision: type) -> "Scratch":
        walking, walker_rows, rate_rows = (np.zeros(BLOCK + _ABREAST, np.int64) for _ in range(3))
        walkers, outcomes = (aligned_zeros(size, precision) for size in ((BLOCK + 1) * WALKER, BLOCK + _ABREAST))
        uniform = aligned_zeros(6 * BLOCK, np.float32)
        return cls(
            walkers, np.zeros(BLOCK, np.int64), np.zeros(BLOCK), walking, walker_rows, rate_rows, outcomes, uniform
        )


@inline
def _share(table: Table, progress: float) -> float:
    """Of the interval in order of time, from the progress in the direction of travel."""
    return 1.0 - progress if table.is_backward else progress


@vector_code
@stage
def _cross_leaves(table: Any, leg: Scalar, count: Scalar, scratch: Any) -> None:
    """Take each walker to the side of its leaf, or to the end of the leg. Its fluxes are those of the leg's middle."""
    walkers, progress = scratch.walkers.data, [(leg + part) / table.legs for part in (0.0, 0.5, 1.0)]
    start, middle, end = (where(table.is_backward, 1.0 - share, share) for share in progress)
    part, shares = where(table.is_backward, -1.0, 1.0) / table.legs, (*[middle] * 3, start, *[middle] * 3, end)
    for first in loop(0, count, _TOGETHER):
        own_rows, rate_rows, outcomes = (
            array.flat(_ABREAST) + first for array in (scratch.walker_rows, scratch.rate_rows, scratch.outcomes)
        )
        with short_loops(minimum(count - first, _TOGETHER), _TOGETHER, _ABREAST) as (at, split):
            row = [column.astype(walkers.dtype) for column in gather_rows(table.rates.data, rate_rows.each(at), RATES)]
            rates = [row[n] * (1.0 - share) + row[LATER + n] * share for n, share in enumerate(shares)]
            rates = [rate if n % HIGH == TIME else rounded(rate * part) for n, rate in enumerate(rates)]
            split()
            crossing = cross_cell(gather_rows(walkers, own_rows.each(at), 4), rates[:HIGH], rates[HIGH:], split)
            scatter_rows(walkers, own_rows.each(at), crossing.places)
            outcomes[at] = dot([*crossing.steps, crossing.has_ended.astype(walkers.dtype)], _DIGITS)


@routine
def _survived_part(table: Table, leaf: int, start: float, end: float, lives: np.ndarray, walker: int) -> float:
    """Of a stay between two shares of the interval. A tracer survives with probability exp(−R ∫ds/m)."""
    last = np.float64(table.rates[leaf, LATER + TIME])
    first_mass, last_mass = 1.0 - start + last * start, 1.0 - end + last * end
    growth = last_mass / first_mass - 1.0
    risk = table.removal[leaf] * abs(end - start) / first_mass * (math.log1p(growth) / growth if growth else 1.0)
    life = lives[walker]
    lives[walker] = life - risk
    return 1.0 if risk <= life else life / risk


@routine
def _note_stay(table: Table, progress: float, walker: int, row: np.ndarray, scratch: Scratch) -> None:
    """For a walker that has been in its leaf since the row's progress. It may be absorbed there."""
    leaf, before = scratch.leaves[walker], row[PROGRESS]
    if table.removal.size and table.removal[leaf] > 0.0:
        part = _survived_part(table, leaf, _share(table, before), _share(table, progress), scratch.lives, walker)
        if part < 1.0:
            row[FATE], progress = ABSORBED + leaf, before + part * (progress - before)
    start, end = _share(table, before), _share(table, progress)
    if progress > before:
        add_visit(table, leaf, min(start, end), max(start, end), row)
    row[PROGRESS] = progress


@inline
def _list(table: Table, walker: int, index: int, scratch: Scratch) -> None:
    leaf = peek(scratch.leaves, walker)
    poke(scratch.walking, index, walker)
    poke(scratch.walker_rows, index, walker * WALKER)
    poke(scratch.rate_rows, index, leaf * RATES)
    prefetch(address_of(table.rates, leaf * RATES))
    prefetch(address_of(table.links.links, leaf * LINKS))


@routine
def _untie(outcome: int, walkers: np.ndarray, at: int) -> int:
    """A walker that reached several sides at once goes through one, and stays on this side of the others."""
    digits, side = outcome + _NO_STEP, NO_SIDE
    for axis in range(3):
        digits, digit = divmod(digits, 3)
        if digit != 1:
            poke(walkers, at + axis, 0.5 * digit)
            side = 2 * axis + digit // 2
    return NO_SIDE if digits else side


@routine
def _step_with_care(table: Table, leg: int, outcome: int, walker: int, row: np.ndarray, scratch: Scratch) -> bool:
    """Whether the walker goes on."""
    walkers, at = scratch.walkers, walker * WALKER
    side = _untie(outcome, walkers, at)
    progress = (leg + (1.0 if side == NO_SIDE else np.float64(peek(walkers, at + TIME)))) / table.legs
    if table.removal.size + table.tallies.kinds.size:
        _note_stay(table, progress, walker, row, scratch)
    if side == NO_SIDE or row[FATE] != ALIVE:
        return False
    beyond = step(table.links, scratch.leaves[walker], side, walkers, at)
    if beyond == OUTSIDE:
        row[FATE], row[PROGRESS] = LEFT + side, progress
        return False
    scratch.leaves[walker] = beyond
    return True


@routine
def _step_on(table: Table, leg: int, count: int, rows: np.ndarray, scratch: Scratch) -> int:
    """Take the walkers into their next leaves. Gives the number that go on in this leg."""
    keep_registers()
    kept, takes_notes = 0, table.removal.size + table.tallies.kinds.size > 0
    for index in range(count):
        walker, outcome = peek(scratch.walking, index), np.int64(peek(scratch.outcomes, index))
        leaf, side = peek(scratch.leaves, walker), np.int64(_SIDES[np.uint64(outcome + _NO_STEP)])
        if rarely(takes_notes | (side == _TIE) | is_uneven(table.links, leaf, side)):
            goes_on = _step_with_care(table, leg, outcome, walker, rows[walker], scratch)
        else:
            goes_on = side != NO_SIDE
            poke(scratch.leaves, walker, peek(table.links.links, leaf * LINKS + side))
        _list(table, walker, kept, scratch)
        kept += goes_on
    return kept


@routine
def _walk_leg(table: Table, leg: int, rows: np.ndarray, scratch: Scratch) -> int:
    """Gives the number of walkers that did not get to its end."""
    count = 0
    for walker in range(len(rows)):
        start = rows[walker, PROGRESS] * table.legs - leg
        if rows[walker, FATE] == ALIVE and start < 1.0:
            poke(scratch.walkers, walker * WALKER + TIME, max(start, 0.0))
            _list(table, walker, count, scratch)
            count += 1
    for _ in range(_MOST_CROSSINGS):
        if count == 0:
            break
        for spare in range(count, count + _ABREAST):
            _list(table, scratch.walking[count - 1], spare, scratch)
        _cross_leaves(table, leg, count, scratch)
        count = _step_on(table, leg, count, rows, scratch)
    return count


@vector_code
def _draw(bundles: Array, block: Scalar, count: Scalar, uniform: Array) -> None:
    draw_bundle(bundles, block, uniform.data, count)


@routine
def _kick(table: Table, legs_done: int, rows: np.ndarray, bundles: np.ndarray, block: int, scratch: Scratch) -> None:
    """The axes in reverse order undo a kick, in distribution."""
    dimensions, progress, uniform = table.links.dimensions, legs_done / table.legs, scratch.uniform
    _draw(bundles, block, 2 * dimensions * len(rows), uniform)
    for turn in range(dimensions):
        axis = dimensions - 1 - turn if table.is_backward else turn
        for walker in range(len(rows)):
            if rows[walker, FATE] == ALIVE and rows[walker, PROGRESS] <= progress:
                at = 2 * (turn * len(rows) + walker)
                draws = np.float64(peek(uniform, at)), np.float64(peek(uniform, at + 1))
                leaf = peek(scratch.leaves, walker)
                leaf = kick_along(table, leaf, axis, _share(table, progress), draws, scratch.walkers, walker * WALKER)
                poke(scratch.leaves, walker, leaf)


@kernel
def move_blocks(
    table: Table, rows: np.ndarray, bundles: np.ndarray, blocks: tuple[int, int], scratch: Scratch
) -> tuple[int, int]:
    """Take some blocks of tracers from their progress to the end of the interval.

    Gives how many got stuck, and how many ended in leaves that were merged for being out of reach.
    """
    stuck, strayed, mixes = 0, 0, table.kicks.size > 0
    for block in range(blocks[0], blocks[1]):
        own = rows[block * BLOCK : (block + 1) * BLOCK]
        if table.removal.size:
            _draw(bundles, block, len(own), scratch.uniform)
            for walker in range(len(own)):
                scratch.lives[walker] = -math.log(np.float64(scratch.uniform[walker]))
        for walker in range(len(own)):
            scratch.leaves[walker] = enter(table.links, own[walker], scratch.walkers, walker * WALKER)
        for leg in range(table.legs):
            if mixes and table.is_backward:
                _kick(table, leg, own, bundles, block, scratch)
            stuck += _walk_leg(table, leg, own, scratch)
            if mixes and not table.is_backward:
                _kick(table, leg + 1, own, bundles, block, scratch)
        for walker in range(len(own)):
            leave(table.links, scratch.leaves[walker], scratch.walkers, walker * WALKER, own[walker])
            if mixes and not table.is_backward and own[walker, FATE] == ALIVE:
                add_visit(table, scratch.leaves[walker], 1.0, 1.0, own[walker])  # where the last kick took it
            strayed += table.links.links[scratch.leaves[walker], FLAGS] >> IS_MERGED & 1
    return stuck, strayed


@kernel
def draw_blocks(bundles: np.ndarray, uniform: np.ndarray) -> None:
    """Fill float32 `uniform[block]` from each block's own bundle."""
    for block in range(len(uniform)):
        _draw(bundles, block, uniform[block].size, uniform[block])
