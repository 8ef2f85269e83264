"""Moving vectors in and out of contiguous arrays. Indices are flat and are not checked."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from itompi.simd.jit import DOUBLES_PER_REGISTER
from itompi.simd.lanes import LanesType, call_llvm, join, leading_mask, llvm_suffix, shuffle

CACHE_LINE = 64
_INT32 = ir.IntType(32)


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """A zeroed array that starts on a cache line, with room for a vector to overshoot its end."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 4 * CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def pointer_to(context: Any, builder: Any, array_type: Any, array: Any, index: Any, width: int = 0) -> Any:
    assert array_type.layout == "C"
    pointer = builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
    if not width:
        return pointer
    vector = ir.VectorType(context.get_data_type(array_type.dtype), width)
    return builder.bitcast(pointer, vector.as_pointer())


def _alignment(array_type: Any) -> int:
    return array_type.dtype.bitwidth // 8


def loader(width: int) -> Any:
    """Make `load(array, index)`, which reads `width` consecutive elements."""

    def load(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = pointer_to(context, builder, array, values[0], values[1], width)
            return builder.load(pointer, align=_alignment(array))

        return LanesType(array.dtype, width)(array, types.int64), emit

    return intrinsic(load)


def register_loader(registers: int) -> Any:
    """Make `load(array, index)`, which fills so many registers, whatever the array holds."""

    def load(typing: Any, array: Any, index: Any) -> Any:
        width = registers * DOUBLES_PER_REGISTER * 64 // array.dtype.bitwidth

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = pointer_to(context, builder, array, values[0], values[1], width)
            return builder.load(pointer, align=_alignment(array))

        return LanesType(array.dtype, width)(array, types.int64), emit

    return intrinsic(load)


def partial_loader(width: int) -> Any:
    """Make `load_first(array, index, count)`, which reads no more than `count` elements; the rest are 0."""

    def load_first(typing: Any, array: Any, index: Any, count: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = pointer_to(context, builder, array, values[0], values[1], width)
            vector = context.get_value_type(signature.return_type)
            mask = leading_mask(context, builder, width, values[2])
            arguments = [pointer, _INT32(_alignment(array)), mask, ir.Constant(vector, None)]
            return call_llvm(builder, f"llvm.masked.load.{llvm_suffix(vector)}.p0", vector, arguments)

        return LanesType(array.dtype, width)(array, types.int64, types.int64), emit

    return intrinsic(load_first)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    assert vector.dtype == array.dtype

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = pointer_to(context, builder, array, values[0], values[1], vector.count)
        builder.store(values[2], pointer, align=_alignment(array))

    return types.void(array, types.int64, vector), emit


@intrinsic
def store_first(typing: Any, array: Any, index: Any, vector: Any, count: Any) -> Any:
    """Write no more than the first `count` lanes."""
    assert vector.dtype == array.dtype

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = pointer_to(context, builder, array, values[0], values[1], vector.count)
        is_whole = builder.icmp_signed(">=", values[3], values[3].type(vector.count))
        # Masked stores are slow on some processors, so only a row's tail uses one.
        with builder.if_else(is_whole, likely=True) as (whole, tail):
            with whole:
                builder.store(values[2], pointer, align=_alignment(array))
            with tail:
                mask = leading_mask(context, builder, vector.count, values[3])
                name = f"llvm.masked.store.{llvm_suffix(values[2].type)}.p0"
                call_llvm(builder, name, ir.VoidType(), [values[2], pointer, _INT32(_alignment(array)), mask])

    return types.void(array, types.int64, vector, types.int64), emit


@intrinsic
def peek(typing: Any, array: Any, index: Any) -> Any:
    """Read one element."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(pointer_to(context, builder, array, *values))

    return array.dtype(array, types.int64), emit


@intrinsic
def poke(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write one element."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], pointer_to(context, builder, array, values[0], values[1]))

    return types.void(array, types.int64, array.dtype), emit


@intrinsic
def one_of_type(typing: Any, like: Any, first: Any, second: Any) -> Any:
    """Whichever of two arrays has the elements of `like`."""
    index = 1 if first.dtype == like.dtype else 2
    return (first, second)[index - 1](like, first, second), lambda _, __, ___, values: values[index]


@intrinsic
def address_of(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(pointer_to(context, builder, array, *values), ir.IntType(64))

    return types.int64(array, types.int64), emit


def _prefetcher(is_for_writing: bool, nearness: int) -> Any:
    def ask(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            pointer = builder.inttoptr(values[0], ir.IntType(8).as_pointer())
            hints = [_INT32(int(is_for_writing)), _INT32(nearness), _INT32(1)]
            call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, *hints])

        return types.void(types.int64), emit

    return intrinsic(ask)


# These ask for the cache line at an address, which may be any number.
prefetch = _prefetcher(is_for_writing=False, nearness=2)
prefetch_to_write = _prefetcher(is_for_writing=True, nearness=3)


@intrinsic
def fetch_and_add(typing: Any, array: Any, index: Any, amount: Any) -> Any:
    """Add to a counter that threads share, and give its value before."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = pointer_to(context, builder, array, values[0], values[1])
        return builder.atomic_rmw("add", pointer, values[2], "monotonic")

    return array.dtype(array, types.int64, array.dtype), emit


def transpose_groups(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transpose each 128-bit square of the vectors. These shuffles are cheap on every instruction set."""
    group, width = len(vectors), vectors[0].type.count

    def mix(a: Any, b: Any, pattern: tuple[int, ...]) -> Any:
        order = [start + p % group + width * (p // group) for start in range(0, width, group) for p in pattern]
        return shuffle(builder, a, b, order)

    if group == 2:
        return [mix(vectors[0], vectors[1], (0, 2)), mix(vectors[0], vectors[1], (1, 3))]
    halves = [[mix(vectors[i], vectors[i + 1], p) for i in (0, 2)] for p in ((0, 4, 1, 5), (2, 6, 3, 7))]
    return [mix(a, b, p) for a, b in halves for p in ((0, 1, 4, 5), (2, 3, 6, 7))]


def load_transposed(
    context: Any, builder: Any, array_type: Any, array: Any, first: Any, stride: Any, rows: int
) -> list[Any]:
    group = 16 // _alignment(array_type)

    def piece(row: int, column: int) -> Any:
        offset = builder.add(builder.mul(stride, first.type(row)), first.type(column))
        pointer = pointer_to(context, builder, array_type, array, builder.add(first, offset), group)
        return builder.load(pointer, align=_alignment(array_type))

    columns = []
    for column in range(0, 4, group):
        pieces = [[piece(row, column) for row in range(start, rows, group)] for start in range(group)]
        columns += transpose_groups(builder, [join(builder, parts) for parts in pieces])
    return columns


def store_transposed(context: Any, builder: Any, array_type: Any, array: Any, starts: list[Any], vectors: Any) -> None:
    group = 16 // _alignment(array_type)
    mixed = {column: transpose_groups(builder, vectors[column : column + group]) for column in range(0, 4, group)}
    for row, start in enumerate(starts):
        first = row - row % group
        for column, squares in mixed.items():
            part = shuffle(builder, squares[row % group], squares[0], range(first, first + group))
            pointer = pointer_to(context, builder, array_type, array, builder.add(start, start.type(column)), group)
            builder.store(part, pointer, align=_alignment(array_type))


@intrinsic
def store_columns(typing: Any, array: Any, index: Any, stride: Any, columns: Any) -> Any:
    """Write four vectors as the first four columns of consecutive rows."""
    assert columns.dtype.dtype == array.dtype

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first, step = values[1], values[2]
        starts = [builder.add(first, builder.mul(step, step.type(row))) for row in range(columns.dtype.count)]
        vectors = [builder.extract_value(values[3], column) for column in range(4)]
        store_transposed(context, builder, array, values[0], starts, vectors)

    return types.void(array, types.int64, types.int64, columns), emit
