"""Between rows, as tables hold them, and columns, as arithmetic wants them. A column has a lane for each row.

Processors' own gathers fetch one number at a time, so whole rows are loaded and then transposed.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from itompi.simd.arrays import Column, Pointer
from itompi.simd.jit import HAS_AVX512
from itompi.simd.values import (
    FLOAT32,
    FLOAT64,
    INT8,
    INT32,
    Scalar,
    Value,
    Vector,
    bit_length,
    builder,
    call_llvm,
    code_of,
    concatenate,
    elementwise,
    full_like,
    llvm_name,
    mask_bits,
    shuffle,
)


def _transposed_pieces(vectors: Sequence[Vector]) -> list[Vector]:
    """Each 128-bit square of two float64 vectors or four float32 ones. That is cheap on every instruction set."""
    size, width = len(vectors), vectors[0].width

    def mix(a: Vector, b: Vector, pattern: tuple[int, ...]) -> Vector:
        return shuffle(
            a, b, (start + p % size + width * (p // size) for start in range(0, width, size) for p in pattern)
        )

    if size == 2:
        return [mix(vectors[0], vectors[1], pattern) for pattern in ((0, 2), (1, 3))]
    halves = [[mix(vectors[n], vectors[n + 1], p) for n in (0, 2)] for p in ((0, 4, 1, 5), (2, 6, 3, 7))]
    return [mix(a, b, pattern) for a, b in halves for pattern in ((0, 1, 4, 5), (2, 3, 6, 7))]


def transposed(vectors: Sequence[Vector]) -> list[Vector]:
    """Each square of as many lanes as there are vectors. A round swaps one bit of the lane with that of the vector."""
    width, result = vectors[0].width, list(vectors)
    if len(vectors) * bit_length(vectors[0].dtype) == 128:
        return _transposed_pieces(vectors)
    for bit in (1 << power for power in reversed(range(len(vectors).bit_length() - 1))):
        for low in (number for number in range(len(vectors)) if not number & bit):
            a, b = result[low], result[low + bit]
            result[low] = shuffle(a, b, (width + n - bit if n & bit else n for n in range(width)))
            result[low + bit] = shuffle(a, b, (width + n if n & bit else n + bit for n in range(width)))
    return result


def _piece(length: int, dtype: Any, rows: int) -> int:
    """How much of a row goes in one load or store."""
    sizes = (8, 4, 2, 1) if HAS_AVX512 or dtype != FLOAT64 else (8, 2, 1)
    return next(size for size in sizes if length % size == 0 and size <= rows)


def gather_rows(table: Pointer, starts: Sequence[Scalar], length: int) -> list[Vector]:
    """The columns of the rows that begin at `starts`. Those that are not used cost little."""
    size, rows = _piece(length, table.dtype, len(starts)), [table + start for start in starts]
    columns: list[Vector] = []
    for first in range(0, length, size):
        pieces = [(row + first).load(size) for row in rows]
        columns += transposed([concatenate(pieces[row::size]) for row in range(size)])
    return columns


def scatter_rows(table: Pointer, starts: Sequence[Scalar], columns: Sequence[Vector]) -> None:
    """The reverse. Where rows coincide, the last one stays."""
    columns = [column.astype(table.dtype) for column in columns]
    if HAS_AVX512 and table.dtype == FLOAT64 and len(columns) == 4 and len(starts) % 8 == 0:
        for first in range(0, len(starts), 8):
            for row, record in enumerate(_eight_records([column[first : first + 8] for column in columns])):
                (table + starts[first + row]).store(record)
        return
    size = _piece(len(columns), table.dtype, len(starts))
    squares = {first: transposed(columns[first : first + size]) for first in range(0, len(columns), size)}
    for row, start in enumerate(starts):
        for first, square in squares.items():
            (table + start + first).store(square[row % size][row - row % size : row - row % size + size])


def _eight_records(columns: Sequence[Vector]) -> list[Vector]:
    xy, zw = transposed(columns[:2]), transposed(columns[2:])
    records: dict[int, Vector] = {}
    for row in (0, 1, 4, 5):
        pair = code_of(shuffle(xy[row % 2], zw[row % 2], (row - row % 2 + n for n in (0, 1, 8, 9, 2, 3, 10, 11))))
        # LLVM would merge the shuffles before and after this into twice as many.
        kept = Value(builder().asm(ir.FunctionType(pair.type, [pair.type]), "", "=v,0", [pair], side_effect=False))
        records |= {row: kept[:4], row + 2: kept[4:]}
    return [records[row] for row in range(8)]


def load_records(first: Pointer, count: int) -> list[Vector]:
    """The columns of consecutive rows of four float64."""
    if not HAS_AVX512:
        return gather_rows(first, range(0, 4 * count, 4), 4)
    eights = []
    for start in range(0, 4 * count, 32):
        pairs = [(first + start + 8 * pair).load(8) for pair in range(4)]
        orders = (0, 4, 8, 12, 1, 5, 9, 13), (2, 6, 10, 14, 3, 7, 11, 15)
        mixed = [[shuffle(pairs[n], pairs[n + 1], order) for n in (0, 2)] for order in orders]
        halves = (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)
        eights.append([shuffle(a, b, half) for a, b in mixed for half in halves])
    return [concatenate(parts) for parts in zip(*eights, strict=True)]


def columns_of_rows(rows: Sequence[Vector]) -> list[Vector]:
    """Of four float32 rows that are already in registers, or of sixteen that have sixteen lanes."""
    squares = [transposed(rows[first : first + 4]) for first in range(0, len(rows), 4)]
    if len(rows) == 4:
        return [square[first : first + 4] for first in range(0, rows[0].width, 4) for square in squares[0]]
    assert len(rows) == rows[0].width == 16 and rows[0].dtype == FLOAT32

    def quarters(a: Vector, b: Vector, chosen: tuple[int, ...]) -> Vector:
        return shuffle(a, b, (4 * quarter + lane for quarter in chosen for lane in range(4)))

    # Quarter q of squares[n][c] is now quarter n of column 4q + c.
    columns = {}
    for column, (a, b, c, d) in enumerate(zip(*squares, strict=True)):
        for first, halves in ((0, (0, 1, 4, 5)), (2, (2, 3, 6, 7))):
            upper, lower = quarters(a, b, halves), quarters(c, d, halves)
            columns[4 * first + column] = quarters(upper, lower, (0, 2, 4, 6))
            columns[4 * first + 4 + column] = quarters(upper, lower, (1, 3, 5, 7))
    return [columns[number] for number in range(16)]


def side_by_side(formula: Callable[..., Any], *arguments: Sequence[Vector]) -> list[Any]:
    """`list(map(formula, *arguments))` for three or four, with their steps interleaved to hide each one's latency."""
    if not HAS_AVX512:  # there are too few registers
        return list(map(formula, *arguments))
    count, width = len(arguments[0]), arguments[0][0].width
    found = formula(*(concatenate([*vectors, vectors[0]][:4]) for vectors in arguments))
    parts = [slice(number * width, (number + 1) * width) for number in range(count)]
    return [tuple(each[part] for each in found) if isinstance(found, tuple) else found[part] for part in parts]


