"""Reading all particles out as columns."""

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.jit import inline, kernel
from itompi.simd.lanes import floor, minimum, where
from itompi.simd.memory import address_of, prefetch, store_first
from itompi.tracers.block import WIDTH, load_records
from itompi.tracers.cells import wrapped
from itompi.tracers.rows import RECORD
from itompi.tracers.storage.pages import PAGE, QUEUED_FILL, QUEUED_PAGE, Pool


@inline
def _fetch_next_page(records: np.ndarray, queue: np.ndarray, entry: int, at: int) -> None:
    first = np.int64(queue[min(entry + 2, len(queue) - 1), QUEUED_PAGE]) * PAGE + at
    for line in range(0, WIDTH * RECORD, 8):
        prefetch(address_of(records, first * RECORD + line))


@kernel
def read_columns(pool: Pool, queue: np.ndarray, mesh: Mesh, size: tuple[float, float, float], out: np.ndarray) -> None:
    """Fill the rows of `out` with x, y and z inside the box, the id, and the extra values."""
    count, done = out.shape[1], 0
    for entry in range(len(queue)):
        first, fill = np.int64(queue[entry, QUEUED_PAGE]) * PAGE, queue[entry, QUEUED_FILL]
        for at in range(0, fill, WIDTH):
            _fetch_next_page(pool.records, queue, entry, at)
            columns = load_records(pool.records, (first + at) * RECORD)
            for axis in range(3):
                cell = floor(columns[axis])
                x = (wrapped(cell, mesh.cells[axis]) + (columns[axis] - cell)) * (size[axis] / mesh.cells[axis])
                # A hair below zero wraps to the upper edge itself, which is outside the box.
                store_first(out, axis * count + done + at, minimum(x, size[axis] * (1.0 - 2.0**-52)), fill - at)
            ids = columns[3]
            store_first(out, 3 * count + done + at, where(ids < 0.0, -1.0 - ids, ids), fill - at)
        for extra in range(pool.extras.shape[1]):
            for at in range(fill):
                out[RECORD + extra, done + at] = pool.extras[first + at, extra]
        done += fill
