"""The step of the gas, and the totals that choose the next one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from itompi.case.gas import GasSettings
from itompi.errors import RunError
from itompi.gas import sgs
from itompi.gas.measure import (
    LEAST_DENSITY,
    MEASURES,
    SIGNAL_RATE,
    SOUND_SQUARED,
    SPEED_SQUARED,
    SUMS,
    combine,
    measure_tile,
)
from itompi.gas.slab import GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.state import (
    DENSITY,
    ENERGY,
    GHOSTS,
    LIMITER_REACH,
    MOMENTUM,
    RIEMANN_SOLVERS,
    VARIABLES,
    Scheme,
)
from itompi.gas.sweep import sweep_tile
from itompi.gas.tile import WIDTH, make_scratch, make_tiles
from itompi.grid import AXES
from itompi.mesh import slab_shape, storage_order
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.memory import aligned_zeros

# As shares of the least initial density and of the least initial P/ρ.
_DENSITY_FLOOR, _TEMPERATURE_FLOOR = 1e-10, 1e-20
_MOST_ATTEMPTS = 50
_UNMARKED = np.zeros((0, 0, 0), np.uint8)


class Gas(GasSlab):
    def __init__(
        self,
        settings: GasSettings,
        slabs: Slabs,
        team: Team,
        has_sgs: bool,
        keeps_fluxes: bool,
        sources: Sequence[Source],
    ) -> None:
        super().__init__(slabs, team, has_sgs, keeps_fluxes)
        self.settings, self.sources = settings, sources
        self.is_ideal = settings.eos == "ideal"
        self.first_order_steps = self.shortened_steps = 0
        self._scratch = [(make_scratch(), aligned_zeros(MEASURES * WIDTH)) for _ in range(team.size)]
        self._totals = np.zeros(MEASURES)

    def _lay_out(self, slabs: Slabs) -> None:
        super()._lay_out(slabs)
        self._tiles = make_tiles(self.mesh)
        self._measures = np.zeros((self.mesh.planes, len(self._tiles), MEASURES))

    def _set_floors(self, density: float, temperature: float) -> None:
        self.scheme = Scheme(
            gamma=self.settings.gamma if self.is_ideal else 1.0,
            isothermal_speed=0.0 if self.is_ideal else self.settings.sound_speed,
            limiter_reach=LIMITER_REACH[self.settings.reconstruction],
            riemann=RIEMANN_SOLVERS[self.settings.riemann],
            density_floor=density,
            temperature_floor=temperature,
        )

    def move_to(self, slabs: Slabs) -> None:
        super().move_to(slabs)
        for source in self.sources:
            source.lay_out(self)

    def start_from(self, fields: Mapping[str, np.ndarray], time: float = 0.0, state: Any = None) -> None:
        """Take the stored fields, each indexed [x, y, z]. A replay also has `replay_fields` and the `state`."""
        density, *velocity, pressure = (fields[name].reshape(slab_shape(self.mesh)) for name in self.stored_fields[:5])
        earlier = state
        state = self.conserved
        state[DENSITY] = density
        for axis, users_axis in enumerate(storage_order(self.slabs.grid)):
            state[MOMENTUM + axis] = density * velocity[users_axis]
        if self.is_ideal:
            state[ENERGY] = pressure / (self.settings.gamma - 1.0) + 0.5 * density * sum(u * u for u in velocity)
        coldest = (pressure / density).min() if self.is_ideal else self.settings.sound_speed**2
        least = -self.slabs.ranks.max([-density.min(), -coldest])
        self._set_floors(_DENSITY_FLOOR * float(least[0]), _TEMPERATURE_FLOOR * float(least[1]))
        if self.has_sgs:
            self._send_ghosts()
            self.finish_ghosts()
            sgs.start_in_equilibrium(self._now, self.mesh, self.scheme, self.settings.smagorinsky, self._sgs_length)
        self._measure(self._now)
        if earlier:
            self.restore(earlier, time)
            return
        self._send_ghosts()
        for source in self.sources:
            source.start(self, time)

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs besides `conserved`."""
        return {
            "floors": [self.scheme.density_floor, self.scheme.temperature_floor],
            "totals": self._totals.tolist(),
            "first_order_steps": self.first_order_steps,
            "shortened_steps": self.shortened_steps,
            "sources": {source.name: source.state() for source in self.sources},
            "warnings": self.warnings,
        }

    def restore(self, state: dict[str, Any], time: float) -> None:
        """Go on from `state`, once `conserved` has been filled."""
        self._set_floors(*state["floors"])
        self._totals = np.array(state["totals"])
        self.first_order_steps, self.shortened_steps = state["first_order_steps"], state["shortened_steps"]
        self.warnings = state.get("warnings", {})
        self._send_ghosts()
        saved = state.get("sources", {"driving": state.get("driver")})
        for source in self.sources:
            source.restore(saved.get(source.name))
            source.start(self, time)

    def _pieces(self, member: int, first: int, last: int) -> Iterator[tuple[int, int, int]]:
        """A thread's (tile, first plane, last plane). Tiles let more threads work than there are planes."""
        planes = last - first
        begin, end = self.team.share(member, 0, planes * len(self._tiles))
        for tile in range(begin // planes, -(-end // planes)):
            low, high = max(begin - tile * planes, 0), min(end - tile * planes, planes)
            if low < high:
                yield tile, first + low, first + high

    def _reduce_measures(self) -> None:
        self._totals = combine(self.slabs.all_planes(combine(self._measures, 1)), 0)

    def _measure(self, state: np.ndarray) -> None:
        def work(member: int) -> None:
            for piece in self._pieces(member, 0, self.mesh.planes):
                measure_tile(
                    state,
                    self.mesh,
                    self.scheme,
                    self._tiles,
                    *piece,
                    self._scratch[member][1],
                    self._measures,
                )

        self.team.run(work)
        self._reduce_measures()

    def _sweep(self, dt: float, marked: np.ndarray, planes: Sequence[tuple[int, int]]) -> None:
        def work(member: int) -> None:
            for first, last in planes:
                for piece in self._pieces(member, first, last):
                    sweep_tile(
                        self._now, self._before, self._mass_flux, marked, dt, self.mesh, self.scheme, self._tiles,
                        *piece, *self._scratch[member], self._measures,
                    )  # fmt: skip

        self.team.run(work)
        self._reduce_measures()

    def stable_dt(self, time: float) -> float:
        limits = [source.longest_dt(self, time) for source in self.sources]
        return min([self.settings.cfl / float(self._totals[SIGNAL_RATE]), *limits])

    def advance(self, time: float, dt: float) -> float:
        """Take a step of `dt`, or a shorter one if that would empty a cell even at first order. Give its length."""
        self.finish_ghosts()
        self.rms_speed, self.rms_sound_speed = self._rms(SPEED_SQUARED), self._rms(SOUND_SQUARED)
        self._sweep(dt, _UNMARKED, [(0, self.mesh.planes)])
        if self._totals[LEAST_DENSITY] <= 0.0:
            dt = self._redo_safely(dt)
        if not np.isfinite(self._totals[:SUMS]).all():
            is_sound = np.isfinite(self._before[:VARIABLES, GHOSTS:-GHOSTS]).all(axis=0)
            raise RunError(f"the gas became NaN or infinite in {self._name_worst(~is_sound)}")
        if self.has_sgs:
            self._advance_sgs(dt)
        self._now, self._before = self._before, self._now
        if sum(source.apply(self, time, dt) for source in self.sources):
            self._measure(self._now)
        self._send_ghosts()
        return dt

    def _redo_safely(self, dt: float) -> float:
        """Drop to first order around emptied cells, and halve the step if one stays empty."""
        self.first_order_steps += 1
        marked, asked_for = np.zeros(self._now.shape[1:], np.uint8), dt
        for _ in range(_MOST_ATTEMPTS):
            is_empty = self._before[DENSITY, GHOSTS:-GHOSTS] <= 0.0
            fresh = np.zeros_like(marked)
            fresh[GHOSTS:-GHOSTS] = is_empty & (marked[GHOSTS:-GHOSTS] == 0)
            if self.slabs.ranks.max(int(fresh.any()))[0]:
                self.slabs.ranks.wait(self.slabs.start_ghost_exchange(fresh, GHOSTS))
                for ghost, source, _ in self.slabs.boundary_ghosts(GHOSTS):
                    fresh[ghost] = fresh[source]
                marked |= fresh
                touched = np.convolve(fresh.any(axis=(1, 2)), [1, 1, 1], "same")[GHOSTS:-GHOSTS] > 0
                ends = np.flatnonzero(np.diff(touched, prepend=False, append=False)).tolist()
                self._sweep(dt, marked, list(zip(ends[::2], ends[1::2], strict=True)))
            else:
                dt *= 0.5
                self._sweep(dt, marked, [(0, self.mesh.planes)])
            if not self._totals[LEAST_DENSITY] <= 0.0:
                self.shortened_steps += dt < asked_for
                return dt
        raise RunError(f"no time step keeps the density positive in {self._name_worst(is_empty)}")

    def _advance_sgs(self, dt: float) -> None:
        predicted, end = np.empty((*self._now.shape[1:], 4)), GHOSTS + self.mesh.planes
        shared = (self.mesh, self.scheme, dt)
        self.team.run(
            lambda m: sgs.predict_energy(self._now, *shared, *self.team.share(m, GHOSTS - 1, end + 1), predicted)
        )
        arguments = (self._now, self._before, self._mass_flux, predicted, *shared, self.settings.smagorinsky)
        self.team.run(lambda m: sgs.update_energy(*arguments, self._sgs_length, *self.team.share(m, GHOSTS, end)))

    def _rms(self, measure: int) -> float:
        return math.sqrt(self._totals[measure] / math.prod(self.mesh.cells))

    def diagnostics(self) -> dict[str, float]:
        totals = self._totals * self.slabs.grid.cell_volume
        momenta = [totals[MOMENTUM + axis] for axis in storage_order(self.slabs.grid)]
        return {
            "mass": float(totals[DENSITY]),
            **{f"momentum_{axis}": float(momentum) for axis, momentum in zip(AXES, momenta, strict=True)},
            "energy": float(totals[ENERGY]),
            "mach_rms": self._rms(SPEED_SQUARED) / self._rms(SOUND_SQUARED),
            **{name: total for source in self.sources for name, total in source.totals().items()},
        }

    def summary(self) -> dict[str, Any]:
        return {"first_order_steps": self.first_order_steps, "shortened_steps": self.shortened_steps}
