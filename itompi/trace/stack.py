"""Going through things in reverse without holding them in memory."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Generic, TypeVar

from itompi.errors import RunError

T = TypeVar("T")


class Stack(Generic[T]):
    """A rank's own items, in a file that has no name and so vanishes with the process."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._file = tempfile.TemporaryFile(dir=directory, buffering=0)  # noqa: SIM115 (`close` does)
        self._starts: list[int] = []

    def push(self, item: T) -> None:
        self._starts.append(self._file.seek(0, 2))
        try:
            with open(self._file.fileno(), "wb", closefd=False) as buffered:
                pickle.dump(item, buffered, protocol=5)
        except OSError as error:
            raise RunError(f"cannot write a scratch file in {self._directory}: {error.strerror}") from None

    def drain(self) -> Iterator[T]:
        """The items from last to first. The stack is closed afterwards."""
        with self._file:
            while self._starts:
                start = self._file.seek(self._starts.pop())
                with open(self._file.fileno(), "rb", closefd=False) as buffered:
                    item = pickle.load(buffered)
                self._file.truncate(start)
                yield item

    def close(self) -> None:
        self._file.close()


def in_reverse(items: Iterable[T], directory: Path) -> Iterator[T]:
    stack: Stack[T] = Stack(directory)
    try:
        for item in items:
            stack.push(item)
        yield from stack.drain()
    finally:
        stack.close()
