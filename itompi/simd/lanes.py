"""The vector type and its arithmetic. A scalar operand stands for all lanes."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

# What a vector is called in annotations; it exists only inside compiled code.
Lanes: TypeAlias = Any

_FUSE = ("contract",)


class LanesType(types.Type):
    def __init__(self, dtype: types.Type, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(name=f"{dtype}x{count}")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)


def join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = range(2 * parts[0].type.count)
        parts = [shuffle(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def spread(context: Any, builder: Any, value: Any, given: Any, lanes: LanesType) -> Any:
    """Turn a scalar into a vector; pass a vector through."""
    if isinstance(given, LanesType):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    scalar = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, first, empty, [0] * lanes.count)


def llvm_suffix(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


def call_llvm(builder: Any, name: str, result: Any, arguments: Sequence[Any], flags: Any = ()) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, fastmath=flags)


def _common_type(operands: Sequence[Any]) -> LanesType | None:
    vectors = {operand for operand in operands if isinstance(operand, LanesType)}
    usable = all(isinstance(operand, LanesType | types.Number | types.Boolean) for operand in operands)
    return vectors.pop() if usable and len(vectors) == 1 else None


def _define_operator(functions: Sequence[Any], emit: Callable[..., Any], gives_mask: bool = False) -> None:
    class Typing(AbstractTemplate):
        def generic(self, operands: Any, keywords: Any) -> Any:
            lanes = _common_type(operands)
            if lanes is None:
                return None
            return (LanesType(types.boolean, lanes.count) if gives_mask else lanes)(*operands)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _common_type(signature.args)
        assert lanes is not None
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(spread(context, builder, value, given, lanes) for value, given in pairs))

    for function in functions:
        infer_global(function, types.Function(type("Typing", (Typing,), {"key": function})))
        lower_builtin(function, LanesType)(lower)
        lower_builtin(function, LanesType, LanesType)(lower)
        for scalar in (types.Number, types.Boolean):
            lower_builtin(function, LanesType, scalar)(lower)
            lower_builtin(function, scalar, LanesType)(lower)


def _is_integer(vector: Any) -> bool:
    return isinstance(vector.type.element, ir.IntType)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        if _is_integer(a):
            return getattr(builder, name)(a, b)
        return getattr(builder, "f" + name)(a, b, flags=_FUSE)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return (builder.icmp_signed if _is_integer(a) else builder.fcmp_ordered)(symbol, a, b)

    return emit


def _elementwise(name: str) -> Callable[..., Any]:
    return lambda builder, *x: call_llvm(builder, f"llvm.{name}.{llvm_suffix(x[0].type)}", x[0].type, x)


def _pick(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(_comparison(symbol)(builder, a, b), a, b)


def _compiled_only(name: str, emit: Callable[..., Any]) -> Callable[..., Lanes]:
    def function(*operands: Lanes) -> Lanes:
        raise TypeError(f"{name} works only inside a kernel")

    function.__name__ = function.__qualname__ = name
    _define_operator([function], emit)
    return function


_define_operator([operator.add, operator.iadd], _arithmetic("add"))
_define_operator([operator.sub, operator.isub], _arithmetic("sub"))
_define_operator([operator.mul, operator.imul], _arithmetic("mul"))
_define_operator([operator.truediv], _arithmetic("div"))
_define_operator([operator.neg], lambda builder, a: builder.fneg(a))
_define_operator([operator.and_, operator.iand], lambda builder, a, b: builder.and_(a, b))
_define_operator([operator.or_, operator.ior], lambda builder, a, b: builder.or_(a, b))
_define_operator([operator.rshift], lambda builder, a, b: builder.ashr(a, b))
_define_operator([operator.lshift], lambda builder, a, b: builder.shl(a, b))
_define_operator([operator.invert], lambda builder, a: builder.not_(a))
_define_operator([abs], _elementwise("fabs"))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define_operator([getattr(operator, _name)], _comparison(_symbol), gives_mask=True)

sqrt = _compiled_only("sqrt", _elementwise("sqrt"))
floor = _compiled_only("floor", _elementwise("floor"))
copysign = _compiled_only("copysign", _elementwise("copysign"))
# Both give their second operand if either is NaN.
minimum = _compiled_only("minimum", _pick("<"))
maximum = _compiled_only("maximum", _pick(">"))
# filled(like, value) is the scalar value in every lane.
filled = _compiled_only("filled", lambda builder, like, value: value)


@intrinsic
def where(typing: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    lanes = _common_type([if_true, if_false])
    assert lanes is not None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = [spread(context, builder, values[i], signature.args[i], lanes) for i in (1, 2)]
        return builder.select(values[0], *choices)

    return lanes(mask, if_true, if_false), emit


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, index), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(mask.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


@intrinsic
def first_lanes(typing: Any, like: Any, count: Any) -> Any:
    """A mask that is true in the first `count` lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return leading_mask(context, builder, like.count, values[1])

    return LanesType(types.boolean, like.count)(like, types.int64), emit


