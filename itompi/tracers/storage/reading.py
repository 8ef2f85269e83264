"""Reading a thread's particles block by block."""

from typing import NamedTuple

import numpy as np

from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.lanes import filled, lane_numbers
from itompi.simd.memory import CACHE_LINE, address_of, peek, poke, prefetch, store
from itompi.tracers.bins import Bins
from itompi.tracers.block import (
    BLOCK,
    FATE,
    NEXT_CELLS,
    NEXT_RECORDS,
    RUN,
    SPAN,
    START,
    WIDTH,
    Block,
    Group,
    load,
    load_records,
    pad_block,
)
from itompi.tracers.rows import RECORD
from itompi.tracers.storage.extras import read_extras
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


@inline
def _note_runs(block: Block, at: int, address: int) -> None:
    """For `fetch_ahead`. This writes a whole vector of them, so they must be noted in order."""
    store(block.upcoming, at, address + lane_numbers(load(block.upcoming, 0)) * (RUN * CACHE_LINE))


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
    """Load the next particles of one strip into START, if there are any."""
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
        for at in range(0, taken, WIDTH):
            columns = load_records(pool.records, (slot + at) * RECORD)
            for column in range(RECORD):
                store(block.float64, START + column * SPAN + count + at, columns[column])
        read_extras(pool.extras, slot, taken, portion.carried, count)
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
    pad_block(block.float64, count)
    if portion.has_fates:
        for at in range(0, count, WIDTH):
            store(block.float64, FATE + at, filled(load(block.float64, at), 0.0))
    return True


@inline
def current_group(portion: Portion) -> Group:
    strip = peek(portion.progress, STRIP)
    plane = strip // portion.bins.strips_per_plane
    return Group(peek(portion.progress, IN_BLOCK), plane, False, portion.bundles, strip, portion.carried)
