"""Where the sweep keeps its scratch data.

A plane is cut into tiles that stay in cache. Scratch is made of *rows*: a row holds each slot of up to 64 or 128
cells along z, with two ghost cells on each side, at a fixed stride.

    column    0 ... 6 | 7   8  | 9 ... 136 | 137  138 | ... 143
    cell       unused | -2  -1 | 0 ... 127 | 128  129 | unused

If the loops over a row start at cell 0, all of it is one column to the left, so that they align.
Rows that are needed again later are in *rings*, which turn by one row as the sweep goes from row to row.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from itompi.gas.state import GHOSTS
from itompi.mesh import Mesh
from itompi.simd.arrays import CACHE_LINE, Array, Pointer
from itompi.simd.control import Variable, loop
from itompi.simd.jit import DOUBLES_PER_REGISTER
from itompi.simd.values import Value, where

LINE = CACHE_LINE // 8  # cells
WIDTH = DOUBLES_PER_REGISTER
RUN = 64  # the cells in a row of a one-dimensional grid
ALIGNED = LINE  # the column of cell 0 in rows whose loops start there


# Long rows have fewer ghost cells for their length. But the processor fetches on past the end of a row, so short ones
# are quicker if they lie close together. A kernel is compiled for one of these.
SHORT_ROW, LONG_ROW = 64, 128
# A tile's planes must fit in the second-level cache.
MOST_ROWS, _MOST_CELLS = 22, 1664


def make_tiles(mesh: Mesh, row_cells: int) -> np.ndarray:
    """Rows of (first y, rows, first z, cells). They depend on the grid alone, never on the slab."""
    _, ny, nz = mesh.cells
    bands = -(-ny // min(MOST_ROWS, _MOST_CELLS // min(nz, row_cells)))
    edges = [band * ny // bands for band in range(bands + 1)]
    tiles = [
        (edges[band], edges[band + 1] - edges[band], k, min(row_cells, nz - k))
        for band in range(bands)
        for k in range(0, nz, row_cells)
    ]
    return np.array(tiles, np.int64)


class Row:
    """A vector of cells: `row[slot]` reads or writes one of their slots, and `row + k` is k cells along z."""

    def __init__(self, start: Pointer, stride: Any = 0, width: int = WIDTH) -> None:
        self.start, self.stride, self.width = start, stride, width

    def __add__(self, cells: Any) -> "Row":
        return Row(self.start + cells, self.stride, self.width)

    def __getitem__(self, slot: Any) -> Any:
        return (self.start + slot * self.stride).load(self.width)

    def __setitem__(self, slot: Any, value: Any) -> None:
        self.put(slot, value, None)

    def put(self, slot: Any, value: Any, count: Any) -> None:
        """Write no more than `count` cells."""
        (self.start + slot * self.stride).store(value, self.width, count)

    def wide(self, width: int) -> "Row":
        return Row(self.start, self.stride, width)

    def prefetch(self, slot: Any, level: int = 2) -> None:
        (self.start + slot * self.stride).prefetch(level)


def row_of(array: Array, plane: Any, j: Any, k: Any) -> Row:
    """In an array of [slot, plane with ghosts, y, z]."""
    _, planes, ny, nz = array.shape
    return Row(array.data + (((plane + GHOSTS) * ny + j) * nz + k), planes * ny * nz)


def choose_row(condition: Any, if_true: Row, if_false: Row) -> Row:
    start = Pointer(where(condition, if_true.start.address, if_false.start.address))
    is_alike = if_true.stride is if_false.stride
    return Row(start, if_true.stride if is_alike else where(condition, if_true.stride, if_false.stride))


def copy_cell(source: Row, target: Row, slots: Iterable[Any]) -> None:
    for slot in slots:
        target.wide(0)[slot] = source.wide(0)[slot]


def vectors(count: Any, first: Any = 0, width: int = WIDTH) -> Iterator[Any]:
    """Where each vector starts, from cell `first` up to cell `count`."""
    return loop(first, count, width)


def vectors_ahead(count: Any, first: Any, formula: Callable[[Any], Any]) -> Iterator[tuple[Any, Any]]:
    """The same, each with `formula(k)`. That is worked out one turn early, so that nothing waits for it."""
    ready = Variable(formula(first))
    for k in vectors(count, first):
        value, ready.value = ready.value, formula(k + WIDTH)
        yield k, value


class Stencil(NamedTuple):
    """A row and its neighbours along each axis. Along an absent axis, a row is its own neighbour."""

    here: Row
    behind: tuple[Row, ...]
    ahead: tuple[Row, ...]

    def shifted(self, k: Any) -> "Stencil":
        return Stencil(self.here + k, tuple(row + k for row in self.behind), tuple(row + k for row in self.ahead))


class Ring:
    """Records of named rows. `back(n, name)` is a row as it was written n turns ago."""

    def __init__(self, start: Pointer, rows: dict[str, tuple[Any, Any]], length: Any, stride: int) -> None:
        """`rows` gives each row's number of slots and the column of its cell 0. Every row also has a slot -1."""
        self._columns, self._record, self._stride = {}, 0, stride
        for name, (slots, column) in rows.items():
            self._columns[name] = self._record + (stride + column)
            self._record = self._record + (slots + 1) * stride
        self._start, self.size, self._cursor = start, self._record * length, Variable(0)

    def turn(self) -> None:
        moved = self._cursor.value + self._record
        self._cursor.value = where(moved == self.size, 0, moved)

    def back(self, turns: Any, name: str) -> Row:
        at: Value = self._cursor.value - turns * self._record
        return Row(self._start + (where(at < 0, at + self.size, at) + self._columns[name]), self._stride)
