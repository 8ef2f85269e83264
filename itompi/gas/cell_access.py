"""Reading and changing cells, for the kernels of sources.

`at` is a `cell_index` in `gas.padded`, and a call covers WIDTH cells along z.
"""

from typing import Any

import numpy as np

from itompi.gas.equations.euler import Euler
from itompi.gas.stages.reading import unfloored_state, with_floor
from itompi.gas.state import ENERGY, GHOSTS
from itompi.gas.tile import WIDTH, Row, row_of
from itompi.simd.control import Array, traced, when
from itompi.simd.jit import inline
from itompi.simd.memory import loader

__all__ = ["WIDTH", "add_pressure", "cell_index", "density_and_pressure", "load", "variable_stride"]

load = loader(WIDTH)


@inline
def cell_index(padded: np.ndarray, plane: int, j: int, k: int) -> int:
    """The flat index of a cell's density."""
    return ((plane + GHOSTS) * padded.shape[2] + j) * padded.shape[3] + k


@inline
def variable_stride(padded: np.ndarray) -> int:
    return padded.shape[1] * padded.shape[2] * padded.shape[3]


def _cells(padded: Array, at: Any) -> Row:
    return row_of(padded, -GHOSTS, 0, at)


@traced(results=2, width=WIDTH)
def density_and_pressure(padded: Array, at: Any, scheme: Euler) -> tuple[Any, Any]:
    state = with_floor(scheme, unfloored_state(scheme, _cells(padded, at)))
    return state.density, state.pressure


@traced()
def add_pressure(padded: Array, at: Any, count: Any, gain: Any, scheme: Euler) -> None:
    """Heat the first `count` cells of ideal gas."""
    cells = _cells(padded, at)
    cells.put(ENERGY, cells[ENERGY] + gain * (1.0 / (scheme.gamma - 1.0)), count)
    with when(scheme.dual_energy):
        cells.put(scheme.pressure_slot, cells[scheme.pressure_slot] + gain, count)
