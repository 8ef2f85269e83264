"""A block's extra values, which go straight from their old slots to their new ones. Peaks are raised on the way."""

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.memory import address_of, peek, poke, prefetch, store
from itompi.tracers.block import NEXT_RECORDS, SPAN, START, TABLE_ROW, WIDTH, Block, load
from itompi.tracers.rows import RECORD
from itompi.tracers.storage.peaks import host_index, raised_peak, two_raised_peaks
from itompi.tracers.storage.reading import Portion

_HOST = TABLE_ROW  # which the method has finished with


@inline
def _copy(portion: Portion, block: Block, particle: int, target: np.ndarray, at: int, width: int, peaks: int) -> None:
    extras, (fields, time) = portion.pool.extras, portion.sighting
    source, host = peek(portion.old_slots, particle) * width, peek(block.int32, _HOST + particle)
    for column in range(width - 2 * peaks):
        poke(target, at + column, peek(extras, source + column))
    for number in range(0, peaks - 1, 2):
        column, values = width - 2 * (peaks - number), (peek(fields[number], host), peek(fields[number + 1], host))
        store(target, at + column, two_raised_peaks(extras, source + column, values[0], values[1], time))
    if peaks % 2:
        store(target, at + width - 2, raised_peak(extras, source + width - 2, peek(fields[peaks - 1], host), time))


@inline
def copy_extras(portion: Portion, block: Block, particle: int, target: np.ndarray, at: int) -> None:
    """Those of one particle, after `write_extras`."""
    _copy(portion, block, particle, target, at, portion.pool.extras.shape[1], len(portion.sighting.fields))


@inline
def _copy_all(portion: Portion, block: Block, count: int, width: int, peaks: int) -> None:
    extras, records = portion.pool.extras, address_of(portion.pool.records, 0)
    for at in range(0, count, WIDTH):
        next_slot = (peek(block.upcoming, NEXT_RECORDS + at // WIDTH) - records) // (8 * RECORD) - at
        for particle in range(at, min(at + WIDTH, count)):
            prefetch(address_of(extras, (next_slot + particle) * width))
            _copy(portion, block, particle, extras, peek(block.slots, particle) * width, width, peaks)


@routine
def write_extras(portion: Portion, block: Block, count: int, mesh: Mesh) -> None:
    keep_registers()
    float64, width, peaks = block.float64, portion.pool.extras.shape[1], len(portion.sighting.fields)
    for at in range(0, count if peaks else 0, WIDTH):
        x, y, z = load(float64, START + at), load(float64, START + SPAN + at), load(float64, START + 2 * SPAN + at)
        store(block.int32, _HOST + at, host_index(x, y, z, mesh))
    # The usual cases get loops of their own, which the compiler unrolls.
    if width == 2 and peaks == 1:
        _copy_all(portion, block, count, 2, 1)
    elif width == 4 and peaks == 2:
        _copy_all(portion, block, count, 4, 2)
    else:
        _copy_all(portion, block, count, width, peaks)
