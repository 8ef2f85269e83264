"""Vectors that hold rows of a float32 table, and turning such rows into columns."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from itompi.simd.lanes import LanesType, join, shuffle, spread
from itompi.simd.memory import pointer_to, transpose_groups

ROWS, _LENGTH = 4, 16
_ROW, _ALL_ROWS = LanesType(types.float32, _LENGTH), LanesType(types.float32, ROWS * _LENGTH)


def _elements(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> list[Any]:
    return [builder.load(pointer_to(context, builder, kind, array, builder.add(at, at.type(n)))) for n in range(ROWS)]


def _load_in_turn(builder: Any, pointer: Any) -> Any:
    """LLVM would finish one row's chain of sums before it began the next, which leaves the processor waiting."""
    load = builder.load(pointer, align=4)
    text = f"load volatile {load.type}, {pointer.type} {pointer.get_reference()}, align 4\n"
    load.descr = lambda lines: lines.append(text)
    return load


@intrinsic
def load_rows(typing: Any, table: Any, starts: Any, at: Any, shift: Any) -> Any:
    """The rows that begin `shift` after each of `starts[at:][:4]`, in 16 lanes each."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shifted, row = pointer_to(context, builder, table, values[0], values[3]), context.get_value_type(_ROW)
        pointers = [builder.gep(shifted, [start]) for start in _elements(context, builder, starts, *values[1:3])]
        return join(builder, [_load_in_turn(builder, builder.bitcast(each, row.as_pointer())) for each in pointers])

    return _ALL_ROWS(table, starts, types.int64, types.int64), emit


@intrinsic
def one_for_each_row(typing: Any, array: Any, at: Any) -> Any:
    """`array[at:][:4]`, each in all the lanes of its row."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = _elements(context, builder, array, *values)
        return join(builder, [spread(context, builder, number, array.dtype, _ROW) for number in numbers])

    return _ALL_ROWS(array, types.int64), emit


@intrinsic
def columns_of_rows(typing: Any, fours: Any) -> Any:
    """The 16 columns of four vectors of rows. Those that are not used cost nothing."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def quarters(a: Any, b: Any, chosen: tuple[int, ...]) -> Any:
            return shuffle(builder, a, b, [4 * quarter + lane for quarter in chosen for lane in range(4)])

        squares = []
        for four in (builder.extract_value(values[0], n) for n in range(ROWS)):
            rows = [shuffle(builder, four, four, range(n * _LENGTH, (n + 1) * _LENGTH)) for n in range(ROWS)]
            squares.append(transpose_groups(builder, rows))
        # Quarter q of squares[n][c] is now quarter n of column 4q + c.
        columns = {}
        for column, (a, b, c, d) in enumerate(zip(*squares, strict=True)):
            for first, halves in ((0, (0, 1, 4, 5)), (2, (2, 3, 6, 7))):
                upper, lower = quarters(a, b, halves), quarters(c, d, halves)
                columns[4 * first + column] = quarters(upper, lower, (0, 2, 4, 6))
                columns[4 * first + 4 + column] = quarters(upper, lower, (1, 3, 5, 7))
        return context.make_tuple(builder, signature.return_type, [columns[n] for n in range(_LENGTH)])

    return types.UniTuple(_ROW, _LENGTH)(fours), emit


@intrinsic
def halves(typing: Any, pair: Any) -> Any:
    """The two rows that a vector holds."""
    length = pair.count // 2

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [shuffle(builder, values[0], values[0], range(first, first + length)) for first in (0, length)]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(LanesType(pair.dtype, length), 2)(pair), emit


@intrinsic
def columns_of_four_rows(typing: Any, rows: Any) -> Any:
    """Of four vectors that hold one row each."""
    length = rows.dtype.count

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        squares = transpose_groups(builder, [builder.extract_value(values[0], n) for n in range(ROWS)])
        parts = [range(first, first + ROWS) for first in range(0, length, ROWS)]
        columns = [shuffle(builder, square, square, part) for part in parts for square in squares]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(LanesType(rows.dtype.dtype, ROWS), length)(rows), emit
