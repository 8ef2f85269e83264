"""Feeding a method's push with blocks of particles, and filing them where they land.

Every push has the form

    while next_block(conveyor, block):
        count, plane = current_block(conveyor)
        ...move the block from START to END...
        file_block(conveyor, block, count, mesh)
"""

from typing import NamedTuple

import numpy as np

from itompi.mesh import PERIODIC, Mesh
from itompi.rng.draws import BUNDLE, draw_bundle
from itompi.simd.jit import inline, routine
from itompi.simd.lanes import filled, floor, to_int32, where
from itompi.simd.memory import peek, poke, prefetch, store, store_rows
from itompi.tracers.bins import Bins, wrapped
from itompi.tracers.block import (
    BLOCK,
    DESTINATION,
    ELAPSED,
    END,
    FATE,
    PACKED,
    SPAN,
    START,
    UNIFORM,
    WIDTH,
    Block,
    load,
    load_columns,
)
from itompi.tracers.boundaries import meet_boundaries
from itompi.tracers.pages import (
    EXTRAS,
    FIRST_BIN,
    ID,
    IN_BLOCK,
    LAST_BIN,
    OUTBOX_LENGTH,
    PAGE,
    PAGE_AT,
    PROGRESS,
    QUEUE_AT,
    QUEUED_FILL,
    QUEUED_PAGE,
    QUEUED_STRIP,
    RECORD,
    STRIP,
    TARGET,
    Pool,
    append_record,
    load_record,
    release_page,
)


class Conveyor(NamedTuple):
    pool: Pool
    chains: np.ndarray
    bins: Bins
    bundles: np.ndarray  # the random state of each strip
    queue: np.ndarray  # the pages that this thread has to move
    desk: np.ndarray
    carried: np.ndarray  # the block's extra values
    outbox: np.ndarray  # rows that leave this thread's bins


@inline
def pad_block(real: np.ndarray, count: int) -> None:
    """Fill the last vector with copies of the first particle, so that every lane is somewhere valid."""
    for column in range(START, START + RECORD * SPAN, SPAN):
        store(real, column + count, filled(load(real, column), peek(real, column)))


@routine
def next_block(conveyor: Conveyor, block: Block) -> bool:
    """Load the next particles of one strip into START, if there are any."""
    pool, queue, desk = conveyor.pool, conveyor.queue, conveyor.desk
    entry, offset, count = peek(desk, QUEUE_AT), peek(desk, PAGE_AT), 0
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
        for at in range(taken * extras):
            poke(conveyor.carried, count * extras + at, peek(pool.extras, slot * extras + at))
        count, offset = count + taken, offset + taken
        if offset == fill:
            release_page(pool, desk, page)
            entry, offset = entry + 1, 0
    poke(desk, QUEUE_AT, entry)
    poke(desk, PAGE_AT, offset)
    poke(desk, STRIP, strip)
    poke(desk, IN_BLOCK, count)
    pad_block(block.real, count)
    return True


@inline
def fetch_ahead(conveyor: Conveyor, at: int) -> None:
    """Start loading a vector's worth of the next block. A method calls this from its longest loop."""
    entry = peek(conveyor.desk, QUEUE_AT) + 1 + at // PAGE
    if entry < conveyor.queue.shape[0]:
        first = (np.int64(peek(conveyor.queue, 3 * entry + QUEUED_PAGE)) * PAGE + at % PAGE) * RECORD
        for line in range(0, WIDTH * RECORD, 8):
            prefetch(conveyor.pool.records, first + line)


@inline
def current_block(conveyor: Conveyor) -> tuple[int, int]:
    """The number of particles in the block, and the plane of this slab in which they start."""
    return peek(conveyor.desk, IN_BLOCK), peek(conveyor.desk, STRIP) // conveyor.bins.strips_per_plane


@inline
def draw_uniform(conveyor: Conveyor, block: Block, count: int, per_particle: int) -> int:
    """Fill `per_particle` columns at UNIFORM from the strip's substreams, and give their stride."""
    stride = (count + BUNDLE - 1) // BUNDLE * BUNDLE
    draw_bundle(
        conveyor.bundles, peek(conveyor.desk, STRIP), block.single, np.int64(UNIFORM), stride * per_particle
    )
    return stride


@routine
def file_block(conveyor: Conveyor, block: Block, count: int, mesh: Mesh) -> None:
    """Append each particle to the bin of its END, or to the outbox if that is not this thread's."""
    pool, bins, desk, real = conveyor.pool, conveyor.bins, conveyor.desk, block.real
    if mesh.low[0] != PERIODIC or mesh.low[1] != PERIODIC or mesh.low[2] != PERIODIC:
        meet_boundaries(real, count, mesh)
    for at in range(0, count, WIDTH):
        x = load(real, END + at)
        y = load(real, (END if mesh.active[1] else START) + SPAN + at)
        z = load(real, (END if mesh.active[2] else START) + 2 * SPAN + at)
        store_rows(real, PACKED + at * RECORD, (x, y, z, load(real, START + ID * SPAN + at)))
        strip = to_int32(wrapped(floor(x), mesh.cells[0])) * bins.strips_per_plane
        strip += to_int32(wrapped(floor(y), mesh.cells[1])) >> bins.y_bits
        target = strip * bins.per_strip + (to_int32(wrapped(floor(z), mesh.cells[2])) >> bins.z_bits)
        fate = load(real, FATE + at)
        store(block.whole, DESTINATION + at, where(fate < 0.0, to_int32(fate), target))
        store(real, FATE + at, filled(fate, 0.0))

    first, last = peek(desk, FIRST_BIN) + bins.first, peek(desk, LAST_BIN) + bins.first
    extras = pool.extras.shape[1]
    for particle in range(count):
        destination, record = peek(block.whole, DESTINATION + particle), PACKED + particle * RECORD
        if first <= destination < last:
            slot = append_record(pool, conveyor.chains, desk, destination - bins.first, real, record)
            for extra in range(extras):
                poke(pool.extras, slot * extras + extra, peek(conveyor.carried, particle * extras + extra))
        else:
            row = peek(desk, OUTBOX_LENGTH) * (EXTRAS + extras)
            poke(desk, OUTBOX_LENGTH, peek(desk, OUTBOX_LENGTH) + 1)
            store(conveyor.outbox, row, load_record(real, record))
            poke(conveyor.outbox, row + TARGET, destination)
            poke(conveyor.outbox, row + PROGRESS, peek(real, ELAPSED + particle))
            for extra in range(extras):
                poke(conveyor.outbox, row + EXTRAS + extra, peek(conveyor.carried, particle * extras + extra))
