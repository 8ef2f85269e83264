"""Mathematical functions of vectors, in float64 and, where they say so, in float32."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from llvmlite import ir

from itompi.simd.jit import HAS_AVX512, cpu_features
from itompi.simd.values import (
    FLOAT32,
    FLOAT64,
    INT8,
    INT32,
    INT64,
    Value,
    Vector,
    bit_length,
    builder,
    call_llvm,
    clip,
    code_of,
    concatenate,
    elementwise,
    full_like,
    maximum,
    minimum,
    rounded,
    where,
)

# Adding this and taking it away again rounds a float64 to a whole number.
ROUNDER = 1.5 * 2.0**52
LOG_2 = math.log(2.0)
_ROUNDER_32, _ROUNDER_BITS = 1.5 * 2.0**23, 0x4338000000000000
_SQRT_HALF_BITS, _SQRT_HALF_BITS_32 = 0x3FE6A09E667F3BCD, 0x3F3504F3
_EXPM1_SERIES = tuple(1.0 / math.factorial(n + 1) for n in range(12, -1, -1))
_ATANH_SERIES = tuple(1.0 / (2 * n + 1) for n in range(9, -1, -1))
# log(1 + x)/x at the Chebyshev points of √½ < 1 + x < √2. It is within 2e-7.
_LOG_RATIO_32 = (-0.098953507, 0.16126248, -0.17278206, 0.19913348, -0.24968907, 0.33334606, -0.50000375, 1.0)
_ESTIMATE = ("afn", "arcp", "ninf", "nsz", "reassoc", "contract")
_HAS_ONLY_AVX = "avx" in cpu_features() and not HAS_AVX512
# AVX-512 has one instruction, VRANGEPD, that compares sizes. These are two of its modes.
_HAS_RANGE = "avx512dq" in cpu_features()
_SMALLER_ONE, _GREATER_SIZE = 0b0110, 0b1011


def dot(a: Iterable[Any], b: Iterable[Any], start: Any = 0) -> Any:
    return sum((x * y for x, y in zip(a, b, strict=True)), start)


def squared(vector: Sequence[Any]) -> Any:
    return dot(vector, vector)


def between(low: Vector, high: Vector, fraction: Any) -> Vector:
    return low + (high - low) * fraction


def floor(x: Vector) -> Vector:
    return elementwise("floor", x)


def copysign(size: Vector, sign: Vector) -> Vector:
    return elementwise("copysign", size, sign)


def sqrt(x: Vector) -> Vector:
    return elementwise("sqrt", x)


def rsqrt(x: Vector) -> Vector:
    """1/sqrt(x) of positive lanes, to a few units in the last place of either precision, without the slow divider."""
    if x.dtype == FLOAT32:
        return _estimated_reciprocal(elementwise("sqrt", x, flags=_ESTIMATE))
    if not (HAS_AVX512 and x.width >= 8):
        return 1.0 / sqrt(x)
    parts = [code_of(x[at : at + 8]) for at in range(0, x.width, 8)]
    guess = concatenate([call_llvm("llvm.x86.avx512.rsqrt14.pd.512", p.type, [p, p, INT8(-1)]) for p in parts])
    error = 1.0 - x * guess * guess
    return guess + guess * error * (0.5 + error * (0.375 + error * 0.3125))


def _estimated_reciprocal(x: Vector) -> Vector:
    return Value(builder().fdiv(code_of(full_like(x, 1.0)), code_of(x), flags=_ESTIMATE))


def quick_reciprocal(x: Vector) -> Vector:
    """1/x of float32 lanes, to a few units in the last place."""
    return _estimated_reciprocal(x) if HAS_AVX512 else 1.0 / x


def quick_sqrt(x: Vector) -> Vector:
    """Of positive float32 lanes, to a few units in the last place."""
    return x * rsqrt(x) if HAS_AVX512 else sqrt(x)


def _by_size(choice: int, first: Vector, *others: Vector) -> Vector:
    every_lane, usual_rounding = INT8(-1), INT32(4)
    for other in others:
        operands = [code_of(first), code_of(other), INT32(choice), code_of(first), every_lane, usual_rounding]
        first = call_llvm("llvm.x86.avx512.mask.range.pd.512", first.code.type, operands)
    return first


def greatest_size(*values: Vector) -> Vector:
    if _HAS_RANGE and values[0].width == 8:
        return _by_size(_GREATER_SIZE, *values)
    return maximum(*map(abs, values))


def nearest_zero(a: Vector, b: Vector, mean: Vector) -> Vector:
    """Whichever of the three is, or zero if `a` and `b` differ in sign. `mean` has the sign of their sum."""
    if _HAS_RANGE and a.width == 8:
        return where((bits_of(a) ^ bits_of(b)) < 0, 0.0, _by_size(_SMALLER_ONE, a, b, mean))
    return clip(mean, minimum(maximum(a, b), 0.0), maximum(minimum(a, b), 0.0))


def bits_of(x: Vector) -> Vector:
    return x.view(INT32 if x.dtype == FLOAT32 else INT64)


def low_words(x: Vector) -> Vector:
    """The low 32 bits of each float64 lane. After adding ROUNDER, they are those of the nearest whole number."""
    return x.view(INT32)[::2]


def _in_step(x: Any) -> Any:
    """`x`, once all of its registers are ready.

    Short of registers, LLVM would finish one register's long formula before it began the next one's.
    """
    if not (_HAS_ONLY_AVX and isinstance(x, Value) and x.width > (per_register := 256 // bit_length(x.dtype))):
        return x
    parts = [code_of(x[at : at + per_register]) for at in range(0, x.width, per_register)]
    kinds = [part.type for part in parts]
    same_registers = ",".join(["=x"] * len(parts) + [str(n) for n in range(len(parts))])
    ready = builder().asm(ir.FunctionType(ir.LiteralStructType(kinds), kinds), "", same_registers, parts, False)
    return concatenate([Value(builder().extract_value(ready, n)) for n in range(len(parts))])


def _polynomial(x: Vector, coefficients: Sequence[float]) -> Vector:
    """The highest power comes first. Even and odd powers make two short chains in place of one long one."""
    chains: list[Any] = [0, 0]
    square = _in_step(rounded(x * x))
    for power, coefficient in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        chains[power % 2] = _in_step(chains[power % 2] * square + coefficient)
    return chains[0] + chains[1] * x


def _mantissa_bits(x: Vector) -> int:
    return 23 if x.dtype == FLOAT32 else 52


def _as_real(whole: Vector) -> Vector:
    """Of small numbers. Only AVX-512 converts int64 in one instruction."""
    return whole.astype(FLOAT32) if whole.dtype == INT32 else (whole + _ROUNDER_BITS).view(FLOAT64) - ROUNDER


def _split_exponent(x: Vector) -> tuple[Vector, Vector, Vector]:
    """n, 2ⁿ and the small r for which exp(x) = 2ⁿ exp(r)."""
    rounder = _ROUNDER_32 if x.dtype == FLOAT32 else ROUNDER
    shifted = x * (1.0 / LOG_2) + rounder
    scale = ((bits_of(shifted) << _mantissa_bits(x)) + bits_of(full_like(x, 1.0))).view(x.dtype)
    doublings = shifted - rounder
    return doublings, scale, x - doublings * LOG_2


def exp(x: Vector) -> Vector:
    _, scale, rest = _split_exponent(clip(x, -700.0, 700.0))
    return scale * (1.0 + rest * _polynomial(rest, _EXPM1_SERIES))


def expm1_ratio(x: Vector) -> Vector:
    """(exp(x) - 1)/x, accurate through x = 0, in either precision."""
    limit, terms = (80.0, _EXPM1_SERIES[-6:]) if x.dtype == FLOAT32 else (600.0, _EXPM1_SERIES)
    doublings, scale, rest = _split_exponent(_in_step(clip(x, -limit, limit)))
    series = _polynomial(rest, terms)
    return where(doublings == 0.0, series, (scale * (series * rest) + (scale - 1.0)) / x)


def _split_mantissa(x: Vector) -> tuple[Vector, Vector]:
    """The whole n and the m between √½ and √2 for which x = 2ⁿ m."""
    shift = _mantissa_bits(x)
    doublings = (bits_of(x) - (_SQRT_HALF_BITS_32 if x.dtype == FLOAT32 else _SQRT_HALF_BITS)) >> shift
    return doublings, (bits_of(x) - (doublings << shift)).view(x.dtype)


def log(x: Vector) -> Vector:
    """Of positive lanes."""
    doublings, near_one = _split_mantissa(x)
    t = (near_one - 1.0) / (near_one + 1.0)
    return _as_real(doublings) * LOG_2 + 2.0 * t * _polynomial(t * t, _ATANH_SERIES)


def power(x: Vector, exponent: Any) -> Vector:
    return exp(log(x) * exponent)


def log_mean_reciprocal(a: Vector, b: Vector) -> Vector:
    """log(b/a)/(b - a): the mean of 1/y as y runs from a to b. For 1e-140 to 1e140, or 1e-17 to 1e18 in float32."""
    a, b, shift = rounded(a), rounded(b), _mantissa_bits(a)
    # Scale a by the power of two that brings it within a factor of 1.5 of b. A number's bits are nearly its log.
    halvings = (bits_of(b) - bits_of(a) + (1 << (shift - 1))) >> shift
    near, doublings = (bits_of(a) + (halvings << shift)).view(a.dtype), _as_real(halvings)
    # One division serves for both the sum and the difference.
    difference = where(doublings == 0.0, 1.0, b - a)
    twice_inverse = _in_step(2.0 / _in_step((b + near) * difference))
    t = (b - near) * (0.5 * difference) * twice_inverse
    series = _polynomial(t * t, _ATANH_SERIES[-4:] if a.dtype == FLOAT32 else _ATANH_SERIES)
    return where(doublings == 0.0, series, (series * t + doublings * (0.5 * LOG_2)) * (b + near)) * twice_inverse


def log_ratio(x: Vector) -> Vector:
    """log(x)/(x - 1), accurate through x = 1. For 1e-140 to 1e140, or 1e-37 to 1e37 in float32."""
    if x.dtype != FLOAT32:
        return log_mean_reciprocal(full_like(x, 1.0), x)
    doublings, near_one = _split_mantissa(x := rounded(x))
    series = _polynomial(rest := near_one - 1.0, _LOG_RATIO_32)
    return where(doublings == 0, series, (_as_real(doublings) * LOG_2 + rest * series) / (x - 1.0))
