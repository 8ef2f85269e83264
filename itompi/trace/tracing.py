"""A trace from its set-up to its summary."""

import json
import os
import signal
import time
import warnings
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from itompi.case.case import tables_of
from itompi.errors import InputError, RunError, option
from itompi.io.atomic import write_whole
from itompi.io.checkpoint import read_header
from itompi.io.paraview import Views
from itompi.io.snapshot import snapshot_name
from itompi.parallel.ranks import Ranks
from itompi.parallel.threads import Team
from itompi.run.directory import CHECKPOINT, RunDirectory, resume_option
from itompi.run.progress import Progress
from itompi.run.signals import StopRequest, stop_on_signals
from itompi.stopwatch import Stopwatch
from itompi.trace.between.notes import verdict
from itompi.trace.follower import CHECKPOINT_KIND, Follower
from itompi.trace.journal import remove_journal
from itompi.trace.origins import find_origins, in_words
from itompi.trace.record import Record
from itompi.trace.request import Request
from itompi.trace.series import Series
from itompi.trace.settings import SPECIES, bare_case
from itompi.trace.sources.base import Source

# A checkpoint follows a snapshot once this many seconds have passed, and so many times as long as the last one took.
CHECKPOINT_SECONDS, _WORK_PER_CHECKPOINT = 20.0, 20.0


def _make_follower(
    source: Series | Source, request: Request, ranks: Ranks, team: Team, stopwatch: Stopwatch
) -> Follower:
    if isinstance(source, Series) and source.source and (request.sinks or request.stars):
        source = source.source
    if isinstance(source, Series):
        from itompi.trace.on_slabs import SlabFollower

        return SlabFollower(source, request, ranks, team, stopwatch)
    from itompi.trace.leaves.follower import LeafFollower

    return LeafFollower(source, request, ranks, team, stopwatch)


