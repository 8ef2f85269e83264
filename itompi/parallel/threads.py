"""The threads of one rank. Kernels release the GIL, and only the main thread calls MPI."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from numbers import Integral
from typing import Any, TypeVar

from itompi.errors import InputError

T = TypeVar("T")


class Team:
    def __init__(self, size: Any = 1) -> None:
        if not isinstance(size, Integral) or size < 1:
            raise InputError(f"threads must be a whole number of at least 1, not {size!r}")
        self.size: int = int(size)
        self._pool: ThreadPoolExecutor = ThreadPoolExecutor(max(self.size - 1, 1), "itompi")

    def run(self, work: Callable[[int], T]) -> list[T]:
        """Call `work(member)` for every member at once."""
        if self.size == 1:
            return [work(0)]
        others = [self._pool.submit(work, member) for member in range(1, self.size)]
        try:
            first = work(0)
        finally:
            wait(others)
        return [first, *(future.result() for future in others)]

    def share(self, member: int, first: int, last: int) -> tuple[int, int]:
        """A member's even share of a range."""
        count = last - first
        return first + member * count // self.size, first + (member + 1) * count // self.size
