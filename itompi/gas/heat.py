"""Reading and changing the thermal state of cells, for the kernels of sources.

`at` is a `cell_index` in `gas.padded`, and a call covers WIDTH cells along z.
"""

import numpy as np

from itompi.gas.state import ENERGY, Scheme, primitive_state
from itompi.gas.tile import WIDTH, cell_index, load, load_cells, variable_stride
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes
from itompi.simd.memory import store_first

__all__ = ["WIDTH", "add_pressure", "cell_index", "density_and_pressure", "load", "variable_stride"]


@inline
def density_and_pressure(padded: np.ndarray, at: int, scheme: Scheme) -> tuple[Lanes, Lanes]:
    state = primitive_state(load_cells(padded, at), scheme)
    return state[0], state[4]


@inline
def add_pressure(padded: np.ndarray, at: int, count: int, gain: Lanes, scheme: Scheme) -> None:
    """Heat the first `count` cells of ideal gas."""
    at += ENERGY * variable_stride(padded)
    store_first(padded, at, load(padded, at) + gain * (1.0 / (scheme.gamma - 1.0)), count)
