"""Running peaks: the highest value of a field that each tracer has met and its time, in two extra values each.

Reading every particle for this alone would cost half a move. So the fields wait in the store, and the next pass
over the particles takes them in as it goes.
"""

from typing import NamedTuple

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.fours import first_of_pairs
from itompi.simd.jit import inline, kernel
from itompi.simd.lanes import Lanes, filled, first_lanes, floor, lane_numbers, where
from itompi.simd.memory import loader, peek, store
from itompi.tracers.block import WIDTH, load_records
from itompi.tracers.cells import cell_index
from itompi.tracers.rows import RECORD
from itompi.tracers.storage.pages import PAGE, QUEUED_FILL, QUEUED_PAGE, Pool

_load_pair, _load_four = loader(2), loader(4)


class Sighting(NamedTuple):
    """The gas that the tracers are in."""

    fields: np.ndarray  # [field, plane, y, z]. Their peaks are the last of the extra values
    time: float


NOTHING_NEW = Sighting(np.empty((0, 0, 0, 0)), 0.0)


@inline
def host_index(x: Lanes, y: Lanes, z: Lanes, mesh: Mesh) -> Lanes:
    """Of the cell that holds each particle, flat over the slab."""
    row = (cell_index(floor(x), mesh.cells[0]) - mesh.start) * mesh.cells[1] + cell_index(floor(y), mesh.cells[1])
    return row * mesh.cells[2] + cell_index(floor(z), mesh.cells[2])


@inline
def _raised(held: Lanes, values: Lanes, time: float) -> Lanes:
    """Pairs of a peak and its time, once the tracer has met these values, which fill both lanes of each pair."""
    is_peak = lane_numbers(held) == first_of_pairs(lane_numbers(held))
    return where(values > first_of_pairs(held), where(is_peak, values, time), held)


@inline
def raised_peak(extras: np.ndarray, at: int, value: float, time: float) -> Lanes:
    held = _load_pair(extras, at)
    return _raised(held, filled(held, value), time)


@inline
def two_raised_peaks(extras: np.ndarray, at: int, first: float, second: float, time: float) -> Lanes:
    held = _load_four(extras, at)
    return _raised(held, where(first_lanes(held, 2), filled(held, first), second), time)


@kernel
def raise_peaks_in_place(pool: Pool, queue: np.ndarray, mesh: Mesh, sighting: Sighting, hosts: np.ndarray) -> None:
    width, fields = pool.extras.shape[1], sighting.fields
    for entry in range(len(queue)):
        first, fill = np.int64(queue[entry, QUEUED_PAGE]) * PAGE, queue[entry, QUEUED_FILL]
        for at in range(0, fill, WIDTH):
            x, y, z, _ = load_records(pool.records, (first + at) * RECORD)
            store(hosts, at, host_index(x, y, z, mesh))
        for number in range(len(fields)):
            field, column = fields[number], width - 2 * (len(fields) - number)
            for particle in range(fill):
                at = (first + particle) * width + column
                store(pool.extras, at, raised_peak(pool.extras, at, peek(field, hosts[particle]), sighting.time))
