"""The species of a run: when they are seeded, and what they are told of the gas."""

import math
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.case import Case
from itompi.case.keys.species import check_releases
from itompi.coupling import TracersOfRun
from itompi.errors import InputError, RunError
from itompi.gas.solver import Gas
from itompi.io.positions import read_positions
from itompi.mesh import slab_shape
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.run.schedule import next_multiple
from itompi.run.stepping import Stepped, last_flow
from itompi.stopwatch import Stopwatch
from itompi.tracers.flow import Step
from itompi.tracers.mover import Mover
from itompi.tracers.output import Exits
from itompi.tracers.population import Population
from itompi.tracers.seeding import take_positions


class AllSpecies:
    _gas: Gas  # once the run has started or been restored

    def __init__(self, case: Case, slabs: Slabs, team: Team, stopwatch: Stopwatch) -> None:
        self._case, self._stopwatch = case, stopwatch
        mover = Mover(team, stopwatch)
        self.populations = [
            Population(name, s, slabs, mover, case.seed, case.scales) for name, s in case.tracers.items()
        ]
        self.tracers = {
            p.name: TracersOfRun(p, partial(self.up_to_date, p), partial(self._flush, p)) for p in self.populations
        }
        # Those that have left since the last step began.
        self.exits: dict[str, list[Exits]] = {name: [] for name in case.tracers}
        self.warnings: dict[str, str] = {}
        mix_as_solver = [name for name, s in case.tracers.items() if s.kick_mixing == "solver"]
        if mix_as_solver and case.gas.reconstruction == "constant":
            self.warnings["first order"] = (
                f"{mix_as_solver[0]!r} mixes as a second-order solver does, far less than this first-order gas; "
                'set its mixing = "upwind"'
            )
        self._next_seeding = {name: species.start_time for name, species in case.tracers.items()}
        self._previews: dict[str, tuple[Population, Exits]] = {}

    @property
    def needs_sgs(self) -> bool:
        return any(population.species.needs_sgs for population in self.populations)

    def _positions(self, population: Population) -> Iterator[np.ndarray] | None:
        path, dimensions = population.species.positions, population.slabs.grid.dimensions
        return read_positions(Path(path), dimensions, self._case.scales) if path else None

    def check_inputs(self, density: np.ndarray) -> None:
        """A fault in a file of positions must not wait until its tracers are due."""
        for population in self.populations:
            if not population.batches and (blocks := self._positions(population)):
                take_positions(blocks, population.slabs, density.reshape(slab_shape(population.slabs.mesh)))

    def start(self, gas: Gas) -> None:
        self._gas = gas
        self._begin(self.populations, 0.0)

    def _begin(self, populations: list[Population], time: float) -> None:
        for population in populations:
            species = population.species
            population.time = time
            self._next_seeding[population.name] = max(species.start_time, time)
            if self._case.sinks or self._case.injections or self._case.gas.density_floor:
                population.declare_sources(self._gas.exchange_names)
            self._seed(population, "setup")
            is_confined = species.region or species.min_density
            if is_confined and population.batches and not population.next_id and not species.repeat_interval:
                raise InputError(f"tracers.{population.name}: its region and min_density leave nothing to seed")

    def follow(self, gas: Gas, taken: Stepped) -> None:
        """Follow the step that the gas has just taken.

        A step that `has_landed` on an output time or the end was cut short for it, so it may as well end the strides.
        """
        self._previews.clear()
        dt, time, has_landed, is_event = taken
        exchanges, field = gas.mass_exchange() if self.populations else [], cache(gas.field)
        for population in self.populations:
            exits = self.exits[population.name] = []
            if population.batches:
                # A user's source that only heats costs the tracers no column.
                population.declare_sources(gas.exchange_names if exchanges else ())
                with self._stopwatch.phase("peaks"):
                    values = population.seen, population.tallies.values(field)
                with self._stopwatch.phase("coefficients"):
                    flow = last_flow(gas, dt, population.method.needs, population.species.integrator == "midpoint")
                    step = Step.of(flow, exchanges, values, is_event)
                    is_last = has_landed or time >= self._next_seeding[population.name]
                    exits.append(population.advance(step, ends_stride=is_last, end=time))
                    if has_landed:
                        population.check_tallies(field("density"))
            population.time = time
            self._seed(population, "seeding")
            self.warnings |= population.warnings

    def _flush(self, population: Population) -> Exits:
        self._previews.pop(population.name, None)
        self.exits[population.name].append(population.flush())
        return self.exits[population.name][-1]

    def _seed(self, population: Population, phase: str) -> None:
        """Make every release that is due. Seeding never shortens a step, or a species would change the gas."""
        name, species = population.name, population.species
        while population.time >= (due := self._next_seeding[name]):
            try:
                check_releases(name, species, population.time)
            except InputError as error:
                raise RunError(str(error)) from None
            with self._stopwatch.phase(phase):
                density = self._gas.field("density").reshape(slab_shape(self._gas.mesh))
                population.seed_from(density, self._positions(population))
                population.see(self._gas.field)
            repeat = species.repeat_interval
            self._next_seeding[name] = next_multiple(due, repeat, species.start_time) if repeat else math.inf

    def preview(self, population: Population) -> tuple[Population, Exits]:
        """A copy that has followed its pending steps, and those of it that left. Every rank makes this call."""
        if population.name not in self._previews:
            self._previews[population.name] = population.preview()
        return self._previews[population.name]

    def up_to_date(self, population: Population) -> Population:
        """The tracers where the present gas has taken them, with no effect on any later position."""
        return self.preview(population)[0] if population.stride.steps else population

    def for_snapshot(self, is_last: bool) -> list[Population]:
        """The last snapshot agrees with the files of exits, since they get the same preview."""
        if not is_last and any(p.stride.steps and p.has_exits for p in self.populations):
            self.warnings["strides"] = (
                "a snapshot falls between two moves of a species with `every`, so which of its tracers have just "
                "entered or left the box is provisional there, as are their ids; output.exact_times = true avoids this"
            )
        return [self.up_to_date(population) for population in self.populations]

    def counts(self) -> dict[str, int]:
        """This rank's tracers after their last moves."""
        return {population.name: len(population.store) for population in self.populations}

    def plane_counts(self) -> np.ndarray:
        return np.sum([population.store.plane_counts() for population in self.populations], axis=0)

    def move_to(self, slabs: Slabs) -> None:
        self._previews.clear()
        for population in self.populations:
            population.move_to(slabs)
            population.see(self._gas.field)

    def state(self) -> dict[str, Any]:
        """Entries for a checkpoint's header."""
        next_seeding = {name: time for name, time in self._next_seeding.items() if time < math.inf}
        return {"next_seeding": next_seeding, "tracer_warnings": self.warnings}

    def _added_since(self, header: dict[str, Any]) -> list[Population]:
        earlier = {state["name"] for state in header["species"]}
        return [population for population in self.populations if population.name not in earlier]

    def check_resumable(self, header: dict[str, Any]) -> None:
        added = self._added_since(header)
        had_sgs = self._case.gas.sgs or any(p.species.needs_sgs for p in self.populations if p not in added)
        for population in added:
            if population.species.needs_sgs and not had_sgs:
                raise InputError(
                    f"cannot resume with tracers.{population.name}: it needs the subgrid energy, which this run has "
                    "not kept. Choose another method or mixing, or start a new run from the last snapshot"
                )

    def restore(self, header: dict[str, Any], gas: Gas) -> None:
        """Go on from a checkpoint, once the gas and the populations have been read. New species begin here."""
        self._gas = gas
        self.warnings |= header.get("tracer_warnings", {})
        self._next_seeding = {name: header["next_seeding"].get(name, math.inf) for name in self.tracers}
        with gas.slabs.ranks.sharing_errors():
            self.check_inputs(gas.field("density"))
        self._begin(self._added_since(header), header["time"])
        for population in self.populations:
            population.see(gas.field)

    def summary(self) -> dict[str, Any]:
        return {"tracers": {population.name: population.summary() for population in self.populations}}
