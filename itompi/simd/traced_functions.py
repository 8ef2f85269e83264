"""Mathematical functions of traced float64 vectors."""

from collections.abc import Iterable, Sequence
from typing import Any

from llvmlite import ir

from itompi.simd.functions import ATANH_SERIES, EXPM1_SERIES, LOG_2, ROUNDER, ROUNDER_BITS, SQRT_HALF_BITS
from itompi.simd.jit import HAS_AVX512, cpu_features
from itompi.simd.lanes import call_llvm, join, shuffle
from itompi.simd.traced import REAL, WHOLE, Value, builder, call, clip, code_of, maximum, minimum, reinterpret, where

# AVX-512 has one instruction, VRANGEPD, that compares sizes. These are two of its modes.
_HAS_RANGE = "avx512dq" in cpu_features()
_SMALLER_ONE, _GREATER_SIZE = 0b0110, 0b1011


def dot(a: Iterable[Any], b: Iterable[Any], start: Any = 0) -> Any:
    return sum((x * y for x, y in zip(a, b, strict=True)), start)


def squared(vector: Sequence[Any]) -> Any:
    return dot(vector, vector)


def sqrt(x: Value) -> Value:
    return call("sqrt", x)


def rsqrt(x: Value) -> Value:
    """1/sqrt(x) of positive lanes. AVX-512 can do without its slow divider."""
    if not (HAS_AVX512 and x.width >= 8):
        return 1.0 / sqrt(x)
    code, name = code_of(x), "llvm.x86.avx512.rsqrt14.pd.512"
    parts = [shuffle(builder(), code, code, range(at, at + 8)) for at in range(0, x.width, 8)]
    guess = Value(join(builder(), [call_llvm(builder(), name, p.type, [p, p, ir.IntType(8)(-1)]) for p in parts]))
    error = 1.0 - x * guess * guess
    return guess + guess * error * (0.5 + error * (0.375 + error * 0.3125))


def _by_size(choice: int, first: Value, *others: Value) -> Value:
    code, every_lane, usual_rounding = code_of(first), ir.IntType(8)(-1), ir.IntType(32)(4)
    for other in others:
        operands = [code, code_of(other), ir.IntType(32)(choice), code, every_lane, usual_rounding]
        code = call_llvm(builder(), "llvm.x86.avx512.mask.range.pd.512", code.type, operands)
    return Value(code)


def greatest_size(*values: Value) -> Any:
    if _HAS_RANGE and values[0].width == 8:
        return _by_size(_GREATER_SIZE, *values)
    return maximum(*map(abs, values))


def nearest_zero(a: Value, b: Value, mean: Value) -> Any:
    """Whichever of the three is, or zero if `a` and `b` differ in sign. `mean` has the sign of their sum."""
    if _HAS_RANGE and a.width == 8:
        return where((reinterpret(a, WHOLE) ^ reinterpret(b, WHOLE)) < 0, 0.0, _by_size(_SMALLER_ONE, a, b, mean))
    return clip(mean, minimum(maximum(a, b), 0.0), maximum(minimum(a, b), 0.0))


def _polynomial(x: Value, coefficients: Sequence[float]) -> Any:
    """The highest power comes first. Even and odd powers make two short chains in place of one long one."""
    even: Any = 0
    odd: Any = 0
    square = Value((x * x).code)
    for power, coefficient in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        even, odd = (even, odd * square + coefficient) if power % 2 else (even * square + coefficient, odd)
    return even + odd * x


def exp(x: Value) -> Value:
    bounded = clip(x, -700.0, 700.0)
    shifted = bounded * (1.0 / LOG_2) + ROUNDER
    rest = bounded - (shifted - ROUNDER) * LOG_2
    scale = reinterpret((reinterpret(shifted, WHOLE) + 1023) << 52, REAL)
    return scale * (1.0 + rest * _polynomial(rest, EXPM1_SERIES))


def log(x: Value) -> Value:
    """Of positive lanes."""
    bits = reinterpret(x, WHOLE)
    halvings = (bits - SQRT_HALF_BITS) >> 52
    near_one = reinterpret(bits - (halvings << 52), REAL)
    t = (near_one - 1.0) / (near_one + 1.0)
    return (reinterpret(halvings + ROUNDER_BITS, REAL) - ROUNDER) * LOG_2 + 2.0 * t * _polynomial(t * t, ATANH_SERIES)


def power(x: Value, exponent: Any) -> Value:
    return exp(log(x) * exponent)
