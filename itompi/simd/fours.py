"""Vectors whose lanes go in fours, each four being one row of a table, such as a particle's x, y, z and time."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, LanesType, join, minimum, shuffle


def _row_pointers(context: Any, builder: Any, signature: Any, values: Any, rows: int) -> list[Any]:
    """For the arguments (array, starts, at, shift): where each row begins, `shift` after `starts[at + row]`."""
    array, starts = (context.make_array(signature.args[n])(context, builder, values[n]).data for n in (0, 1))
    four = ir.VectorType(context.get_data_type(signature.args[0].dtype), 4).as_pointer()
    first, shifted = builder.gep(starts, [values[2]]), builder.gep(array, [values[3]])
    offsets = [builder.load(builder.gep(first, [ir.IntType(64)(row)])) for row in range(rows)]
    return [builder.bitcast(builder.gep(shifted, [offset]), four) for offset in offsets]


def gatherer(rows: int) -> Any:
    """Make `gather(array, starts, at, shift)`, which reads four elements at each of `starts[at:][:rows] + shift`."""

    def gather(typing: Any, array: Any, starts: Any, at: Any, shift: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = _row_pointers(context, builder, signature, values, rows)
            return join(builder, [builder.load(pointer, align=4) for pointer in pointers])

        return LanesType(array.dtype, 4 * rows)(array, starts, types.int64, types.int64), emit

    return intrinsic(gather)


@intrinsic
def scatter(typing: Any, array: Any, starts: Any, at: Any, shift: Any, vector: Any) -> Any:
    """The reverse of `gather`."""
    assert vector.dtype == array.dtype

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for row, pointer in enumerate(_row_pointers(context, builder, signature, values, vector.count // 4)):
            builder.store(shuffle(builder, values[4], values[4], range(4 * row, 4 * row + 4)), pointer, align=4)

    return types.void(array, starts, types.int64, types.int64, vector), emit


@intrinsic
def in_every_four(typing: Any, like: Any, four: Any) -> Any:
    """A vector that repeats a tuple of four numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = ir.Constant(context.get_value_type(LanesType(like.dtype, 4)), ir.Undefined)
        for index, given in enumerate(four):
            number = context.cast(builder, builder.extract_value(values[1], index), given, like.dtype)
            row = builder.insert_element(row, number, ir.IntType(32)(index))
        return shuffle(builder, row, row, [0, 1, 2, 3] * (like.count // 4))

    return like(like, four), emit


def _rearranger(order: Callable[[int], list[int]]) -> Any:
    def rearrange(typing: Any, vector: Any) -> Any:
        chosen = order(vector.count)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return shuffle(builder, values[0], values[0], chosen)

        return LanesType(vector.dtype, len(chosen))(vector), emit

    return intrinsic(rearrange)


_swap_neighbours = _rearranger(lambda count: [lane ^ 1 for lane in range(count)])
_swap_pairs = _rearranger(lambda count: [lane ^ 2 for lane in range(count)])
_even_lanes = _rearranger(lambda count: list(range(0, count, 2)))
_odd_lanes = _rearranger(lambda count: list(range(1, count, 2)))


@inline
def least_of_four(x: Lanes) -> Lanes:
    """Each four's least value, in all of its lanes."""
    x = minimum(x, _swap_neighbours(x))
    return minimum(x, _swap_pairs(x))


@inline
def sums_of_fours(x: Lanes) -> Lanes:
    """A vector a quarter as long."""
    pairs = _even_lanes(x) + _odd_lanes(x)
    return _even_lanes(pairs) + _odd_lanes(pairs)


@inline
def columns_of_fours(x: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    even, odd = _even_lanes(x), _odd_lanes(x)
    return _even_lanes(even), _even_lanes(odd), _odd_lanes(even), _odd_lanes(odd)
