"""Counting the true lanes of a mask, and visiting them one by one."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from itompi.simd.jit import HAS_AVX512
from itompi.simd.lanes import LanesType, call_llvm, shuffle
from itompi.simd.memory import pointer_to


@intrinsic
def mask_bits(typing: Any, mask: Any) -> Any:
    """A whole number with a bit for each lane, the first lowest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """Its place, in a number that is not zero."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(1))


@intrinsic
def trues_up_to(typing: Any, mask: Any) -> Any:
    """In each lane, how many are true up to and including it."""
    # Shifts are cheap within one register.
    result, width = LanesType(types.int32 if HAS_AVX512 else types.int8, mask.count), mask.count

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = builder.zext(values[0], context.get_value_type(result))
        for shift in (1 << power for power in range(width.bit_length() - 1)):
            earlier = shuffle(builder, ir.Constant(sums.type, None), sums, range(width - shift, 2 * width - shift))
            sums = builder.add(sums, earlier)
        return sums

    return result(mask), emit


@intrinsic
def store_kept(typing: Any, array: Any, index: Any, vector: Any, mask: Any) -> Any:
    """Write the true lanes of sixteen int32 side by side. What follows them, up to a whole vector, may be anything."""
    assert vector.dtype == array.dtype == types.int32 and vector.count == 16

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target, at, lanes, keeps = values
        if HAS_AVX512:
            kept = call_llvm(builder, "llvm.x86.avx512.mask.compress.v16i32", lanes.type, [lanes, lanes, keeps])
            builder.store(kept, pointer_to(context, builder, array, target, at, vector.count), align=4)
            return
        bits = builder.zext(builder.bitcast(keeps, ir.IntType(vector.count)), at.type)
        for number in range(vector.count):
            place = builder.add(at, builder.ctpop(builder.and_(bits, at.type((1 << number) - 1))))
            value = builder.extract_element(lanes, at.type(number))
            builder.store(value, pointer_to(context, builder, array, target, place))

    return types.void(array, types.int64, vector, mask), emit
