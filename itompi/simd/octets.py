"""Between rows of eight numbers, anywhere in an array, and eight vectors that hold one column each."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from itompi.simd.lanes import LanesType, join, shuffle
from itompi.simd.memory import pointer_to, transpose_groups

OCTET = 8


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Each square of eight lanes by eight vectors. A round swaps one bit of the lane with that of the vector."""
    width, vectors = vectors[0].type.count, list(vectors)
    for bit in (4, 2, 1):
        for low in (number for number in range(OCTET) if not number & bit):
            pair = vectors[low], vectors[low + bit]
            vectors[low] = shuffle(builder, *pair, [width + n - bit if n & bit else n for n in range(width)])
            vectors[low + bit] = shuffle(builder, *pair, [width + n if n & bit else n + bit for n in range(width)])
    return vectors


def _rows(context: Any, builder: Any, signature: Any, values: Any, count: int, length: int = OCTET) -> list[Any]:
    """For the arguments (array, starts, at): a pointer to each row."""
    array, starts = signature.args[:2]
    places = [builder.add(values[2], ir.IntType(64)(row)) for row in range(count)]
    offsets = [builder.load(pointer_to(context, builder, starts, values[1], place)) for place in places]
    return [pointer_to(context, builder, array, values[0], offset, length) for offset in offsets]


def octet_gatherer(width: int) -> Any:
    """Make `gather(array, starts, at)`, which gives the columns of the rows that begin at `starts[at:][:width]`."""

    def gather(typing: Any, array: Any, starts: Any, at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            rows = [builder.load(row, align=4) for row in _rows(context, builder, signature, values, width)]
            columns = _transposed(builder, [join(builder, rows[first::OCTET]) for first in range(OCTET)])
            return context.make_tuple(builder, signature.return_type, columns)

        return types.UniTuple(LanesType(array.dtype, width), OCTET)(array, starts, types.int64), emit

    return intrinsic(gather)


@intrinsic
def scatter_octets(typing: Any, array: Any, starts: Any, at: Any, columns: Any) -> Any:
    """The reverse of such a `gather`."""
    assert columns.dtype.dtype == array.dtype and len(columns) == OCTET

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        joined = _transposed(builder, [builder.extract_value(values[3], column) for column in range(OCTET)])
        for row, pointer in enumerate(_rows(context, builder, signature, values, columns.dtype.count)):
            vector, first = joined[row % OCTET], row - row % OCTET
            builder.store(shuffle(builder, vector, vector, range(first, first + OCTET)), pointer, align=4)

    return types.void(array, starts, types.int64, columns), emit


def quartet_gatherer(width: int) -> Any:
    """The same `gather` for rows of four float32."""

    def gather(typing: Any, array: Any, starts: Any, at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            rows = [builder.load(row, align=4) for row in _rows(context, builder, signature, values, width, 4)]
            columns = transpose_groups(builder, [join(builder, rows[first::4]) for first in range(4)])
            return context.make_tuple(builder, signature.return_type, columns)

        return types.UniTuple(LanesType(types.float32, width), 4)(array, starts, types.int64), emit

    return intrinsic(gather)
