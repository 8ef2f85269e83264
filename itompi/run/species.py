"""The species of a run: when they are seeded, and what they are told of the gas."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from itompi.cases.case import Case
from itompi.coupling import Tracers
from itompi.errors import InputError
from itompi.gas.slab import GasSlab
from itompi.grid import AXES
from itompi.io.positions import read_positions
from itompi.mesh import slab_shape
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.run.schedule import next_multiple
from itompi.stopwatch import Stopwatch
from itompi.tracers.mover import Mover
from itompi.tracers.population import Exits, Population
from itompi.tracers.seeding import take_positions


class AllSpecies:
    def __init__(self, case: Case, slabs: Slabs, team: Team, stopwatch: Stopwatch) -> None:
        self._stopwatch = stopwatch
        self.exits: dict[str, Exits] = {}
        self.warnings: dict[str, str] = {}
        self._next_seeding = {name: species.start_time for name, species in case.tracers.items()}
        mover = Mover(team, stopwatch)
        self.populations = [Population(name, s, slabs, mover, case.seed) for name, s in case.tracers.items()]
        self.tracers = {population.name: Tracers._around(population) for population in self.populations}

    @property
    def needs_sgs(self) -> bool:
        return any("diffusivity" in population.method.needs for population in self.populations)

    def check_inputs(self, density: np.ndarray) -> None:
        """A fault in a file of positions must not wait until its tracers are due."""
        for population in self.populations:
            slabs = population.slabs
            if population.species.positions:
                blocks = read_positions(Path(population.species.positions), slabs.grid.dimensions)
                take_positions(blocks, slabs, density.reshape(slab_shape(slabs.mesh)))

    def start(self, gas: GasSlab) -> None:
        self._seed_and_track(gas, 0.0, "setup")
        for population in self.populations:
            species = population.species
            is_confined = species.region or species.min_density
            if is_confined and population.batches and not population.next_id and not species.repeat_interval:
                raise InputError(f"tracers.{population.name}: its region and min_density leave nothing to seed")

    def follow(self, gas: GasSlab, dt: float, time: float) -> None:
        """Follow the step of `dt` that the gas has just taken to `time`."""
        with self._stopwatch.phase("coefficients"):
            density = gas.field("density", before=True)
            for name, tracers in self.tracers.items():
                self.exits[name] = tracers.advance(density, gas.mass_flux(), dt, **_extras(gas, tracers._population))
        self._seed_and_track(gas, time, "seeding")

    def _seed_and_track(self, gas: GasSlab, time: float, phase: str) -> None:
        shape = slab_shape(gas.mesh)
        for population in self.populations:
            species = population.species
            population.time = time
            # Seeding never shortens a step, or a species would change the gas.
            if time >= self._next_seeding[population.name]:
                with self._stopwatch.phase(phase):
                    population.seed_from(gas.field("density").reshape(shape))
                repeat = species.repeat_interval
                self._next_seeding[population.name] = (
                    next_multiple(time, repeat, species.start_time) if repeat else math.inf
                )
            for name in species.peaks:
                with self._stopwatch.phase("peaks"):
                    population.raise_peaks(name, gas.field(name).reshape(shape))

    def plane_counts(self) -> np.ndarray:
        return np.sum([population.store.plane_counts() for population in self.populations], axis=0)

    def move_to(self, slabs: Slabs) -> None:
        for population in self.populations:
            population.move_to(slabs)

    def state(self) -> dict[str, Any]:
        """Entries for a checkpoint's header."""
        return {"next_seeding": {name: time for name, time in self._next_seeding.items() if time < math.inf}}

    def restore(self, header: dict[str, Any], gas: GasSlab) -> None:
        """Go on from a checkpoint, once the gas and the populations have been read."""
        self._next_seeding = {name: header["next_seeding"].get(name, math.inf) for name in self.tracers}

    def summary(self) -> dict[str, Any]:
        return {"tracers": {population.name: dict(population.tally) for population in self.populations}}


def _extras(gas: GasSlab, population: Population) -> dict[str, Any]:
    """What a method needs besides density and fluxes."""
    extras: dict[str, Any] = {}
    if "velocity" in population.method.needs:
        names = [f"velocity_{axis}" for axis in AXES[: gas.slabs.grid.dimensions]]
        extras["velocity"] = [gas.field(name, before=True) for name in names]
        if population.species.integrator == "midpoint":
            extras["velocity"] = [0.5 * (u + gas.field(n)) for u, n in zip(extras["velocity"], names, strict=True)]
    if "diffusivity" in population.method.needs:
        extras["diffusivity"] = gas.sgs_diffusivity()
    return extras
