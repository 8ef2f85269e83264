"""The history of gas that is known only by its snapshots, on slabs. between/ has the ways to estimate it."""

import math
from collections.abc import Callable, Generator, Iterator
from functools import lru_cache, partial
from itertools import chain

import numpy as np

from itompi.case.keys.species import Species
from itompi.gas.state import GHOSTS
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.trace.between.flight import Fields, count_flown_stretches, state_in_flight
from itompi.trace.between.judge import Judge
from itompi.trace.between.slab_flight import SlabCells
from itompi.trace.between.solver import THIN_SLABS, Breakdown, Solver, check_choice, gas_settings
from itompi.trace.between.station_fields import StationFields
from itompi.trace.between.stretches import Station, Stretch, along, moved_at_mean_rate, through
from itompi.trace.correction import QUICK, THOROUGH, Corrector
from itompi.trace.legs import Leg, Moment, path_fields
from itompi.trace.request import Request
from itompi.trace.series import Frame, Series
from itompi.trace.stencils import OnFaces, add_to, divergence, largest, total
from itompi.trace.trust import Trust
from itompi.tracers.flow import Step, make_flow
from itompi.tracers.mixing import variance_between_snapshots
from itompi.tracers.stride import Interval
from itompi.tracers.tallies import Tallies, blended

# How far the gas goes along an axis in one leg, in cells: on average for the flux methods, and at most for the others.
_MEAN_REACH, _LONGEST_STEP = 1.0, 0.5
# The mean may be longer where there is no change of flux to follow.
_STEADY_REACH = 1.5
_MOST_LEGS = 1000


def _flat(fields: dict[str, np.ndarray], names: list[str]) -> dict[str, np.ndarray]:
    return {name: fields[name].ravel() for name in names}


