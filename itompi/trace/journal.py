"""The samples of paths and the exits of a trace, kept on disk until it ends and they can be put in order of time.

Each start or resume adds a *segment*, which has a file for each of its ranks. All ranks add the same entries.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from itompi.errors import RunError
from itompi.parallel.ranks import Ranks

FOLDER = "checkpoint.journal"


class Journal:
    def __init__(self, directory: Path, ranks: Ranks, segments: list[list[int]]) -> None:
        """`segments` are the earlier ones' numbers of ranks and of entries, as `sync` gave them."""
        self._folder, self._ranks, self._segments = directory / FOLDER, ranks, [*segments, [ranks.size, 0]]
        with ranks.sharing_errors(), self._explaining():
            self._folder.mkdir(exist_ok=True)
            self._file = self._path(len(segments), ranks.rank).open("wb")

    def _path(self, segment: int, rank: int) -> Path:
        return self._folder / f"{segment}.{rank}"

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, EOFError) as error:
            raise RunError(f"cannot use the scratch files in {self._folder}: {error}") from None

    def add(self, heading: dict[str, Any], rows: np.ndarray) -> None:
        with self._explaining():
            self._file.write(json.dumps([heading, rows.shape]).encode() + b"\n")
            self._file.write(np.ascontiguousarray(rows, np.float64).tobytes())
        self._segments[-1][1] += 1

    def sync(self) -> list[list[int]]:
        with self._ranks.sharing_errors(), self._explaining():
            self._file.flush()
            os.fsync(self._file.fileno())
        return self._segments

    def entries(self, order: int) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
        """From first to last, or the reverse if `order` is −1. Each row comes to one rank."""
        self.sync()
        rank, size = self._ranks.rank, self._ranks.size
        for segment, (writers, count) in list(enumerate(self._segments))[::order]:
            with self._explaining(), ExitStack() as stack:
                # A rank with no file of its own still needs the headings.
                own = range(rank, writers, size)
                files = [stack.enter_context(self._path(segment, writer).open("rb")) for writer in own or [0]]
                for entry in list(zip(*(_contents(file, count) for file in files), strict=True))[::order]:
                    rows = [_read(file, start, shape) for file, (_, start, shape) in zip(files, entry, strict=True)]
                    yield entry[0][0], np.concatenate(rows) if own else rows[0][:0]

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()


def remove_journal(directory: Path) -> None:
    shutil.rmtree(directory / FOLDER, ignore_errors=True)


def _contents(file: BinaryIO, count: int) -> list[tuple[dict[str, Any], int, list[int]]]:
    found = []
    for _ in range(count):
        heading, shape = json.loads(file.readline())
        found.append((heading, file.tell(), shape))
        file.seek(8 * shape[0] * shape[1], os.SEEK_CUR)
    return found


def _read(file: BinaryIO, start: int, shape: list[int]) -> np.ndarray:
    file.seek(start)
    return np.frombuffer(file.read(8 * shape[0] * shape[1])).reshape(shape)
