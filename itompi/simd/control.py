"""Loops, branches and calls that act at run time."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ParamSpec

from llvmlite import ir

from itompi.simd.values import INT64, Frame, Scope, Value, builder, code_of, dtype_of, slot_of, type_of

P = ParamSpec("P")


class Variable:
    """A value that run-time loops and branches may change. It keeps its first type."""

    def __init__(self, initial: Any, width: int = 0) -> None:
        self._dtype, self._width = dtype_of(initial), getattr(initial, "width", 0) or width
        self._place = Frame.stack[-1].prologue.alloca(type_of(self._dtype, self._width))
        self.value = initial

    @property
    def value(self) -> Any:
        return Value(builder().load(self._place))

    @value.setter
    def value(self, new: Any) -> None:
        builder().store(code_of(new, self._dtype, self._width), self._place)


@contextmanager
def _scope() -> Iterator[None]:
    frame = Frame.stack[-1]
    outer, frame.scope = frame.scope, Scope()
    yield
    frame.scope.is_open, frame.scope = False, outer


def as_long_as(condition: Callable[[], Any]) -> Iterator[None]:
    """`for _ in as_long_as(lambda: ...)` is a `while`. Python runs the body once, so it cannot `break`."""
    test, body, end = (builder().append_basic_block() for _ in range(3))
    builder().branch(test)
    builder().position_at_end(test)
    builder().cbranch(code_of(condition()), body, end)
    builder().position_at_end(body)
    with _scope():
        yield
    builder().branch(test)
    builder().position_at_end(end)


def loop(start: Any, stop: Any, step: Any = 1) -> Iterator[Any]:
    """Like `range`, with a positive step."""
    counter = Variable(start)
    for _ in as_long_as(lambda: counter.value < stop):
        index = counter.value
        yield index
        counter.value = index + step


def unrolled_loop(count: Any, times: int = 4) -> Iterator[Any]:
    """`loop(0, count)` for a body so short that counting would be much of it."""
    for first in loop(0, count - (times - 1), times):
        yield from (first + more for more in range(times))
    yield from loop(count - count % times, count)


@contextmanager
def when(condition: Any, likely: bool | None = None) -> Iterator[None]:
    with builder().if_then(code_of(condition), likely), _scope():
        yield


def either(condition: Any, if_true: Callable[[], Any], if_false: Callable[[], Any], likely: bool | None = None) -> Any:
    """Run one of two functions. Both give a value of one type, or a sequence of such, or None."""
    if isinstance(condition, bool):
        return if_true() if condition else if_false()
    ends = []
    with builder().if_else(code_of(condition), likely) as branches:
        for branch, function in zip(branches, (if_true, if_false), strict=True):
            with branch, _scope():
                found = function()
                values = () if found is None else found if isinstance(found, Sequence) else [found]
                ends.append([(code_of(value), builder().block) for value in values])
    merged = []
    for incoming in zip(*ends, strict=True):
        merged.append(Value(phi := builder().phi(incoming[0][0].type)))
        for code, block in incoming:
            phi.add_incoming(code, block)
    return merged if isinstance(found, Sequence) else merged[0] if merged else None


@contextmanager
def new_function(name: str, result: Any, arguments: Sequence[Any], module: Any) -> Iterator[Frame]:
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
    """Give a loop a function of its own, and so the registers to itself. Its scratch is free again when it ends."""

    @functools.wraps(body)
    def call_stage(*arguments: P.args, **keywords: P.kwargs) -> None:
        with new_function(body.__name__, ir.VoidType(), [INT64.as_pointer()], builder().module) as frame:
            # Loops are short and already in vectors, so LLVM is kept from unrolling them.
            frame.function.attributes.update(("noinline", "optsize"))
            frame.function.attributes.alignstack = 64  # or every vector that is spilled straddles two cache lines
            frame.function.args[0].add_attribute("noalias")
            body(*arguments, **keywords)
            builder().ret_void()
        caller, here = Frame.stack[-1], builder().block
        slots = caller.prologue.alloca(INT64, max(len(frame.borrowed), 1))
        for index, value in enumerate(frame.borrowed):
            code = code_of(value)
            # What is known before the caller's loops is passed once, and not in every turn.
            with builder().goto_block(caller.body if code.parent is caller.body else here):
                builder().store(code, slot_of(builder(), slots, index, code.type))
        builder().call(frame.function, [slots])

    return call_stage
