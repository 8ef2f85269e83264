"""The columns that go with a record. A block has a copy of its own, `carried`, which its tallies are added to."""

from itompi.mesh import Mesh
from itompi.simd.arrays import CACHE_LINE, Array, Column, Pointer
from itompi.simd.control import loop, stage, unrolled_loop, when
from itompi.simd.entry import vector_code, vector_kernel
from itompi.simd.shuffles import load_records
from itompi.simd.values import INT32, Scalar
from itompi.tracers.block import EXTRA_BYTES, NEXT_EXTRAS, NEXT_RECORDS, WIDTH, Block, Group, new_column
from itompi.tracers.cells import cell_in_plane
from itompi.tracers.rows import RECORD
from itompi.tracers.storage.pages import PAGE, QUEUED_FILL, QUEUED_PAGE, QUEUED_STRIP, Pool
from itompi.tracers.tallies.in_cells import CellValues, note_cell_values

_USUAL_WIDTHS = (1, 2, 3, 4)


@vector_code
def show_block(shown: CellValues, block: Block, group: Group, mesh: Mesh) -> None:
    """Show its tracers the gas where they start."""
    cells = new_column(INT32)
    for at in loop(0, group.count, WIDTH):
        cells[at] = cell_in_plane(block.start[1][at], block.start[2][at], mesh)
    note_cell_values(shown, group.plane, cells, group.count, group.carried)


@vector_kernel
def show_in_place(pool: Pool, queue: Array, mesh: Mesh, strips_per_plane: Scalar, shown: CellValues) -> None:
    cells = new_column(INT32)
    for entry in loop(0, queue.shape[0]):
        page, fill, strip = (queue.part(entry).flat()[column] for column in (QUEUED_PAGE, QUEUED_FILL, QUEUED_STRIP))
        for at in loop(0, fill, WIDTH):
            _, y, z, _ = load_records(pool.records.part(page * PAGE + at).data, WIDTH)
            cells[at] = cell_in_plane(y, z, mesh)
        extras = pool.extras._replace(data=pool.extras.part(page * PAGE).data)
        note_cell_values(shown, strip // strips_per_plane, cells, fill, extras)


@vector_code
def note_next_extras(pool: Pool, block: Block) -> None:
    """As upcoming, beside the next block's records."""
    width, upcoming = pool.extras.shape[1], block.upcoming.flat(WIDTH)
    upcoming.scalars[EXTRA_BYTES] = width * (CACHE_LINE // RECORD)
    offsets = (upcoming[NEXT_RECORDS] - pool.records.data.as_number()) // RECORD
    upcoming[NEXT_EXTRAS] = offsets * width + pool.extras.data.as_number()


def _copy(source: Pointer, target: Pointer, length: int) -> None:
    Column(target, length)[0] = Column(source, length)[0]


@stage
def write_extras(pool: Pool, block: Block, count: Scalar, carried: Array) -> None:
    width, slots = carried.shape[1], block.slots.flat()
    for usual in _USUAL_WIDTHS:
        with when(width == usual):
            for particle in unrolled_loop(count):
                _copy(carried.data + particle * usual, pool.extras.data + slots[particle] * usual, usual)
    with when(width > _USUAL_WIDTHS[-1]):
        for particle in loop(0, count):
            source, target = carried.part(particle).data, pool.extras.part(slots[particle]).data
            for column in loop(0, width - 4, 4):
                _copy(source + column, target + column, 4)
            _copy(source + (width - 4), target + (width - 4), 4)
