"""Where particles live: fixed-size pages from one pool, chained by bin.

A step reads each bin's old chain and appends every particle to the new chain of the bin where it
lands. Pages that have been read are reused at once, so sorting needs no second copy of the particles.
A bin's order is that of the bins its particles came from, which is the same on any number of ranks.
"""

from typing import Any, NamedTuple

import numpy as np

from itompi.simd.arrays import Array
from itompi.simd.entry import vector_code
from itompi.simd.jit import inline, kernel, rarely, routine
from itompi.simd.memory import address_of, fetch_and_add, peek, poke, prefetch_to_write
from itompi.simd.values import Scalar
from itompi.tracers.rows import EXTRAS, ID, RECORD, TARGET

PAGE = 128

# The columns of a bin's chain. Page 0 means "none", so a cursor of 0 asks for a page like a full one.
CURSOR, HEAD, CAPACITY, CHAIN = 0, 1, 2, 4
NO_SLOT = 0  # in page 0, so that what is written there is thrown away
# The columns of a page's link, and of a page's entry in a queue.
NEXT, FILL = 0, 1
QUEUED_PAGE, QUEUED_FILL, QUEUED_BIN, QUEUED_STRIP, QUEUED = range(5)
# Counters that threads share.
IN_STOCK, WATCHED = 0, 1
# A thread's progress.
FIRST_BIN, LAST_BIN, SPARE_PAGE, QUEUE_AT, PAGE_AT, STRIP, IN_BLOCK, OUTBOX_LENGTH = range(8)
MAIN_BIN = 8  # where most of the block came from
RELEASED = 9  # entries of the queue
FETCHED = 10  # bytes of the table, in this strip
ASKED_FOR = 11  # how far the records have been fetched ahead, as entry * PAGE + offset


class Pool(NamedTuple):
    records: Any  # [slot, RECORD]
    extras: Any  # [slot, extra value]
    links: np.ndarray  # [page, NEXT or FILL]
    stock: np.ndarray  # a stack of free pages
    counters: np.ndarray
    watched: np.ndarray  # copies of the records that paths need


@vector_code
def _copy_record(source: Array, row: Scalar, target: Array, new_row: Scalar) -> None:
    target.part(new_row).data.store(source.part(row).data.load(RECORD))


@inline
def release_page(pool: Pool, progress: np.ndarray, page: int) -> None:
    poke(pool.links, 2 * page + NEXT, peek(progress, SPARE_PAGE))
    poke(progress, SPARE_PAGE, page)


