"""`diagnostics.csv`, one line per step. For rank 0 alone."""

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from itompi.errors import RunError


class DiagnosticsFile:
    def __init__(self, path: Path, kept_bytes: int) -> None:
        """Open the file, cut to the length that it had at the checkpoint."""
        self._path = path
        self._file = path.open("ab", buffering=0)
        self._length = self._file.seek(0, os.SEEK_END)
        if self._length < kept_bytes:
            kept_bytes = path.read_bytes().rfind(b"\n") + 1
        self._length = self._file.truncate(kept_bytes)
        with path.open(encoding="utf-8", errors="replace", newline="") as file:
            self._columns = next(csv.reader(file), [])

    def add(self, values: Mapping[str, float]) -> None:
        if set(self._columns) == set(values):
            # A resumed case may list its species in another order.
            values = {name: values[name] for name in self._columns}
        text = io.StringIO()
        lines: list[Iterable[object]] = [values.values()] if self._length else [values.keys(), values.values()]
        csv.writer(text, lineterminator="\n").writerows(lines)
        data = text.getvalue().encode()
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError as error:
            self._file.truncate(self._length)
            raise RunError(f"cannot write {self._path}: {error.strerror}") from None
        self._length += len(data)

    def sync(self) -> int:
        """Make the lines so far safe, and give their length."""
        os.fsync(self._file.fileno())
        return self._length

    def close(self) -> None:
        self._file.close()
