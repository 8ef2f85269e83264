"""Kernels that are written out by running plain Python on stand-ins for numbers.

Arithmetic on a `Value` emits the instruction and gives the result's stand-in. So a formula can use tuples,
comprehensions and classes, none of which is left in the machine code, and numba has nothing to infer. A Python
`if` or `for` acts while compiling; `simd.control` has those that act at run time.

A product that is added to is always fused, so one formula gives the same bits wherever it is used.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from itompi.simd.lanes import call_llvm, shuffle

REAL, WHOLE, TRUTH = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
_INT32 = ir.IntType(32)


class Frame:
    """A function that is being written. It reads its callers' values from a list of slots, its one argument."""

    stack: list["Frame"] = []  # noqa: RUF012

    def __init__(self, function: Any) -> None:
        self.function = function
        self.prologue = ir.IRBuilder(function.append_basic_block())
        self.body = function.append_basic_block()
        self.builder = ir.IRBuilder(self.body)
        self.borrowed: list[Value] = []
        self._loaded: dict[int, Any] = {}

    def fetch(self, value: "Value") -> Any:
        if value.frame in (self, None):
            return value.code
        if id(value) not in self._loaded:
            assert not value.width, "only scalars pass into a stage"
            slot = slot_of(self.prologue, self.function.args[0], len(self.borrowed), value.code.type)
            self._loaded[id(value)] = self.prologue.load(slot)
            self.borrowed.append(value)
        return self._loaded[id(value)]


def slot_of(writer: Any, slots: Any, index: int, kind: Any) -> Any:
    return writer.bitcast(writer.gep(slots, [WHOLE(index)]), kind.as_pointer())


def builder() -> Any:
    return Frame.stack[-1].builder


def _element(code: Any) -> Any:
    return code.type.element if isinstance(code.type, ir.VectorType) else code.type


def code_of(value: Any) -> Any:
    if isinstance(value, Value):
        return Frame.stack[-1].fetch(value)
    return (TRUTH if isinstance(value, bool) else WHOLE if isinstance(value, int) else REAL)(value)


def spread(code: Any, width: int) -> Any:
    if not width or isinstance(code.type, ir.VectorType):
        return code
    empty = ir.Constant(ir.VectorType(code.type, width), ir.Undefined)
    return shuffle(builder(), builder().insert_element(empty, code, _INT32(0)), empty, [0] * width)


def alike(*operands: Any, width: int = 0) -> list[Any]:
    """The operands' code, brought to one type."""
    codes = [code_of(operand) for operand in operands]
    if REAL in map(_element, codes):
        codes = [builder().sitofp(code, REAL) if code.type == WHOLE else code for code in codes]
    width = max(width, *(getattr(code.type, "count", 0) for code in codes))
    return [spread(code, width) for code in codes]


def call(name: str, *operands: Any) -> "Value":
    """One of LLVM's functions of real numbers."""
    codes = alike(*operands)
    kind = codes[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    return Value(call_llvm(builder(), f"llvm.{name}.{suffix}", kind, codes))


def _is(operand: Any, number: int) -> bool:
    return isinstance(operand, int) and operand == number


def _binary(whole: str, real: str, a: Any, b: Any) -> "Value":
    x, y = alike(a, b)
    return Value(getattr(builder(), real if _element(x) == REAL else whole)(x, y))


def _add(a: Any, b: Any) -> "Value":
    for term, other in ((b, a), (a, b)):
        if _is(term, 0):
            return other
    for term, other in ((b, a), (a, b)):
        if isinstance(term, Value) and term.factors and term.frame is Frame.stack[-1]:
            return call("fmuladd", *term.factors, other)
    return _binary("add", "fadd", a, b)


def _multiply(a: Any, b: Any) -> Any:
    if _is(a, 0) or _is(b, 0):
        return 0
    product = _binary("mul", "fmul", a, b)
    product.factors = (a, b) if _element(product.code) == REAL else None
    return product


def _comparison(symbol: str) -> Callable[[Any, Any], "Value"]:
    def compare(a: Any, b: Any) -> "Value":
        x, y = alike(a, b)
        return Value((builder().fcmp_ordered if _element(x) == REAL else builder().icmp_signed)(symbol, x, y))

    return compare


def _both_ways(operation: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return operation, lambda a, b: operation(b, a)


class Value:
    """A float64, an int64, a truth value or an address; or a vector of them. Scalars stand for all lanes."""

    def __init__(self, code: Any) -> None:
        self.code = code
        self.frame = None if isinstance(code, ir.Constant) else Frame.stack[-1]
        self.factors: tuple[Any, Any] | None = None

    @property
    def width(self) -> int:
        """0 for a scalar."""
        return getattr(self.code.type, "count", 0)

    def __bool__(self) -> bool:
        raise TypeError("this is known only at run time; use when or where")

    def __neg__(self) -> "Value":
        if self.factors:
            return _multiply(-self.factors[0], self.factors[1])
        return Value((builder().fneg if _element(self.code) == REAL else builder().neg)(code_of(self)))

    def __abs__(self) -> "Value":
        return call("fabs", self)

    def __invert__(self) -> "Value":
        return Value(builder().not_(code_of(self)))

    __add__, __radd__ = _both_ways(_add)
    __sub__, __rsub__ = _both_ways(lambda a, b: _add(a, -b))
    __mul__, __rmul__ = _both_ways(_multiply)
    __truediv__, __rtruediv__ = _both_ways(lambda a, b: _binary("", "fdiv", a, b))
    __and__, __rand__ = _both_ways(lambda a, b: _binary("and_", "", a, b))
    __or__, __ror__ = _both_ways(lambda a, b: _binary("or_", "", a, b))
    __xor__, __rxor__ = _both_ways(lambda a, b: _binary("xor", "", a, b))
    __mod__, __rmod__ = _both_ways(lambda a, b: _binary("srem", "", a, b))
    __lshift__, __rlshift__ = _both_ways(lambda a, b: _binary("shl", "", a, b))
    __rshift__, __rrshift__ = _both_ways(lambda a, b: _binary("ashr", "", a, b))
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = map(_comparison, ("==", "!="))  # type: ignore[assignment]


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    if isinstance(condition, bool):
        return if_true if condition else if_false
    choices = alike(if_true, if_false, width=condition.width)
    return Value(builder().select(code_of(condition), *choices))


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


def lanes_between(first: Any, last: Any, width: int) -> Value:
    """True in the lanes from `first` up to but not including `last`."""
    ramp = Value(ir.Constant(ir.VectorType(WHOLE, width), list(range(width))))
    return ramp < last if _is(first, 0) else (ramp >= first) & (ramp < last)


def any_lane(mask: Value) -> Value:
    bits = builder().bitcast(code_of(mask), ir.IntType(mask.width))
    return Value(builder().icmp_unsigned("!=", bits, bits.type(0)))


def lanes_of(vector: Value) -> list[Value]:
    return [Value(builder().extract_element(code_of(vector), _INT32(lane))) for lane in range(vector.width)]


def vector_of(lanes: list[Value]) -> Value:
    code = ir.Constant(ir.VectorType(REAL, len(lanes)), ir.Undefined)
    for index, lane in enumerate(lanes):
        code = builder().insert_element(code, code_of(lane), _INT32(index))
    return Value(code)


def reinterpret(vector: Value, kind: Any) -> Value:
    return Value(builder().bitcast(code_of(vector), ir.VectorType(kind, vector.width)))


def rounded(value: Value) -> Value:
    """A product that is not to be fused with a sum."""
    return Value(code_of(value))
