"""What the sources' kernels share. They work on whole planes, so their sums do not depend on ranks or threads."""

from collections.abc import Callable

import numpy as np

from itompi.gas.cell_access import WIDTH, load, variable_stride
from itompi.gas.slab import GasSlab
from itompi.gas.state import DENSITY
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, filled, lane


def over_planes(gas: GasSlab, columns: int, work: Callable[[int, int, np.ndarray], object]) -> np.ndarray:
    """Share the slab among threads. `work(first, last, rows)` fills a row for each plane; give those of all ranks."""
    rows = np.zeros((gas.mesh.planes, columns))
    gas.team.run(lambda member: work(*gas.team.share(member, 0, len(rows)), rows))
    return gas.slabs.all_planes(rows)


def sum_in_order(rows: np.ndarray) -> list[float]:
    return np.add.accumulate(rows)[-1].tolist()


@inline
def zeros(padded: np.ndarray) -> Lanes:
    return filled(load(padded, 0), 0.0)


@inline
def sum_of_lanes(values: Lanes) -> float:
    total = 0.0
    for index in range(WIDTH):
        total += lane(values, index)
    return total


@inline
def largest_lane(values: Lanes) -> float:
    largest = lane(values, 0)
    for index in range(1, WIDTH):
        largest = max(largest, lane(values, index))
    return largest


@inline
def density_at(padded: np.ndarray, at: int) -> Lanes:
    return load(padded, at + DENSITY * variable_stride(padded))
