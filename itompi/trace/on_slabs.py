"""Following the gas on equal Cartesian cells, with the solver's own slabs and tracers."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.case import Case
from itompi.errors import InputError, option
from itompi.gas.state import GHOSTS
from itompi.geometry.domain import Domain
from itompi.grid import AXES
from itompi.io.checkpoint import read_state, write_checkpoint
from itompi.io.positions import read_positions
from itompi.io.reading.paths import expansion_attributes
from itompi.io.snapshot import write_snapshot
from itompi.mesh import slab_shape
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.run.memory import refuse_if_too_large
from itompi.run.outputs import exit_file, path_file, path_rows
from itompi.run.progress import Progress
from itompi.stopwatch import Stopwatch
from itompi.trace.estimate import Estimate
from itompi.trace.follower import CHECKPOINT_KIND
from itompi.trace.legs import History, Leg, Moment, path_fields, travel
from itompi.trace.own_runs import OwnRun
from itompi.trace.own_stars import family_of
from itompi.trace.record import Record
from itompi.trace.replay import Replay
from itompi.trace.request import Request
from itompi.trace.selection import all_pass_warning, counts_in_cells, select
from itompi.trace.series import Frame, Series
from itompi.trace.settings import NO_TRACERS, SPECIES, default_count, has_amount, make_case, with_count
from itompi.trace.stack import in_reverse
from itompi.trace.stencils import total
from itompi.trace.trust import Trust
from itompi.tracers.mover import Mover
from itompi.tracers.population import Population
from itompi.tracers.seeding import seeded_shares


class SlabFollower:
    case: Case

    def __init__(self, series: Series, request: Request, ranks: Ranks, team: Team, stopwatch: Stopwatch) -> None:
        self._series, self._request, self._stopwatch = series, request, stopwatch
        self._is_replayed = request.replay and isinstance(series, OwnRun) and request.between == "auto"
        grid, span, keys = series.grid, request.span, request.keys
        with ranks.sharing_errors():
            self._check_request()
        refuse_if_too_large(self.case, ranks)
        runs_gas = self._is_replayed or request.between == "solver"
        self._slabs = slabs = Slabs.even(grid, ranks, GHOSTS if runs_gas else 1)
        with stopwatch.phase("reading"):
            self._frame = frame = series.frame(span[0], slabs)
        self.cells, mask = math.prod(grid.cells), select(request.where, frame, slabs) if request.where else None
        selected = self.cells if mask is None else int(ranks.sum(mask.sum())[0])
        if request.where and selected == self.cells:
            series.warnings.append(all_pass_warning(request.where, series.scales))
        if not has_amount(keys):
            self.case = with_count(self.case, default_count(1 if request.stars else selected))
            refuse_if_too_large(self.case, ranks)
        self._trust, self._progress = Trust(slabs, series), Progress(False, 0.0, 0, self.cells)
        self._history = self._make_history(team)
        self._team = team
        self._has_entry_faces = request.has_entry_faces(self.case.tracers[SPECIES], Domain.of_grid(grid))
        self._population = self._new_population()
        chosen = self._follow_stars() if request.stars else self._seed(mask)
        self.description = chosen | {"fluxes": "replayed" if self._is_replayed else "estimated"}
        faces = ", ".join(low if low == high else f"{low}/{high}" for low, high in grid.boundaries)
        self.mesh = f"{' × '.join(map(str, grid.cells))} cells ({faces})"
        self.steps, self._moves, self._sampled_step = (frame.step, frame.step), 0, frame.step

    def _check_request(self) -> None:
        series, request = self._series, self._request
        if request.sinks:
            raise InputError(f"{option('--sinks')} is for other codes' files; a replay knows what our sources did")
        if request.stars and not self._is_replayed:
            raise InputError(f"{option('--star', 'stars')} needs files that list their stars, or a replay of our run")
        keys = request.keys if has_amount(request.keys) else request.keys | {"count": 1}
        fields, coordinates = [*series.stored_fields, *series.derived_fields], AXES[: series.grid.dimensions]
        self.case = make_case(series, request, keys, fields, coordinates, self._is_replayed)

    def _make_history(self, team: Team) -> History:
        series, request, slabs, species = self._series, self._request, self._slabs, self.case.tracers[SPECIES]
        if not (self._is_replayed and isinstance(series, OwnRun)):
            return Estimate(species, slabs, team, self._trust, series, request, self._say)
        replay = Replay(series, self.case, species, slabs, team, self._trust, request.sources)
        replay.check(series.frame(request.span[1], slabs) if request.is_backward else self._frame)
        return replay

    def _say(self, line: str) -> None:
        self._progress.say(line)

    def _new_population(self) -> Population:
        case, mover = self.case, Mover(self._team, self._stopwatch)
        species = case.tracers[SPECIES]
        population = Population(SPECIES, species, self._slabs, mover, case.seed, case.scales, self._has_entry_faces)
        population.declare_sources(self._history.source_names if isinstance(self._history, Replay) else ())
        population.time = self._frame.time
        return population

    def _seed(self, mask: np.ndarray | None) -> dict[str, Any]:
        population, frame, slabs = self._population, self._frame, self._slabs
        listed, density, shape = population.species.positions, frame.stored["density"], slab_shape(slabs.mesh)
        positions = read_positions(Path(listed), slabs.grid.dimensions, self.case.scales) if listed else None
        mask = None if mask is None else mask.reshape(shape)
        if not population.seed_from(density.reshape(shape), positions, mask):
            raise InputError(NO_TRACERS)
        population.see(frame.field)
        self._check_dyes()
        if listed:
            shares = (counts_in_cells(population) > 0).astype(float)
        else:
            shares = seeded_shares(population.species, slabs, density.reshape(shape), mask).reshape(density.shape)
        return {
            "selected_cells": int(slabs.ranks.sum(np.count_nonzero(shares))[0]),
            "selected_mass": slabs.grid.cell_volume * total(density * shares, slabs),
            "tracers": population.next_id,
        }

    def _follow_stars(self) -> dict[str, Any]:
        """There is no tracer at first. They are born as the stars give their gas back."""
        assert isinstance(self._series, OwnRun)
        with self._slabs.ranks.sharing_errors():
            family = family_of(self._request.stars, self._series, self._request.span)
        if not (count := self._population.species.count):
            raise InputError(NO_TRACERS)
        self._population.follow_sinks(family.ids, family.gained / count, count)
        return {"selected_cells": 0, "selected_mass": family.mass, "tracers": count}

    def _check_dyes(self) -> None:
        if not self._request.stars:
            has_sources = bool(self._population.sources or self.case.inflow)
            self._trust.note_tracers(self._population, self._frame, self._request.is_backward, has_sources)

    def begin(self, record: Record) -> None:
        self._write(record)

    def follow(self, visited: int, record: Record, progress: Progress) -> Iterator[int]:
        phase, request, self._progress = self._stopwatch.phase, self._request, progress
        for number in request.span[visited:]:
            with phase("reading"):
                target = self._series.frame(number, self._slabs)
            items = self._history_to(target, progress)
            with phase("tracers"):
                for item in in_reverse(items, request.output) if request.is_backward and self._is_replayed else items:
                    if isinstance(item, Leg):
                        record.add_exits(item.step, travel(self._population, item, request.is_backward))
                    else:
                        self._show(item, record)
            self._frame, self.steps = target, (self.steps[0], target.step)
            progress.say(f"Wrote {self._write(record)} at t = {target.time:.6g}")
            visited += 1
            yield visited

    def _history_to(self, target: Frame, progress: Progress) -> Iterator[Leg | Moment]:
        earlier, later = sorted((self._frame, target), key=lambda frame: frame.time)
        start, end = (self._series.times[self._request.span[i]] for i in (0, -1))
        items = self._history.between(earlier, later)
        while True:
            with self._stopwatch.phase("gas"):
                item = next(items, None)
            if item is None:
                return
            if isinstance(item, Leg):
                self._moves += 1
                done = abs(self._frame.time - start) + item.end - earlier.time
                if not self._is_replayed and end < start:
                    done = start - item.start
                progress.update(done / abs(end - start), self._moves, item.end)
            yield item

    def _show(self, moment: Moment, record: Record, is_an_end: bool = False) -> None:
        """Let the tracers see the gas, for their paths."""
        population, paths = self._population, self._population.species.paths
        fields = {name: field.reshape(slab_shape(self._slabs.mesh)) for name, field in moment.fields.items()}
        population.time = moment.time
        if (
            paths
            and population.watched_ids.size
            and (is_an_end or paths.every == 1 or abs(moment.step - self._sampled_step) >= paths.every)
        ):
            rows = path_rows(population, lambda name, cells: fields[name][tuple(cells)])
            record.add_samples(moment.step, moment.time, rows)
            self._sampled_step = moment.step

    def _write(self, record: Record) -> Path:
        frame, span, slabs = self._frame, self._request.span, self._slabs
        with self._stopwatch.phase("output", with_waiting=True):
            fields = {name: frame.field(name) for name in path_fields(self._population.species)}
            self._show(Moment(frame.time, frame.step, fields), record, frame.number in (span[0], span[-1]))
            counts = write_snapshot(
                record.snapshot_path(frame.number), slabs, list(frame.stored), frame.field, [self._population],
                time=frame.time, step=frame.step, case=self.case.to_toml(), scales=self.case.scales,
                traced="backward" if self._request.is_backward else "forward",
                redshift=self._series.redshifts[frame.number] if self._series.redshifts else None,
            )  # fmt: skip
            density = frame.stored["density"]
            momenta = {f"momentum_{a}": density * frame.stored.get(f"velocity_{a}", np.zeros(1)) for a in AXES}
            totals = {
                name: slabs.grid.cell_volume * total(v, slabs) for name, v in ({"mass": density} | momenta).items()
            }
            record.add_totals(frame.step, frame.time, totals | {f"count_{SPECIES}": counts[SPECIES]})
        return record.snapshot_path(frame.number)

    def finish(self, record: Record) -> None:
        population, directory, scales = self._population, self._request.output, self.case.scales
        self._check_dyes()
        about = expansion_attributes(self._series.times, self._series.redshifts) | {
            "fluxes": self.description["fluxes"]
        }
        paths = path_file(directory, population, scales, None, **about) if population.species.paths else None
        record.finish(paths, exit_file(directory, population, scales) if population.has_exits else None)

    def save(self, path: Path, header: dict[str, Any]) -> None:
        own = {"trust": self._trust.state(), "moves": self._moves, "sampled_step": self._sampled_step}
        own["has_entry_faces"] = self._has_entry_faces
        write_checkpoint(path, CHECKPOINT_KIND, header | own, self._slabs, {}, [self._population])

    def restore(self, path: Path, header: dict[str, Any]) -> None:
        self._has_entry_faces = header.get("has_entry_faces", False)
        slabs, self._population = self._slabs, self._new_population()
        read_state(path, header, slabs, {}, [self._population])
        self._trust.restore(header["trust"])
        self._moves, self._sampled_step = header["moves"], header["sampled_step"]
        self._frame = self._series.frame(self._request.span[header["visited"] - 1], slabs)
        self.steps = self.steps[0], self._frame.step

    def counters(self) -> dict[str, float]:
        return self._population.summary()

    def measures(self) -> dict[str, Any]:
        return self._trust.summary()

    def warnings(self) -> list[str]:
        return [*self._trust.warnings(), *self._population.warnings.values()]
