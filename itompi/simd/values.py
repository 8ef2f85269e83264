"""Stand-ins for numbers. Vector code is plain Python that runs once on these, and so writes out a kernel.

Arithmetic on a `Value` emits the instruction and gives the result's stand-in. So a formula can use tuples,
comprehensions and classes, none of which is left in the machine code, and numba has nothing to infer. A Python
`if` or `for` acts while compiling; `simd.control` has those that act at run time.

A scalar stands for all the lanes of a vector, and takes on its type. Two vectors must have the same type. A product
that is added to is always fused, so one formula gives the same bits wherever it is used.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, TypeAlias

from llvmlite import ir

BOOL, INT8, INT32, INT64 = map(ir.IntType, (1, 8, 32, 64))
FLOAT32, FLOAT64 = ir.FloatType(), ir.DoubleType()
_BY_RANGE = (BOOL, INT8, INT32, INT64, FLOAT32, FLOAT64)

# What annotations call a `Value` with lanes, and one without. Either may also be a Python number.
Vector: TypeAlias = Any
Scalar: TypeAlias = Any


class Scope:
    """The body of a run-time loop or branch. What it works out does not exist after it."""

    is_open = True


class Frame:
    """A function that is being written. It reads its callers' values from a list of slots, its one argument."""

    stack: ClassVar[list["Frame"]] = []

    def __init__(self, function: Any) -> None:
        self.function = function
        self.prologue = ir.IRBuilder(function.append_basic_block())
        self.body = function.append_basic_block()
        self.builder = ir.IRBuilder(self.body)
        self.borrowed: list[Value] = []
        self.scope = Scope()
        self.short_loop: Any = None  # see short_loops.py
        self._loaded: dict[int, Any] = {}

    def fetch(self, value: "Value") -> Any:
        if value.short_loop and value.short_loop is not self.short_loop:
            return value.short_loop.recall(value).code
        if not value.scope.is_open:
            raise TypeError("this value was worked out in a loop or branch that has ended; keep it in a Variable")
        if value.frame in (self, None):
            return value.code
        if id(value) not in self._loaded:
            assert not value.width, "only scalars pass into a stage"
            slot = slot_of(self.prologue, self.function.args[0], len(self.borrowed), value.code.type)
            self._loaded[id(value)] = self.prologue.load(slot)
            self.borrowed.append(value)
        return self._loaded[id(value)]


def slot_of(writer: Any, slots: Any, index: int, kind: Any) -> Any:
    return writer.bitcast(writer.gep(slots, [INT64(index)]), kind.as_pointer())


def builder() -> Any:
    return Frame.stack[-1].builder


def is_float(dtype: Any) -> bool:
    return dtype in (FLOAT32, FLOAT64)


def bit_length(dtype: Any) -> int:
    return 64 if dtype == FLOAT64 else 32 if dtype == FLOAT32 else dtype.width


def type_of(dtype: Any, width: int) -> Any:
    return ir.VectorType(dtype, width) if width else dtype


def dtype_of(value: Any) -> Any:
    if isinstance(value, Value):
        return value.dtype
    return BOOL if isinstance(value, bool) else INT64 if isinstance(value, int) else FLOAT64


def _converted(code: Any, given: Any, wanted: Any, width: int) -> Any:
    if given == wanted:
        return code
    is_wider = bit_length(wanted) > bit_length(given)
    if is_float(given):
        instruction = ("fpext" if is_wider else "fptrunc") if is_float(wanted) else "fptosi"
    elif is_float(wanted):
        instruction = "uitofp" if given == BOOL else "sitofp"
    else:
        instruction = ("zext" if given == BOOL else "sext") if is_wider else "trunc"
    return getattr(builder(), instruction)(code, type_of(wanted, width))


def code_of(value: Any, dtype: Any = None, width: int = 0) -> Any:
    """A stand-in or a Python number as LLVM's operand: of another type, and in so many lanes, if they are given."""
    dtype = dtype or dtype_of(value)
    if not isinstance(value, Value):
        number = dtype(float(value) if is_float(dtype) else int(value))
        return ir.Constant(ir.VectorType(dtype, width), [number] * width) if width else number
    code = _converted(Frame.stack[-1].fetch(value), value.dtype, dtype, value.width)
    if value.width or not width:
        assert width in (0, value.width), f"a vector has {value.width} lanes where {width} are needed"
        return code
    empty = ir.Constant(ir.VectorType(dtype, width), ir.Undefined)
    return _shuffled(builder().insert_element(empty, code, INT32(0)), empty, [0] * width)


