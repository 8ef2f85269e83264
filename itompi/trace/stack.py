"""Going through things in reverse without holding them in memory."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from itompi.errors import RunError

T = TypeVar("T")


def in_reverse(items: Iterable[T], directory: Path) -> Iterator[T]:
    """They wait in a file that has no name, and so vanishes with the process."""
    with tempfile.TemporaryFile(dir=directory, buffering=0) as file:
        starts = []
        for item in items:
            starts.append(file.tell())
            try:
                with open(file.fileno(), "wb", closefd=False) as buffered:
                    pickle.dump(item, buffered, protocol=5)
            except OSError as error:
                raise RunError(f"cannot write a scratch file in {directory}: {error.strerror}") from None
        for start in reversed(starts):
            file.seek(start)
            with open(file.fileno(), "rb", closefd=False) as buffered:
                item = pickle.load(buffered)
            file.truncate(start)
            yield item
