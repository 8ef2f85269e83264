"""Reading all particles out as columns."""

from itompi.mesh import Mesh
from itompi.simd.arrays import Array
from itompi.simd.control import Variable, loop
from itompi.simd.elementary import floor
from itompi.simd.entry import vector_kernel
from itompi.simd.shuffles import load_records
from itompi.simd.values import Scalar, minimum, where
from itompi.tracers.block import WIDTH
from itompi.tracers.cells import wrapped
from itompi.tracers.rows import ID, RECORD
from itompi.tracers.storage.pages import PAGE, QUEUED_FILL, QUEUED_PAGE, Pool


@vector_kernel
def read_columns(pool: Pool, queue: Array, mesh: Mesh, size: tuple[Scalar, ...], out: Array) -> None:
    """Fill the rows of `out` with x, y and z inside the box, the id, and the extra values."""
    done = Variable(0)
    for entry in loop(0, queue.shape[0]):
        first, fill = queue.part(entry).flat()[QUEUED_PAGE] * PAGE, queue.part(entry).flat()[QUEUED_FILL]
        later = queue.part(minimum(entry + 2, queue.shape[0] - 1)).flat()[QUEUED_PAGE] * PAGE
        for at in loop(0, fill, WIDTH):
            for line in range(0, WIDTH * RECORD, 8):
                (pool.records.data + (later + at) * RECORD + line).prefetch()
            columns = load_records(pool.records.data + (first + at) * RECORD, WIDTH)
            for axis in range(3):
                cell = floor(columns[axis])
                x = (wrapped(cell, mesh.cells[axis]) + (columns[axis] - cell)) * (size[axis] / mesh.cells[axis])
                # A hair below zero wraps to the upper edge itself, which is outside the box.
                columns[axis] = minimum(x, size[axis] * (1.0 - 2.0**-52))
            columns[ID] = where(columns[ID] < 0.0, -1.0 - columns[ID], columns[ID])
            for number, column in enumerate(columns):
                (out.part(number).data + (done.value + at)).store(column, count=fill - at)
        for extra in loop(0, pool.extras.shape[1]):
            for at in loop(0, fill):
                out.part(RECORD + extra).flat()[done.value + at] = pool.extras.part(first + at).flat()[extra]
        done.value += fill
