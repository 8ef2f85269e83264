"""What the sources' kernels share. They work on whole planes, so their sums do not depend on ranks or threads."""

from collections.abc import Callable

import numpy as np

from itompi.gas.heat import WIDTH, load, variable_stride
from itompi.gas.slab import GasSlab
from itompi.gas.state import DENSITY, ENERGY, MOMENTUM
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, filled, lane
from itompi.simd.memory import store_first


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


@inline
def kick(padded: np.ndarray, at: int, count: int, gain: tuple[Lanes, Lanes, Lanes], has_energy: bool) -> Lanes:
    """Add `gain` to the velocity of the first `count` cells. Give the kinetic energy that this adds."""
    stride = variable_stride(padded)
    first, energy_at = at + MOMENTUM * stride, at + ENERGY * stride
    # The variables may lie a multiple of 4 KiB apart, where a load waits for any earlier store. So loads come first.
    density = density_at(padded, at)
    momentum = load(padded, first), load(padded, first + stride), load(padded, first + 2 * stride)
    work = zeros(padded)
    for axis in range(3):
        work += gain[axis] * (momentum[axis] + 0.5 * density * gain[axis])
    if has_energy:
        store_first(padded, energy_at, load(padded, energy_at) + work, count)
    for axis in range(3):
        store_first(padded, first + axis * stride, momentum[axis] + density * gain[axis], count)
    return work
