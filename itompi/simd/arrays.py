"""Memory as vector code sees it. Offsets count elements and are not checked. A store converts, as NumPy's does."""

import math
from typing import Any, NamedTuple

from llvmlite import ir

from itompi.simd.control import either
from itompi.simd.values import (
    INT8,
    INT32,
    INT64,
    Frame,
    Scalar,
    Scope,
    Value,
    bit_length,
    builder,
    call_llvm,
    code_of,
    is_float,
    lanes_between,
    llvm_name,
    type_of,
)

CACHE_LINE = 64  # bytes


class Pointer:
    """A place in an array. A width of 0 stands for a scalar, and whole scalars are read as int64."""

    def __init__(self, address: Value) -> None:
        self.address, self.dtype = address, address.dtype.pointee

    def __add__(self, offset: Any) -> "Pointer":
        return Pointer(Value(builder().gep(code_of(self.address), [code_of(offset)])))

    @classmethod
    def at(cls, number: Scalar) -> "Pointer":
        """To the byte whose address is that number."""
        return cls(Value(builder().inttoptr(code_of(number), INT8.as_pointer())))

    def as_number(self) -> Scalar:
        return Value(builder().ptrtoint(code_of(self.address), INT64))

    def typed(self, width: int) -> Any:
        return builder().bitcast(code_of(self.address), type_of(self.dtype, width).as_pointer())

    def load(self, width: int = 0, count: Any = None) -> Any:
        """With a `count`, no more lanes than that are read, and the rest are 0."""
        kind = type_of(self.dtype, width)
        if count is not None:
            operands = [self.typed(width), INT32(1), code_of(lanes_between(0, count, width)), ir.Constant(kind, None)]
            return call_llvm(f"llvm.masked.load.{llvm_name(kind)}.p0", kind, operands)
        value = Value(builder().load(self.typed(width), align=1))
        if width or is_float(self.dtype):
            return value
        return Value(builder().zext(value.code, INT64)) if self.dtype == INT8 else value.astype(INT64)

    def store(self, value: Any, width: int = 0, count: Any = None) -> None:
        """A scalar fills `width` lanes. With a `count`, no more lanes than that are written."""
        width = width or getattr(value, "width", 0)
        code = code_of(value, self.dtype, width)

        def write_all() -> None:
            builder().store(code, self.typed(width), align=1)

        def write_first() -> None:
            operands = [code, self.typed(width), INT32(1), code_of(lanes_between(0, count, width))]
            call_llvm(f"llvm.masked.store.{llvm_name(code.type)}.p0", ir.VoidType(), operands)

        # Masked stores are slow on some processors, so only a row's tail uses one.
        either(count is None or count >= width, write_all, write_first, likely=True)

    def prefetch(self, level: int = 2, to_write: bool = False) -> None:
        """Start to bring this place, which may be anywhere, into the first or the second level of cache."""
        address = builder().bitcast(code_of(self.address), INT8.as_pointer())
        call_llvm("llvm.prefetch.p0", ir.VoidType(), [address, INT32(int(to_write)), INT32(4 - level), INT32(1)])

    @property
    def per_line(self) -> int:
        """The elements in a line of the cache."""
        return 8 * CACHE_LINE // bit_length(self.dtype)


class Column:
    """Consecutive numbers. `column[at]` reads or writes `width` of them, from that one on."""

    def __init__(self, start: Pointer, width: int) -> None:
        self.start, self.width, self.dtype = start, width, start.dtype

    def __add__(self, offset: Any) -> "Column":
        return Column(self.start + offset, self.width)

    def __getitem__(self, at: Any) -> Any:
        return (self.start + at).load(self.width)

    def __setitem__(self, at: Any, value: Any) -> None:
        (self.start + at).store(value, self.width)

    def wide(self, width: int) -> "Column":
        return Column(self.start, width)

    @property
    def scalars(self) -> "Column":
        return Column(self.start, 0)

    def each(self, at: Any) -> list[Scalar]:
        """The lanes of `column[at]`, read one by one, which is the quickest way to use them as offsets."""
        first = self.start + at
        return [(first + lane).load() for lane in range(self.width)]


class Array(NamedTuple):
    """A contiguous NumPy array."""

    data: Pointer
    shape: tuple[Any, ...]

    @property
    def size(self) -> Scalar:
        return math.prod(self.shape)

    def part(self, index: Any) -> "Array":
        """NumPy's `array[index]`, of several dimensions."""
        return Array(self.data + index * math.prod(self.shape[1:]), self.shape[1:])

    def flat(self, width: int = 0) -> Column:
        return Column(self.data, width)


def scratch(dtype: Any, length: int) -> Pointer:
    """Room on the stack until the present stage ends. It starts on a cache line, and may hold anything."""
    room = Frame.stack[-1].prologue.alloca(dtype, length)
    room.align = CACHE_LINE
    address = Value(room)
    address.scope, address.short_loop = Scope(), None  # it is made before any loop
    return Pointer(address)
