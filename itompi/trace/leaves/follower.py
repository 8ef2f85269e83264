"""Following the gas on a source's own leaves."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.case import Case
from itompi.errors import InputError, option
from itompi.geometry.fields import coordinate_names, derived_names
from itompi.io.attributes import box_attributes
from itompi.io.histories import Description, ExitFile, PathFile
from itompi.io.leaf_checkpoint import read_rows, write_rows
from itompi.io.reading.box import domain_attributes
from itompi.io.reading.paths import expansion_attributes
from itompi.io.snapshot import Tracers, write_leaf_snapshot
from itompi.parallel.ranks import Ranks
from itompi.parallel.threads import Team
from itompi.rng.draws import Substream
from itompi.rng.streams import stream_number
from itompi.run.progress import Progress
from itompi.stopwatch import Stopwatch
from itompi.trace.between.solver import check_choice, gas_settings
from itompi.trace.follower import CHECKPOINT_KIND
from itompi.trace.leaves.columns import Columns
from itompi.trace.leaves.exchange import source_names
from itompi.trace.leaves.memory import most_leaves, refuse_if_too_large
from itompi.trace.leaves.moves.table import ID
from itompi.trace.leaves.passage import Plan, Sample, sample_of
from itompi.trace.leaves.reach import Reach, Survey
from itompi.trace.leaves.relay import Arrival, Outlook, Relay
from itompi.trace.leaves.sampling import values_at
from itompi.trace.leaves.start import Selection, seeded_rows, select
from itompi.trace.leaves.swarm import Swarm, even_runs
from itompi.trace.leaves.trust import LeafTrust, check_dyes
from itompi.trace.record import Record
from itompi.trace.request import Request
from itompi.trace.selection import all_pass_warning
from itompi.trace.settings import NO_TRACERS, SPECIES, has_amount, make_case, with_count
from itompi.trace.sources.base import Source, State
from itompi.tracers.watchlist import Watchlist

# With a selection, this many intervals are prepared from one look at where the tracers are.
_INTERVALS_IN_SIGHT = 2


class LeafFollower:
    case: Case
    description: dict[str, Any]

    def __init__(self, source: Source, request: Request, ranks: Ranks, team: Team, stopwatch: Stopwatch) -> None:
        self._source, self._request, self._ranks, self._stopwatch = source, request, ranks, stopwatch
        domain, span, self._has_exchange = source.domain, request.span, bool(source.has_sinks or request.sinks)
        with ranks.sharing_errors():
            self._check_request()
        species = self.case.tracers[SPECIES]
        sources = source_names(source.has_sinks, bool(request.sinks))
        self._columns = columns = Columns(species, source.scales, sources, request.has_entry_faces(species, domain))
        is_confined, has_newcomers = request.is_confined(species), request.has_newcomers(species)
        self._follows_all_gas = not is_confined and (has_newcomers or (domain.is_closed and not self._has_exchange))
        # Merging leaves would change a tally's min, max or mean over the box.
        may_merge = is_confined and not has_newcomers and not columns.tallies.use_box
        self._first: State | None = None
        self._survey: Survey | None = None  # of that snapshot
        with stopwatch.phase("reading"):
            self.cells, self.mesh, self._reach, selection = ranks.on_root(lambda: self._look(may_merge))
        if not (selection.tracers and selection.mass):
            raise InputError(NO_TRACERS)
        if not has_amount(request.keys):
            self.case = with_count(self.case, selection.tracers)
        if request.where and selection.is_everything:
            source.warnings.append(all_pass_warning(request.where, source.scales))
        kept = ranks.on_root(lambda: self._leaves_in_reach(selection))
        workers = _INTERVALS_IN_SIGHT if self._reach else ranks.size
        growth = ranks.on_root(lambda: most_leaves(source, span, self.cells)) / self.cells
        refuse_if_too_large(
            source,
            round(growth * self.cells),
            round(growth * kept),
            selection.tracers,
            8 * columns.width,
            workers,
            ranks,
        )
        self._swarm = swarm = Swarm(domain, columns, ranks, team, self.case.seed, species.kick_mixing is None)
        swarm.tracer_mass = selection.mass / selection.tracers
        if not request.stars:
            own, swarm.next_id = (
                range(*even_runs(selection.tracers, ranks)[ranks.rank : ranks.rank + 2]),
                selection.tracers,
            )
            swarm.rows = seeded_rows(selection, own, columns, domain.dimensions, self.case.seed, source.times[span[0]])
        self._watchlist = Watchlist(species.paths, stream_number(self.case.seed, f"{SPECIES}/watching"))
        self._watchlist.begin(selection.tracers, Substream(stream_number(self.case.seed, f"{SPECIES}/seeding")))
        self._plan = Plan(
            species, columns, source.scales, self.case.seed, request.between, request.is_backward, swarm.tracer_mass,
            has_newcomers, request.sinks, request.stars, gas_settings(source), request.output,
        )  # fmt: skip
        self._relay, self._trust = Relay(source, self._plan, span, ranks, stopwatch), LeafTrust(source, request.between)
        self._relay.latest, self._relay.survey, self._first, self._survey = self._first, self._survey, None, None
        self.steps, self._stages = (span[0], span[0]), 0
        self.description = {
            "selected_cells": selection.cells, "selected_mass": selection.mass, "tracers": selection.tracers,
            "fluxes": "estimated",
        }  # fmt: skip

    def _check_request(self) -> None:
        source, request = self._source, self._request
        fields = [*source.fields, *derived_names(source.fields)]
        self.case = make_case(source, request, request.keys, fields, coordinate_names(source.domain))
        species = self.case.tracers[SPECIES]
        if not species.takes_intervals:
            can_resample = source.domain.is_uniform and not (request.sinks or request.stars)
            raise InputError(
                f"method {species.method} needs equal Cartesian cells that keep their mass. Use flux-ito or flux, "
                "which follow this mesh's own cells"
                + f", or resample it with {option('--level')} 0 or more"
                * can_resample
            )
        if species.region and source.domain.coordinates != "cartesian":
            raise InputError(f"region is for Cartesian meshes; here {option('--where')} can choose the cells")
        check_choice(request.between, gas_settings(source))

    def _look(self, may_merge: bool) -> tuple[int, str, Reach | None, Selection]:
        self._first = state = self._source.read(self._request.span[0])
        leaves, domain = state.leaves, self._source.domain
        selection = select(state, self._source, self._request, self.case.tracers[SPECIES], self._columns)
        faces = ", ".join(low if low == high else f"{low}/{high}" for low, high in domain.boundaries)
        levels = f", levels {leaves.level.min()} to {leaves.finest_level}" * (leaves.finest_level > 0)
        mesh = f"{len(leaves):,} cells ({', '.join(domain.axes[: domain.dimensions])}{levels}; {faces})"
        return (
            len(leaves),
            mesh,
            Reach(domain, len(leaves)) if may_merge and not selection.is_everything else None,
            selection,
        )

    def _leaves_in_reach(self, selection: Selection) -> int:
        """As far as the first snapshot tells."""
        state, reach, (span, times) = self._first, self._reach, (self._request.span, self._source.times)
        assert state is not None
        if reach is None:
            return len(state.leaves)
        places = self._source.domain.from_volume(selection.boxes[:, :3] + 0.5 * selection.boxes[:, 3:])
        if state.sinks is not None:
            places = np.vstack([places, state.sinks.positions[np.isin(state.sinks.ids, self._request.stars)]])
        duration = abs(times[span[: _INTERVALS_IN_SIGHT + 1][-1]] - state.time)
        self._survey = reach.survey(state)
        return len(reach.keep([self._survey], reach.occupied(places), duration)[0][0].leaves)

    def begin(self, record: Record) -> None:
        state, number = self._relay.latest, self._request.span[0]
        self._sample(
            self._ranks.broadcast(sample_of(state, self._plan) if state else None),
            number,
            self._source.times[number],
            record,
        )
        self._write(number, 0, Arrival.of(state, state) if state else None, record)

    def follow(self, visited: int, record: Record, progress: Progress) -> Iterator[int]:
        span, times = self._request.span, self._source.times
        while numbers := span[visited : visited + (_INTERVALS_IN_SIGHT if self._reach else self._ranks.size)]:
            for way in self._relay.ways(numbers, self._outlook(times[span[visited - 1]])):
                self._trust.notes.append(way.note)
                if line := way.note.describe():
                    progress.say(line)
                later = max(way.number, way.number - span.step)
                for stage in way.stages:
                    now = stage.table.times[0 if self._request.is_backward else 1]
                    with self._stopwatch.phase("tracers"):
                        record.add_exits(later, self._swarm.move(stage))
                    self._trust.balances.append(stage.balance)
                    self._stages += 1
                    paths = self._plan.species.paths
                    if paths and (self._stages % paths.every == 0 or now == times[span[-1]]):
                        self._sample(stage.sample, way.number if now == times[way.number] else later - 1, now, record)
                    progress.update((now - times[span[0]]) / (times[span[-1]] - times[span[0]]), self._stages, now)
                    del stage
                progress.say(
                    f"Wrote {self._write(way.number, way.worker, way.arrival, record)} at t = {times[way.number]:.6g}"
                )
                del way
            visited += len(numbers)
            yield visited

    def _outlook(self, time: float) -> Outlook | None:
        if self._reach is None:
            return None
        with self._stopwatch.phase("tracers"):
            occupied = self._reach.occupied(np.empty((0, 3)))
            for rows in self._swarm.chunks():
                occupied |= self._reach.occupied(self._swarm.positions(rows))
            return Outlook(self._reach, self._ranks.max(occupied.astype(np.uint8)).astype(bool), time)

    def _sample(self, sample: Sample | None, step: int, time: float, record: Record) -> None:
        if sample:
            swarm, watched = self._swarm, self._watchlist.ids(self._swarm.next_id)
            rows = swarm.rows[np.isin(swarm.rows[:, ID].astype(np.int64), watched)]
            values = values_at(sample, swarm.positions(rows))
            record.add_samples(step, time, np.column_stack([rows[:, ID], swarm.positions(rows, wraps=False), values]))

    def _write(self, number: int, worker: int, arrival: Arrival | None, record: Record) -> Path:
        source, swarm, path, time = self._source, self._swarm, record.snapshot_path(number), self._source.times[number]
        root = {"current_time": float(time), "step": number, "case": self.case.to_toml()}
        root["traced"] = "backward" if self._request.is_backward else "forward"
        root |= {} if source.redshifts is None else {"redshift": source.redshifts[number]}
        tracers = Tracers(
            SPECIES,
            len(swarm.rows),
            self._columns.declared,
            swarm.column_chunks,
            self._plan.species,
            self._follows_all_gas,
            self._columns.sources,
        )
        with self._stopwatch.phase("output", with_waiting=True):
            count = write_leaf_snapshot(
                path, self._ranks, source.domain, arrival and arrival.gas, tracers, root, source.scales
            )
        record.add_totals(
            number,
            time,
            self._ranks.broadcast_from(arrival.totals if arrival else {}, worker) | {f"count_{SPECIES}": count},
        )
        self.steps = self.steps[0], number
        return path

    def finish(self, record: Record) -> None:
        source, species, request, paths, exits = self._source, self._plan.species, self._request, None, None
        self._relay.release()
        box = box_attributes(source.domain.grid, source.scales) | domain_attributes(source.domain)
        about = Description(SPECIES, species.method, box, self._ranks, source.scales)
        if species.paths:
            attributes = box | {"fluxes": "estimated"} | ({"interpolated": True} if species.paths.interpolate else {})
            attributes |= expansion_attributes(source.times, source.redshifts)
            described = about._replace(attributes=attributes)
            paths = PathFile(request.output, described, species.paths.fields, None, species.paths.ids or ())
        if self._has_exchange or not source.domain.is_closed:
            exits = ExitFile(request.output, about, self._columns.declared)
            exits.declare_sources(self._columns.sources)
        record.finish(paths, exits)
        if (request.is_backward or self._follows_all_gas) and not request.stars:
            ends = record.snapshot_path(request.span[0]), record.snapshot_path(request.span[-1])
            count = self.description["tracers"]
            self._trust.dye_check = self._ranks.on_root(
                lambda: check_dyes(ends, request.is_backward, count, self._has_exchange)
            )

    def save(self, path: Path, header: dict[str, Any]) -> None:
        swarm = self._swarm
        own = {
            "next_id": swarm.next_id,
            "counters": swarm.counters,
            "stages": self._stages,
            "trust": self._trust.state(),
        }
        write_rows(path, CHECKPOINT_KIND, header | own, swarm.rows, self._ranks)

    def restore(self, path: Path, header: dict[str, Any]) -> None:
        swarm, number = self._swarm, self._request.span[header["visited"] - 1]
        swarm.rows, swarm.next_id, self._stages = read_rows(path, self._ranks), header["next_id"], header["stages"]
        if swarm.rows.shape[1] < self._columns.width:  # written before tracers had this column
            swarm.rows = np.insert(swarm.rows, self._columns["entry_face"], -1, axis=1)
        for column in self._columns.tallies.columns:  # likewise, NaN once stood for what had met nothing
            values = swarm.rows[:, self._columns[column.name]]
            values[np.isnan(values) & np.isinf(column.first)] = column.first
        swarm.counters.update(header["counters"])
        self._trust.restore(header["trust"])
        self._relay.release()
        self.steps = self.steps[0], number
        with self._ranks.sharing_errors():
            self._relay.latest = self._source.read(number) if self._ranks.is_root else None

    def counters(self) -> dict[str, int]:
        return dict(self._swarm.counters)

    def measures(self) -> dict[str, Any]:
        return self._trust.summary()

    def warnings(self) -> list[str]:
        return self._trust.warnings(self._swarm.counters, self.description["tracers"])
