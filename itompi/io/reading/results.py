"""A run's directory as one object. The run may still be going."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.io.reading.checks import Catalogue
from itompi.io.reading.notebook import box_rows, html_table, time_span
from itompi.io.reading.paths import Exits, Paths, read_exits, read_paths
from itompi.io.reading.run import read_diagnostics, read_summary, snapshot_files
from itompi.io.reading.sinks import Sinks, read_sinks
from itompi.io.reading.snapshot import Snapshot, read_snapshot


class Run:
    """The results in a directory. Each part is read when it is first asked for."""

    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            raise InputError(f"{path} {'is not a directory' if path.exists() else 'does not exist'}.")
        self.path = path.absolute()
        self.files = snapshot_files(self.path)
        if not self.files and not (path / "diagnostics.csv").exists():
            raise InputError(f"{path} holds no snapshot and no diagnostics. Name the directory that a run wrote.")

    @cached_property
    def snapshots(self) -> list[Snapshot]:
        """Oldest first."""
        return [read_snapshot(path) for path in self.files]

    @property
    def times(self) -> np.ndarray:
        """The time of each snapshot."""
        return np.array([snapshot.time for snapshot in self.snapshots])

    def at(self, time: float) -> Snapshot:
        """The snapshot that is nearest in time."""
        if not self.files:
            raise InputError(f"{self.path} holds no snapshot (snapshot_00000.h5, ...).")
        if isinstance(time, str) or np.isnan(time):
            raise InputError(f"The time must be a number in code units, not {time!r}.")
        times = self.times
        return self.snapshots[np.abs(times - np.clip(time, times.min(), times.max())).argmin()]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Empty if there is no `summary.json`."""
        path = self.path / "summary.json"
        return read_summary(path) if path.exists() else {}

    @cached_property
    def diagnostics(self) -> dict[str, np.ndarray]:
        """The columns of `diagnostics.csv` by name."""
        path = self.path / "diagnostics.csv"
        return read_diagnostics(path) if path.exists() else {}

    @cached_property
    def paths(self) -> Catalogue[Paths]:
        """By species."""
        found = map(read_paths, sorted(self.path.glob("paths_*.h5")))
        return Catalogue({paths.species: paths for paths in found}, "paths of the species", self.path)

    @cached_property
    def exits(self) -> Catalogue[Exits]:
        """By species."""
        found = map(read_exits, sorted(self.path.glob("exits_*.h5")))
        return Catalogue({exits.species: exits for exits in found}, "exits of the species", self.path)

    @cached_property
    def sinks(self) -> Sinks | None:
        """None in a run without sink particles."""
        return read_sinks(self.path)

    def __repr__(self) -> str:
        return f"<Run in {self.path}: {len(self.files)} snapshots>"

    def _repr_html_(self) -> str:
        rows: list[tuple[str, object]] = [("snapshots", len(self.files))]
        try:
            rows += [(key, self.summary.get(key)) for key in ("status", "reason", "steps")]
            if self.files:
                first, last = read_snapshot(self.files[0]), read_snapshot(self.files[-1])
                rows += [("times", time_span([first.time, last.time])), *box_rows(last).items(), *last.content_rows()]
            rows += [("warning", sentence) for sentence in self.summary.get("warnings", ())]
        except InputError as error:
            rows.append(("problem", error))
        return html_table(f"Run in {self.path}", rows)
