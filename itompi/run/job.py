"""Stepping a system to its end or until it is told to stop, with its outputs and what the user is told."""

import math
import signal
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from itompi.errors import RunError, is_command_line
from itompi.parallel.files import refuse_unshared
from itompi.run.directory import RunDirectory, resume_option
from itompi.run.doubts import doubts_about_unrecorded_steps, doubts_at_end
from itompi.run.outputs import Outputs
from itompi.run.progress import Progress, describe_floors
from itompi.run.signals import STOPPING, StopRequest, stop_on_signals
from itompi.run.sources import idle_injections
from itompi.run.system import System

_NOT_STEPPING = ("setup", "compilation", "output")


class Job:
    def __init__(self, system: System, directory: RunDirectory, started: float) -> None:
        """The system is ready to step. The wall limit counts from `started`."""
        self._system, self._directory, self._started = system, directory, started
        self._case, self._ranks, self._first_step = system.case, system.ranks, system.steps
        self._told: set[str] = set()
        self.resumed_outputs: dict[str, Any] | None = None
        self.taken: list[str] = []  # settings that came from the earlier run
        self.doubts: list[str] = []  # warnings about the case itself

    def tell_warnings(self, progress: Progress | None = None) -> None:
        """Each once: among the lines of progress if those are shown, and else as a Python warning."""
        for topic, message in {**{doubt: doubt for doubt in self.doubts}, **self._system.warnings}.items():
            if topic not in self._told and self._ranks.is_root:
                self._told.add(topic)
                if progress and progress.is_shown:
                    progress.warn(message)
                else:
                    warnings.warn(message, stacklevel=5 if progress else 3)

    @property
    def finished(self) -> bool:
        return self._fraction_done() >= 1.0

    def _fraction_done(self) -> float:
        limits = self._case.time
        pairs = [
            (self._system.time, limits.end),
            *([] if limits.max_steps is None else [(self._system.steps, limits.max_steps)]),
        ]
        return max(1.0 if done >= limit else min(done / limit, 1.0 - 1e-9) for done, limit in pairs)

    def run(self, after_step: Callable[[], None], quiet: bool) -> dict[str, Any]:
        ranks, resumed = self._ranks, self.resumed_outputs
        cells = math.prod(self._case.grid.cells)
        try:
            ranks.on_root(self._directory.claim)
            refuse_unshared(self._directory.path, ranks)
            earlier = ranks.on_root(self._directory.finished_summary) if resumed and self.finished else None
            if earlier and earlier.get("steps") == self._system.steps:
                if ranks.is_root and not quiet:
                    print(f"{self._directory.path} is already finished; nothing was changed", flush=True)
                return earlier
            ranks.on_root(lambda: self._directory.prepare(self._case, len(resumed["snapshots"]) if resumed else None))
            outputs = Outputs(self._system, self._directory.path, resumed)
            unrecorded = self._system.steps - (resumed["step"] if resumed else 0)
            self.doubts += doubts_about_unrecorded_steps(self._system, unrecorded)
            progress = Progress(ranks.is_root and not quiet, self._fraction_done(), self._system.steps, cells)
            try:
                with stop_on_signals() as stop:
                    summary = self._run_with(outputs, progress, stop, after_step)
                is_interrupted = signal.SIGINT in ranks.allgather(stop.number)
            except BaseException as error:
                with suppress(RunError):
                    outputs.write_summary(self._summary("failed") | {"reason": str(error) or type(error).__name__})
                raise
            finally:
                progress.close()
                outputs.close()
        finally:
            self._directory.release()
        if is_interrupted and not is_command_line():
            raise KeyboardInterrupt
        return summary

    def _run_with(
        self, outputs: Outputs, progress: Progress, stop: StopRequest, after_step: Callable[[], None]
    ) -> dict[str, Any]:
        system, phase = self._system, self._system.stopwatch.phase
        verb = "Resuming" if self.resumed_outputs else "Starting"
        progress.say(f"{verb} at step {system.steps} on {self._ranks.size} rank(s) of {system.team.size} thread(s)")
        if self.taken:
            progress.say(f"Kept from the earlier run, since the case leaves them out: {', '.join(self.taken)}")
        with self._ranks.sharing_errors():
            outputs.write_summary(self._summary("running"))
        last_checkpoint, is_output_time = time.perf_counter(), not self.resumed_outputs
        while True:
            self.tell_warnings(progress)
            with phase("recording"):
                counts, reason, wants_checkpoint = self._confer(stop, last_checkpoint)
                outputs.record_step(counts)
            is_last = self.finished or reason is not None
            with phase("output", with_waiting=True):
                if (is_output_time or self.finished) and (path := outputs.write_snapshot()):
                    progress.say(f"Wrote {path} at t = {system.time:.6g}")
                if self.finished:
                    outputs.record_end()
                if is_last or wants_checkpoint:
                    # A later call of `run` goes on from here.
                    self.resumed_outputs = outputs.write_checkpoint()
                    self._directory.expect_resume()
                    last_checkpoint = time.perf_counter()
            if is_last:
                break
            due = system.next_output_time()
            system.step()
            is_output_time = system.time >= due
            with phase("callbacks"):
                after_step()
            progress.update(self._fraction_done(), system.steps, system.time)

        if self.finished:
            self.doubts += [
                doubt
                for doubt in (*doubts_at_end(system), *idle_injections(system.case, system.time))
                if doubt not in self.doubts
            ]
        summary: dict[str, Any] = (
            self._summary("finished") if self.finished else self._summary("stopped") | {"reason": reason}
        )
        with self._ranks.sharing_errors():
            outputs.write_summary(summary)
        self.tell_warnings(progress)
        if "floors" in summary:
            progress.say(describe_floors(summary["floors"]))
        ending = "Finished" if self.finished else f"Stopped by {reason}; {resume_option()} goes on from the checkpoint"
        took = summary["seconds"]["stepping"]
        progress.say(f"{ending} at step {system.steps}, t = {system.time:.6g}; stepping took {took:.1f} s")
        return summary

    def _confer(self, stop: StopRequest, last_checkpoint: float) -> tuple[list[int], str | None, bool]:
        """In one collective: each species' count, any reason to stop, and whether to checkpoint."""
        now, limit = time.perf_counter(), self._case.time.wall_limit
        reasons = {number.name: stop.number == number for number in STOPPING}
        # However short the limit, a job that requeues itself must gain a step each time.
        has_stepped = self._system.steps > self._first_step
        reasons["time.wall_limit"] = has_stepped and limit is not None and now - self._started >= limit
        is_due = now - last_checkpoint >= self._case.output.checkpoint_interval
        counts = list(self._system.species.counts().values())
        votes, *totals = self._ranks.sum(np.array([is_due, *reasons.values(), *counts], np.int64)).tolist()
        reason = next((name for name, total in zip(reasons, totals, strict=False) if total), None)
        return totals[len(reasons) :], reason, votes > 0

    def _summary(self, status: str) -> dict[str, Any]:
        system = self._system
        seconds, physics = dict(system.stopwatch.seconds), system.summary()
        stepping = sum(value for name, value in seconds.items() if name not in _NOT_STEPPING)
        return {
            "status": status,
            "steps": system.steps,
            "first_step": self._first_step,
            "time": system.time,
            "ranks": self._ranks.size,
            "threads": system.team.size,
            "seconds": {"total": time.perf_counter() - self._started, "stepping": stepping, **seconds},
            **physics,
            "warnings": [*self.doubts, *physics["warnings"]],
        }
