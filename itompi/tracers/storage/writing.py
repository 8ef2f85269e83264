"""Writing a block of moved particles to the bins where they land."""

import numpy as np

from itompi.mesh import PERIODIC, Mesh
from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.lanes import Lanes, any_lane, first_lanes, floor, lane, to_int32, where
from itompi.simd.memory import address_of, loader, peek, poke, prefetch_to_write, scatter_rows, store
from itompi.tracers.block import (
    CURSOR_AT,
    DESTINATION,
    ELAPSED,
    END,
    FATE,
    SPAN,
    START,
    WIDTH,
    Block,
    fetch_ahead,
    load,
)
from itompi.tracers.boundaries import meet_boundaries
from itompi.tracers.cells import wrapped
from itompi.tracers.rows import EXTRAS, ID, PROGRESS, RECORD, TARGET
from itompi.tracers.storage.bins import Bins
from itompi.tracers.storage.pages import (
    CHAIN,
    CURSOR,
    FIRST_BIN,
    LAST_BIN,
    NEVER_A_CURSOR,
    NO_SLOT,
    OUTBOX_LENGTH,
    Pool,
    note_if_watched,
    take_slot,
)
from itompi.tracers.storage.reading import Share

_load_pair = loader(2)


@inline
def _end_records(real: np.ndarray, at: int, mesh: Mesh) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    y = load(real, (END if mesh.active[1] else START) + SPAN + at)
    z = load(real, (END if mesh.active[2] else START) + 2 * SPAN + at)
    return load(real, END + at), y, z, load(real, START + ID * SPAN + at)


@routine
def _find_bins(block: Block, count: int, mesh: Mesh, bins: Bins, first_bin: int, last_bin: int) -> None:
    """Give each particle its DESTINATION, and its chain's cursor if that is one of this thread's."""
    keep_registers()
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 0, 3)
        x, y, z, _ = _end_records(block.real, at, mesh)
        target = wrapped(floor(x), mesh.cells[0]) * (bins.strips_per_plane * bins.per_strip)
        if mesh.active[1]:
            target += floor(wrapped(floor(y), mesh.cells[1]) * (1.0 / (1 << bins.y_bits))) * bins.per_strip
        if mesh.active[2]:
            target += floor(wrapped(floor(z), mesh.cells[2]) * (1.0 / (1 << bins.z_bits)))
        fate = load(block.real, FATE + at)
        store(block.whole, DESTINATION + at, to_int32(where(fate < 0.0, fate, target)))
    for at in range(0, count, WIDTH):
        bin = load(block.whole, DESTINATION + at) - bins.first
        stays = (bin >= first_bin) & (bin < last_bin) & first_lanes(bin, count - at)
        store(block.whole, CURSOR_AT + at, where(stays, bin * CHAIN + CURSOR, NEVER_A_CURSOR))


@inline
def _peek_four(whole: np.ndarray, at: int) -> tuple[int, int, int, int]:
    return peek(whole, at), peek(whole, at + 1), peek(whole, at + 2), peek(whole, at + 3)


@routine
def _take_slots(
    pool: Pool, chains: np.ndarray, marks: np.ndarray, whole: np.ndarray, slots: np.ndarray, count: int
) -> None:
    """Some processors let no load pass a store whose address is still unknown, so addresses are read in fours."""
    keep_registers()
    for at in range(0, -(-count // WIDTH) * WIDTH, 4):
        a, b, c, d = _peek_four(whole, CURSOR_AT + at)
        poke(slots, at, take_slot(pool, chains, marks, a))
        poke(slots, at + 1, take_slot(pool, chains, marks, b))
        poke(slots, at + 2, take_slot(pool, chains, marks, c))
        poke(slots, at + 3, take_slot(pool, chains, marks, d))


@inline
def _copy_record(block: Block, particle: int, mesh: Mesh, target: np.ndarray, at: int) -> None:
    record = _end_records(block.real, particle, mesh)
    for column in range(RECORD):
        poke(target, at + column, lane(record[column], 0))


@inline
def _send_away(share: Share, block: Block, particle: int, mesh: Mesh) -> None:
    marks, extras = share.marks, share.pool.extras.shape[1]
    row = peek(marks, OUTBOX_LENGTH) * (EXTRAS + extras)
    poke(marks, OUTBOX_LENGTH, peek(marks, OUTBOX_LENGTH) + 1)
    _copy_record(block, particle, mesh, share.outbox, row)
    poke(share.outbox, row + TARGET, peek(block.whole, DESTINATION + particle))
    poke(share.outbox, row + PROGRESS, peek(block.real, ELAPSED + particle))
    for extra in range(extras):
        poke(share.outbox, row + EXTRAS + extra, peek(share.carried, particle * extras + extra))


@routine
def _write_extras(extras: np.ndarray, carried: np.ndarray, slots: np.ndarray, count: int) -> None:
    """In pairs, as peaks come."""
    keep_registers()
    width = extras.shape[1]
    for particle in range(count):
        prefetch_to_write(address_of(extras, peek(slots, min(particle + WIDTH, count - 1)) * width))
        source, target = particle * width, peek(slots, particle) * width
        if width % 2:
            poke(extras, target, peek(carried, source))
        for extra in range(width % 2, width, 2):
            store(extras, target + extra, _load_pair(carried, source + extra))


@routine
def write_block(share: Share, block: Block, count: int, mesh: Mesh) -> None:
    """Append each particle to the bin of its END, or to the outbox if that is not this thread's."""
    keep_registers()
    pool, marks, real, slots = share.pool, share.marks, block.real, block.slots
    if mesh.low[0] != PERIODIC or mesh.low[1] != PERIODIC or mesh.low[2] != PERIODIC:
        meet_boundaries(real, count, mesh)
    _find_bins(block, count, mesh, share.bins, peek(marks, FIRST_BIN), peek(marks, LAST_BIN))
    _take_slots(pool, share.chains, marks, block.whole, slots, count)
    for at in range(0, count, WIDTH):
        records = _end_records(real, at, mesh)
        scatter_rows(pool.records, slots, at, records)
        if any_lane(load(slots, at) == NO_SLOT) or any_lane(records[ID] < 0.0):
            for particle in range(at, min(at + WIDTH, count)):
                if peek(slots, particle) == NO_SLOT:
                    _send_away(share, block, particle, mesh)
                else:
                    note_if_watched(pool, peek(slots, particle))
    if pool.extras.shape[1]:
        _write_extras(pool.extras, share.carried, slots, count)
