"""Changing the velocity of cells. Adding up what that does to the gas's totals saves measuring them again."""

from collections.abc import Sequence

import numpy as np

from itompi.gas.slab import GasSlab
from itompi.gas.sources.planes import Greatest, Plane, Sum, sum_in_order
from itompi.gas.state import DENSITY, ENERGY, MOMENTUM
from itompi.gas.tile import Row
from itompi.mesh import Mesh
from itompi.simd.elementary import dot
from itompi.simd.values import Scalar, Vector

KICK_COLUMNS = 6


def in_cells(vector: Sequence[Vector], mesh: Mesh) -> Vector:
    return dot(map(abs, vector), mesh.inverse_spacing)


class Kicks:
    def __init__(self, plane: Plane) -> None:
        self._plane = plane
        # The gains of energy, of u² and of the three momenta, and the most that Σ|u|/h can have gained.
        self.columns = [*(Sum() for _ in range(KICK_COLUMNS - 1)), Greatest()]

    def give(self, cells: Row, gain: Sequence[Vector], count: Scalar) -> None:
        """Add `gain` to the velocity of the first `count` cells, and its work to their energy."""
        # The slots may lie a multiple of 4 KiB apart, where a load waits for any earlier store. So loads come first.
        density, momentum = cells[DENSITY], [cells[MOMENTUM + axis] for axis in range(3)]
        push = [density * part for part in gain]
        work = dot(gain, (before + 0.5 * more for before, more in zip(momentum, push, strict=True)))
        if self._plane.scheme.has_energy:
            cells.put(ENERGY, cells[ENERGY] + work, count)
        for axis in range(3):
            cells.put(MOMENTUM + axis, momentum[axis] + push[axis], count)
        gains = work, 2.0 * work / density, *push, in_cells(gain, self._plane.mesh)
        for column, values in zip(self.columns, gains, strict=True):
            column.take(values, count)


def note_kicks(gas: GasSlab, rows: np.ndarray) -> float:
    """Tell the gas of all planes' `Kicks.columns`, and give the sum of the work."""
    work, speed_squared, *momentum = sum_in_order(rows[:, : KICK_COLUMNS - 1])
    gas.note_kick(work, speed_squared, float(rows[:, KICK_COLUMNS - 1].max()), momentum)
    return work