@inline
def open_page(pool: Pool, chains: np.ndarray, progress: np.ndarray, chain: int, cursor: int) -> int:
    page = peek(progress, SPARE_PAGE)
    if page:
        poke(progress, SPARE_PAGE, peek(pool.links, 2 * page + NEXT))
    else:
        page = peek(pool.stock, fetch_and_add(pool.counters, IN_STOCK, -1) - 1)
    poke(pool.links, 2 * page + NEXT, 0)
    poke(pool.links, 2 * page + FILL, PAGE)
    if cursor:
        poke(pool.links, 2 * (cursor // PAGE - 1) + NEXT, page)
        # Its fill may have been noted while it had room.
        poke(pool.links, 2 * (cursor // PAGE - 1) + FILL, PAGE)
    else:
        poke(chains, chain + HEAD, page)
    poke(chains, chain + CAPACITY, peek(chains, chain + CAPACITY) + PAGE)
    return page * PAGE


@inline
def take_slot(pool: Pool, chains: np.ndarray, progress: np.ndarray, bin: int) -> int:
    """Lengthen a bin's chain by one slot, and give that slot."""
    slot = peek(chains, bin * CHAIN + CURSOR)
    if rarely(slot % PAGE == 0):
        slot = open_page(pool, chains, progress, bin * CHAIN, slot)
    poke(chains, bin * CHAIN + CURSOR, slot + 1)
    prefetch_to_write(address_of(pool.records, slot * RECORD))
    return slot


@inline
def note_if_watched(pool: Pool, slot: int) -> None:
    if peek(pool.records, slot * RECORD + ID) < 0.0:
        _copy_record(pool.records, slot, pool.watched, fetch_and_add(pool.counters, WATCHED, 1))


@routine
def _note_fill(pool: Pool, chains: np.ndarray, bin: int) -> int:
    """Note how full a chain's last page is, and give that page."""
    last_slot = chains[bin, CURSOR] - 1
    pool.links[last_slot // PAGE, FILL] = last_slot % PAGE + 1
    return last_slot // PAGE


@kernel
def queue_pages(
    pool: Pool, chains: np.ndarray, first_bin: int, last_bin: int, bins_per_strip: int, queue: np.ndarray
) -> int:
    """List the pages of a run of bins in order, and give their number."""
    length = 0
    for bin in range(first_bin, last_bin):
        page = chains[bin, HEAD]
        if page:
            _note_fill(pool, chains, bin)
        strip = bin // bins_per_strip
        while page:
            queue[length, QUEUED_PAGE] = page
            queue[length, QUEUED_FILL] = pool.links[page, FILL]
            queue[length, QUEUED_BIN] = bin
            queue[length, QUEUED_STRIP] = strip
            length += 1
            page = pool.links[page, NEXT]
    return length


@routine
def _append_rows(pool: Pool, chains: np.ndarray, progress: np.ndarray, rows: np.ndarray, slab_start: int) -> None:
    for row in range(rows.shape[0]):
        bin = np.int64(rows[row, TARGET]) - slab_start
        if progress[FIRST_BIN] <= bin < progress[LAST_BIN]:
            slot = take_slot(pool, chains, progress, bin)
            _copy_record(rows, row, pool.records, slot)
            note_if_watched(pool, slot)
            for extra in range(pool.extras.shape[1]):
                pool.extras[slot, extra] = rows[row, EXTRAS + extra]


@kernel
def place_rows(
    pool: Pool,
    chains: np.ndarray,
    fronts: np.ndarray,
    progress: np.ndarray,
    rows: np.ndarray,
    ahead: int,
    slab_start: int,
) -> None:
    """Put the rows that are bound for this thread's bins there: the first `ahead` in front, the rest behind."""
    if ahead:
        _append_rows(pool, fronts, progress, rows[:ahead], slab_start)
        for bin in range(progress[FIRST_BIN], progress[LAST_BIN]):
            if fronts[bin, HEAD] == 0:
                continue
            if chains[bin, HEAD]:
                pool.links[_note_fill(pool, fronts, bin), NEXT] = chains[bin, HEAD]
                chains[bin, CAPACITY] -= -fronts[bin, CURSOR] % PAGE
            else:
                chains[bin, CURSOR] = fronts[bin, CURSOR]
            chains[bin, HEAD] = fronts[bin, HEAD]
            chains[bin, CAPACITY] += fronts[bin, CAPACITY]
            fronts[bin, CURSOR] = fronts[bin, HEAD] = fronts[bin, CAPACITY] = 0
    _append_rows(pool, chains, progress, rows[ahead:], slab_start)


@kernel
def return_spare_pages(pool: Pool, progress: np.ndarray) -> None:
    while progress[SPARE_PAGE]:
        pool.stock[pool.counters[IN_STOCK]] = progress[SPARE_PAGE]
        pool.counters[IN_STOCK] += 1
        progress[SPARE_PAGE] = pool.links[progress[SPARE_PAGE], NEXT]


@kernel
def copy_rows(pool: Pool, queue: np.ndarray, rows: np.ndarray) -> None:
    row = 0
    for entry in range(queue.shape[0]):
        first = np.int64(queue[entry, QUEUED_PAGE]) * PAGE
        for slot in range(first, first + queue[entry, QUEUED_FILL]):
            _copy_record(pool.records, slot, rows, row)
            for extra in range(pool.extras.shape[1]):
                rows[row, EXTRAS + extra] = pool.extras[slot, extra]
            row += 1
