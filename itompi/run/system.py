"""The gas and its tracers, and one step of both. Nothing here writes a file."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from itompi.case.case import Case
from itompi.errors import RunError
from itompi.gas.solver import Gas
from itompi.gas.sources.base import Source
from itompi.gas.state import GHOSTS
from itompi.io.checkpoint import read_state
from itompi.parallel.balance import better_edges
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.run.initial import initial_fields
from itompi.run.schedule import next_multiple
from itompi.run.sources import fed_dyes, make_sources
from itompi.run.species import AllSpecies
from itompi.run.stepping import take_step
from itompi.stopwatch import Stopwatch

if TYPE_CHECKING:
    from itompi.gas.sources.sinks.particles import Particles

# A time step this far below the longest so far has collapsed.
_COLLAPSE = 1e-6
_TRACER_PHASES = ("push", "migration", "peaks")


def make_gas(
    case: Case, slabs: Slabs, team: Team, sources: Sequence[Source], keeps_fluxes: bool, has_sgs: bool = False
) -> Gas:
    scalars = [*["sgs_energy"] * has_sgs, *(f"scalar_{name}" for name in case.scalars)]
    return Gas(case.gas, slabs, team, scalars, keeps_fluxes, case.scales.temperature if case.scales else 1.0, sources)


class System:
    def __init__(self, case: Case, ranks: Ranks, team: Team, sources: Sequence[Any] = ()) -> None:
        """`sources` are the user's own."""
        self.case, self.ranks, self.team = case, ranks, team
        self.grid = case.grid.build()
        self.slabs = Slabs.even(self.grid, ranks, least_planes=GHOSTS)
        self.stopwatch = Stopwatch(ranks)
        self.time, self.dt, self.steps = 0.0, 0.0, 0
        self.slab_moves = 0
        self._longest_dt = 0.0
        self._costs_at_last_balance = np.zeros(2)
        self.species = AllSpecies(case, self.slabs, team, self.stopwatch)
        self.populations = self.species.populations
        has_sgs = case.gas.sgs or self.species.needs_sgs
        self.gas = make_gas(
            case, self.slabs, team, make_sources(case, self.slabs, sources), bool(case.tracers), has_sgs
        )
        self._fed_dyes = fed_dyes(case, sources)
        self.sinks: Particles | None = next((s.sinks for s in self.gas.sources if hasattr(s, "sinks")), None)

    def initial_gas(self, initial: Callable[..., Any] | None = None) -> dict[str, np.ndarray]:
        """The checked fields of this slab."""
        fields = initial_fields(self.case, self.slabs, initial, self._fed_dyes)
        with self.ranks.sharing_errors():
            self.species.check_inputs(fields["density"])
        return fields

    def start(self, fields: dict[str, np.ndarray]) -> None:
        """Begin at time zero. The dict is emptied, to make room for the tracers."""
        self.gas.start_from(fields)
        fields.clear()
        self.species.start(self.gas)

    def step(self) -> None:
        with self.stopwatch.phase("gas"):
            self._balance()
            stable_dt, lands = self._stable_dt(), self.case.output.exact_times or self.time >= self.case.time.end
            try:
                step = take_step(
                    self.gas, self.time, stable_dt, self.next_output_time() if lands else self.case.time.end
                )
            except RunError as error:
                raise RunError(f"step {self.steps + 1}: {error}") from None
        self.steps, self.time, self.dt = self.steps + 1, step.time, step.dt
        if step.is_event:
            self._longest_dt = 0.0  # an explosion may shorten the steps by any factor
        self.species.follow(self.gas, step)

    @property
    def warnings(self) -> dict[str, str]:
        """What the user should know so far, by topic."""
        return self.gas.warnings | self.species.warnings

    def summary(self) -> dict[str, Any]:
        warnings = list(self.warnings.values())
        gas = self.gas.summary() | self._mass_sources()
        return {**gas, "slab_moves": self.slab_moves, **self.species.summary(), "warnings": warnings}

    def _mass_sources(self) -> dict[str, Any]:
        """What each source that can has added to the gas, and what the sinks hold."""
        totals = {name: total for source in self.gas.sources for name, total in source.totals().items()}
        labels = [name.removeprefix("mass_") for name in totals if name.startswith("mass_")]
        added = {label: {what: totals[f"{what}_{label}"] for what in ("mass", "energy")} for label in labels}
        found: dict[str, Any] = {"added": added} if added else {}
        if (sinks := self.sinks) is not None:
            found["sinks"] = {"count": len(sinks), "mass": float(sinks.masses.sum()), "mergers": len(sinks.mergers)}
        return found

    def next_output_time(self) -> float:
        interval, end = self.case.output.interval, self.case.time.end
        due = next_multiple(self.time, interval) if interval else math.inf
        return due if self.time >= end or due < end * (1.0 - 1e-12) else end

    def _stable_dt(self) -> float:
        dt = self.gas.stable_dt(self.time)
        self._longest_dt = max(self._longest_dt, dt)
        least = self.case.time.min_dt or _COLLAPSE * self._longest_dt
        if not dt >= least or self.time + dt == self.time:
            raise RunError(
                f"step {self.steps + 1}: the time step collapsed to {dt:.3g} in {self.gas.fastest_cell()}; "
                f"time.min_dt sets the limit, now {least:.3g}"
            )
        return dt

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
            counts = self.slabs.all_planes(self.species.plane_counts())
            per_plane = (
                np.full(len(counts), cell_cost / len(counts)),
                tracer_cost * (counts / max(counts.sum(), 1)),
            )
            edges = better_edges(self.slabs.edges, *per_plane, least=GHOSTS)
            if not np.array_equal(edges, self.slabs.edges):
                self.move_to(Slabs(self.grid, self.ranks, edges))

    def move_to(self, slabs: Slabs) -> None:
        self.gas.move_to(slabs)
        self.species.move_to(slabs)
        self.slabs = slabs
        self.slab_moves += 1

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs besides arrays and the species' own states."""
        scalars = {"time": self.time, "dt": self.dt, "steps": self.steps, "longest_dt": self._longest_dt}
        return {**scalars, **self.species.state(), "gas": self.gas.state()}

    def restore(self, path: Path, header: dict[str, Any]) -> None:
        self.species.check_resumable(header)
        read_state(path, header, self.slabs, self.gas.variables, self.populations)
        self.time, self.dt, self.steps = header["time"], header["dt"], header["steps"]
        self._longest_dt = header["longest_dt"]
        self.gas.restore(header["gas"], self.time)
        self.species.restore(header, self.gas)