class Estimate:
    """Unlike a replay's, its items come in the order in which the tracers meet them."""

    def __init__(
        self, species: Species, slabs: Slabs, team: Team, trust: Trust, series: Series, request: Request,
        say: Callable[[str], None],
    ) -> None:  # fmt: skip
        self._species, self._slabs, self._team, self._trust = species, slabs, team, trust
        self._asked, self._order, self._say = request.between, request.span.step, say
        trust.asked = request.between
        # Once glibc has freed a block this large, it reuses smaller ones, whose pages would otherwise be faulted anew.
        np.empty(31 << 20, np.uint8)
        self._corrector, self._cells = Corrector(slabs), SlabCells(slabs)
        self._motion = ["density", *self._cells.velocity_names]
        self._tallies, self._recorded = Tallies(species, slabs, series.scales), path_fields(species)
        self._fields = StationFields([*self._recorded, *self._tallies.fields], series, slabs)
        self._reached: Station | None = None  # the next interval needs its flux too
        check_choice(request.between, settings := gas_settings(series))
        if slabs.ranks.size > 1 and slabs.thickness.min() < GHOSTS and not isinstance(settings, str):
            settings = THIN_SLABS
        names = list(dict.fromkeys([*self._motion[: 1 if species.takes_intervals else None], *self._fields.carried]))
        self._solver = (
            settings if isinstance(settings, str) else Solver(settings, slabs, team, names, request.output, say)
        )

    def _station(self, frame: Frame) -> Station:
        known = self._reached
        return known if known and known.time == frame.time else Station(frame.time, frame.stored, self._slabs)

    def between(self, earlier: Frame, later: Frame) -> Iterator[Leg | Moment]:
        ends = self._station(earlier), self._station(later)
        origin, self._reached = ends[:: self._order]
        first, second = (_flat(end.fields, self._motion) for end in ends)
        judge, forecast = Judge(self._cells, first, second, earlier.time, later.time), None

        def run_solver() -> Fields:
            nonlocal forecast
            if isinstance(self._solver, str):
                raise Breakdown(self._solver)
            is_asked_for = self._asked == "solver"
            forecast = self._solver.forecast(earlier.stored, earlier.time, later.time, judge.gone, is_asked_for)
            return _flat(forecast.last.fields, self._motion)

        note = judge.choose(self._asked, run_solver)
        if line := note.describe():
            self._say(line)
        # Between far snapshots a blend's correction is too large to gain by sparing thin gas.
        sparing = {"blend": QUICK if judge.is_close else None, "flight": THOROUGH, "solver": QUICK}[note.chosen]
        close = partial(self._corrector.closing, sparing=sparing)
        if forecast and note.chosen == "solver":
            stretches = along(forecast, *ends, close, self._order)
        else:
            inner = self._in_flight(*ends, judge) if note.chosen == "flight" else ()
            stretches = through(chain([origin], inner, [self._reached]), ends[0], close)
        closing, rates = yield from self._items(stretches, earlier, later)
        note = note.with_tallies(rates)
        self._trust.note_estimate(earlier, later, moved_at_mean_rate(*ends), closing, judge.doubt, note)

    def _items(
        self, stretches: Iterator[Stretch], earlier: Frame, later: Frame
    ) -> Generator[Leg | Moment, None, tuple[OnFaces, dict[float, dict[str, float]]]]:
        """It returns the sum of their corrections, and by time the rates at which tallies grow."""
        closing: OnFaces = []
        rates: dict[float, dict[str, float]] = {}
        fields_at = partial(self._fields.at, earlier=earlier, later=later)

        @lru_cache(maxsize=2)
        def values_at(station: Station) -> np.ndarray | None:
            values, density = self._tallies.values(fields_at(station)), station.fields["density"]
            by_mass = partial(self._total_by_mass, density)
            rates[station.time] = {} if values is None else self._tallies.rates(values, by_mass)
            return values

        for stretch in stretches:
            self._trust.note_stretch(stretch)
            closing = add_to(closing, stretch.closing) if closing else stretch.closing
            stations = stretch[:2][:: self._order]
            yield from self._legs(stretch, list(map(values_at, stations))[:: self._order], later.step)
            if self._species.paths and (station := stations[1]) is not self._reached:
                share = (station.time - earlier.time) / (later.time - earlier.time)
                step, field = earlier.step + int(share * (later.step - earlier.step)), fields_at(station)
                yield Moment(station.time, step, {name: field(name) for name in self._recorded})
        return closing, rates

    def _total_by_mass(self, density: np.ndarray, values: np.ndarray) -> float:
        return total(density * values.reshape(density.shape), self._slabs)

    def _in_flight(self, earlier: Station, later: Station, judge: Judge) -> Iterator[Station]:
        names = list(dict.fromkeys([*self._motion, *self._fields.carried]))
        first, second = (_flat(end.fields, names) for end in (earlier, later))
        duration, count = later.time - earlier.time, count_flown_stretches(judge.gone)
        for number in range(1, count)[:: self._order]:
            fields = state_in_flight(self._cells, first, second, duration, number / count, judge.is_dense_only)
            shaped = {name: values.reshape(self._cells.shape) for name, values in fields.items()}
            yield Station(earlier.time + duration * number / count, shaped, self._slabs)

    def _change_of_flux(self, stretch: Stretch, duration: float) -> OnFaces:
        """From the start to the end, as the mass that it would move in a time. It changes no cell's mass."""
        change = [late - early for early, late in zip(stretch.first.mass_flux, stretch.last.mass_flux, strict=True)]
        for part in change:
            part *= duration
        least = np.minimum(stretch.before, stretch.after)
        return add_to(change, self._corrector.closing(-divergence(change, self._slabs), least))

    def _legs(self, stretch: Stretch, tallied: list[np.ndarray | None], step: int) -> Iterator[Leg]:
        """`tallied` are the tallies' values at its two ends."""
        slabs, first, last, count = self._slabs, stretch.first, stretch.last, self._count_legs(stretch)
        times, dt = np.linspace(first.time, last.time, count + 1).tolist(), (last.time - first.time) / count
        mean = stretch.moved if count == 1 else [part * (1.0 / count) for part in stretch.moved]
        change = None if stretch.is_steady or count == 1 else self._change_of_flux(stretch, dt)
        for leg in range(count)[:: self._order]:
            share, middle, moved = leg / count, (leg + 0.5) / count, mean
            density = (1.0 - share) * stretch.before + share * stretch.after if leg else stretch.before
            if change and middle != 0.5:
                moved = add_to([(middle - 0.5) * part for part in change], mean)
            early, late = (
                blended(tallied[0], tallied[1], stretch.before, stretch.after, end / count) for end in (leg, leg + 1)
            )
            motion: Interval | Step
            if self._species.takes_intervals:
                flow = make_flow(slabs.grid, slabs.mesh, density, moved, 1.0, None, None)
                variance = variance_between_snapshots(
                    self._species, flow.density, flow.mass_flux, dt, slabs, self._team
                )
                motion = Interval(flow.density, flow.mass_flux, variance, dt, values=(early, late))
            else:
                velocity = [
                    a + middle * (b - a) for a, b in zip(self._velocity(first), self._velocity(last), strict=True)
                ]
                flow = make_flow(slabs.grid, slabs.mesh, density, [part / dt for part in moved], dt, velocity, None)
                motion = Step(flow, values=(early, late))
            yield Leg(motion, times[leg], times[leg + 1], step)

    def _velocity(self, station: Station) -> list[np.ndarray]:
        return [station.fields[name] for name in self._cells.velocity_names]

    def _count_legs(self, stretch: Stretch) -> int:
        slabs, spacing = self._slabs, self._slabs.grid.spacing
        if self._species.takes_intervals:
            reach = _STEADY_REACH if stretch.is_steady else _MEAN_REACH
            lower_faces = tuple(slice(count) for count in stretch.before.shape)
            passing = [total(abs(part[lower_faces]), slabs) / h for part, h in zip(stretch.moved, spacing, strict=True)]
            wanted = 2.0 * max(passing) / total(stretch.before + stretch.after, slabs) / reach
        else:
            pairs = (pair for end in stretch[:2] for pair in zip(self._velocity(end), spacing, strict=True))
            fastest = max(largest(abs(u), slabs) / h for u, h in pairs)
            wanted = fastest * (stretch.last.time - stretch.first.time) / _LONGEST_STEP
        return min(max(math.ceil(wanted), 1), _MOST_LEGS)
