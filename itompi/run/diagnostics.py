"""`diagnostics.csv`, one line per step. For rank 0 alone."""

import csv
import io
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from itompi.errors import RunError
from itompi.io.atomic import write_whole

_COUNT = "count_"


def _line(values: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(values)
    return text.getvalue().encode()


class DiagnosticsFile:
    """A resumed run keeps the columns that its file has, and adds only the counts of new species."""

    def __init__(self, path: Path, resumed_step: int | None) -> None:
        """Open the file, without any line after the step that the run goes on from."""
        self._path = path
        self._file = path.open("ab", buffering=0)
        self._length = self._file.truncate(0 if resumed_step is None else self._length_up_to(resumed_step))
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            self._columns = next(csv.reader(file), [])

    def _length_up_to(self, last_step: int) -> int:
        length = 0
        with self._path.open("rb") as file:
            for line in file:
                step = line.partition(b",")[0].strip()
                # After a crash a file may end in half a line, or in zeros.
                if not line.endswith(b"\n") or b"\0" in line or (step.isdigit() and int(step) > last_step):
                    break
                length += len(line)
        return length

    def add(self, values: Mapping[str, float]) -> None:
        if not self._length:
            self._columns = list(values)
        elif new := [name for name in values if name.startswith(_COUNT) and name not in self._columns]:
            self._add_counts(new)
        row = _line(values.get(name, 0 if name.startswith(_COUNT) else math.nan) for name in self._columns)
        data = row if self._length else _line(self._columns) + row
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError as error:
            self._file.truncate(self._length)
            raise RunError(f"cannot write {self._path}: {error.strerror}") from None
        self._length += len(data)

    def _add_counts(self, names: list[str]) -> None:
        self._columns += names
        rows = filter(None, self._path.read_bytes().splitlines()[1:])
        content = _line(self._columns) + b"".join(row + b",0" * len(names) + b"\n" for row in rows)
        write_whole(self._path, content)
        self._file.close()
        self._file, self._length = self._path.open("ab", buffering=0), len(content)

    def sync(self) -> None:
        """Make the lines so far safe."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
