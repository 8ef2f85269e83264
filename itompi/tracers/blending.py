"""Blending the table's rows round each particle, with weights that are already known.

This is the costliest loop of a move, and the best form of it depends on the registers. With AVX-512 one register
holds a row. Without it, three hold the two rows that are neighbours along z.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from itompi.simd.arrays import Column, Pointer
from itompi.simd.elementary import between, dot
from itompi.simd.jit import HAS_AVX512
from itompi.simd.shuffles import columns_of_rows, load_in_turn
from itompi.simd.values import Scalar, Vector, concatenate, full
from itompi.tracers.block import WIDTH, Columns

_TOGETHER = 4  # rows


class Corners(NamedTuple):
    """Of the cube of cells round each particle."""

    lowest: Column  # where its row starts
    fractions: Columns  # of the way along each axis
    weights: Columns  # of the four corners across the two `weighed` axes


class Rows(NamedTuple):
    """The table."""

    start: Pointer
    steps: Sequence[Scalar]  # to the next row along x and y
    length: int  # which is the step along z


# Takes where some particles are in the block, and the columns of their blended rows.
Keep = Callable[[Scalar, list[Vector]], None]


def _side_by_side(rows: Rows, corners: Corners, at: Scalar, axes: int) -> list[Vector]:
    """The blended rows of four particles."""
    lowest, (x_step, y_step) = corners.lowest.wide(_TOGETHER).each(at), rows.steps

    def corner(offset: Scalar) -> Vector:
        return concatenate([load_in_turn(rows.start + offset + start, rows.length) for start in lowest])

    def for_each_row(column: Column) -> Vector:
        return concatenate([full(rows.length, number, column.dtype) for number in column.wide(_TOGETHER).each(at)])

    if axes < 2:
        planes = [corner(offset) for offset in (0, x_step)[: axes + 1]]
    elif axes == 2:
        planes = [between(corner(x), corner(x + rows.length), for_each_row(corners.fractions[2])) for x in (0, x_step)]
    else:
        planes = [0, 0]
        for number, offset in enumerate((0, rows.length, y_step, y_step + rows.length)):
            weight = for_each_row(corners.weights[number])
            planes = [so_far + corner(offset + x) * weight for so_far, x in zip(planes, (0, x_step), strict=True)]
    blended = between(planes[0], planes[1], for_each_row(corners.fractions[0])) if axes else planes[0]
    return [blended[first : first + rows.length] for first in range(0, blended.width, rows.length)]


def _by_rows(rows: Rows, corners: Corners, at: Scalar, axes: int, keep: Keep) -> None:
    fours = [_side_by_side(rows, corners, at + first, axes) for first in range(0, WIDTH, _TOGETHER)]
    keep(at, columns_of_rows([row for four in fours for row in four]))


def _from_pairs(rows: Rows, corners: Corners, particle: Scalar, axes: int) -> Vector:
    """The blended row of one particle."""
    lowest, (x_step, y_step) = rows.start + corners.lowest.scalars[particle], rows.steps
    cells = Column(lowest, rows.length * (2 if axes > 1 else 1))
    along_x, _, along_z = (corners.fractions[axis].scalars[particle] for axis in range(3))
    if axes == 3:
        weights = [corners.weights[number].scalars[particle] for number in range(4)]
        blended = dot((cells[offset] for offset in (0, y_step, x_step, x_step + y_step)), weights)
    else:
        blended = between(cells[0], cells[x_step], along_x) if axes else cells[0]
    return between(blended[: rows.length], blended[rows.length :], along_z) if axes > 1 else blended


def _by_pairs(rows: Rows, corners: Corners, at: Scalar, axes: int, keep: Keep) -> None:
    for first in (at + more for more in range(0, WIDTH, _TOGETHER)):
        keep(first, columns_of_rows([_from_pairs(rows, corners, first + n, axes) for n in range(_TOGETHER)]))


class Form(NamedTuple):
    weighed: tuple[int, int]
    blend: Callable[[Rows, Corners, Scalar, int, Keep], None]  # a vector of particles, along so many axes


BY_ROWS, BY_PAIRS = Form((1, 2), _by_rows), Form((0, 1), _by_pairs)
FORM = BY_ROWS if HAS_AVX512 else BY_PAIRS