class Tracing:
    """Setting up refuses all that can be known to be wrong, and writes nothing."""

    def __init__(self, source: Series | Source, request: Request, ranks: Ranks, team: Team) -> None:
        self._started, self._stopwatch = time.perf_counter(), Stopwatch(ranks)
        self._source, self._request, self._ranks, self._team = source, request, ranks, team
        self._directory = RunDirectory(bare_case(request.output), request.resume, request.overwrite, is_trace=True)
        self._finished = ranks.on_root(self._directory.finished_summary) if request.resume else None
        if not (self._finished and "settings" in self._finished):
            self._finished = None
            ranks.on_root(self._directory.check)
        self._follower = _make_follower(source, request, ranks, team, self._stopwatch)
        self._visited, self._answer = 1, dict[str, Any]()
        paths, redshifts, (first, last) = source.paths, source.redshifts, (request.span[0], request.span[-1])
        self._description = {
            "direction": "backward" if request.is_backward else "forward",
            "start": source.times[first],
            "end": source.times[last],
            **({} if redshifts is None else {"start_redshift": redshifts[first], "end_redshift": redshifts[last]}),
            "where": request.where and request.where.text,
            **({"sinks": request.sinks.text} if request.sinks else {}),
            **({"stars": list(request.stars)} if request.stars else {}),
            **self._follower.description,
            "source": os.path.commonpath([path.absolute() for path in paths]),
            "code": source.code,
            "notes": source.notes,
        }

    def run(self, quiet: bool) -> dict[str, Any]:
        ranks, directory = self._ranks, self._directory
        if finished := self._finished:
            self._refuse_other_settings(finished["settings"])
            with closing(Progress(ranks.is_root and not quiet, 0.0, 0, self._follower.cells)) as progress:
                return self._tell(ranks.on_root(lambda: self._answer_again(finished)), progress)
        ranks.on_root(directory.claim)
        progress = Progress(ranks.is_root and not quiet, 0.0, 0, self._follower.cells)
        try:
            record = self._open_record()
            try:
                ranks.on_root(lambda: self._write_summary("running"))
                self._announce(progress)
                with stop_on_signals((signal.SIGUSR1, signal.SIGTERM)) as stop:
                    reason = self._follow(record, progress, stop)
            except BaseException as error:
                with suppress(RunError):
                    if ranks.is_root:
                        self._write_summary("failed", reason=str(error) or type(error).__name__)
                raise
            finally:
                record.close()
            if reason:
                progress.say(f"Stopped by {reason}; repeat the command with {resume_option()} to go on")
                return ranks.on_root(lambda: self._write_summary("stopped", reason=reason))
            return self._tell(ranks.on_root(self._conclude), progress)
        finally:
            progress.close()
            directory.release()

    def _tell(self, summary: dict[str, Any], progress: Progress) -> dict[str, Any]:
        about = summary["trace"]
        self._warn(summary["warnings"][len(self._source.warnings) :], progress)
        for line in (
            f"Finished at t = {about['end']:.6g}",
            *verdict(about),
            *in_words(about, self._request.is_backward),
        ):
            progress.say(line)
        return summary

    def _answer_again(self, summary: dict[str, Any]) -> dict[str, Any]:
        """A finished trace may be asked for other origins."""
        if self._request.origins:
            far_end = snapshot_name(0 if self._request.is_backward else len(self._request.span) - 1)
            summary["trace"] |= self._find_origins(self._directory.path / far_end)
            write_whole(self._directory.path / "summary.json", json.dumps(summary, indent=2) + "\n")
        return summary

    def _refuse_other_settings(self, was: dict[str, Any]) -> None:
        now = self._identity()
        for key in (key for key in was | now if was.get(key) != now.get(key)):
            raise InputError(
                f"cannot resume: the trace in {self._directory.path} has {key} = {was.get(key)!r}, and this one "
                f"{now.get(key)!r}. Give the same options, or {option('--overwrite', 'overwrite=True')}"
            )

    def _identity(self) -> dict[str, Any]:
        """What must not change when a trace is resumed. Its files may have moved, and other origins may be named."""
        tables, request = tables_of(self._follower.case), self._request
        about = {key: value for key, value in self._description.items() if key not in ("source", "notes")}
        return json.loads(json.dumps({
            **about, "snapshots": [self._source.times[number] for number in request.span], "between": request.between,
            **{key: tables.get(key) for key in ("grid", "gas", "scalars")}, **tables["tracers"][SPECIES],
        }))  # fmt: skip

    def _open_record(self) -> Record:
        ranks, directory, state = self._ranks, self._directory, None
        if path := ranks.on_root(directory.checkpoint):
            with directory.explaining_damage():
                header = ranks.on_root(lambda: read_header(path, CHECKPOINT_KIND))
                self._refuse_other_settings(header["identity"])
                self._follower.restore(path, header)
            self._visited, state = header["visited"], header["record"]
        else:
            ranks.on_root(lambda: directory.prepare(self._follower.case, None))
            ranks.on_root(lambda: remove_journal(directory.path))
        return Record(directory.path, ranks, self._request.span, state)

    def _announce(self, progress: Progress) -> None:
        about = self._description
        chosen = f"{about['selected_cells']:,}"
        if stars := self._request.stars:
            chosen = f"the gas of star{'s' * (len(stars) > 1)} {', '.join(map(str, stars))} on a mesh"
        progress.say(
            f"Tracing {chosen} of {self._follower.mesh} {about['direction']} from t = {about['start']:.6g} to "
            f"{about['end']:.6g}, with {about['tracers']:,} tracers and {about['fluxes']} fluxes, on "
            f"{self._ranks.size} rank(s)"
        )
        for note in self._source.notes:
            progress.say(note)
        self._warn(self._source.warnings, progress)

    def _warn(self, messages: list[str], progress: Progress) -> None:
        for message in messages if self._ranks.is_root else ():
            (progress.warn if progress.is_shown else warnings.warn)(message)

    def _follow(self, record: Record, progress: Progress, stop: StopRequest) -> str | None:
        """Gives the signal that stopped it, if one did."""
        follower, ranks, span = self._follower, self._ranks, self._request.span
        if self._visited == 1:
            if self._directory.earlier_case:
                progress.say("There is no checkpoint yet, so the trace starts again")
            follower.begin(record)
        else:
            progress.say(f"Resuming at t = {self._source.times[span[self._visited - 1]]:.6g}")
        due = time.monotonic() + CHECKPOINT_SECONDS
        for visited in follower.follow(self._visited, record, progress):
            self._visited = visited
            is_due, signalled = ranks.max([int(time.monotonic() >= due), stop.number])
            if visited < len(span) and (is_due or signalled):
                began = time.monotonic()
                with self._stopwatch.phase("output", with_waiting=True):
                    header = {"identity": self._identity(), "visited": self._visited, "record": record.state()}
                    follower.save(self._directory.path / CHECKPOINT, header)
                if signalled:
                    return signal.Signals(signalled).name
                due = time.monotonic() + max(CHECKPOINT_SECONDS, _WORK_PER_CHECKPOINT * (time.monotonic() - began))
        with self._stopwatch.phase("output", with_waiting=True):
            follower.finish(record)
            self._answer = ranks.on_root(lambda: self._find_origins(record.snapshot_path(span[-1])))
        return None

    def _find_origins(self, far_end: Path) -> dict[str, Any]:
        about, request = self._description, self._request
        return find_origins(
            far_end, request.origins, about["tracers"], about["selected_mass"] if request.stars else None
        )

    def _conclude(self) -> dict[str, Any]:
        Views(self._directory.path).update()
        summary = self._write_summary("finished")
        (self._directory.path / CHECKPOINT).unlink(missing_ok=True)
        remove_journal(self._directory.path)
        return summary

    def _write_summary(self, status: str, **more: str) -> dict[str, Any]:
        seconds, follower, span = dict(self._stopwatch.seconds), self._follower, self._request.span
        stepping = sum(value for name, value in seconds.items() if name not in ("setup", "reading", "output"))
        summary = {
            "status": status,
            **more,
            "steps": max(follower.steps),
            "first_step": min(follower.steps),
            "time": max(self._source.times[number] for number in (span[0], span[self._visited - 1])),
            "ranks": self._ranks.size,
            "threads": self._team.size,
            "seconds": {"total": time.perf_counter() - self._started, "stepping": stepping, **seconds},
            "tracers": {SPECIES: follower.counters()},
            "trace": self._description | self._answer | follower.measures(),
            "settings": self._identity(),
            "warnings": [*self._source.warnings, *follower.warnings()],
        }
        write_whole(self._directory.path / "summary.json", json.dumps(summary, indent=2) + "\n")
        return summary
