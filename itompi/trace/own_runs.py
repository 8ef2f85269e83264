"""The snapshots of one of our own runs."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from itompi.case.case import recorded_case, tables_of
from itompi.errors import InputError
from itompi.io.reading import Snapshot, load
from itompi.io.reading.run import read_summary
from itompi.parallel.slabs import Slabs
from itompi.trace.finding import in_order_of_time
from itompi.trace.series import Frame, Series
from itompi.trace.sources.base import require_sound


class OwnRun(Series):
    """Made on rank 0, and then sent to the others."""

    code = "itompi"

    def __init__(self, files: Sequence[Path]) -> None:
        self.warnings = []
        first, *others = map(load, files)
        for other in (other for other in others if other.grid != first.grid):
            raise InputError(f"the grid changes: {first.path} has {first.grid}, and {other.path} has {other.grid}")
        self.snapshots = in_order_of_time([first, *others], first.cells, _density, self.warnings)
        for earlier, later in pairwise(self.snapshots):
            if later.step <= earlier.step:
                raise InputError(f"{earlier.path} and {later.path} are not of one run: the later has no later step")
        self.paths, self.times = [each.path for each in self.snapshots], [each.time for each in self.snapshots]
        first = self.snapshots[0]
        self.grid, self.is_traced = first.grid, first.traced is not None
        self.stored_fields, self.derived_fields = list(first.gas), list(first.gas.derived)
        self.tables, self.scales = tables_of(recorded_case(first.case)), first.units
        self.warnings += [f"The traced run warned: {warning}" for warning in _warnings_of(self.snapshots[-1])]

    def frame(self, number: int, slabs: Slabs) -> Frame:
        with slabs.ranks.sharing_errors():
            snapshot = self.snapshots[number]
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


def _density(snapshot: Snapshot, start: int, stop: int) -> np.ndarray:
    return snapshot.gas.planes("density", start, stop)
