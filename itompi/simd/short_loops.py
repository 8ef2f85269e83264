"""Cutting one long loop into several short ones, whose turns the processor can overlap."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from itompi.simd.arrays import Column, scratch
from itompi.simd.control import loop
from itompi.simd.values import Frame, Scalar, Value, builder


class _ShortLoop:
    def __init__(self, count: Scalar, most: int, width: int) -> None:
        self._frame, self._most, self._turns = Frame.stack[-1], most, loop(0, count, width)
        self._kept: dict[int, tuple[Value, Column]] = {}
        self._frame.short_loop = self
        self.at = next(self._turns)

    def end(self) -> None:
        self._last_block = builder().block
        next(self._turns, None)
        self._frame.short_loop = None

    def recall(self, value: Value) -> Value:
        """One of this loop's values, as it was in the same turn."""
        later = self._frame.short_loop
        if value is self.at:
            return later.at
        if id(value) not in self._kept:
            self._frame.short_loop, self.at.scope.is_open = self, True
            with builder().goto_block(self._last_block):
                column = Column(scratch(value.dtype, self._most), value.width)
                column[self.at] = value
            self._frame.short_loop, self.at.scope.is_open = later, False
            self._kept[id(value)] = value, column
        return self._kept[id(value)][1][later.at]


@contextmanager
def short_loops(count: Scalar, most: int, width: int) -> Iterator[tuple[Scalar, Callable[[], None]]]:
    """`with short_loops(...) as (at, split)` is `for at in loop(0, count, width)`, for a count of up to `most`.

    Each `split()` ends the loop and begins another. Numbers that are used after it wait in scratch meanwhile.
    """
    loops = [_ShortLoop(count, most, width)]

    def split() -> None:
        loops[-1].end()
        loops.append(_ShortLoop(count, most, width))

    yield loops[0].at, split
    loops[-1].end()
