"""Running peaks: the highest value of a field that each tracer has met and its time, in two extra values each.

Reading every particle for this alone would cost half a move. So the fields wait in the store, and the next pass
over the particles takes them in as it goes.
"""

from typing import NamedTuple

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.jit import inline, kernel
from itompi.simd.lanes import Lanes, floor, to_int32
from itompi.simd.memory import peek, poke, store
from itompi.tracers.block import WIDTH, load_columns
from itompi.tracers.cells import wrapped
from itompi.tracers.rows import RECORD
from itompi.tracers.storage.pages import PAGE, QUEUED_FILL, QUEUED_PAGE, Pool


class Sighting(NamedTuple):
    """The gas that the tracers are in."""

    fields: np.ndarray  # [field, plane, y, z]. Their peaks are the last of the extra values
    time: float


NOTHING_NEW = Sighting(np.empty((0, 0, 0, 0)), 0.0)


@inline
def host_index(x: Lanes, y: Lanes, z: Lanes, mesh: Mesh) -> Lanes:
    """Of the cell that holds each particle, flat over the slab."""
    row = (wrapped(floor(x), mesh.cells[0]) - mesh.start) * mesh.cells[1] + wrapped(floor(y), mesh.cells[1])
    return to_int32(row * mesh.cells[2] + wrapped(floor(z), mesh.cells[2]))


@inline
def raise_peaks(extras: np.ndarray, hosts: np.ndarray, count: int, sighting: Sighting) -> None:
    """For the first `count` rows of `extras`."""
    width, fields = extras.shape[1], sighting.fields
    for number in range(len(fields)):
        field, column = fields[number], width - 2 * (len(fields) - number)
        for particle in range(count):
            value, at = peek(field, peek(hosts, particle)), particle * width + column
            peak, time = peek(extras, at), peek(extras, at + 1)
            poke(extras, at, max(peak, value))
            poke(extras, at + 1, sighting.time if value > peak else time)


@kernel
def raise_peaks_in_place(pool: Pool, queue: np.ndarray, mesh: Mesh, sighting: Sighting, hosts: np.ndarray) -> None:
    for entry in range(len(queue)):
        first, fill = np.int64(queue[entry, QUEUED_PAGE]) * PAGE, queue[entry, QUEUED_FILL]
        for at in range(0, fill, WIDTH):
            x, y, z, _ = load_columns(pool.records, (first + at) * RECORD, RECORD)
            store(hosts, at, host_index(x, y, z, mesh))
        raise_peaks(pool.extras[first:], hosts, fill, sighting)
