"""The snapshots of one of our own runs."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from itompi.case.case import recorded_case, tables_of
from itompi.errors import InputError
from itompi.io.reading import Snapshot, load
from itompi.io.reading.run import read_summary
from itompi.parallel.slabs import Slabs
from itompi.trace.finding import in_order_of_time
from itompi.trace.series import Frame, Series, require_sound


class _Entry(NamedTuple):
    path: Path
    time: float
    step: int


class OwnRun(Series):
    """Made on rank 0, and then sent to the others."""

    code = "itompi"

    def __init__(self, files: Sequence[Path]) -> None:
        self.warnings = []
        first = load(files[0])
        entries = []
        for file in files:
            snapshot = load(file)
            if snapshot.grid != first.grid:
                raise InputError(f"the grid changes: {first.path} has {first.grid}, and {file} has {snapshot.grid}")
            entries.append(_Entry(file, snapshot.time, snapshot.step))
        entries = in_order_of_time(entries, first.cells, _density, self.warnings)
        for earlier, later in pairwise(entries):
            if later.step <= earlier.step:
                raise InputError(f"{earlier.path} and {later.path} are not of one run: the later has no later step")
        self.paths, self.times = [entry.path for entry in entries], [entry.time for entry in entries]
        first = load(self.paths[0])
        self._recent: dict[int, Snapshot] = {}
        self.grid, self.is_traced = first.grid, first.traced is not None
        self.stored_fields, self.derived_fields = list(first.gas), list(first.gas.derived)
        self.tables, self.scales = tables_of(recorded_case(first.case)), first.units
        self.warnings += [f"The traced run warned: {warning}" for warning in _warnings_of(load(self.paths[-1]))]

    def snapshot(self, number: int) -> Snapshot:
        """A replay asks for the same two or three again and again."""
        self._recent = {known: kept for known, kept in self._recent.items() if abs(known - number) < 2}
        if number not in self._recent:
            self._recent[number] = load(self.paths[number])
        return self._recent[number]

    def frame(self, number: int, slabs: Slabs) -> Frame:
        with slabs.ranks.sharing_errors():
            snapshot = self.snapshot(number)
            stored = {name: snapshot.gas.planes(name, slabs.start, slabs.stop) for name in self.stored_fields}
            require_sound(snapshot.path, stored)
        return Frame(
            number,
            snapshot.time,
            snapshot.step,
            stored,
            lambda name: snapshot.gas.planes(name, slabs.start, slabs.stop),
        )


def _warnings_of(last: Snapshot) -> list[str]:
    """A snapshot that has been copied away from its run still has those about the gas."""
    found = list(last.replay.state.get("warnings", {}).values()) if last.replay else []
    with suppress(InputError):
        listed = read_summary(last.path.with_name("summary.json")).get("warnings")
        found += [str(warning) for warning in listed] if isinstance(listed, list) else []
    return list(dict.fromkeys(found))


def _density(entry: _Entry, start: int, stop: int) -> np.ndarray:
    return load(entry.path).gas.planes("density", start, stop)
