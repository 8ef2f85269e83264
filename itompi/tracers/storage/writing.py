"""Writing a block of moved particles to the bins where they land."""

from typing import Any

import numpy as np

from itompi.mesh import PERIODIC, Mesh
from itompi.simd.arrays import Array
from itompi.simd.control import Variable, loop, stage, when
from itompi.simd.elementary import floor
from itompi.simd.entry import vector_code
from itompi.simd.jit import inline, keep_registers, rarely, routine
from itompi.simd.memory import lowest_bit, peek, poke
from itompi.simd.shuffles import scatter_rows, trues_up_to
from itompi.simd.values import INT32, INT64, Scalar, Vector, count_lanes, lanes_between, mask_bits, where
from itompi.tracers.bins import Bins
from itompi.tracers.block import ELAPSED, END, SPAN, START, WIDTH, Block
from itompi.tracers.boundaries import meet_boundaries
from itompi.tracers.cells import cell_index
from itompi.tracers.rows import EXTRAS, ID, PROGRESS, RECORD, TARGET
from itompi.tracers.storage.extras import write_extras
from itompi.tracers.storage.pages import (
    CHAIN,
    CURSOR,
    FIRST_BIN,
    LAST_BIN,
    MAIN_BIN,
    NO_SLOT,
    OUTBOX_LENGTH,
    PAGE,
    Pool,
    note_if_watched,
    open_page,
    take_slot,
)
from itompi.tracers.storage.reading import Portion

_BITS = 64


def _end_records(block: Block, at: Scalar, mesh: Mesh) -> list[Vector]:
    """Methods need not move a particle along an absent axis."""
    y, z = (block.start[axis] + where(mesh.active[axis] > 0, END - START, 0) for axis in (1, 2))
    return [block.end[0][at], y[at], z[at], block.start[ID][at]]


@vector_code
@stage
def _find_bins(block: Block, count: Scalar, mesh: Mesh, bins: Bins, has_fates: Scalar) -> None:
    """Give each particle its destination: a bin, or else its fate."""
    with when((mesh.low[0] != PERIODIC) | (mesh.low[1] != PERIODIC) | (mesh.low[2] != PERIODIC)):
        meet_boundaries(block, count, mesh)
    for at in loop(0, count, WIDTH):
        i, j, k = (cell_index(floor(x), mesh.cells[axis]) for axis, x in enumerate(_end_records(block, at, mesh)[:3]))
        bin = (i * bins.strips_per_plane + (j >> bins.y_bits)) * bins.per_strip + (k >> bins.z_bits)
        block.destinations.flat(WIDTH)[at] = bin
        with when(has_fates):
            fate = block.fate[at].astype(INT32)
            block.destinations.flat(WIDTH)[at] = where(fate < 0, fate, bin)


def _goes_to(bin: Scalar, block: Block, at: Scalar, count: Scalar, width: int = WIDTH) -> tuple[Vector, Vector]:
    """Whether each particle does, and whether it goes elsewhere."""
    matches, exists = block.destinations.flat(width)[at] == bin, lanes_between(0, count - at, width)
    return matches & exists, ~matches & exists


@vector_code
def _count_going_to(bin: Scalar, block: Block, count: Scalar) -> int:
    total = Variable(0)
    for at in loop(0, count, WIDTH):
        total.value += count_lanes(_goes_to(bin, block, at, count)[0])
    return total.value


@vector_code
def _deal_slots(bin: Scalar, block: Block, count: Scalar, room: Scalar, firsts: tuple[Scalar, ...]) -> None:
    """Those that go to `bin` get in turn `room` slots from the first of `firsts` on, and a page from each other one."""
    dealt = Variable(0)
    for at in loop(0, count, WIDTH):
        goes = _goes_to(bin, block, at, count)[0]
        turn = (trues_up_to(goes) + (dealt.value - 1)).astype(INT64)
        on_new_page = where(turn < room + PAGE, firsts[1] - room, firsts[2] - room - PAGE)
        block.slots.flat(WIDTH)[at] = turn + where(turn < room, firsts[0], on_new_page)
        dealt.value += count_lanes(goes)
    block.slots.flat(WIDTH)[count] = NO_SLOT


