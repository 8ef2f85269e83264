"""The history of gas that is known only by its snapshots, on slabs. between/ has the ways to estimate it."""

import math
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from itompi.case.species import Species
from itompi.errors import InputError, option
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.trace.between.flight import Fields, count_stretches, state_in_flight
from itompi.trace.between.judge import Judge
from itompi.trace.between.slab_flight import SlabCells
from itompi.trace.between.solver import NO_PRESSURE, Breakdown, Solver, gas_settings
from itompi.trace.between.station_fields import StationFields
from itompi.trace.between.stretches import Station, Stretch, along, mass_flux, through
from itompi.trace.correction import Corrector
from itompi.trace.legs import Leg, Moment, recorded_fields, takes_intervals
from itompi.trace.series import Frame, Series
from itompi.trace.stencils import OnFaces, divergence, in_cells, largest, total
from itompi.trace.trust import Trust
from itompi.tracers.flow import make_flow
from itompi.tracers.mixing import variance_between_snapshots
from itompi.tracers.stride import Interval

# How far the gas goes in one leg, in cells: on average for the flux methods, and at most for the others.
_MEAN_REACH, _LONGEST_STEP = 1.0, 0.5
_MOST_LEGS = 1000


def moved_at_the_rate_of(frame: Frame, duration: float, slabs: Slabs) -> OnFaces:
    return [duration * part for part in mass_flux(frame.stored, slabs)]


def _flat(fields: dict[str, np.ndarray], names: list[str]) -> dict[str, np.ndarray]:
    return {name: fields[name].ravel() for name in names}


def _summed(so_far: OnFaces, more: OnFaces | None) -> OnFaces:
    return [a + b for a, b in zip(so_far, more, strict=True)] if so_far and more else more or so_far


class Estimate:
    def __init__(
        self, species: Species, slabs: Slabs, team: Team, trust: Trust, series: Series | None = None,
        between: str = "blend", directory: Path | None = None, say: Callable[[str], None] = lambda line: None,
    ) -> None:  # fmt: skip
        self._species, self._slabs, self._team, self._trust = species, slabs, team, trust
        self._asked, self._say, trust.asked = between, say, between
        self._corrector, self._cells = Corrector(slabs), SlabCells(slabs)
        self._motion = ["density", *self._cells.velocity_names]
        self._fields = StationFields(recorded_fields(species), series, slabs)
        self._solver = None
        if series and (settings := gas_settings(series.tables.get("gas", {}), series.stored_fields)):
            names = dict.fromkeys([*self._motion[: 1 if takes_intervals(species) else None], *self._fields.carried])
            self._solver = Solver(settings, slabs, team, list(names), directory, say)
        elif between == "solver":
            raise InputError(f"{option('--between')} cannot be solver, since {NO_PRESSURE}; leave it at auto")

    def between(self, earlier: Frame, later: Frame) -> Iterator[Leg | Moment]:
        ends = Station(earlier.time, earlier.stored), Station(later.time, later.stored)
        first, second = (_flat(end.fields, self._motion) for end in ends)
        judge, forecast = Judge(self._cells, first, second, earlier.time, later.time), None

        def run_solver() -> Fields:
            nonlocal forecast
            if not self._solver:
                raise Breakdown(NO_PRESSURE)
            forecast = self._solver.forecast(
                earlier.stored, earlier.time, later.time, judge.gone, self._asked == "solver"
            )
            return _flat(forecast.last.fields, self._motion)

        note = judge.choose(self._asked, run_solver)
        if line := note.describe():
            self._say(line)
        if forecast and note.chosen == "solver":
            stretches = along(forecast, *ends, judge.shifts["solver"], self._slabs, self._corrector)
        else:
            inner = self._in_flight(*ends, judge) if note.chosen == "flight" else ()
            stretches = through(chain(ends[:1], inner, ends[1:]), self._slabs, self._corrector, note.chosen == "flight")
        moved: OnFaces = []
        closing: OnFaces = []
        for stretch in stretches:
            moved, closing = _summed(moved, stretch.moved), _summed(closing, stretch.closing)
            yield from self._legs(stretch, later.step)
            if self._fields.names and stretch.last is not ends[1]:
                share = (stretch.last.time - earlier.time) / (later.time - earlier.time)
                step = earlier.step + int(share * (later.step - earlier.step))
                yield Moment(stretch.last.time, step, self._fields.at(stretch.last, earlier, later))
        self._trust.note_estimate(earlier, later, moved, closing, judge.doubt, note)

    def _in_flight(self, earlier: Station, later: Station, judge: Judge) -> Iterator[Station]:
        names = list(dict.fromkeys([*self._motion, *self._fields.carried]))
        first, second = (_flat(end.fields, names) for end in (earlier, later))
        duration, count = later.time - earlier.time, count_stretches(judge.gone)
        for number in range(1, count):
            fields = state_in_flight(self._cells, first, second, duration, number / count, judge.is_dense_only)
            shaped = {name: values.reshape(self._cells.shape) for name, values in fields.items()}
            yield Station(earlier.time + duration * number / count, shaped)

    def _legs(self, stretch: Stretch, step: int) -> Iterator[Leg]:
        slabs, (first, last, before, after, moved, _, change) = self._slabs, stretch
        count, duration = self._count_legs(stretch), last.time - first.time
        if change is not None and count > 1:
            closing = self._corrector.closing(-divergence(change, slabs), np.minimum(before, after))
            change = [part + more for part, more in zip(change, closing, strict=True)]
        times = np.linspace(first.time, last.time, count + 1).tolist()
        for leg in range(count):
            share, middle, dt = leg / count, (leg + 0.5) / count, duration / count
            density = (1.0 - share) * before + share * after if leg else before
            passing = moved
            if change is not None and middle != 0.5:
                passing = [part + (middle - 0.5) * more for part, more in zip(moved, change, strict=True)]
            if takes_intervals(self._species):
                flow = make_flow(slabs.grid, slabs.mesh, density, [part / count for part in passing], 1.0, None, None)
                variance = variance_between_snapshots(
                    self._species, flow.density, flow.mass_flux, dt, slabs, self._team
                )
                yield Leg(Interval(flow.density, flow.mass_flux, variance, dt), times[leg], times[leg + 1], step)
            else:
                velocity = [
                    a + middle * (b - a) for a, b in zip(self._velocity(first), self._velocity(last), strict=True)
                ]
                flow = make_flow(
                    slabs.grid, slabs.mesh, density, [part / duration for part in passing], dt, velocity, None
                )
                yield Leg(flow, times[leg], times[leg + 1], step)

    def _velocity(self, station: Station) -> list[np.ndarray]:
        return [station.fields[name] for name in self._cells.velocity_names]

    def _count_legs(self, stretch: Stretch) -> int:
        slabs, spacing = self._slabs, self._slabs.grid.spacing
        if takes_intervals(self._species):
            passing = [total(abs(in_cells(stretch.moved[axis], axis)), slabs) / h for axis, h in enumerate(spacing)]
            wanted = max(passing) / total(0.5 * (stretch.before + stretch.after), slabs) / _MEAN_REACH
        else:
            pairs = (pair for end in stretch[:2] for pair in zip(self._velocity(end), spacing, strict=True))
            wanted = (
                max(largest(abs(u), slabs) / h for u, h in pairs)
                * (stretch.last.time - stretch.first.time)
                / _LONGEST_STEP
            )
        return min(max(math.ceil(wanted), 1), _MOST_LEGS)
