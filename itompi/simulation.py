"""A run from start to end."""

import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.case import Case, resumed_case, tables_of
from itompi.case.inheriting import contradictions
from itompi.case.keys.gas import field_names
from itompi.coupling import Tracers
from itompi.errors import InputError, is_command_line
from itompi.io.checkpoint import read_header
from itompi.io.reading.notebook import html_table
from itompi.parallel.files import refuse_unshared
from itompi.parallel.launch import default_threads
from itompi.parallel.ranks import Ranks
from itompi.parallel.threads import Team
from itompi.problems.function import FromFunction
from itompi.run.directory import RunDirectory
from itompi.run.doubts import doubts_at_start
from itompi.run.job import Job
from itompi.run.memory import refuse_if_too_large
from itompi.run.system import System
from itompi.spelling import choose

Callback = Callable[["Simulation"], object]
Checkpoint = tuple[Path, dict[str, Any]]  # the file and its header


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

    `initial(x, y, z)` replaces the case's problem: it gets this rank's cell centres, for three axes or for the
    grid's own, and returns a dict of density, pressure and any other fields. `run` calls each of `callbacks`
    with the simulation after every step. `sources` are source terms of your own. With `resume`, the run goes on
    from its directory's checkpoint; with `overwrite`, it replaces earlier results.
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
        started = time.perf_counter()
        if not isinstance(case, Case):
            raise InputError(f"case must come from itompi.Case.load, not be a {type(case).__name__}")
        if not (initial is None or callable(initial)):
            raise InputError(f"initial must be a function of the coordinates, not a {type(initial).__name__}")
        if not (comm is None or hasattr(comm, "rank")):
            raise InputError(f"comm must be an MPI communicator, not a {type(comm).__name__}; pass the others by name")
        own = FromFunction(problem="function", magnetic=case.initial.magnetic)
        self.case = case.model_copy(update={"initial": own}) if initial else case
        self._callbacks = _functions(callbacks, "callbacks")
        self._ranks = ranks = Ranks.world() if comm is None else Ranks(comm)
        self._directory = RunDirectory(self.case, resume, overwrite)
        try:
            with self._directory.explaining_damage():
                checkpoint, taken = self._adopt_earlier_run() if resume else (None, [])
                doubts = ranks.on_root(lambda: contradictions(tables_of(self.case)))
                refuse_if_too_large(self.case, ranks)
                team = Team(default_threads() if threads is None else threads)
                self._system = System(self.case, ranks, team, _several(sources))
                with self._system.stopwatch.phase("setup", with_waiting=True):
                    if checkpoint:
                        self._system.restore(*checkpoint)
                    else:
                        self._system.start(self._system.initial_gas(initial))
        except BaseException:
            self._directory.release()
            raise
        self._job = Job(self._system, self._directory, started)
        self._job.taken, self._job.doubts = taken, [*doubts, *doubts_at_start(self._system)]
        self._job.resumed_outputs = checkpoint[1]["outputs"] if checkpoint else None
        if not is_command_line():
            self._job.tell_warnings()

    def _facts(self) -> dict[str, str]:
        share, counts = " on this rank" * (self._ranks.size > 1), self._system.species.counts()
        return {
            "cells": " × ".join(map(str, self.case.grid.cells)),
            "step": str(self.steps),
            "time": f"{self.time:.6g} of {self.case.time.end:.6g}",
            "tracers": ", ".join(f"{n:,} {name}{share}" for name, n in counts.items()) or "none",
            "directory": str(self._directory.path),
        }

    def __repr__(self) -> str:
        return f"<Simulation {'; '.join(f'{label}: {value}' for label, value in self._facts().items())}>"

    def _repr_html_(self) -> str:
        return html_table("Simulation", self._facts())

    def _adopt_earlier_run(self) -> tuple[Checkpoint | None, list[str]]:
        """Complete the case from the run in the directory. Give its checkpoint, and the settings taken from it."""
        ranks, directory = self._ranks, self._directory
        ranks.on_root(directory.claim)
        refuse_unshared(directory.path, ranks)
        path = ranks.on_root(directory.checkpoint)
        header = ranks.on_root(lambda: read_header(path, "checkpoint")) if path else {}
        taken: list[str] = []
        if earlier := header.get("case") or ranks.broadcast(directory.earlier_case):
            self.case, taken = resumed_case(self.case, earlier, header.get("time", 0.0))
        return (path, header) if path else None, taken

    @property
    def time(self) -> float:
        return self._system.time

    @property
    def steps(self) -> int:
        return self._system.steps

    @property
    def finished(self) -> bool:
        """Whether the case's end time or its last step has been reached."""
        return self._job.finished

    @property
    def tracers(self) -> Mapping[str, Tracers]:
        """Each species by name, with this rank's particles."""
        return dict(self._system.species.tracers)

    @property
    def planes(self) -> range:
        """The x-indices of this rank's cells. Load balancing can change them at any step."""
        return range(self._system.slabs.start, self._system.slabs.stop)

    def field(self, name: str) -> np.ndarray:
        """A copy of this rank's part of a gas field, indexed [x, y, z].

        Writing to it leaves the gas as it is. To change the gas, give `initial` or one of `sources`.
        """
        gas = self._system.gas
        known = dict.fromkeys([*field_names(self.case.gas, self.case.scalars), *gas.stored_fields])
        return gas.field(choose("a field", name, known)).copy()

    def step(self) -> None:
        """Advance the gas and the tracers by one step, and write nothing."""
        self._system.step()
        self._job.tell_warnings()

    def run(self, *, callbacks: Callback | Iterable[Callback] = (), quiet: bool = False) -> dict[str, Any]:
        """Step to the end, writing results. Give the summary, whose status is "finished" or "stopped".

        Ctrl-C writes a checkpoint and then raises `KeyboardInterrupt`. A second one raises it at once.
        """
        functions = [*self._callbacks, *_functions(callbacks, "callbacks")]

        def after_step() -> None:
            for function in functions:
                function(self)

        return self._job.run(after_step, quiet)