def load_in_turn(place: Pointer, width: int) -> Vector:
    """A load that keeps its place among such loads.

    LLVM would finish one row's chain of sums before it began the next, which leaves the processor waiting.
    """
    load = builder().load(pointer := place.typed(width), align=1)
    text = f"load volatile {load.type}, {pointer.type} {pointer.get_reference()}, align 1\n"
    load.descr = lambda lines: lines.append(text)
    return Value(load)


def sum_of_lanes(vector: Vector) -> Scalar:
    """By pairs, so that the order is the same on every processor."""
    while vector.width > 1:
        vector = vector[::2] + vector[1::2]
    return vector[0]


def trues_up_to(mask: Vector) -> Vector:
    """In each lane, how many are true up to and including it, as int32."""
    sums = mask.astype(INT32 if HAS_AVX512 else INT8)  # shifts are cheap within one register
    for shift in (1 << power for power in range(mask.width.bit_length() - 1)):
        sums = sums + shuffle(full_like(sums, 0), sums, range(mask.width - shift, 2 * mask.width - shift))
    return sums.astype(INT32)


def store_kept(targets: Sequence[Column], vectors: Sequence[Vector], mask: Vector) -> None:
    """Write the true lanes of vectors of sixteen 32-bit numbers side by side.

    What follows them, up to a whole vector, may be anything.
    """
    if HAS_AVX512:
        for target, vector in zip(targets, vectors, strict=True):
            name = f"llvm.x86.avx512.mask.compress.{llvm_name(vector.code.type)}"
            target[0] = call_llvm(name, vector.code.type, [code_of(vector), code_of(vector), code_of(mask)])
        return
    for lane in range(mask.width):
        place = elementwise("ctpop", mask_bits(mask) & ((1 << lane) - 1))
        for target, vector in zip(targets, vectors, strict=True):
            target.scalars[place] = vector[lane]