def alike(*operands: Any, width: int = 0) -> list[Any]:
    """The operands' code, brought to one type."""
    dtypes = {dtype_of(operand) for operand in operands}
    if vectors := [operand for operand in operands if isinstance(operand, Value) and operand.width]:
        dtype, width = vectors[0].dtype, vectors[0].width
        assert all(vector.dtype == dtype for vector in vectors), "vectors of different types need astype"
        assert is_float(dtype) or not any(map(is_float, dtypes)), "whole numbers need astype to meet real ones"
    else:
        dtype = dtypes.pop() if len(dtypes) == 1 else max(dtypes, key=_BY_RANGE.index)
    return [code_of(operand, dtype, width) for operand in operands]


def call_llvm(name: str, result: Any, operands: Sequence[Any], flags: Sequence[str] = ()) -> "Value":
    module, signature = builder().module, ir.FunctionType(result, [operand.type for operand in operands])
    function = module.globals.get(name) or ir.Function(module, signature, name)
    return Value(builder().call(function, operands, fastmath=flags))


def llvm_name(kind: Any) -> str:
    """How the names of LLVM's functions spell a type."""
    return f"v{kind.count}{kind.element.intrinsic_name}" if isinstance(kind, ir.VectorType) else kind.intrinsic_name


def elementwise(name: str, *operands: Any, flags: Sequence[str] = ()) -> "Value":
    """One of LLVM's functions whose result has the type of its operands."""
    codes = alike(*operands)
    return call_llvm(f"llvm.{name}.{llvm_name(codes[0].type)}", codes[0].type, codes, flags)


def _is(operand: Any, number: int) -> bool:
    return isinstance(operand, int) and operand == number


def _binary(whole: str, real: str, a: Any, b: Any) -> "Value":
    x, y = alike(a, b)
    if not (name := real if is_float(Value(x).dtype) else whole):
        raise TypeError(f"{whole or real} does not take {x.type}; convert with astype")
    return Value(getattr(builder(), name)(x, y))


def _add(a: Any, b: Any) -> "Value":
    for term, other in ((b, a), (a, b)):
        if _is(term, 0):
            return other
    here = Frame.stack[-1], Frame.stack[-1].short_loop
    for term, other in ((b, a), (a, b)):
        if isinstance(term, Value) and term.factors and (term.frame, term.short_loop) == here:
            return elementwise("fmuladd", *term.factors, other)
    return _binary("add", "fadd", a, b)


def _multiply(a: Any, b: Any) -> Any:
    if _is(a, 0) or _is(b, 0):
        return 0
    product = _binary("mul", "fmul", a, b)
    product.factors = (a, b) if is_float(product.dtype) else None
    return product


def _divmod(a: Any, b: Any) -> tuple["Value", "Value"]:
    """As Python's, of whole numbers, for a positive `b`."""
    if isinstance(b, int) and b & (b - 1) == 0 and not is_float(dtype_of(a)):
        return a >> (b.bit_length() - 1), a & (b - 1)
    quotient, rest = _binary("sdiv", "", a, b), _binary("srem", "", a, b)
    return where(rest < 0, quotient - 1, quotient), where(rest < 0, rest + b, rest)


def _comparison(symbol: str) -> Callable[[Any, Any], "Value"]:
    def compare(a: Any, b: Any) -> "Value":
        x, y = alike(a, b)
        return Value((builder().fcmp_ordered if is_float(Value(x).dtype) else builder().icmp_signed)(symbol, x, y))

    return compare


