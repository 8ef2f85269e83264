"""Reading a thread's particles block by block."""

from typing import NamedTuple

import numpy as np

from itompi.simd.arrays import CACHE_LINE, Array
from itompi.simd.control import loop, when
from itompi.simd.entry import vector_code
from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.memory import address_of, peek, poke, prefetch
from itompi.simd.shuffles import load_records
from itompi.simd.values import Scalar, lane_numbers
from itompi.tracers.bins import Bins
from itompi.tracers.block import ASKED, BLOCK, NEXT_CELLS, NEXT_RECORDS, RUN, WIDTH, Block, Group
from itompi.tracers.rows import RECORD
from itompi.tracers.storage.pages import (
    ASKED_FOR,
    FETCHED,
    IN_BLOCK,
    MAIN_BIN,
    PAGE,
    PAGE_AT,
    QUEUE_AT,
    QUEUED_BIN,
    QUEUED_FILL,
    QUEUED_PAGE,
    QUEUED_STRIP,
    RELEASED,
    STRIP,
    Pool,
    release_page,
)
from itompi.tracers.tallies.in_cells import CellValues

_PAGES_AHEAD = 6  # a block of crowded bins takes three; sparse ones are not worth fetching


class TableLayout(NamedTuple):
    """Where the table is and how strips lie in it, in bytes."""

    address: int
    per_plane: int
    per_strip: int
    length: int  # of what a strip reads in one plane
    layers: int  # the planes that it reads much of


class Portion(NamedTuple):
    """The particles that one thread has to move."""

    pool: Pool
    chains: np.ndarray
    bins: Bins
    bundles: np.ndarray  # the random state of each strip
    queue: np.ndarray  # their pages
    progress: np.ndarray
    carried: np.ndarray  # the block's extra columns, with room for a second block
    outbox: np.ndarray  # rows that leave this thread's bins
    table: TableLayout
    shown: CellValues
    has_fates: bool  # a particle may exit, or be left unfinished


@vector_code
def _read_run(pool: Pool, slot: Scalar, count: Scalar, block: Block, carried: Array, first: Scalar) -> None:
    """Copy the particles of consecutive slots into the block, from its `first` on."""
    for at in loop(0, count, WIDTH):
        for number, column in enumerate(load_records(pool.records.data + (slot + at) * RECORD, WIDTH)):
            block.start[number][first + at] = column
    for at in loop(0, count * carried.shape[1], WIDTH):
        carried.part(first).flat(WIDTH)[at] = pool.extras.part(slot).flat(WIDTH)[at]


@vector_code
def _make_ready(block: Block, count: Scalar, has_fates: Scalar) -> None:
    block.pad(count)
    block.upcoming.flat()[ASKED] = 0
    with when(has_fates):
        for at in loop(0, count, WIDTH):
            block.fate[at] = 0.0


@vector_code
def _note_runs(block: Block, at: Scalar, address: Scalar) -> None:
    """As upcoming. This writes a whole vector of them, so they must be noted in order."""
    block.upcoming.flat(WIDTH)[at] = address + lane_numbers(WIDTH) * (RUN * CACHE_LINE)


@inline
def _note_next_records(portion: Portion, block: Block, next_entry: int, offset: int) -> None:
    """Go on where the last block's requests ended, so that no line is left out."""
    queue, vector = portion.queue, 0
    asked = max(peek(portion.progress, ASKED_FOR), next_entry * PAGE + offset // WIDTH * WIDTH)
    while vector < NEXT_CELLS and asked < min(next_entry + _PAGES_AHEAD, len(queue)) * PAGE:
        entry, offset = divmod(asked, PAGE)
        first = address_of(portion.pool.records, (np.int64(queue[entry, QUEUED_PAGE]) * PAGE + offset) * RECORD)
        prefetch(first)  # the pages' addresses are then translated side by side
        _note_runs(block, NEXT_RECORDS + vector, first)
        left, room = -((offset - queue[entry, QUEUED_FILL]) // WIDTH), NEXT_CELLS - vector
        asked += PAGE - offset if left <= room else room * WIDTH
        vector += left
    poke(portion.progress, ASKED_FOR, asked)


@inline
def _note_next_cells(portion: Portion, block: Block, strip: int) -> None:
    """The next strip reads several planes of the table. The last has not been read for longest, so it goes first."""
    progress, table = portion.progress, portion.table
    done = peek(progress, FETCHED) if strip == peek(progress, STRIP) else 0
    plane, band = divmod(np.uint32(strip + 1), np.uint32(portion.bins.strips_per_plane))
    layers_done = min(done // table.length, table.layers - 1)
    layer, in_layer = table.layers - 1 - layers_done, min(done - layers_done * table.length, table.length)
    first = table.address + (plane + layer) * table.per_plane + band * table.per_strip + in_layer
    _note_runs(block, NEXT_CELLS, first)
    poke(progress, FETCHED, done + BLOCK // WIDTH // 2 * RUN * CACHE_LINE)


@routine
def read_block(portion: Portion, block: Block) -> bool:
    """Load the next particles of one strip into the block, if there are any."""
    keep_registers()
    pool, queue, progress = portion.pool, portion.queue, portion.progress
    entry, offset, count = peek(progress, QUEUE_AT), peek(progress, PAGE_AT), 0
    for done in range(peek(progress, RELEASED), entry):
        release_page(pool, progress, queue[done, QUEUED_PAGE])
    poke(progress, RELEASED, entry)
    if entry == queue.shape[0]:
        return False
    strip = queue[entry, QUEUED_STRIP]
    while count < BLOCK and entry < queue.shape[0] and queue[entry, QUEUED_STRIP] == strip:
        page, fill = np.int64(queue[entry, QUEUED_PAGE]), queue[entry, QUEUED_FILL]
        slot, taken = page * PAGE + offset, min(fill - offset, BLOCK - count)
        _read_run(pool, slot, taken, block, portion.carried, count)
        if count < BLOCK // 2:
            poke(progress, MAIN_BIN, queue[entry, QUEUED_BIN])
        count, offset = count + taken, offset + taken
        if offset == fill:
            entry, offset = entry + 1, 0
    poke(progress, QUEUE_AT, entry)
    poke(progress, PAGE_AT, offset)
    _note_next_records(portion, block, entry, offset)
    _note_next_cells(portion, block, strip)
    poke(progress, STRIP, strip)
    poke(progress, IN_BLOCK, count)
    _make_ready(block, count, portion.has_fates)
    return True


@inline
def current_group(portion: Portion) -> Group:
    strip = peek(portion.progress, STRIP)
    plane = strip // portion.bins.strips_per_plane
    return Group(peek(portion.progress, IN_BLOCK), plane, False, portion.bundles, strip, portion.carried)
