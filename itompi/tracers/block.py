"""One block of particles, as columns that vector loops run along, and the scratch that goes with it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from itompi.rng.draws import BUNDLE, draw_bundle
from itompi.simd.arrays import CACHE_LINE, Column, Pointer, scratch
from itompi.simd.control import as_long_as, either, loop, when
from itompi.simd.memory import aligned_zeros
from itompi.simd.values import FLOAT32, FLOAT64, INT32, Scalar
from itompi.tracers.rows import RECORD

# Random numbers are dealt block by block, so this size is part of what a seed means.
BLOCK, WIDTH = 256, 16
SPAN = BLOCK + WIDTH  # of a column, with room for its last vector to overshoot
# Where each group of a block's columns starts. `Block` says what they hold.
START, END, FATE, ELAPSED, _LENGTH = (SPAN * column for column in (0, RECORD, RECORD + 3, RECORD + 4, RECORD + 5))

# In `upcoming`: a run of cache lines for each vector of the next block's records, and half as many of the table.
# Then the extra columns that go with each run, the bytes that those have for each line of it, and the lines asked for.
RUN, NEXT_RECORDS, NEXT_CELLS = 8, 0, BLOCK // WIDTH
_RUNS, NEXT_EXTRAS = NEXT_CELLS + NEXT_CELLS // 2, NEXT_CELLS + WIDTH
EXTRA_BYTES, ASKED = NEXT_EXTRAS + NEXT_CELLS, NEXT_EXTRAS + NEXT_CELLS + 1


class Columns:
    """Several of one type. `columns[n]` is one, and n may be known only at run time."""

    def __init__(self, start: Pointer, stride: Any = SPAN) -> None:
        self.start, self._stride = start, stride

    def __getitem__(self, number: Any) -> Column:
        return Column(self.start + number * self._stride, WIDTH)


def new_columns(count: int, dtype: Any = FLOAT32) -> Columns:
    """Scratch with a number for each particle of a block. It lasts until the present stage ends."""
    return Columns(scratch(dtype, count * SPAN))


def new_column(dtype: Any = FLOAT32) -> Column:
    return new_columns(1, dtype)[0]


def whole_vectors(count: Scalar) -> Scalar:
    """The lanes that so many particles take up."""
    return (count + (WIDTH - 1)) & -WIDTH


class Block(NamedTuple):
    """A thread's own. Its methods are for vector code."""

    columns: Any
    destinations: Any  # the bin where each particle lands
    slots: Any  # and where in the pool it is filed
    upcoming: Any  # addresses that will soon be needed

    @property
    def start(self) -> Columns:
        """x, y, z and id."""
        return Columns(self.columns.data + START)

    @property
    def end(self) -> Columns:
        """x, y and z after the move."""
        return Columns(self.columns.data + END)

    @property
    def fate(self) -> Column:
        """0, EXITED, UNFINISHED or ABSORBED."""
        return Column(self.columns.data + FATE, WIDTH)

    @property
    def elapsed(self) -> Column:
        """How much of the move had passed when that fate was met."""
        return Column(self.columns.data + ELAPSED, WIDTH)

    @property
    def outcome(self) -> list[Column]:
        return [self.end[0], self.end[1], self.end[2], self.fate, self.elapsed]

    def spare(self) -> "Block":
        """Another in scratch, for some of the particles."""
        return self.with_columns(scratch(FLOAT64, _LENGTH))

    def with_columns(self, start: Pointer) -> "Block":
        return self._replace(columns=self.columns._replace(data=start))

    def pad(self, count: Scalar) -> None:
        """Fill the last vector with copies of the first particle, so that every lane is somewhere valid."""
        for column in range(RECORD):
            self.start[column][count] = self.start[column].scalars[0]

    def fetch(self, pairs: int) -> None:
        """Ask memory for the next one, two or four pairs of `upcoming` lines.

        A burst of requests would stall, so the loops of a move share them out: six pairs for each vector are all.
        """
        upcoming = self.upcoming.flat()
        asked = upcoming[ASKED] & (-2 * pairs)
        with when(asked < _RUNS * RUN, likely=True):
            run, first = divmod(asked, RUN)
            for line in range(2 * pairs):
                (Pointer.at(upcoming[run]) + (first + line) * CACHE_LINE).prefetch()
            upcoming[ASKED], per_line = asked + 2 * pairs, upcoming[EXTRA_BYTES]
            with when((per_line > 0) & (run < NEXT_CELLS)):
                for byte in loop(first * per_line, (first + 2 * pairs) * per_line, CACHE_LINE):
                    (Pointer.at(upcoming[NEXT_EXTRAS + run]) + byte).prefetch()

    def fetch_the_rest(self) -> None:
        for _ in as_long_as(lambda: self.upcoming.flat()[ASKED] < _RUNS * RUN):
            self.fetch(RUN // 2)

    def vectors(self, count: Scalar, fetching: int, width: int = WIDTH) -> Iterator[Scalar]:
        """Where each vector starts. Meanwhile, `fetch` so many pairs for every WIDTH particles."""
        for at in loop(0, count, width):
            self.fetch(fetching * width // WIDTH)
            yield at


def make_block() -> Block:
    whole = aligned_zeros(SPAN, np.int32), aligned_zeros(SPAN, np.int64), aligned_zeros(ASKED + 1, np.int64)
    return Block(aligned_zeros(_LENGTH), *whole)


class Group(NamedTuple):
    """The particles in a block. They all start in one plane. Its methods are for vector code."""

    count: Any  # type: ignore[assignment]  # hides tuple.count
    plane: Any  # of this slab
    is_resumed: Any  # they have made part of the move already
    bundles: Any
    bundle: Any  # the random substreams that are theirs
    carried: Any  # a row for each, which ends with its tallies

    def draw(self, columns: Scalar, most: int, dtype: Any = FLOAT32, is_coarse: Scalar = False) -> Columns:
        """So many columns of uniform numbers, or as int32 of random bits. `most` is known while compiling.

        Coarse numbers have 16 bits, which are enough for a kick. So one draw serves two.
        """
        draws, stride = new_columns(most, dtype)[0], (self.count + (BUNDLE - 1)) & -BUNDLE

        def in_halves() -> None:
            bits, pairs = new_columns((most + 1) // 2, INT32)[0], (stride * columns // BUNDLE + 1) // 2 * BUNDLE
            draw_bundle(self.bundles, self.bundle, bits.start, pairs)
            for at in loop(0, pairs, WIDTH):
                for half, word in enumerate((bits[at], bits[at] >> 16)):
                    draws[2 * at + half * WIDTH] = (word & 0xFFFF).astype(FLOAT32) * 2.0**-16 + 2.0**-17

        with when(columns > 0):
            either(is_coarse, in_halves, lambda: draw_bundle(self.bundles, self.bundle, draws.start, stride * columns))
        return Columns(draws.start, stride)