@intrinsic
def lane_numbers(typing: Any, like: Any) -> Any:
    """0, 1, 2 and so on."""
    return like(like), lambda _, __, ___, values: ir.Constant(values[0].type, list(range(like.count)))


def leading_mask(context: Any, builder: Any, width: int, count: Any) -> Any:
    indices = LanesType(types.int32, width)
    ramp = ir.Constant(context.get_value_type(indices), list(range(width)))
    return builder.icmp_signed("<", ramp, spread(context, builder, count, types.int64, indices))


@intrinsic
def low_words(typing: Any, vector: Any) -> Any:
    """The low 32 bits of each float64 lane."""
    result = LanesType(types.int32, vector.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = builder.bitcast(values[0], ir.VectorType(ir.IntType(32), 2 * vector.count))
        return shuffle(builder, words, words, range(0, 2 * vector.count, 2))

    return result(vector), emit


def _cast(context: Any, builder: Any, vector: Any, given: LanesType, wanted: LanesType) -> Any:
    if given == wanted:
        return vector
    is_wider = wanted.dtype.bitwidth > given.dtype.bitwidth
    instruction = {
        (True, True): "sext" if is_wider else "trunc",
        (True, False): "sitofp",
        (False, True): "fptosi",
        (False, False): "fpext" if is_wider else "fptrunc",
    }[isinstance(given.dtype, types.Integer), isinstance(wanted.dtype, types.Integer)]
    return getattr(builder, instruction)(vector, context.get_value_type(wanted))


def _converter(dtype: types.Type) -> Any:
    def convert(typing: Any, vector: Any) -> Any:
        result = LanesType(dtype, vector.count)
        return result(vector), lambda context, builder, _, values: _cast(context, builder, values[0], vector, result)

    return intrinsic(convert)


to_float32, to_float64 = _converter(types.float32), _converter(types.float64)
to_int32, to_int64 = _converter(types.int32), _converter(types.int64)


@intrinsic
def to_type_of(typing: Any, like: Any, vector: Any) -> Any:
    """Converted to the type of an array's elements or of another vector's lanes."""
    result = LanesType(like.dtype, vector.count)
    return result(like, vector), lambda context, builder, _, values: _cast(context, builder, values[1], vector, result)


@intrinsic
def is_float32(typing: Any, like: Any) -> Any:
    """Of an array or a vector. It is known while compiling, so a branch on it costs nothing."""
    return types.boolean(like), lambda *_: ir.IntType(1)(like.dtype == types.float32)


def _reinterpreter(kind: str) -> Any:
    def reinterpret(typing: Any, vector: Any) -> Any:
        result = LanesType(getattr(types, f"{kind}{vector.dtype.bitwidth}"), vector.count)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.bitcast(values[0], context.get_value_type(result))

        return result(vector), emit

    return intrinsic(reinterpret)


bits_of, from_bits = _reinterpreter("int"), _reinterpreter("float")