def _both_ways(operation: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return operation, lambda a, b: operation(b, a)


class Value:
    """A number, a truth value or an address; or a vector of them. `vector[3]` is a lane, and `vector[::2]` some."""

    def __init__(self, code: Any) -> None:
        self.code = code
        self.frame = None if isinstance(code, ir.Constant) else Frame.stack[-1]
        self.scope = self.frame.scope if self.frame else Scope()
        self.short_loop = self.frame and self.frame.short_loop
        self.factors: tuple[Any, Any] | None = None
        self.width: int = getattr(code.type, "count", 0)  # 0 for a scalar
        self.dtype = code.type.element if self.width else code.type

    def astype(self, dtype: Any) -> "Value":
        return self if dtype == self.dtype else Value(code_of(self, dtype))

    def view(self, dtype: Any) -> "Value":
        """The same bits, as numbers of another type."""
        width = self.width * bit_length(self.dtype) // bit_length(dtype)
        return Value(builder().bitcast(code_of(self), type_of(dtype, width)))

    def __getitem__(self, lanes: int | slice) -> "Value":
        chosen = range(self.width)[lanes]
        if isinstance(chosen, range):
            return shuffle(self, self, chosen)
        return Value(builder().extract_element(code_of(self), INT32(chosen)))

    def __bool__(self) -> bool:
        raise TypeError("this is known only at run time; use when or where")

    def __neg__(self) -> "Value":
        if self.factors:
            return _multiply(-self.factors[0], self.factors[1])
        return Value(builder().fneg(code_of(self))) if is_float(self.dtype) else _binary("sub", "", 0, self)

    def __abs__(self) -> "Value":
        return elementwise("fabs", self)

    def __pow__(self, exponent: int) -> "Value":
        if not isinstance(exponent, int) or exponent < 1:
            raise TypeError("** takes a positive whole number; for others, use elementary.power")
        return math.prod([self] * (exponent - 1), start=self)  # type: ignore[call-overload]

    def __invert__(self) -> "Value":
        return Value(builder().not_(code_of(self)))

    __add__, __radd__ = _both_ways(_add)
    __sub__, __rsub__ = _both_ways(lambda a, b: _add(a, -b))
    __mul__, __rmul__ = _both_ways(_multiply)
    __truediv__, __rtruediv__ = _both_ways(lambda a, b: _binary("", "fdiv", a, b))
    __divmod__, __rdivmod__ = _both_ways(_divmod)
    __floordiv__, __rfloordiv__ = _both_ways(lambda a, b: _divmod(a, b)[0])
    __mod__, __rmod__ = _both_ways(lambda a, b: _divmod(a, b)[1])
    __and__, __rand__ = _both_ways(lambda a, b: _binary("and_", "", a, b))
    __or__, __ror__ = _both_ways(lambda a, b: _binary("or_", "", a, b))
    __xor__, __rxor__ = _both_ways(lambda a, b: _binary("xor", "", a, b))
    __lshift__, __rlshift__ = _both_ways(lambda a, b: _binary("shl", "", a, b))
    __rshift__, __rrshift__ = _both_ways(lambda a, b: _binary("ashr", "", a, b))
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = map(_comparison, ("==", "!="))  # type: ignore[assignment]


def full(width: int, value: Any, dtype: Any = FLOAT64) -> Value:
    return Value(code_of(value, dtype, width))


def full_like(like: Value, value: Any) -> Value:
    return full(like.width, value, like.dtype)


def rounded(value: Value) -> Value:
    """A product that is not to be fused with a sum."""
    return Value(code_of(value))


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    if isinstance(condition, bool):
        return if_true if condition else if_false
    choices = alike(if_true, if_false, width=condition.width)
    return Value(builder().select(code_of(condition), *choices))


def pick(index: Any, choices: Sequence[Any]) -> Any:
    """`choices[index]`, for an index that may be known only at run time."""
    chosen = choices[0]
    for number in range(1, len(choices)):
        chosen = where(index == number, choices[number], chosen)
    return chosen


def minimum(first: Any, *others: Any) -> Any:
    """Of two, the second if either is NaN."""
    for other in others:
        first = where(first < other, first, other)
    return first


def maximum(first: Any, *others: Any) -> Any:
    for other in others:
        first = where(first > other, first, other)
    return first


def clip(x: Any, low: Any, high: Any) -> Any:
    return minimum(maximum(x, low), high)


def lane_numbers(width: int, dtype: Any = INT64) -> Value:
    """0, 1, 2 and so on."""
    return Value(ir.Constant(ir.VectorType(dtype, width), list(range(width))))


def lanes_between(first: Any, last: Any, width: int) -> Value:
    """True in the lanes from `first` up to but not including `last`."""
    # Sixteen int64 would fill two registers.
    ramp = lane_numbers(width) if width <= 8 else lane_numbers(width, INT32)
    return ramp < last if _is(first, 0) else (ramp >= first) & (ramp < last)


def mask_bits(mask: Value) -> Scalar:
    """A whole number with a bit for each lane, the first lowest."""
    return Value(builder().zext(builder().bitcast(code_of(mask), ir.IntType(mask.width)), INT64))


def any_lane(mask: Value) -> Value:
    return mask_bits(mask) != 0


def count_lanes(mask: Value) -> Value:
    return elementwise("ctpop", mask_bits(mask))


def lanes_of(vector: Value) -> list[Value]:
    return [vector[lane] for lane in range(vector.width)]


def vector_of(lanes: Sequence[Value]) -> Value:
    code = ir.Constant(ir.VectorType(dtype_of(lanes[0]), len(lanes)), ir.Undefined)
    for index, lane in enumerate(lanes):
        code = builder().insert_element(code, code_of(lane), INT32(index))
    return Value(code)


def _shuffled(first: Any, second: Any, order: Sequence[int]) -> Any:
    return builder().shuffle_vector(first, second, ir.Constant(ir.VectorType(INT32, len(order)), list(order)))


def shuffle(first: Value, second: Value, order: Iterable[int]) -> Value:
    """Lanes of two vectors. Those of the second are numbered after the first's."""
    return Value(_shuffled(code_of(first), code_of(second), list(order)))


def concatenate(parts: Sequence[Value]) -> Value:
    """Of a power of two of equal vectors."""
    while len(parts) > 1:
        parts = [shuffle(a, b, range(2 * a.width)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]
