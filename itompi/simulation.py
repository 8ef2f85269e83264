"""A run from start to end."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.gas import field_names
from itompi.cases.case import Case, resumed_case
from itompi.coupling import Tracers
from itompi.errors import InputError, RunError
from itompi.io.checkpoint import read_header
from itompi.parallel.launch import default_threads
from itompi.parallel.ranks import Ranks
from itompi.parallel.threads import Team
from itompi.problems.function import FromFunction
from itompi.run.directory import RunDirectory, resume_option
from itompi.run.memory import refuse_if_too_large
from itompi.run.outputs import Outputs
from itompi.run.progress import Progress
from itompi.run.rehearsal import rehearse
from itompi.run.signals import STOPPING, StopRequest, stop_on_signals
from itompi.run.system import System
from itompi.spelling import choose

Callback = Callable[["Simulation"], object]
_NOT_STEPPING = ("setup", "compilation", "output")


def _several(given: Any) -> list[Any]:
    """A lone value stands for a list of one."""
    return list(given) if isinstance(given, Iterable) else [] if given is None else [given]


def _functions(given: Any, argument: str) -> list[Any]:
    functions = _several(given)
    if not all(map(callable, functions)):
        raise InputError(f"{argument} must be a function or a list of functions, not {given!r}")
    return functions


class Simulation:
    """A case, set up and ready to step. Under MPI every rank makes the same calls.

    `initial(x, y, z)` replaces the case's problem: it gets this rank's cell centres and returns a dict
    of density, pressure and any of velocity_x, velocity_y and velocity_z. `run` calls each of
    `callbacks` with the simulation after every step. `resume` and `overwrite` are as on the command line.
    """

    def __init__(
        self,
        case: Case,
        comm: Any = None,
        initial: Callable[..., Mapping[str, Any]] | None = None,
        *,
        callbacks: Callback | Iterable[Callback] = (),
        sources: Iterable[Any] = (),
        threads: int | None = None,
        resume: bool = False,
        overwrite: bool = False,
    ) -> None:
        self._started = time.perf_counter()
        if not isinstance(case, Case):
            raise InputError(f"case must come from itompi.Case.load, not be a {type(case).__name__}")
        self.case = case.model_copy(update={"initial": FromFunction(problem="function")}) if initial else case
        self._callbacks = _functions(callbacks, "callbacks")
        self._ranks = ranks = Ranks.world() if comm is None else Ranks(comm)
        self._directory = RunDirectory(self.case, resume, overwrite)
        self._resumed_outputs: dict[str, Any] | None = None
        self._taken: list[str] = []
        try:
            with self._directory.explaining_damage():
                checkpoint = self._adopt_earlier_run() if resume else None
                refuse_if_too_large(self.case, ranks)
                team = Team(default_threads() if threads is None else threads)
                self._system = System(self.case, ranks, team, _several(sources))
                with self._system.stopwatch.phase("setup", with_waiting=True):
                    self._set_up(initial, checkpoint)
        except BaseException:
            self._directory.release()
            raise
        self._first_step = self.steps

    def _adopt_earlier_run(self) -> tuple[Path, dict[str, Any]] | None:
        """Complete the case from the run in the directory, and give its checkpoint and header if it has one."""
        ranks, directory = self._ranks, self._directory
        ranks.on_root(directory.claim)
        path = ranks.on_root(directory.checkpoint)
        header = ranks.on_root(lambda: read_header(path, "checkpoint")) if path else {}
        if earlier := header.get("case") or ranks.roots(directory.earlier_case):
            self.case, self._taken = resumed_case(self.case, earlier)
        return (path, header) if path else None

    def _set_up(self, initial: Callable[..., Any] | None, checkpoint: tuple[Path, dict[str, Any]] | None) -> None:
        system = self._system
        if checkpoint is None:
            primitives = system.initial_gas(initial)
            self._compile()
            system.start(primitives)
            return
        path, header = checkpoint
        self._compile()
        system.restore(path, header)
        self._resumed_outputs = header["outputs"]

    def _compile(self) -> None:
        with self._system.stopwatch.phase("compilation", with_waiting=True):
            rehearse(self.case, self._ranks)

    @property
    def time(self) -> float:
        return self._system.time

    @property
    def steps(self) -> int:
        return self._system.steps

    @property
    def finished(self) -> bool:
        """Whether the case's end time or its last step has been reached."""
        return self._fraction_done() >= 1.0

    @property
    def tracers(self) -> Mapping[str, Tracers]:
        """Each species by name, with this rank's particles."""
        return dict(self._system.species.tracers)

    @property
    def planes(self) -> range:
        """The x-indices of this rank's cells. Load balancing can change them at any step."""
        return range(self._system.slabs.start, self._system.slabs.stop)

    def field(self, name: str) -> np.ndarray:
        """A copy of this rank's part of a gas field, indexed [x, y, z]."""
        gas = self._system.gas
        known = dict.fromkeys([*field_names(self.case.gas, self.case.scalars), *gas.stored_fields])
        return gas.field(choose("a field", name, known)).copy()

    def step(self) -> None:
        """Advance the gas and the tracers by one step, and write nothing."""
        self._system.step()

    def _fraction_done(self) -> float:
        limits = self.case.time
        pairs = [
            (self.time, limits.end),
            *([] if limits.max_steps is None else [(self.steps, limits.max_steps)]),
        ]
        return max(1.0 if done >= limit else min(done / limit, 1.0 - 1e-9) for done, limit in pairs)

    def run(self, *, callbacks: Callback | Iterable[Callback] = (), quiet: bool = False) -> dict[str, Any]:
        """Step to the end, writing results. Give the summary, whose status is "finished" or "stopped"."""
        ranks, resumed = self._ranks, self._resumed_outputs
        callbacks = [*self._callbacks, *_functions(callbacks, "callbacks")]
        cells = int(np.prod(self.case.grid.cells))
        try:
            ranks.on_root(self._directory.claim)
            earlier = ranks.on_root(self._directory.finished_summary) if resumed and self.finished else None
            if earlier and earlier.get("steps") == self.steps:
                if ranks.is_root and not quiet:
                    print(f"{self._directory.path} is already finished; nothing was changed", flush=True)
                return earlier
            ranks.on_root(lambda: self._directory.prepare(self.case, len(resumed["snapshots"]) if resumed else None))
            outputs = Outputs(self._system, self._directory.path, resumed)
            progress = Progress(ranks.is_root and not quiet, self._fraction_done(), self.steps, cells)
            try:
                with stop_on_signals() as stop:
                    return self._run_with(outputs, progress, stop, callbacks)
            except BaseException as error:
                with suppress(RunError):
                    outputs.write_summary(self._summary("failed") | {"reason": str(error) or type(error).__name__})
                raise
            finally:
                progress.close()
                outputs.close()
        finally:
            self._directory.release()

    def _run_with(
        self, outputs: Outputs, progress: Progress, stop: StopRequest, callbacks: list[Callback]
    ) -> dict[str, Any]:
        system, phase = self._system, self._system.stopwatch.phase
        verb = "Resuming" if self._resumed_outputs else "Starting"
        progress.say(f"{verb} at step {self.steps} on {self._ranks.size} rank(s) of {system.team.size} thread(s)")
        if self._taken:
            progress.say(f"Kept from the earlier run, since the case leaves them out: {', '.join(self._taken)}")
        with self._ranks.together():
            outputs.write_summary(self._summary("running"))
        last_checkpoint, is_output_time = time.perf_counter(), not self._resumed_outputs
        while True:
            with phase("recording"):
                counts, reason, wants_checkpoint = self._confer(stop, last_checkpoint)
                outputs.record_step(counts)
            is_last = self.finished or reason is not None
            with phase("output", with_waiting=True):
                if (is_output_time or self.finished) and (path := outputs.write_snapshot()):
                    progress.say(f"Wrote {path} at t = {self.time:.6g}")
                if self.finished:
                    outputs.sample_paths(is_end=True)
                if is_last or wants_checkpoint:
                    # A later call of `run` goes on from here.
                    self._resumed_outputs = outputs.write_checkpoint()
                    self._directory.expect_resume()
                    last_checkpoint = time.perf_counter()
            if is_last:
                break
            due = system.next_output_time()
            system.step()
            is_output_time = self.time >= due
            with phase("callbacks"):
                for callback in callbacks:
                    callback(self)
            progress.update(self._fraction_done(), self.steps, self.time)

        summary: dict[str, Any] = (
            self._summary("finished") if self.finished else self._summary("stopped") | {"reason": reason}
        )
        with self._ranks.together():
            outputs.write_summary(summary)
        ending = "Finished" if self.finished else f"Stopped by {reason}; {resume_option()} goes on from the checkpoint"
        took = summary["seconds"]["stepping"]
        progress.say(f"{ending} at step {self.steps}, t = {self.time:.6g}; stepping took {took:.1f} s")
        return summary

    def _confer(self, stop: StopRequest, last_checkpoint: float) -> tuple[list[int], str | None, bool]:
        """In one collective: each species' count, any reason to stop, and whether to checkpoint."""
        now, limit = time.perf_counter(), self.case.time.wall_limit
        reasons = {number.name: stop.number == number for number in STOPPING}
        # However short the limit, a job that requeues itself must gain a step each time.
        has_stepped = self.steps > self._first_step
        reasons["time.wall_limit"] = has_stepped and limit is not None and now - self._started >= limit
        is_due = now - last_checkpoint >= self.case.output.checkpoint_interval
        counts = [len(tracers) for tracers in self._system.species.tracers.values()]
        votes, *totals = self._ranks.sum(np.array([is_due, *reasons.values(), *counts], np.int64)).tolist()
        reason = next((name for name, total in zip(reasons, totals, strict=False) if total), None)
        return totals[len(reasons) :], reason, votes > 0

    def _summary(self, status: str) -> dict[str, Any]:
        system = self._system
        seconds = dict(system.stopwatch.seconds)
        stepping = sum(value for name, value in seconds.items() if name not in _NOT_STEPPING)
        return {
            "status": status,
            "steps": self.steps,
            "first_step": self._first_step,
            "time": self.time,
            "ranks": self._ranks.size,
            "threads": system.team.size,
            "seconds": {"total": time.perf_counter() - self._started, "stepping": stepping, **seconds},
            **system.summary(),
        }
