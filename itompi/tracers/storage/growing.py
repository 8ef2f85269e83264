"""Memory for the pool of pages, which has to grow without ever being there twice."""

import mmap
from contextlib import suppress

import numpy as np

_HUGE_PAGE = 1 << 21


def _fresh_memory(size: int) -> mmap.mmap:
    memory = mmap.mmap(-1, max(size, mmap.PAGESIZE), flags=mmap.MAP_PRIVATE)
    with suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memory


class GrowingTable:
    """Rows of float64 that cost no memory until touched."""

    def __init__(self, width: int) -> None:
        self._columns, self._memory = width, _fresh_memory(0)

    def resized(self, rows: int) -> np.ndarray:
        """Copy piece by piece. Remapping would need no copy, but it breaks up huge pages and so slows every pass."""
        old, self._memory = self._memory, _fresh_memory(8 * rows * self._columns)
        for start in reversed(range(0, len(old), _HUGE_PAGE)):
            piece = old[start : start + _HUGE_PAGE]
            if piece != bytes(len(piece)):
                self._memory[start : start + len(piece)] = piece
            with suppress(AttributeError, BufferError, SystemError, OSError):  # some systems cannot shrink it
                old.resize(max(start, mmap.PAGESIZE))
        return np.frombuffer(self._memory, count=rows * self._columns).reshape(rows, self._columns)
