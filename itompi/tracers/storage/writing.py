"""Writing a block of moved particles to the bins where they land."""

import numpy as np

from itompi.mesh import PERIODIC, Mesh
from itompi.simd.jit import inline, keep_registers, rarely, routine
from itompi.simd.lanes import Lanes, any_lane, filled, first_lanes, floor, lane, to_int32, to_int64, where
from itompi.simd.masks import count_bits, lowest_bit, mask_bits, trues_up_to
from itompi.simd.memory import loader, peek, poke, store
from itompi.simd.records import scatter_records
from itompi.tracers.bins import Bins
from itompi.tracers.block import (
    ELAPSED,
    END,
    FATE,
    INT32,
    SPAN,
    START,
    WIDTH,
    Block,
    load,
)
from itompi.tracers.boundaries import meet_boundaries
from itompi.tracers.cells import cell_index
from itompi.tracers.rows import EXTRAS, ID, PROGRESS, RECORD, TARGET
from itompi.tracers.storage.extras import copy_row, write_extras
from itompi.tracers.storage.pages import (
    CHAIN,
    CURSOR,
    FIRST_BIN,
    LAST_BIN,
    MAIN_BIN,
    NO_SLOT,
    OUTBOX_LENGTH,
    PAGE,
    note_if_watched,
    open_page,
    take_slot,
)
from itompi.tracers.storage.reading import Portion

DESTINATION = INT32.rest().take()
_BITS = 64
_load_for_bits = loader(_BITS)


@inline
def _end_records(float64: np.ndarray, at: int, mesh: Mesh) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    y = load(float64, (END if mesh.active[1] else START) + SPAN + at)
    z = load(float64, (END if mesh.active[2] else START) + 2 * SPAN + at)
    return load(float64, END + at), y, z, load(float64, START + ID * SPAN + at)


@routine
def _find_bins(block: Block, count: int, mesh: Mesh, bins: Bins, has_fates: bool) -> None:
    """Give each particle its DESTINATION."""
    keep_registers()
    for at in range(0, count, WIDTH):
        x, y, z, _ = _end_records(block.float64, at, mesh)
        strip = cell_index(floor(x), mesh.cells[0]) * bins.strips_per_plane
        strip += cell_index(floor(y), mesh.cells[1]) >> bins.y_bits
        bin = strip * bins.per_strip + (cell_index(floor(z), mesh.cells[2]) >> bins.z_bits)
        if has_fates:
            fate = to_int32(load(block.float64, FATE + at))
            bin = where(fate < 0, fate, bin)
        store(block.int32, DESTINATION + at, bin)


@inline
def _is_in_main_bin(portion: Portion, destinations: Lanes) -> Lanes:
    return destinations == portion.bins.first + peek(portion.progress, MAIN_BIN)


@routine
def _take_main_slots(portion: Portion, block: Block, count: int) -> None:
    """Most particles stay in one bin, and get their slots a vector at a time. The others' mean nothing yet."""
    keep_registers()
    chain = peek(portion.progress, MAIN_BIN) * CHAIN
    cursor = peek(portion.chains, chain + CURSOR)
    for at in range(0, count, WIDTH):
        destinations = load(block.int32, DESTINATION + at)
        stays = _is_in_main_bin(portion, destinations) & first_lanes(destinations, count - at)
        number, room, places = count_bits(mask_bits(stays)), -cursor % PAGE, to_int64(trues_up_to(stays))
        slots = places + (cursor - 1)
        if rarely(number > room):
            cursor = open_page(portion.pool, portion.chains, portion.progress, chain, cursor + room) - room
            slots = where(places > room, places + (cursor - 1), slots)
        store(block.slots, at, slots)
        cursor += number
    poke(portion.chains, chain + CURSOR, cursor)
    store(block.slots, count, filled(load(block.slots, 0), NO_SLOT))


@routine
def _take_other_slots(portion: Portion, block: Block, count: int) -> int:
    """Give the number that get NO_SLOT, because their bins are not this thread's."""
    keep_registers()
    pool, chains, progress, leavers = portion.pool, portion.chains, portion.progress, 0
    first_bin, last_bin = peek(progress, FIRST_BIN), peek(progress, LAST_BIN)
    for at in range(0, count, _BITS):
        destinations = _load_for_bits(block.int32, DESTINATION + at)
        others = mask_bits(~_is_in_main_bin(portion, destinations) & first_lanes(destinations, count - at))
        while others:
            particle = at + lowest_bit(others)
            others &= others - 1
            bin = peek(block.int32, DESTINATION + particle) - portion.bins.first
            if rarely(np.uint64(bin - first_bin) >= np.uint64(last_bin - first_bin)):
                poke(block.slots, particle, NO_SLOT)
                leavers += 1
            else:
                poke(block.slots, particle, take_slot(pool, chains, progress, bin))
    return leavers


@inline
def _copy_record(block: Block, particle: int, mesh: Mesh, target: np.ndarray, at: int) -> None:
    record = _end_records(block.float64, particle, mesh)
    for column in range(RECORD):
        poke(target, at + column, lane(record[column], 0))


@inline
def _send_away(portion: Portion, block: Block, particle: int, mesh: Mesh) -> None:
    progress, extras = portion.progress, portion.pool.extras.shape[1]
    row = peek(progress, OUTBOX_LENGTH) * (EXTRAS + extras)
    poke(progress, OUTBOX_LENGTH, peek(progress, OUTBOX_LENGTH) + 1)
    _copy_record(block, particle, mesh, portion.outbox, row)
    poke(portion.outbox, row + TARGET, peek(block.int32, DESTINATION + particle))
    poke(portion.outbox, row + PROGRESS, peek(block.float64, ELAPSED + particle))
    copy_row(portion.carried, particle * extras, portion.outbox, row + EXTRAS, extras)


@routine
def _write_records(records: np.ndarray, block: Block, count: int, mesh: Mesh) -> None:
    keep_registers()
    for at in range(0, count, WIDTH):
        scatter_records(records, block.slots, at, _end_records(block.float64, at, mesh))


@routine
def write_block(portion: Portion, block: Block, count: int, mesh: Mesh) -> None:
    """Append each particle to the bin of its END, or to the outbox if that is not this thread's."""
    keep_registers()
    pool, float64, slots = portion.pool, block.float64, block.slots
    if mesh.low[0] != PERIODIC or mesh.low[1] != PERIODIC or mesh.low[2] != PERIODIC:
        meet_boundaries(float64, count, mesh)
    _find_bins(block, count, mesh, portion.bins, portion.has_fates)
    _take_main_slots(portion, block, count)
    leavers = _take_other_slots(portion, block, count)
    _write_records(pool.records, block, count, mesh)
    if pool.extras.shape[1]:
        write_extras(pool, block, count, portion.carried)
    for at in range(0, count if leavers or len(pool.watched) else 0, WIDTH):
        if any_lane(load(slots, at) == NO_SLOT) or any_lane(load(float64, START + ID * SPAN + at) < 0.0):
            for particle in range(at, min(at + WIDTH, count)):
                if peek(slots, particle) == NO_SLOT:
                    _send_away(portion, block, particle, mesh)
                else:
                    note_if_watched(pool, peek(slots, particle))
