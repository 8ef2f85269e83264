"""Between records of four float64, as memory holds them, and four vectors, as arithmetic wants them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from itompi.simd.jit import HAS_AVX512
from itompi.simd.lanes import LanesType, join, shuffle
from itompi.simd.memory import load_transposed, pointer_to, store_transposed, transpose_groups

_FIRST_TWO, _LAST_TWO = (0, 4, 8, 12, 1, 5, 9, 13), (2, 6, 10, 14, 3, 7, 11, 15)
_HALVES = (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)


def _eight_records(builder: Any, pairs: list[Any]) -> list[Any]:
    """The columns of four registers that hold two records each."""
    mixed = [[shuffle(builder, pairs[n], pairs[n + 1], order) for n in (0, 2)] for order in (_FIRST_TWO, _LAST_TWO)]
    return [shuffle(builder, a, b, half) for a, b in mixed for half in _HALVES]


def record_loader(width: int) -> Any:
    """Make `load_records(array, index)`, which gives the columns of `width` consecutive records."""

    def load_records(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            start = values[1]
            if HAS_AVX512:
                places = [builder.add(start, start.type(offset)) for offset in range(0, 4 * width, 8)]
                pairs = [builder.load(pointer_to(context, builder, array, values[0], at, 8), align=8) for at in places]
                eights = [_eight_records(builder, pairs[n : n + 4]) for n in range(0, len(pairs), 4)]
                columns = [join(builder, list(parts)) for parts in zip(*eights, strict=True)]
            else:
                columns = load_transposed(context, builder, array, values[0], start, start.type(4), width)
            return context.make_tuple(builder, signature.return_type, columns)

        return types.UniTuple(LanesType(array.dtype, width), 4)(array, types.int64), emit

    return intrinsic(load_records)


def _as_it_is(builder: Any, register: Any) -> Any:
    """LLVM would merge the shuffles before and after this into twice as many."""
    return builder.asm(ir.FunctionType(register.type, [register.type]), "", "=v,0", [register], side_effect=False)


def _records_of(builder: Any, columns: list[Any]) -> dict[int, Any]:
    """Turn four columns of eight lanes into eight records, keyed by their lane."""
    xy, zw = transpose_groups(builder, columns[:2]), transpose_groups(builder, columns[2:])
    records: dict[int, Any] = {}
    for row in (0, 1, 4, 5):
        order = [row - row % 2 + lane for lane in (0, 1, 8, 9, 2, 3, 10, 11)]
        pair = _as_it_is(builder, shuffle(builder, xy[row % 2], zw[row % 2], order))
        records |= {row + 2 * half: shuffle(builder, pair, pair, range(4 * half, 4 * half + 4)) for half in (0, 1)}
    return records


@intrinsic
def scatter_records(typing: Any, array: Any, numbers: Any, index: Any, columns: Any) -> Any:
    """Write four vectors as records, whose numbers start at `numbers[index]`."""
    assert numbers.dtype == types.int64

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vectors, integer = [builder.extract_value(values[3], column) for column in range(4)], values[2].type
        for first in range(0, columns.dtype.count, 8):
            # Addresses are read first, because a load may have to wait for those of earlier stores.
            places = [builder.add(values[2], integer(first + row)) for row in range(8)]
            found = [builder.load(pointer_to(context, builder, numbers, values[1], at)) for at in places]
            starts = [builder.mul(number, integer(4)) for number in found]
            eight = [shuffle(builder, vector, vector, range(first, first + 8)) for vector in vectors]
            if HAS_AVX512:
                for row, record in sorted(_records_of(builder, eight).items()):
                    builder.store(record, pointer_to(context, builder, array, values[0], starts[row], 4), align=8)
            else:
                store_transposed(context, builder, array, values[0], starts, eight)

    return types.void(array, numbers, types.int64, columns), emit
