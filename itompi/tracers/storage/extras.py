"""The columns that go with a record. A block has a copy of its own, `carried`, which its tallies are added to."""

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.jit import inline, keep_registers, kernel, routine
from itompi.simd.memory import address_of, loader, peek, prefetch, store
from itompi.tracers.block import BLOCK, NEXT_RECORDS, SPAN, START, TABLE_ROW, WIDTH, Block, load, load_records
from itompi.tracers.rows import RECORD
from itompi.tracers.storage.pages import PAGE, QUEUED_FILL, QUEUED_PAGE, QUEUED_STRIP, Pool
from itompi.tracers.tallies.in_cells import CellValues, cell_in_plane, note_cell_values

_load_one, _load_two, _load_four = loader(1), loader(2), loader(4)


@inline
def read_extras(extras: np.ndarray, slot: int, count: int, carried: np.ndarray, row: int) -> None:
    width = extras.shape[1]
    for at in range(0, count * width, WIDTH):
        store(carried, row * width + at, load(extras, slot * width + at))


@inline
def show_block(shown: CellValues, block: Block, count: int, plane: int, mesh: Mesh, carried: np.ndarray) -> None:
    """Show its tracers the gas where they START."""
    for at in range(0, count, WIDTH):
        y, z = load(block.float64, START + SPAN + at), load(block.float64, START + 2 * SPAN + at)
        store(block.int32, TABLE_ROW + at, cell_in_plane(y, z, mesh))
    note_cell_values(shown, plane, block.int32[TABLE_ROW:], count, carried)


@kernel
def show_in_place(
    pool: Pool, queue: np.ndarray, mesh: Mesh, strips_per_plane: int, shown: CellValues, cells: np.ndarray
) -> None:
    for entry in range(len(queue)):
        first, fill = np.int64(queue[entry, QUEUED_PAGE]) * PAGE, queue[entry, QUEUED_FILL]
        for at in range(0, fill, WIDTH):
            _, y, z, _ = load_records(pool.records, (first + at) * RECORD)
            store(cells, at, cell_in_plane(y, z, mesh))
        plane = np.int64(queue[entry, QUEUED_STRIP]) // strips_per_plane
        note_cell_values(shown, plane, cells, np.int64(fill), pool.extras[first:])


@inline
def copy_row(source: np.ndarray, at: int, target: np.ndarray, to: int, width: int) -> None:
    for column in range(0, width - 3, 4):
        store(target, to + column, _load_four(source, at + column))
    if width & 2:
        store(target, to + (width & ~3), _load_two(source, at + (width & ~3)))
    if width & 1:
        store(target, to + width - 1, _load_one(source, at + width - 1))


@inline
def fetch_next_extras(pool: Pool, block: Block) -> None:
    """Those of the next block, early enough that they arrive while this one moves."""
    width, records = pool.extras.shape[1], address_of(pool.records, 0)
    for vector in range(BLOCK // WIDTH if width else 0):
        next_slot = (peek(block.upcoming, NEXT_RECORDS + vector) - records) // (8 * RECORD)
        for line in range(0, WIDTH * width, 8):
            prefetch(address_of(pool.extras, next_slot * width + line))


@inline
def _write_rows(pool: Pool, block: Block, count: int, carried: np.ndarray, width: int) -> None:
    for particle in range(count):
        copy_row(carried, particle * width, pool.extras, peek(block.slots, particle) * width, width)


@routine
def write_extras(pool: Pool, block: Block, count: int, carried: np.ndarray) -> None:
    keep_registers()
    width = carried.shape[1]
    # The usual cases get loops of their own, which the compiler unrolls.
    if width == 1:
        _write_rows(pool, block, count, carried, 1)
    elif width == 2:
        _write_rows(pool, block, count, carried, 2)
    elif width == 4:
        _write_rows(pool, block, count, carried, 4)
    else:
        _write_rows(pool, block, count, carried, width)
