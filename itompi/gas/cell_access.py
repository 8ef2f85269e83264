"""Reading and changing cells, for the kernels of sources.

`at` is a `cell_index` in `gas.padded`, and a call covers WIDTH cells along z.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from itompi.gas.equations.euler import Euler
from itompi.gas.stages.reading import unfloored_state, with_floor
from itompi.gas.state import ENERGY, GHOSTS
from itompi.gas.tile import WIDTH, Row, row_of
from itompi.simd.arrays import Array
from itompi.simd.control import new_function, when
from itompi.simd.entry import _stand_in, vector_code
from itompi.simd.jit import inline
from itompi.simd.lanes import LanesType
from itompi.simd.memory import loader
from itompi.simd.values import code_of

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


def _state(context: Any, caller: Any, signature: Any, values: Any) -> Any:
    returned = context.get_value_type(signature.return_type)
    with new_function("state", returned, [value.type for value in values], caller.module) as frame:
        frame.function.attributes.add("alwaysinline")
        padded, at, scheme = (_stand_in(context, *p) for p in zip(signature.args, frame.function.args, strict=True))
        state = with_floor(scheme, unfloored_state(scheme, _cells(padded, at)))
        pair = [code_of(state.density), code_of(state.pressure)]
        frame.builder.ret(context.make_tuple(frame.builder, signature.return_type, pair))
    return caller.call(frame.function, values)


@intrinsic
def density_and_pressure(typing: Any, padded: Any, at: Any, scheme: Any) -> Any:
    return types.UniTuple(LanesType(types.float64, WIDTH), 2)(padded, types.int64, scheme), _state


@vector_code
def add_pressure(padded: Array, at: Any, count: Any, gain: Any, scheme: Euler) -> None:
    """Heat the first `count` cells of ideal gas."""
    cells = _cells(padded, at)
    cells.put(ENERGY, cells[ENERGY] + gain * (1.0 / (scheme.gamma - 1.0)), count)
    with when(scheme.dual_energy):
        cells.put(scheme.pressure_slot, cells[scheme.pressure_slot] + gain, count)
