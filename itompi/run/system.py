"""The gas and its tracers, and one step of both. Nothing here writes a file."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from itompi.cases.case import Case
from itompi.coupling import Tracers
from itompi.errors import InputError, RunError
from itompi.gas.solver import Gas
from itompi.gas.sources.driving import Driver
from itompi.gas.state import GHOSTS, VARIABLE_NAMES
from itompi.grid import AXES
from itompi.io.checkpoint import read_state
from itompi.io.positions import read_positions
from itompi.mesh import slab_shape
from itompi.parallel.balance import better_edges
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.problems.base import Setting, complete_fields
from itompi.problems.function import evaluate
from itompi.run.schedule import next_multiple
from itompi.stopwatch import Stopwatch
from itompi.tracers.mover import Mover
from itompi.tracers.population import Exits, Population
from itompi.tracers.seeding import take_positions

# A time step this far below the longest so far has collapsed.
_COLLAPSE = 1e-6
_TRACER_PHASES = ("push", "migration", "peaks")


class System:
    def __init__(self, case: Case, ranks: Ranks, team: Team) -> None:
        self.case, self.ranks, self.team = case, ranks, team
        self.grid = case.grid.build()
        self.slabs = Slabs.even(self.grid, ranks, least_planes=GHOSTS)
        self.stopwatch = Stopwatch(ranks)
        self.time, self.dt, self.steps = 0.0, 0.0, 0
        self.exits: dict[str, Exits] = {}
        self.slab_moves = 0
        self._longest_dt = 0.0
        self._costs_at_last_balance = np.zeros(2)
        self._next_seeding = {name: species.start_time for name, species in case.tracers.items()}

        mover = Mover(team, self.stopwatch)
        self.populations = [Population(name, s, self.slabs, mover, case.seed) for name, s in case.tracers.items()]
        self.tracers = {population.name: Tracers._around(population) for population in self.populations}
        has_sgs = case.gas.sgs or any("diffusivity" in p.method.needs for p in self.populations)
        driver = Driver(case.driving, self.slabs, case.seed) if case.driving else None
        self.gas = Gas(case.gas, self.slabs, team, has_sgs, bool(self.populations), driver)

    def initial_gas(self, initial: Callable[..., Any] | None = None) -> list[np.ndarray]:
        """The checked primitive fields of this slab."""
        setting = Setting(self.grid, self.slabs.start, self.slabs.stop, self.case.gas, self.case.seed)
        with self.ranks.together():
            primitives = complete_fields(
                evaluate(initial, setting) if initial else self.case.initial.fields(setting), setting
            )
            for species in self.case.tracers.values():
                # A fault in this file must not wait until its tracers are due.
                if species.positions:
                    blocks = read_positions(Path(species.positions), self.grid.dimensions)
                    take_positions(blocks, self.slabs, primitives[0].reshape(slab_shape(self.slabs.mesh)))
        return primitives

    def start(self, primitives: list[np.ndarray]) -> None:
        """Begin at time zero. The list is emptied, to make room for the tracers."""
        self.gas.start_from(primitives)
        primitives.clear()
        self._seed_and_track()
        for population in self.populations:
            species = population.species
            is_confined = species.region or species.min_density
            if is_confined and population.batches and not population.next_id and not species.repeat_interval:
                raise InputError(f"tracers.{population.name}: its region and min_density leave nothing to seed")

    def step(self) -> None:
        with self.stopwatch.phase("gas"):
            self._balance()
            dt, landing = self._choose_dt()
            try:
                self.dt = self.gas.advance(dt)
            except RunError as error:
                raise RunError(f"step {self.steps + 1}: {error}") from None
        with self.stopwatch.phase("coefficients"):
            density = self.gas.field("density", before=True)
            for name, tracers in self.tracers.items():
                self.exits[name] = tracers.advance(density, self.gas.mass_flux(), self.dt, **self._extras(tracers))
        self.steps += 1
        self.time = landing if self.dt == dt else self.time + self.dt
        self._seed_and_track()

    def _extras(self, tracers: Tracers) -> dict[str, Any]:
        """What a method needs besides density and fluxes."""
        population = tracers._population
        extras: dict[str, Any] = {}
        if "velocity" in population.method.needs:
            names = [f"velocity_{axis}" for axis in AXES[: self.grid.dimensions]]
            extras["velocity"] = [self.gas.field(name, before=True) for name in names]
            if population.species.integrator == "midpoint":
                extras["velocity"] = [
                    0.5 * (u + self.gas.field(n)) for u, n in zip(extras["velocity"], names, strict=True)
                ]
        if "diffusivity" in population.method.needs:
            extras["diffusivity"] = self.gas.sgs_diffusivity()
        return extras

    def next_output_time(self) -> float:
        interval, end = self.case.output.interval, self.case.time.end
        due = next_multiple(self.time, interval) if interval else math.inf
        return due if self.time >= end or due < end * (1.0 - 1e-12) else end

    def _choose_dt(self) -> tuple[float, float]:
        """The step, and the time after it. That time is exact if an output is due."""
        dt = self.gas.stable_dt()
        self._longest_dt = max(self._longest_dt, dt)
        least = self.case.time.min_dt or _COLLAPSE * self._longest_dt
        if not dt >= least or self.time + dt == self.time:
            raise RunError(
                f"step {self.steps + 1}: the time step collapsed to {dt:.3g} in {self.gas.fastest_cell()}; "
                f"time.min_dt sets the limit, now {least:.3g}"
            )
        due = self.next_output_time()
        return (due - self.time, due) if self.time + dt >= due else (dt, self.time + dt)

    def _stored(self, name: str) -> np.ndarray:
        return self.gas.field(name).reshape(slab_shape(self.slabs.mesh))

    def _seed_and_track(self) -> None:
        for population in self.populations:
            species = population.species
            population.time = self.time
            # Seeding never shortens a step, or a species would change the gas.
            if self.time >= self._next_seeding[population.name]:
                with self.stopwatch.phase("seeding" if self.steps else "setup"):
                    population.seed_from(self._stored("density"))
                repeat = species.repeat_interval
                self._next_seeding[population.name] = (
                    next_multiple(self.time, repeat, species.start_time) if repeat else math.inf
                )
            for name in species.peaks:
                with self.stopwatch.phase("peaks"):
                    population.raise_peaks(name, self._stored(name))

    def _balance(self) -> None:
        """Move the slab boundaries to where the measured costs of cells and tracers say."""
        every = self.case.parallel.balance_every
        if self.ranks.size == 1 or not self.populations or not every or (self.steps - 1) % every:
            return
        with self.stopwatch.phase("balancing"):
            seconds = self.stopwatch.seconds
            costs = np.array([seconds["gas"] + seconds["coefficients"], sum(seconds[p] for p in _TRACER_PHASES)])
            cell_cost, tracer_cost = self.ranks.sum(((costs - self._costs_at_last_balance) * 1e9).astype(np.int64))
            self._costs_at_last_balance = costs
            counts = self.slabs.all_planes(np.sum([p.store.plane_counts() for p in self.populations], axis=0))
            per_plane = (
                np.full(len(counts), cell_cost / len(counts)),
                tracer_cost * (counts / max(counts.sum(), 1)),
            )
            edges = better_edges(self.slabs.edges, *per_plane, least=GHOSTS)
            if not np.array_equal(edges, self.slabs.edges):
                self.move_to(Slabs(self.grid, self.ranks, edges))

    def move_to(self, slabs: Slabs) -> None:
        self.gas.move_to(slabs)
        for population in self.populations:
            population.move_to(slabs)
        self.slabs = slabs
        self.slab_moves += 1

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs besides arrays and the species' own states."""
        pending = {name: time for name, time in self._next_seeding.items() if time < math.inf}
        scalars = {"time": self.time, "dt": self.dt, "steps": self.steps, "longest_dt": self._longest_dt}
        return {**scalars, "next_seeding": pending, "gas": self.gas.state()}

    def restore(self, path: Path, header: dict[str, Any]) -> None:
        fields = dict(zip(VARIABLE_NAMES, self.gas.conserved, strict=False))
        read_state(path, header, self.slabs, fields, self.populations)
        self.time, self.dt, self.steps = header["time"], header["dt"], header["steps"]
        self._longest_dt = header["longest_dt"]
        self._next_seeding = {name: header["next_seeding"].get(name, math.inf) for name in self.tracers}
        self.gas.restore(header["gas"])
