"""A run's directory: who may write there, and what a new or resumed run may remove. For rank 0 alone."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from itompi.case.case import Case, resumed_case, tables_of
from itompi.case.keys.values import PATH_KEYS
from itompi.case.resuming import flatten
from itompi.case.text import read_text
from itompi.errors import InputError, option
from itompi.io.atomic import DRAFT_PATTERN, write_whole
from itompi.run.lock import DirectoryLock

CHECKPOINT, PREVIOUS_CHECKPOINT = "checkpoint.h5", "checkpoint.previous.h5"
# Checkpoints come first, so that an interrupted clearing cannot be resumed as if it were whole.
_RESULTS = (
    *(PREVIOUS_CHECKPOINT, CHECKPOINT, "summary.json", "diagnostics.csv", "snapshot_*.h5"),
    *("sinks.csv", "sink_mergers.csv"),
    *("paths_*.h5", "exits_*.h5", "report/index.html", "report/statistics.json"),
    *("paraview/grid_*.vtkhdf", "paraview/grid.vtkhdf.series", "paraview/tracers_*.xmf"),
)
_RUN_HEADING = "# Every setting of this run. Running this file repeats it.\n"
_TRACE_HEADING = "# The gas and the species of this trace. summary.json says what was traced.\n"
_NUMBERED = re.compile(r"(?:snapshot|grid)_(.*)")


def resume_option() -> str:
    return option("--resume", "resume=True")


def _overwrite_option() -> str:
    return option("--overwrite", "overwrite=True")


def _output_option() -> str:
    return option("--output", "output.directory")


class RunDirectory:
    def __init__(self, case: Case, resume: bool, overwrite: bool, is_trace: bool = False) -> None:
        if resume and overwrite:
            raise InputError(f"{resume_option()} and {_overwrite_option()} exclude each other")
        self.path = Path(case.output.directory or "output")
        self._case, self._resume, self._overwrite = case, resume, overwrite
        self._is_trace = is_trace
        self._lock: DirectoryLock | None = None
        # The case of a run that is resumed before its first checkpoint.
        self.earlier_case: str | None = None

    def claim(self) -> None:
        """Lock the directory and make sure that running here loses nothing. Nothing is removed yet."""
        if self._lock:
            return
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = DirectoryLock(self.path)
        except OSError as error:
            raise InputError(f"cannot use {self.path} as the output directory: {error.strerror}") from None
        try:
            self._refuse_to_lose_results()
        except InputError:
            self.release()
            raise

    def _refuse_to_lose_results(self) -> None:
        if self._overwrite or not self._results() or self.checkpoint():
            return
        if not self._resume:
            going_on = "" if self._is_trace and self.finished_summary() else f"{resume_option()} to go on, "
            elsewhere = option("--output") if self._is_trace else _output_option()
            raise InputError(
                f"{self.path} holds earlier results; use {going_on}{_overwrite_option()} to replace them, "
                f"or another {elsewhere}"
            )
        # A run that was killed before its first checkpoint starts again and writes the same files.
        if self.finished_summary() or not (self.path / "case.toml").exists():
            raise InputError(f"{self.path} holds results but no checkpoint; use {_overwrite_option()} to replace them")
        self.earlier_case = read_text(self.path / "case.toml", "the earlier case")
        if self._is_trace != self.earlier_case.startswith(_TRACE_HEADING):
            raise InputError(f"{self.path} holds a {'run' if self._is_trace else 'trace'}; choose another directory")
        if not self._is_trace:
            resumed_case(self._case, self.earlier_case)

    def _results(self) -> list[Path]:
        found = [path for pattern in _RESULTS for path in sorted(self.path.glob(pattern))]
        # A name like snapshot_00003_edited.h5 is the user's.
        return [path for path in found if not (name := _NUMBERED.match(path.stem)) or name[1].isdecimal()]

    def finished_summary(self) -> dict[str, Any] | None:
        """The summary that an earlier run left, if that run finished."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads((self.path / "summary.json").read_text())
            return summary if summary["status"] == "finished" else None
        return None

    def checkpoint(self) -> Path | None:
        """The file to resume from, if resuming."""
        names = (CHECKPOINT, PREVIOUS_CHECKPOINT) if self._resume else ()
        return next((self.path / name for name in names if (self.path / name).exists()), None)

    @contextmanager
    def explaining_damage(self) -> Iterator[None]:
        """Add the cure to the complaint about a damaged checkpoint. Any rank may use this."""
        from itompi.io.checkpoint import DamagedFile  # the command checks a directory before it loads the compiler

        try:
            yield
        except DamagedFile as error:
            has_spare = all((self.path / name).exists() for name in (CHECKPOINT, PREVIOUS_CHECKPOINT))
            source = PREVIOUS_CHECKPOINT if has_spare else "the start"
            cure = f"Remove it, and {resume_option()} goes on from {source}"
            raise InputError(f"{error}. Nothing was changed. {cure}") from None

    def expect_resume(self) -> None:
        """From now on the results here are this run's own."""
        self._resume, self._overwrite = True, False

    def check(self) -> None:
        """Raise what `claim` would, without making the directory."""
        if self.path.exists():
            self.claim()
            self.release()

    def prepare(self, case: Case, kept_snapshots: int | None) -> None:
        """Remove what this run will write again: everything, or the snapshots after the checkpoint."""
        named = [value for key, value in flatten(tables_of(case)) if key[-1] in PATH_KEYS]
        inputs = {Path(name).resolve() for name in named if name}
        stale = self._results()
        if kept_snapshots is not None:
            numbered = [(path, _NUMBERED.match(path.stem)) for path in stale]
            stale = [path for path, found in numbered if found and int(found[1]) >= kept_snapshots]
        for path in stale:
            if path.resolve() in inputs:
                raise InputError(
                    f"{path} is an input of this run and would be removed; choose another {_output_option()}"
                )
        for path in (*stale, *self.path.glob(DRAFT_PATTERN), *self.path.glob(f"paraview/{DRAFT_PATTERN}")):
            path.unlink()
        self._write_case(case)

    def _write_case(self, case: Case) -> None:
        path, resolved = self.path / "case.toml", case.to_toml()
        heading = _TRACE_HEADING if self._is_trace else _RUN_HEADING
        if path.exists() and not path.read_bytes().startswith((_RUN_HEADING.encode(), _TRACE_HEADING.encode())):
            # It is the user's own file, with their comments.
            spare = (self.path / f"case.original{n or ''}.toml" for n in range(10**6))
            path.replace(next(name for name in spare if not name.exists()))
        write_whole(path, heading + resolved)

    def release(self) -> None:
        if self._lock:
            self._lock.release()
            self._lock = None
