"""Changing the velocity of cells. A tally of what that does to the gas's totals saves measuring them again."""

from typing import TypeAlias

import numpy as np

from itompi.gas.cell_access import load, variable_stride
from itompi.gas.slab import GasSlab
from itompi.gas.sources.planes import density_at, largest_lane, sum_in_order, sum_of_lanes, zeros
from itompi.gas.state import ENERGY, MOMENTUM
from itompi.mesh import Mesh
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, first_lanes, maximum, where
from itompi.simd.memory import store_first

# The gains of energy, of u² and of the three momenta, and the most that Σ|u|/h can have gained.
Tally: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
TALLY_COLUMNS = 6


@inline
def in_cells(vector: tuple[Lanes, Lanes, Lanes], mesh: Mesh) -> Lanes:
    per_x, per_y, per_z = mesh.inverse_spacing
    return abs(vector[0]) * per_x + abs(vector[1]) * per_y + abs(vector[2]) * per_z


@inline
def start_tally(padded: np.ndarray) -> Tally:
    zero = zeros(padded)
    return zero, zero, zero, zero, zero, zero


@inline
def kick(
    padded: np.ndarray,
    mesh: Mesh,
    at: int,
    count: int,
    gain: tuple[Lanes, Lanes, Lanes],
    has_energy: bool,
    tally: Tally,
) -> Tally:
    """Add `gain` to the velocity of the first `count` cells, and its work to their energy."""
    stride = variable_stride(padded)
    first, energy_at = at + MOMENTUM * stride, at + ENERGY * stride
    # The variables may lie a multiple of 4 KiB apart, where a load waits for any earlier store. So loads come first.
    density = density_at(padded, at)
    x, y, z = load(padded, first), load(padded, first + stride), load(padded, first + 2 * stride)
    push = density * gain[0], density * gain[1], density * gain[2]
    work = gain[0] * (x + 0.5 * push[0]) + gain[1] * (y + 0.5 * push[1]) + gain[2] * (z + 0.5 * push[2])
    if has_energy:
        store_first(padded, energy_at, load(padded, energy_at) + work, count)
    store_first(padded, first, x + push[0], count)
    store_first(padded, first + stride, y + push[1], count)
    store_first(padded, first + 2 * stride, z + push[2], count)
    inside = first_lanes(density, count)
    return (
        where(inside, tally[0] + work, tally[0]),
        where(inside, tally[1] + 2.0 * work / density, tally[1]),
        where(inside, tally[2] + push[0], tally[2]),
        where(inside, tally[3] + push[1], tally[3]),
        where(inside, tally[4] + push[2], tally[4]),
        where(inside, maximum(tally[5], in_cells(gain, mesh)), tally[5]),
    )


@inline
def write_tally(tally: Tally, rows: np.ndarray, plane: int) -> None:
    for column in range(TALLY_COLUMNS - 1):
        rows[plane, column] = sum_of_lanes(tally[column])
    rows[plane, TALLY_COLUMNS - 1] = largest_lane(tally[5])


def note_kicks(gas: GasSlab, rows: np.ndarray) -> float:
    """Tell the gas of all planes' tallies, and give the sum of the work."""
    work, speed_squared, *momentum = sum_in_order(rows[:, : TALLY_COLUMNS - 1])
    gas.note_kick(work, speed_squared, float(rows[:, TALLY_COLUMNS - 1].max()), momentum)
    return work
