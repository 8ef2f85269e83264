"""Memory as plain numba sees it. Indices are flat and are not checked."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from itompi.simd.arrays import CACHE_LINE, Array, Pointer
from itompi.simd.entry import vector_code
from itompi.simd.values import Scalar


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """A zeroed array that starts on a cache line, with room for a vector to overshoot its end."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 4 * CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def _pointer_to(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    assert array_type.layout == "C"
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


@intrinsic
def peek(typing: Any, array: Any, index: Any) -> Any:
    """Read one element."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer_to(context, builder, array, *values))

    return array.dtype(array, types.int64), emit


@intrinsic
def poke(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write one element."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer_to(context, builder, array, values[0], values[1]))

    return types.void(array, types.int64, array.dtype), emit


@vector_code
def address_of(array: Array, index: Scalar) -> int:
    return (array.data + index).as_number()


@vector_code
def prefetch(address: Scalar) -> None:
    Pointer.at(address).prefetch()


@vector_code
def prefetch_to_write(address: Scalar) -> None:
    Pointer.at(address).prefetch(level=1, to_write=True)


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """Its place, in a number that is not zero."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(1))


@intrinsic
def fetch_and_add(typing: Any, array: Any, index: Any, amount: Any) -> Any:
    """Add to a counter that threads share, and give its value before."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer_to(context, builder, array, values[0], values[1])
        return builder.atomic_rmw("add", pointer, values[2], "monotonic")

    return array.dtype(array, types.int64, array.dtype), emit
