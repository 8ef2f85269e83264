"""Rows that a rank sets aside, sample by sample, until they are written to a file of all ranks."""

import io
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from itompi.errors import RunError
from itompi.parallel.ranks import Ranks

_MEMORY_BYTES = 1 << 22


class Spool:
    """What outgrows memory goes to a file with no name, which the system removes if the run is killed."""

    def __init__(self, directory: Path, width: int) -> None:
        self._directory, self._width = directory, width
        self._file: IO[bytes] = io.BytesIO()
        self.counts: list[int] = []

    def add(self, rows: np.ndarray) -> None:
        try:
            if isinstance(self._file, io.BytesIO) and self._file.tell() + rows.nbytes > _MEMORY_BYTES:
                held, self._file = self._file, tempfile.TemporaryFile(dir=self._directory, buffering=0)  # noqa: SIM115
                self._write(held.getbuffer())
            self._write(np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data)
        except OSError as error:
            raise RunError(f"cannot write histories to {self._directory}: {error.strerror}") from None
        self.counts.append(len(rows))

    def _write(self, data: memoryview) -> None:
        while len(data):
            data = data[self._file.write(data) :]

    def drain(self, ranks: Ranks) -> Iterator[tuple[int, np.ndarray]]:
        """Deal the samples out to the ranks in turn. Give the numbers and the whole rows of this rank's."""
        self._file.seek(0)
        for first in range(0, len(self.counts), ranks.size):
            outgoing = np.zeros(ranks.size, np.int64)
            counts = self.counts[first : first + ranks.size]
            outgoing[: len(counts)] = counts
            rows = np.empty((outgoing.sum(), self._width))
            rest = rows.reshape(-1).view(np.uint8).data
            while len(rest):
                rest = rest[self._file.readinto(rest) :]  # type: ignore[attr-defined]
            rows = ranks.exchange(rows, outgoing, ranks.swap_counts(outgoing))
            if ranks.rank < len(counts):
                yield first + ranks.rank, rows
        self._file.close()
        self._file, self.counts = io.BytesIO(), []
