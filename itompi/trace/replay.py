"""The history of one of our own runs, found by running its gas again from each snapshot to the next."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from itompi.case.case import Case, recorded_case
from itompi.case.keys.sections import OutputSettings
from itompi.case.keys.sources import Driving
from itompi.case.keys.species import Species
from itompi.errors import InputError, RunError, option
from itompi.gas.solver import Gas
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.run.schedule import next_multiple
from itompi.run.sources import make_sources
from itompi.run.stepping import Stepped, last_flow, take_step
from itompi.run.system import make_gas
from itompi.trace.between.stretches import Station, moved_at_mean_rate
from itompi.trace.correction import Corrector, reachable
from itompi.trace.legs import Leg, Moment, path_fields
from itompi.trace.old_driver import OldDriver
from itompi.trace.own_runs import OwnRun
from itompi.trace.series import Frame
from itompi.trace.stencils import largest
from itompi.trace.trust import Trust
from itompi.tracers.flow import Step, make_flow
from itompi.tracers.methods.base import make_method
from itompi.tracers.stride import Interval, Stride
from itompi.tracers.tallies import Tallies

# A relative gap in density that no number of tracers could show.
_ROUND_OFF = 1e-9
# Round-off must not leave a sliver of a step, so one may grow by this share.
_STRETCH = 1e-7


class Replay:
    def __init__(
        self, run: OwnRun, case: Case, species: Species, slabs: Slabs, team: Team, trust: Trust, sources: Sequence[Any]
    ) -> None:
        self._run, self._case, self._species, self._users_sources = run, case, species, sources
        self._slabs, self._team, self._trust = slabs, team, trust
        self._needs, self._tallies = make_method(species).needs, Tallies(species, slabs, case.scales)
        self._case_of = lru_cache(1)(recorded_case)
        self._gas: Gas | None = None
        self._driving: tuple[Driving | None, bool] = (None, False)  # of that gas, and whether it is the old kind
        self._corrector: Corrector | None = None
        self._old_driver: OldDriver | None = None
        self._old_driver_states: list[Any] = []  # at each snapshot from the first

    @property
    def source_names(self) -> list[str]:
        """Of all that may add or remove mass, once it has been checked."""
        return self._gas.exchange_names if self._gas else []

    def check(self, frame: Frame) -> None:
        """Refuse now what could not be replayed."""
        try:
            with self._slabs.ranks.sharing_errors():
                replay = self._run.snapshots[frame.number].replay
                if self._run.is_traced:
                    raise InputError("it is itself a trace; trace its source")
                if replay and replay.state["sources"].get("user", {}).get("functions") and not self._users_sources:
                    raise InputError("it had source terms from Python; give the same to itompi.trace(sources=...)")
                if not replay and self._case.driving and self._run.snapshots[0].step:
                    raise InputError("its driving can be repeated only from snapshot_00000.h5, which is missing")
            self._start_from(frame)
        except InputError as error:
            raise InputError(
                f"cannot replay {self._run.paths[0].parent}: {str(error).rstrip('.')}. "
                f"Or use {option('--no-replay', 'replay=False')} to estimate the fluxes from the snapshots"
            ) from None

    def _start_from(self, frame: Frame) -> tuple[Gas, OutputSettings]:
        """The gas, ready for the interval after `frame`, and the output times that its steps landed on."""
        slabs = self._slabs
        with slabs.ranks.sharing_errors():
            replay, extras = self._run.snapshots[frame.number].replay, {}
            if replay:
                extras = {name: replay.fields.planes(name, slabs.start, slabs.stop) for name in replay.fields}
            # A resume may have changed the times of outputs, or the end of the driving.
            as_run = self._case_of(self._run.snapshots[frame.number + 1].case)
        driving = (as_run.driving, bool(as_run.driving and not replay))
        if self._gas is None or driving != self._driving:
            case, self._driving = self._case.model_copy(update={"driving": as_run.driving}), driving
            self._old_driver = OldDriver(case.driving, slabs, case.seed) if case.driving and not replay else None
            self._old_driver_states = [self._old_driver.state()] if self._old_driver else []
            sources = [self._old_driver] if self._old_driver else make_sources(case, slabs, self._users_sources)
            self._gas = make_gas(case, slabs, self._team, sources, True, "sgs_energy" in frame.stored)
        self._gas.start_from(frame.stored | extras, frame.time, replay.state if replay else None)
        return self._gas, as_run.output

    def _steps(self, earlier: Frame, later: Frame) -> Iterator[Stepped]:
        """Step the gas as the run did."""
        gas, output = self._start_from(earlier)
        if self._old_driver and len(self._old_driver_states) <= earlier.number:
            self._catch_up(earlier.number)
            gas, output = self._start_from(earlier)
        driver, states = self._old_driver, self._old_driver_states
        if driver:
            driver.go_back_to(states[earlier.number])
        time = earlier.time
        while time < later.time:
            # Steps also landed on any snapshots that have been removed since.
            due = next_multiple(time, output.interval) if output.interval and output.exact_times else later.time
            due, dt = later.time if due > later.time * (1.0 - 1e-12) else due, gas.stable_dt(time)
            if not time + dt > time:
                raise RunError(f"the replay's time step collapsed at t = {time:.6g} in {gas.fastest_cell()}")
            step = take_step(gas, time, dt, due, _STRETCH)
            time = step.time
            yield step
        if driver and len(states) == later.number:
            states.append(driver.state())

    def _catch_up(self, number: int) -> None:
        """Find the old driver's state at every snapshot up to this one."""
        for known in range(len(self._old_driver_states) - 1, number):
            for _ in self._steps(*(self._run.frame(n, self._slabs) for n in (known, known + 1))):
                pass

    def between(self, earlier: Frame, later: Frame) -> Iterator[Leg | Moment]:
        species, began = self._species, earlier.time
        stride = Stride(species, self._slabs, self._team, self._tallies) if species.takes_intervals else None
        seen = self._tallies.values(earlier.field)
        for number, (dt, time, _, is_event) in enumerate(self._steps(earlier, later), earlier.step + 1):
            gas = self._gas
            assert gas is not None
            values = seen, (seen := self._tallies.values(gas.field))
            # With the velocity at its middle, a step reads the same backward.
            step = Step.of(last_flow(gas, dt, self._needs, at_midpoint=True), gas.mass_exchange(), values, is_event)
            if stride:
                stride.add(step, is_last=is_event or time >= later.time)
                if not stride.is_due:
                    continue
            yield Leg(stride.take() if stride else step, began, time, min(number, later.step))
            began = time
            if time < later.time and number < later.step:
                yield Moment(time, number, {name: gas.field(name) for name in path_fields(species)})
        assert self._gas is not None
        yield from self._close_gap(self._gas.field("density"), earlier, later)

    def _close_gap(self, replayed: np.ndarray, earlier: Frame, later: Frame) -> Iterator[Leg]:
        """Move from the density that the replay reached to the snapshot's, in next to no time."""
        slabs, after = self._slabs, later.stored["density"]
        if largest(abs(replayed / after - 1.0), slabs) < _ROUND_OFF:
            return
        self._corrector = self._corrector or Corrector(slabs)
        closing = self._corrector.closing(replayed - reachable(replayed, after, slabs))
        moved = moved_at_mean_rate(*(Station(frame.time, frame.stored, slabs) for frame in (earlier, later)))
        self._trust.note_replay(earlier, later, moved, closing, replayed)
        if self._species.takes_intervals:
            flow = make_flow(slabs.grid, slabs.mesh, replayed, closing, 1.0, None, None)
            instant = _ROUND_OFF * (later.time - earlier.time)
            yield Leg(
                Interval(flow.density, flow.mass_flux, None, instant), later.time - instant, later.time, later.step
            )
