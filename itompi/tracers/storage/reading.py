"""Reading a thread's particles block by block."""

from typing import NamedTuple

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.lanes import filled
from itompi.simd.memory import CACHE_LINE, address_of, peek, poke, prefetch, store
from itompi.tracers.block import (
    BLOCK,
    FATE,
    SPAN,
    START,
    WIDTH,
    Block,
    Group,
    load,
    load_columns,
    pad_block,
)
from itompi.tracers.rows import RECORD
from itompi.tracers.storage.bins import Bins
from itompi.tracers.storage.pages import (
    FETCHED_ENTRY,
    FETCHED_LINE,
    FETCHED_OFFSET,
    IN_BLOCK,
    PAGE,
    PAGE_AT,
    QUEUE_AT,
    QUEUED_FILL,
    QUEUED_PAGE,
    QUEUED_STRIP,
    STRIP,
    Pool,
    release_page,
)
from itompi.tracers.storage.peaks import Sighting, host_index, raise_peaks


class TableLayout(NamedTuple):
    """Where the table is and how strips lie in it, in bytes."""

    address: int
    per_plane: int
    per_strip: int
    length: int  # of what a strip reads in one plane


class Share(NamedTuple):
    """The particles that one thread has to move."""

    pool: Pool
    chains: np.ndarray
    bins: Bins
    bundles: np.ndarray  # the random state of each strip
    queue: np.ndarray  # their pages
    marks: np.ndarray
    carried: np.ndarray  # the block's extra values
    outbox: np.ndarray  # rows that leave this thread's bins
    table: TableLayout
    sighting: Sighting


@inline
def _look_ahead(share: Share, block: Block, entry: int, is_new_strip: bool, strip: int) -> None:
    """Note what `fetch_ahead` is to ask for: particles a few blocks on, and the next strip's cells."""
    queue, marks, table = share.queue, share.marks, share.table
    ahead, offset = peek(marks, FETCHED_ENTRY), peek(marks, FETCHED_OFFSET)
    if not entry + BLOCK // PAGE <= ahead <= entry + 4 * BLOCK // PAGE:
        ahead, offset = entry + 2 * BLOCK // PAGE, 0
    line = 0 if is_new_strip else peek(marks, FETCHED_LINE)
    plane, band = divmod(np.uint32(strip + 1), np.uint32(share.bins.strips_per_plane))
    first_line = table.address + plane * table.per_plane + band * table.per_strip
    for vector in range(BLOCK // WIDTH):
        queued = 3 * min(ahead, len(queue) - 1)
        slot = np.int64(peek(queue, queued + QUEUED_PAGE)) * PAGE + offset
        poke(block.upcoming, 2 * vector, address_of(share.pool.records, slot * RECORD))
        # Skipping a page's last few particles keeps this cursor from falling behind.
        is_last = offset + WIDTH * 3 // 2 > peek(queue, queued + QUEUED_FILL)
        ahead, offset = ahead + is_last, (offset + WIDTH) * (not is_last)
        # The strip reads three planes of the table. The last has not been read for longest.
        layer = 2 - (line >= table.length) - (line >= 2 * table.length)
        in_layer = min(line - (2 - layer) * table.length, table.length)
        poke(block.upcoming, 2 * vector + 1, first_line + layer * table.per_plane + in_layer)
        line += 4 * CACHE_LINE
    poke(marks, FETCHED_ENTRY, ahead)
    poke(marks, FETCHED_OFFSET, offset)
    poke(marks, FETCHED_LINE, line)


@routine
def _raise_peaks(share: Share, block: Block, count: int, mesh: Mesh) -> None:
    keep_registers()
    for at in range(0, count, WIDTH):
        x, y, z = (
            load(block.real, START + at),
            load(block.real, START + SPAN + at),
            load(block.real, START + 2 * SPAN + at),
        )
        store(block.whole, at, host_index(x, y, z, mesh))
        # The extra values of the records that `fetch_ahead` is to ask for.
        extras, upcoming = share.pool.extras, peek(block.upcoming, 2 * (at // WIDTH))
        first = (upcoming - address_of(share.pool.records, 0)) // (8 * RECORD) * extras.shape[1]
        for line in range(0, WIDTH * extras.shape[1], 8):
            prefetch(address_of(extras, first + line))
    raise_peaks(share.carried, block.whole, count, share.sighting)


@routine
def read_block(share: Share, block: Block, mesh: Mesh) -> bool:
    """Load the next particles of one strip into START, if there are any."""
    keep_registers()
    pool, queue, marks = share.pool, share.queue, share.marks
    entry, offset, count = peek(marks, QUEUE_AT), peek(marks, PAGE_AT), 0
    if entry == queue.shape[0]:
        return False
    strip = queue[entry, QUEUED_STRIP]
    while count < BLOCK and entry < queue.shape[0] and queue[entry, QUEUED_STRIP] == strip:
        page, fill = np.int64(queue[entry, QUEUED_PAGE]), queue[entry, QUEUED_FILL]
        slot, taken = page * PAGE + offset, min(fill - offset, BLOCK - count)
        for at in range(0, taken, WIDTH):
            columns = load_columns(pool.records, (slot + at) * RECORD, RECORD)
            for column in range(RECORD):
                store(block.real, START + column * SPAN + count + at, columns[column])
        extras = pool.extras.shape[1]
        for at in range(0, taken * extras, WIDTH):
            store(share.carried, count * extras + at, load(pool.extras, slot * extras + at))
        count, offset = count + taken, offset + taken
        if offset == fill:
            release_page(pool, marks, page)
            entry, offset = entry + 1, 0
    poke(marks, QUEUE_AT, entry)
    poke(marks, PAGE_AT, offset)
    _look_ahead(share, block, entry, strip != peek(marks, STRIP), strip)
    poke(marks, STRIP, strip)
    poke(marks, IN_BLOCK, count)
    pad_block(block.real, count)
    for at in range(0, count, WIDTH):
        store(block.real, FATE + at, filled(load(block.real, at), 0.0))
    if len(share.sighting.fields):
        _raise_peaks(share, block, count, mesh)
    return True


@inline
def current_group(share: Share) -> Group:
    strip = peek(share.marks, STRIP)
    return Group(peek(share.marks, IN_BLOCK), strip // share.bins.strips_per_plane, False, share.bundles, strip)
