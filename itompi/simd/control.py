"""Loops, branches, calls and memory for traced code, and the way into it from a kernel."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, ParamSpec

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from itompi.simd.lanes import LanesType, call_llvm, llvm_suffix
from itompi.simd.traced import WHOLE, Frame, Value, alike, builder, code_of, lanes_between, slot_of, spread

_INT32 = ir.IntType(32)
P = ParamSpec("P")


class Variable:
    """A value that run-time loops and branches may change."""

    def __init__(self, initial: Any, width: int = 0) -> None:
        self._kind = spread(code_of(initial), width).type
        self._place = Frame.stack[-1].prologue.alloca(self._kind)
        self.value = initial

    @property
    def value(self) -> Any:
        return Value(builder().load(self._place))

    @value.setter
    def value(self, new: Any) -> None:
        builder().store(spread(code_of(new), getattr(self._kind, "count", 0)), self._place)


def loop(start: Any, stop: Any, step: int = 1) -> Iterator[Any]:
    """Like `range`. The body is traced once, so it cannot `break` or `continue`."""
    counter = Variable(start)
    test, body, end = (builder().append_basic_block() for _ in range(3))
    builder().branch(test)
    builder().position_at_end(test)
    index = counter.value
    builder().cbranch(code_of(index < stop), body, end)
    builder().position_at_end(body)
    yield index
    counter.value = index + step
    builder().branch(test)
    builder().position_at_end(end)


@contextmanager
def when(condition: Any, likely: bool | None = None) -> Iterator[None]:
    with builder().if_then(code_of(condition), likely):
        yield


@contextmanager
def _function(name: str, result: Any, arguments: Sequence[Any], module: Any) -> Iterator[Frame]:
    function = ir.Function(module, ir.FunctionType(result, arguments), module.get_unique_name(name))
    function.linkage = "internal"
    function.attributes.add("nounwind")
    Frame.stack.append(frame := Frame(function))
    try:
        yield frame
        frame.prologue.branch(frame.body)
    finally:
        Frame.stack.pop()


def stage(body: Callable[P, None]) -> Callable[P, None]:
    """Give a loop a function of its own, and so the registers to itself."""

    @functools.wraps(body)
    def call_stage(*arguments: P.args, **keywords: P.kwargs) -> None:
        with _function(body.__name__, ir.VoidType(), [WHOLE.as_pointer()], builder().module) as frame:
            # Loops are short and already in vectors, so LLVM is kept from unrolling them.
            frame.function.attributes.update(("noinline", "optsize"))
            frame.function.attributes.alignstack = 64  # or every vector that is spilled straddles two cache lines
            frame.function.args[0].add_attribute("noalias")
            body(*arguments, **keywords)
            builder().ret_void()
        caller, here = Frame.stack[-1], builder().block
        slots = caller.prologue.alloca(WHOLE, max(len(frame.borrowed), 1))
        for index, value in enumerate(frame.borrowed):
            code = code_of(value)
            # What is known before the caller's loops is passed once, and not in every turn.
            with builder().goto_block(caller.body if code.parent is caller.body else here):
                builder().store(code, slot_of(builder(), slots, index, code.type))
        builder().call(frame.function, [slots])

    return call_stage


class Pointer:
    """A place in an array. Offsets count elements and are not checked; a width of 0 stands for a scalar."""

    def __init__(self, address: Value) -> None:
        self.address = address

    def __add__(self, offset: Any) -> "Pointer":
        return Pointer(Value(builder().gep(code_of(self.address), [code_of(offset)])))

    def _typed(self, width: int) -> Any:
        code = code_of(self.address)
        return builder().bitcast(code, ir.VectorType(code.type.pointee, width).as_pointer()) if width else code

    def load(self, width: int = 0) -> Any:
        code = builder().load(self._typed(width), align=1)
        return Value(builder().zext(code, WHOLE) if code.type == ir.IntType(8) else code)

    def store(self, value: Any, width: int = 0, count: Any = None) -> None:
        """Write a vector, or no more than its first `count` lanes."""
        code = alike(value, 0.0, width=width)[0]
        if count is None:
            builder().store(code, self._typed(width), align=1)
            return
        # Masked stores are slow on some processors, so only a row's tail uses one.
        with builder().if_else(code_of(count >= width), likely=True) as (whole, tail):
            with whole:
                self.store(value, width)
            with tail:
                operands = [code, self._typed(width), _INT32(8), code_of(lanes_between(0, count, width))]
                call_llvm(builder(), f"llvm.masked.store.{llvm_suffix(code.type)}.p0", ir.VoidType(), operands)

    def prefetch(self, level: int = 2) -> None:
        """Start to bring this place into the first or the second level of cache."""
        address = builder().bitcast(code_of(self.address), ir.IntType(8).as_pointer())
        call_llvm(builder(), "llvm.prefetch.p0", ir.VoidType(), [address, _INT32(0), _INT32(4 - level), _INT32(1)])


class Array(NamedTuple):
    """What a contiguous NumPy array is in traced code."""

    data: Pointer
    shape: tuple[Any, ...]


def _stand_in(context: Any, kind: Any, code: Any) -> Any:
    if isinstance(kind, types.Array):
        assert kind.layout == "C"
        model = context.data_model_manager[kind]
        data, shape = (model.get(builder(), code, member) for member in ("data", "shape"))
        return Array(Pointer(Value(data)), tuple(map(Value, cgutils.unpack_tuple(builder(), shape))))
    if isinstance(kind, types.BaseTuple):
        parts = [_stand_in(context, part, builder().extract_value(code, at)) for at, part in enumerate(kind)]
        return kind.instance_class(*parts) if isinstance(kind, types.BaseNamedTuple) else tuple(parts)
    return Value(code)


def traced(results: int = 0, width: int = 0) -> Callable[[Callable[..., Any]], Any]:
    """Make a traced function callable from kernels. It gives a tuple of `results` vectors, or nothing."""
    result = types.UniTuple(LanesType(types.float64, width), results) if results else types.void

    def decorate(body: Callable[..., Any]) -> Any:
        def emit(context: Any, caller: Any, signature: Any, values: Any) -> Any:
            returned = context.get_value_type(result) if results else ir.VoidType()
            with _function(body.__name__, returned, [values[0].type], caller.module) as frame:
                frame.function.attributes.add("alwaysinline")
                found = body(*_stand_in(context, signature.args[0], frame.function.args[0]))
                if results:
                    builder().ret(context.make_tuple(builder(), result, [code_of(value) for value in found]))
                else:
                    builder().ret_void()
            called = caller.call(frame.function, values)
            return called if results else context.get_dummy_value()

        def typing(typing_context: Any, *arguments: Any) -> Any:
            return result(types.StarArgTuple.from_types([types.unliteral(kind) for kind in arguments])), emit

        typing.__name__, typing.__doc__ = body.__name__, body.__doc__
        return intrinsic(typing)

    return decorate