@inline
def _take_main_slots(portion: Portion, block: Block, count: int) -> None:
    """Many particles stay in one bin, and get their slots a vector at a time. The others' mean nothing yet."""
    pool, chains, progress = portion.pool, portion.chains, portion.progress
    bin, chain = portion.bins.first + peek(progress, MAIN_BIN), peek(progress, MAIN_BIN) * CHAIN
    first, staying = peek(chains, chain + CURSOR), _count_going_to(bin, block, count)
    room, cursor, second, third = -first % PAGE, first + staying, 0, 0
    if staying > room:
        second = open_page(pool, chains, progress, chain, first + room)
        cursor = second + staying - room
    if staying > room + PAGE:  # a block is two pages long
        third = open_page(pool, chains, progress, chain, second + PAGE)
        cursor = third + staying - room - PAGE
    poke(chains, chain + CURSOR, cursor)
    _deal_slots(bin, block, count, room, (first, second, third))


@vector_code
def _going_elsewhere(bin: Scalar, block: Block, at: Scalar, count: Scalar) -> int:
    return mask_bits(_goes_to(bin, block, at, count, _BITS)[1])


@routine
def _take_slots(portion: Portion, block: Block, count: int) -> int:
    """Give the number that get NO_SLOT, because their bins are not this thread's."""
    keep_registers()
    _take_main_slots(portion, block, count)
    pool, chains, progress, leavers = portion.pool, portion.chains, portion.progress, 0
    first_bin, last_bin = peek(progress, FIRST_BIN), peek(progress, LAST_BIN)
    for at in range(0, count, _BITS):
        others = _going_elsewhere(portion.bins.first + peek(progress, MAIN_BIN), block, at, count)
        while others:
            particle = at + lowest_bit(others)
            others &= others - 1
            bin = peek(block.destinations, particle) - portion.bins.first
            if rarely(np.uint64(bin - first_bin) >= np.uint64(last_bin - first_bin)):
                poke(block.slots, particle, NO_SLOT)
                leavers += 1
            else:
                poke(block.slots, particle, take_slot(pool, chains, progress, bin))
    return leavers


@vector_code
@stage
def _write_records(pool: Pool, block: Block, count: Scalar, mesh: Mesh, carried: Array) -> None:
    for at in loop(0, count, WIDTH):
        records = _end_records(block, at, mesh)
        for first in range(0, WIDTH, 8):
            starts = [slot * RECORD for slot in block.slots.flat(8).each(at + first)]
            scatter_rows(pool.records.data, starts, [column[first : first + 8] for column in records])
    write_extras(pool, block, count, carried)


@vector_code
def _needing_care(block: Block, at: Scalar, count: Scalar) -> int:
    """A bit for each of a vector of particles that has no slot, or is watched."""
    needs_care = (block.slots.flat(WIDTH)[at] == NO_SLOT) | (block.start[ID][at] < 0.0)
    return mask_bits(needs_care & lanes_between(0, count - at, WIDTH))


@inline
def _send_away(portion: Portion, block: Any, particle: int, mesh: Mesh) -> None:
    row = portion.outbox[peek(portion.progress, OUTBOX_LENGTH)]
    portion.progress[OUTBOX_LENGTH] += 1
    for column in range(RECORD):
        has_moved = column < ID and mesh.active[column]
        poke(row, column, peek(block.columns, (END if has_moved else START) + column * SPAN + particle))
    row[TARGET], row[PROGRESS] = peek(block.destinations, particle), peek(block.columns, ELAPSED + particle)
    for extra in range(portion.carried.shape[1]):
        poke(row, EXTRAS + extra, portion.carried[particle, extra])


@routine
def write_block(portion: Portion, block: Block, count: int, mesh: Mesh) -> None:
    """Append each particle to the bin where it ends, or to the outbox if that is not this thread's."""
    keep_registers()
    _find_bins(block, count, mesh, portion.bins, portion.has_fates)
    leavers = _take_slots(portion, block, count)
    _write_records(portion.pool, block, count, mesh, portion.carried)
    for at in range(0, count if leavers or len(portion.pool.watched) else 0, WIDTH):
        particles = _needing_care(block, at, count)
        while particles:
            particle = at + lowest_bit(particles)
            particles &= particles - 1
            if peek(block.slots, particle) == NO_SLOT:
                _send_away(portion, block, particle, mesh)
            else:
                note_if_watched(portion.pool, peek(block.slots, particle))
