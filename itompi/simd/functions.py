"""Mathematical functions of vectors."""

import math
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from itompi.simd.jit import HAS_AVX512, cpu_features, inline
from itompi.simd.lanes import (
    Lanes,
    bits_of,
    call_llvm,
    filled,
    from_bits,
    is_float32,
    join,
    llvm_suffix,
    maximum,
    minimum,
    shuffle,
    sqrt,
    to_type_of,
    where,
)

# Adding this and taking it away again rounds a float64 to a whole number.
ROUNDER, _ROUNDER_32 = 1.5 * 2.0**52, 1.5 * 2.0**23
_ESTIMATE = ("afn", "arcp", "ninf", "nsz", "reassoc", "contract")
_HAS_ONLY_AVX = "avx" in cpu_features() and not HAS_AVX512
LOG_2 = math.log(2.0)
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
ROUNDER_BITS = 0x4338000000000000
EXPM1_SERIES = tuple(1.0 / math.factorial(n + 1) for n in range(12, -1, -1))
ATANH_SERIES = tuple(1.0 / (2 * n + 1) for n in range(9, -1, -1))
_EXPM1_SERIES_32, _ATANH_SERIES_32 = EXPM1_SERIES[-6:], ATANH_SERIES[-4:]
_SQRT_HALF_BITS_32 = 0x3F3504F3
# log(1 + x)/x at the Chebyshev points of √½ < 1 + x < √2. It is within 2e-7.
_LOG_RATIO_32 = (-0.098953507, 0.16126248, -0.17278206, 0.19913348, -0.24968907, 0.33334606, -0.50000375, 1.0)


@intrinsic
def quick_reciprocal(typing: Any, x: Any) -> Any:
    """1/x of float32 lanes, to within a few units in the last place."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fdiv(ir.Constant(values[0].type, 1.0), values[0], flags=_ESTIMATE if HAS_AVX512 else ())

    return x(x), emit


@intrinsic
def quick_rsqrt(typing: Any, x: Any) -> Any:
    """1/sqrt(x) of positive float32 lanes, to within a few units in the last place."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0].type
        root = call_llvm(builder, f"llvm.sqrt.{llvm_suffix(vector)}", vector, values, _ESTIMATE)
        return builder.fdiv(ir.Constant(vector, 1.0), root, flags=_ESTIMATE)

    return x(x), emit


@intrinsic
def _in_step(typing: Any, x: Any) -> Any:
    """`x`, once all of its registers are ready.

    Short of registers, LLVM would finish one register's long formula before it began the next one's.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        per_register = 256 // x.dtype.bitwidth
        if not _HAS_ONLY_AVX or x.count <= per_register:
            return values[0]
        starts = range(0, x.count, per_register)
        parts = [shuffle(builder, values[0], values[0], range(at, at + per_register)) for at in starts]
        kinds = [part.type for part in parts]
        same_registers = ",".join(["=x"] * len(parts) + [str(n) for n in range(len(parts))])
        ready = builder.asm(ir.FunctionType(ir.LiteralStructType(kinds), kinds), "", same_registers, parts, False)
        return join(builder, [builder.extract_value(ready, n) for n in range(len(parts))])

    return x(x), emit


@inline
def quick_sqrt(x: Lanes) -> Lanes:
    """The square root of positive float32 lanes, to within a few units in the last place."""
    return x * quick_rsqrt(x) if HAS_AVX512 else sqrt(x)


@inline
def clip(x: Lanes, low: Any, high: Any) -> Lanes:
    return minimum(maximum(x, low), high)


@inline
def between(low: Lanes, high: Lanes, fraction: Any) -> Lanes:
    return low + (high - low) * fraction


@inline
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Highest power first. Even and odd powers make two short chains, which run side by side."""
    square, last = _in_step(x * x), len(coefficients) - 1
    even, odd = filled(x, coefficients[last % 2]), filled(x, coefficients[1 - last % 2])
    for index in range(last % 2 + 2, last + 1, 2):
        even = _in_step(even * square + coefficients[index])
    for index in range(3 - last % 2, last, 2):
        odd = _in_step(odd * square + coefficients[index])
    return even + odd * x


@inline
def _mantissa_bits(x: Lanes) -> int:
    return 23 if is_float32(x) else 52


@inline
def _rounder(x: Lanes) -> Lanes:
    return filled(x, _ROUNDER_32 if is_float32(x) else ROUNDER)


@inline
def expm1_ratio(x: Lanes) -> Lanes:
    """(exp(x) - 1)/x, accurate through x = 0."""
    limit = 80.0 if is_float32(x) else 600.0
    bounded = _in_step(clip(x, -limit, limit))
    shifted = bounded * (1.0 / LOG_2) + _rounder(x)
    doublings = shifted - _rounder(x)
    rest = bounded - doublings * LOG_2
    series = _polynomial(rest, _EXPM1_SERIES_32) if is_float32(x) else _polynomial(rest, EXPM1_SERIES)
    scale = from_bits((bits_of(shifted) << _mantissa_bits(x)) + bits_of(filled(x, 1.0)))
    return where(doublings == 0.0, series, (scale * (series * rest) + (scale - 1.0)) / x)


@inline
def log_mean_reciprocal(a: Lanes, b: Lanes) -> Lanes:
    """log(b/a)/(b - a): the mean of 1/y as y runs from a to b. For 1e-140 to 1e140, or 1e-17 to 1e18 in float32."""
    # Scale a by the power of two that brings it within a factor of 1.5 of b. A number's bits are nearly its log.
    shift = _mantissa_bits(a)
    halvings = (bits_of(b) - bits_of(a) + (1 << (shift - 1))) >> shift
    near = from_bits(bits_of(a) + (halvings << shift))
    doublings = to_type_of(a, halvings) if is_float32(a) else from_bits(halvings + bits_of(_rounder(a))) - ROUNDER
    # One division serves for both the sum and the difference.
    difference = where(doublings == 0.0, 1.0, b - a)
    twice_inverse = _in_step(2.0 / _in_step((b + near) * difference))
    t = (b - near) * (0.5 * difference) * twice_inverse
    series = _polynomial(t * t, _ATANH_SERIES_32) if is_float32(a) else _polynomial(t * t, ATANH_SERIES)
    return where(doublings == 0.0, series, (series * t + doublings * (0.5 * LOG_2)) * (b + near)) * twice_inverse


@inline
def log_ratio(x: Lanes) -> Lanes:
    """log(x)/(x - 1), accurate through x = 1. For 1e-140 to 1e140, or 1e-37 to 1e37 in float32."""
    if not is_float32(x):
        return log_mean_reciprocal(filled(x, 1.0), x)
    doublings = (bits_of(x) - _SQRT_HALF_BITS_32) >> 23
    rest = from_bits(bits_of(x) - (doublings << 23)) - 1.0
    series = _polynomial(rest, _LOG_RATIO_32)
    return where(doublings == 0, series, (to_type_of(x, doublings) * LOG_2 + rest * series) / (x - 1.0))
