"""A trace from its set-up to its summary."""

import json
import math
import os
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from itompi.errors import InputError, RunError
from itompi.gas.state import GHOSTS
from itompi.grid import AXES
from itompi.io.atomic import write_whole
from itompi.io.positions import read_positions
from itompi.mesh import slab_shape
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.run.directory import RunDirectory
from itompi.run.memory import refuse_if_too_large
from itompi.run.progress import Progress
from itompi.stopwatch import Stopwatch
from itompi.trace.estimate import Estimate
from itompi.trace.legs import History, Leg, Moment, recorded_fields, travel
from itompi.trace.own_runs import OwnRun
from itompi.trace.record import Record
from itompi.trace.replay import Replay
from itompi.trace.selection import select
from itompi.trace.series import Frame, Series
from itompi.trace.settings import SPECIES, has_amount, make_case
from itompi.trace.stack import in_reverse
from itompi.trace.stencils import total
from itompi.trace.trust import Trust
from itompi.trace.where import Condition
from itompi.tracers.mover import Mover
from itompi.tracers.population import Population

_PER_CELL, _FEWEST = 16, 100_000


class Tracing:
    """Setting up refuses all that can be known to be wrong, and writes nothing."""

    def __init__(
        self, series: Series, span: range, condition: Condition | None, keys: dict[str, Any], output: Path,
        ranks: Ranks, team: Team, *, replay: bool, sources: Sequence[Any], overwrite: bool,
    ) -> None:  # fmt: skip
        self._started, self._stopwatch = time.perf_counter(), Stopwatch(ranks)
        self._series, self._span, self._ranks, self._team = series, span, ranks, team
        self._is_replayed = is_replayed = replay and isinstance(series, OwnRun)
        with ranks.together():
            if condition:
                condition.check_names([*series.stored_fields, *series.derived_fields, *AXES[: series.grid.dimensions]])
            case = make_case(series, keys if has_amount(keys) else keys | {"count": 1}, output, is_replayed)
        self._directory = RunDirectory(case, False, overwrite, is_trace=True)
        ranks.on_root(self._directory.check)
        refuse_if_too_large(case, ranks)
        self._slabs = slabs = Slabs.even(series.grid, ranks, GHOSTS if is_replayed else 1)
        self._frame = frame = series.frame(span[0], slabs)
        mask = select(condition, frame, slabs) if condition else None
        cells = math.prod(series.grid.cells) if mask is None else int(ranks.sum(mask.sum())[0])
        if not has_amount(keys):
            case = make_case(series, keys | {"count": max(_PER_CELL * cells, _FEWEST)}, output, is_replayed)
            refuse_if_too_large(case, ranks)
        self._case, species = case, case.tracers[SPECIES]
        self._trust = Trust(slabs, series)
        self._history: History
        if is_replayed and isinstance(series, OwnRun):
            self._history = replaying = Replay(series, case, species, slabs, team, self._trust, sources)
            replaying.check(frame if span.step > 0 else series.frame(span[1], slabs))
        else:
            self._history = Estimate(species, slabs, team, self._trust)
        self._population = Population(SPECIES, species, slabs, Mover(team, self._stopwatch), case.seed)
        self._population.time = frame.time
        density, shape = frame.stored["density"], slab_shape(slabs.mesh)
        listed = species.positions
        positions = read_positions(Path(listed), series.grid.dimensions, case.scales) if listed else None
        if not self._population.seed_from(
            density.reshape(shape), positions, None if mask is None else mask.reshape(shape)
        ):
            raise InputError("there is no tracer to follow: the count is 0, or region and min_density leave no gas")
        self._description = {
            "direction": "forward" if span.step > 0 else "backward",
            "start": frame.time,
            "end": series.times[span[-1]],
            "where": condition and condition.text,
            "selected_cells": cells,
            "selected_mass": series.grid.cell_volume * total(density if mask is None else density * mask, slabs),
            "source": os.path.commonpath([path.absolute() for path in series.paths]),
            "code": series.code,
            "fluxes": "replayed" if is_replayed else "estimated",
        }
        self._moves, self._step = 0, frame.step
        self._stopwatch.seconds["setup"] = time.perf_counter() - self._started

    def run(self, quiet: bool) -> dict[str, Any]:
        ranks, directory = self._ranks, self._directory
        ranks.on_root(directory.claim)
        progress = Progress(ranks.is_root and not quiet, 0.0, 0, math.prod(self._series.grid.cells))
        try:
            ranks.on_root(lambda: directory.prepare(self._case, None))
            record = Record(directory.path, self._case, self._population, self._span)
            try:
                ranks.on_root(lambda: self._write_summary("running"))
                self._announce(progress)
                self._follow(record, progress)
            except BaseException as error:
                with suppress(RunError):
                    if ranks.is_root:
                        self._write_summary("failed", reason=str(error) or type(error).__name__)
                raise
            finally:
                record.close()
            summary = ranks.on_root(lambda: self._write_summary("finished"))
            self._warn(summary["warnings"][len(self._series.warnings) :], progress)
            correction = summary["trace"]["flux_correction"]
            progress.say(
                f"Finished at t = {self._frame.time:.6g}; the flux correction was at most {correction:.1%} of the flux"
            )
            return summary
        finally:
            progress.close()
            directory.release()

    def _announce(self, progress: Progress) -> None:
        about, grid = self._description, self._series.grid
        faces = ", ".join(low if low == high else f"{low}/{high}" for low, high in grid.boundaries)
        progress.say(
            f"Tracing {about['selected_cells']:,} of {' × '.join(map(str, grid.cells))} cells ({faces}) "
            f"{about['direction']} from t = {about['start']:.6g} to {about['end']:.6g}, with "
            f"{self._population.next_id:,} tracers and {about['fluxes']} fluxes, on {self._ranks.size} rank(s)"
        )
        self._warn(self._series.warnings, progress)

    def _warn(self, messages: list[str], progress: Progress) -> None:
        for message in messages if self._ranks.is_root else ():
            (progress.warn if progress.is_shown else warnings.warn)(message)

    def _follow(self, record: Record, progress: Progress) -> None:
        phase, is_backward = self._stopwatch.phase, self._span.step < 0
        self._write(record, progress)
        for number in self._span[1:]:
            with phase("reading"):
                target = self._series.frame(number, self._slabs)
            items = self._history_to(target, progress)
            with phase("tracers"):
                for item in in_reverse(items, self._directory.path) if is_backward else items:
                    if isinstance(item, Leg):
                        record.add_exits(item.step, travel(self._population, item, is_backward))
                    else:
                        record.add_moment(item)
            self._frame = target
            self._write(record, progress)
        with phase("output", with_waiting=True):
            record.finish()

    def _history_to(self, target: Frame, progress: Progress) -> Iterator[Leg | Moment]:
        earlier, later = sorted((self._frame, target), key=lambda frame: frame.time)
        start, end = (self._series.times[self._span[i]] for i in (0, -1))
        items = self._history.between(earlier, later)
        while True:
            with self._stopwatch.phase("gas"):
                item = next(items, None)
            if item is None:
                return
            if isinstance(item, Leg):
                self._moves += 1
                done = abs(self._frame.time - start) + item.end - earlier.time
                progress.update(done / abs(end - start), self._moves, item.end)
            yield item

    def _write(self, record: Record, progress: Progress) -> None:
        frame = self._frame
        with self._stopwatch.phase("output", with_waiting=True):
            fields = {name: frame.field(name) for name in recorded_fields(self._population.species)}
            record.add_moment(Moment(frame.time, frame.step, fields), frame.number in (self._span[0], self._span[-1]))
            progress.say(f"Wrote {record.write_snapshot(frame)} at t = {frame.time:.6g}")

    def _write_summary(self, status: str, **more: str) -> dict[str, Any]:
        seconds = dict(self._stopwatch.seconds)
        stepping = sum(value for name, value in seconds.items() if name not in ("setup", "reading", "output"))
        steps = sorted((self._step, self._frame.step))
        capped = [self._population.capped_kicks_warning] if self._population.tally["capped_kicks"] else []
        summary = {
            "status": status,
            **more,
            "steps": steps[1],
            "first_step": steps[0],
            "time": max(self._series.times[self._span[0]], self._frame.time),
            "ranks": self._ranks.size,
            "threads": self._team.size,
            "seconds": {"total": time.perf_counter() - self._started, "stepping": stepping, **seconds},
            "tracers": {SPECIES: dict(self._population.tally)},
            "trace": self._description | self._trust.summary(),
            "warnings": [*self._series.warnings, *self._trust.warnings(), *capped],
        }
        write_whole(self._directory.path / "summary.json", json.dumps(summary, indent=2) + "\n")
        return summary
