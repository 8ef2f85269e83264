"""A trace's paths, exits and diagnostics. They are in order of time, whichever way the tracing goes."""

from pathlib import Path
from typing import Any

import numpy as np

from itompi.io.histories import ExitFile, PathFile
from itompi.io.snapshot import snapshot_name
from itompi.parallel.ranks import Ranks
from itompi.run.diagnostics import DiagnosticsFile
from itompi.trace.journal import Journal
from itompi.tracers.output import Exits


class Record:
    """Every rank makes the same calls."""

    def __init__(self, directory: Path, ranks: Ranks, span: range, state: dict[str, Any] | None) -> None:
        """`state` is a checkpoint's."""
        self._directory, self._ranks, self._span = directory, ranks, span
        self._journal = Journal(directory, ranks, state["journal"] if state else [])
        self._lines: list[dict[str, float]] = state["lines"] if state else []

    def state(self) -> dict[str, Any]:
        return {"journal": self._journal.sync(), "lines": self._lines}

    def snapshot_path(self, number: int) -> Path:
        """For the source's snapshot of this number."""
        return self._directory / snapshot_name(number - min(self._span[0], self._span[-1]))

    def add_totals(self, step: int, time: float, totals: dict[str, float]) -> None:
        self._lines.append({"step": step, "time": time, "dt": 0.0, **totals})

    def add_exits(self, step: int, exits: Exits) -> None:
        rows = np.column_stack([exits.ids, exits.times, exits.positions, *exits.columns.values()])
        self._journal.add({"step": int(step), "columns": list(exits.columns)}, rows)

    def add_samples(self, step: int, time: float, rows: np.ndarray) -> None:
        self._journal.add({"step": int(step), "time": float(time)}, rows)

    def finish(self, paths: PathFile | None, exits: ExitFile | None) -> None:
        for heading, rows in self._journal.entries(self._span.step):
            if paths and "time" in heading:
                paths.add(heading["step"], heading["time"], rows)
            elif exits and "columns" in heading:
                columns = dict(zip(heading["columns"], rows.T[5:], strict=True))
                exits.add(heading["step"], Exits.of(rows[:, 0].astype(np.int64), rows[:, 1], rows[:, 2:5], columns))
        if paths:
            paths.write()
        if exits:
            exits.write()
        self._ranks.on_root(self._write_diagnostics)

    def _write_diagnostics(self) -> None:
        lines = self._lines[:: self._span.step]
        file = DiagnosticsFile(self._directory / "diagnostics.csv", None)
        try:
            for last, line in zip([lines[0], *lines], lines, strict=False):
                file.add(line | {"dt": (line["time"] - last["time"]) / max(line["step"] - last["step"], 1)})
        finally:
            file.close()

    def close(self) -> None:
        self._journal.close()
