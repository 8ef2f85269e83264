"""`sinks.csv`, with every sink at each snapshot, and `sink_mergers.csv`."""

import os
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path

from itompi.errors import RunError
from itompi.io.atomic import write_whole
from itompi.io.reading.sinks import MERGERS_FILE, SINKS_FILE
from itompi.run.system import System


def _lines(rows: Iterable[Iterable[object]]) -> str:
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


class SinkFiles:
    """A run without sinks has neither file. Every rank makes the same calls."""

    def __init__(self, system: System, directory: Path, is_resumed: bool) -> None:
        self._system, self._directory = system, directory
        if system.sinks is not None:
            system.ranks.on_root(lambda: self._begin(is_resumed))

    def _begin(self, is_resumed: bool) -> None:
        """Keep the rows up to the time that the run goes on from."""
        assert self._system.sinks is not None
        path, time = self._directory / SINKS_FILE, self._system.time

        def is_kept(line: str) -> bool:
            try:
                # After a crash a file may end in half a line, or in zeros.
                return line.endswith("\n") and "\0" not in line and float(line.partition(",")[0]) <= time
            except ValueError:
                return False

        earlier = path.read_text(errors="replace").splitlines(keepends=True)[1:] if is_resumed and path.exists() else []
        write_whole(path, _lines([["time", *self._system.sinks.columns()]]) + "".join(takewhile(is_kept, earlier)))

    def add(self) -> None:
        if self._system.sinks is not None:
            self._system.ranks.on_root(self._write)

    def _write(self) -> None:
        sinks, path = self._system.sinks, self._directory / SINKS_FILE
        assert sinks is not None
        rows = zip(*(column.tolist() for column in sinks.columns().values()), strict=True)
        try:
            with path.open("a") as file:
                file.write(_lines([self._system.time, *row] for row in rows))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror}") from None
        write_whole(self._directory / MERGERS_FILE, _lines([["time", "id", "into"], *sinks.mergers]))
