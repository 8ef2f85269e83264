"""The gas: its start, its step, and what it has to report."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from itompi.case.keys.gas import GasSettings
from itompi.gas import advice, dyes, runaway
from itompi.gas.face_advice import check_faces
from itompi.gas.fields import Cells, magnetic_energy
from itompi.gas.held_field import restore_held_fields
from itompi.gas.sources.base import Source, apply_sources
from itompi.gas.stages import measure
from itompi.gas.stages.measure import FIELD_SQUARED, MEASURES, SIGNAL_RATE, SOUND_SQUARED, SPEED_SQUARED
from itompi.gas.stages.sgs import shear_and_expansion
from itompi.gas.state import DENSITY, ENERGY, MOMENTUM
from itompi.gas.sweeper import SweptGas
from itompi.grid import AXES
from itompi.mesh import Exchange, slab_shape, storage_order
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.memory import aligned_zeros

# As shares of the least initial density and of the least initial P/ρ.
_DENSITY_FLOOR, _TEMPERATURE_FLOOR = 1e-10, 1e-20
_FLOORS = {"density": measure.FLOORED_DENSITIES, "pressure": measure.FLOORED_PRESSURES, "face": measure.FLOORED_FACES}


class Gas(SweptGas):
    def __init__(
        self, settings: GasSettings, slabs: Slabs, team: Team, scalars: Sequence[str], keeps_fluxes: bool,
        kelvin: float, sources: Sequence[Source],
    ) -> None:  # fmt: skip
        super().__init__(settings, slabs, team, scalars, keeps_fluxes, kelvin)
        self.sources = sources
        self._balanced_axes = tuple(any(axis in source.balanced_axes for source in sources) for axis in range(3))
        self.exchange_names = list(dict.fromkeys(name for source in sources for name in source.exchange_names))
        self.floors = dict.fromkeys(_FLOORS, 0)
        self._steps, self._signal_growth = 0, 1.0
        self._dyes = range(self.has_sgs, len(self.scalars))

    def move_to(self, slabs: Slabs) -> None:
        super().move_to(slabs)
        for source in self.sources:
            source.lay_out(self)

    def start_from(self, fields: Mapping[str, np.ndarray], time: float = 0.0, state: Any = None) -> None:
        """Take the stored fields and any face fields, each indexed [x, y, z].

        A replay also has the other `replay_fields` and the `state`.
        """
        self.finish_ghosts()
        given = {name: field.reshape(slab_shape(self.mesh)) for name, field in fields.items()}
        for planes in self._chunks(0, self.mesh.planes):
            self._fill(self.conserved[:, planes], {name: field[planes] for name, field in given.items()})
        coldest = (given["pressure"] / given["density"]).min() if self.is_ideal else self.settings.sound_speed**2
        least = -self.slabs.ranks.max([-given["density"].min(), -coldest])
        self._set_floors(_DENSITY_FLOOR * float(least[0]), _TEMPERATURE_FLOOR * float(least[1]))
        for dye in self._dyes:
            self._bounds[dye] = dyes.bounds_of(given[self.scalars[dye]], self.slabs.ranks)
        if self.has_sgs and "sgs_energy" not in given:
            self._start_sgs_in_equilibrium()
        self._inflow.hold(self.conserved, self.slabs)
        self._inflow_fields = {name: given[name] for name in self._inflow.as_fields(self.slabs) if name in given}
        self._measure()
        self.restore(state, time)

    def _fill(self, state: np.ndarray, given: Mapping[str, np.ndarray]) -> None:
        scheme, density = self.scheme, given["density"]
        velocity = [given[f"velocity_{axis}"] for axis in AXES]
        state[DENSITY] = density
        for axis, users_axis in enumerate(storage_order(self.slabs.grid)):
            state[MOMENTUM + axis] = density * velocity[users_axis]
        for slot, name in enumerate(self.scalars, scheme.first_scalar):
            state[slot] = density * given.get(name, 0.0)
        for name, slot in self._replay_slots().items():
            state[slot] = given.get(name, 0.0)
        if self.is_ideal and not (scheme.dual_energy and "total_energy" in given):
            state[ENERGY] = given["pressure"] / (scheme.gamma - 1.0) + 0.5 * density * sum(u * u for u in velocity)
            state[ENERGY] += magnetic_energy(scheme, state)
        if scheme.dual_energy:
            state[scheme.pressure_slot] = given["pressure"]

    def _set_floors(self, density: float, temperature: float) -> None:
        self.scheme = self.scheme._replace(density_floor=density, temperature_floor=temperature)

    def _start_sgs_in_equilibrium(self) -> None:
        def energy(cells: Cells) -> np.ndarray:
            shear, _ = shear_and_expansion([[cells.derivative(a, b) for b in range(3)] for a in range(3)])
            return 0.5 * cells[DENSITY] * self.settings.smagorinsky**4 * self._sgs_length**2 * np.maximum(shear, 0.0)

        self._send_ghosts()
        self.finish_ghosts()
        self.conserved[self.scheme.first_scalar] = self.evaluate(energy)

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs besides `variables`."""
        return {
            "floors": [self.scheme.density_floor, self.scheme.temperature_floor],
            "totals": self._totals.tolist(),
            "first_order_steps": self.first_order_steps,
            "shortened_steps": self.shortened_steps,
            "floored_cells": dict(self.floors),
            "steps": self._steps,
            "had_shocks": self._had_shocks,
            "hides_energy": self._hides_energy,
            "signal_growth": self._signal_growth,
            "strongest_rms_field": self._strongest_rms_field(),
            "dye_bounds": {self.scalars[dye]: self._bounds[dye].tolist() for dye in self._dyes},
            "sources": {source.name: source.state() for source in self.sources},
            "warnings": dict(self.warnings),
        }

    def restore(self, state: dict[str, Any] | None, time: float) -> None:
        """Go on from `state`, if there is one, once `variables` have been filled."""
        self._inflow.take(self._inflow_fields, self.slabs)
        self._had_shocks = bool(state and state.get("had_shocks"))
        self._hides_energy = bool(state and state.get("hides_energy", self.scheme.dual_energy))
        if state:
            self._set_floors(*state["floors"])
            self._totals = np.pad(state["totals"], (0, MEASURES - len(state["totals"])))
            self.first_order_steps, self.shortened_steps = state["first_order_steps"], state["shortened_steps"]
            # Format 1 has none of what follows, and its one source under another name.
            self.floors |= state.get("floored_cells", {})
            self._steps, self.warnings = state.get("steps", 0), dict(state.get("warnings", {}))
            self._signal_growth = state.get("signal_growth", 1.0)
            self._earlier_rms_field = state.get("strongest_rms_field", 0.0)
            for dye in self._dyes:
                self._bounds[dye] = state["dye_bounds"][self.scalars[dye]]
            saved = state.get("sources", {"driving": state.get("driver")})
            for source in self.sources:
                source.restore(saved.get(source.name))
        for source in self.sources:
            source.start(self, time)
        self._send_ghosts()

    def stable_dt(self, time: float) -> float:
        limits = [source.longest_dt(self, time) for source in self.sources]
        return min([self.settings.cfl / float(self._totals[SIGNAL_RATE]), *limits])

    def advance(self, time: float, dt: float) -> float:
        """Take a step of `dt`, or a shorter one if that would empty a cell even at first order. Give its length."""
        self.rms_speed, self.rms_sound_speed = self._rms(SPEED_SQUARED), self._rms(SOUND_SQUARED)
        if advice.is_due(self._steps):
            advice.check_scheme(self)
        for source in self.sources:
            dt = source.prepare(self, time, dt)
        self._potential = self._summed_potential(time)
        if advice.is_due(self._steps):
            check_faces(self, self._potential)
        self._earlier_rms_field, signal_rate = self._strongest_rms_field(), float(self._totals[SIGNAL_RATE])
        dt = self._sweep_safely(dt)
        self._now, self._before = self._before, self._now
        self._watch(float(self._totals[SIGNAL_RATE]) / signal_rate, time + dt)
        self._steps += 1
        for name, column in _FLOORS.items():
            self.floors[name] += int(self._totals[column])
        if self._totals[measure.STRAY_SCALARS]:
            planes = self._scheduler.planes_with_strays()
            for dye in self._dyes:
                amount = self._now[self.scheme.first_scalar + dye]
                dyes.return_to_bounds(amount, self._now[DENSITY], self._bounds[dye], planes, self.slabs)
        if restore_held_fields(self, self._inflow.faces) | apply_sources(self, time, dt):
            self._measure()
        self._send_ghosts()
        return dt

    def _watch(self, growth: float, time: float) -> None:
        """`growth` is the factor by which the sweep raised the highest signal rate."""
        self._signal_growth = max(self._signal_growth * growth, 1.0)
        if self._signal_growth > runaway.SUSPECT_GROWTH:
            self._signal_growth = 1.0
            self._send_ghosts()
            self.finish_ghosts()
            runaway.look_for_runaway(self, time, self._inflow.faces)

    def mass_exchange(self) -> list[Exchange]:
        """What the sources added and removed in the last step. Every rank has the same names and kinds."""
        shape = self.field("density").shape
        return [transfer.over_slab(shape) for source in self.sources for transfer in source.transfers]

    def admit_dye(self, name: str, values: np.ndarray | float) -> None:
        """Widen a dye's bounds to hold those of new gas. Every rank makes this call."""
        dye = self.scalars.index(name)
        self._bounds[dye] = dyes.bounds_of(np.append(self._bounds[dye][:2], values), self.slabs.ranks)

    def hold_inflow(self, axis: int, side: int, fields: Mapping[str, np.ndarray]) -> None:
        """Set the gas beyond a whole inflow face, by the kernels' axis. The fields are named as for `start_from`."""
        state = self._inflow.faces[axis, side]
        self._fill(state, {name: field.reshape(state.shape[1:]) for name, field in fields.items()})

    def _summed_potential(self, time: float) -> np.ndarray | None:
        potentials = [phi for source in self.sources if (phi := source.potential(self, time)) is not None]
        if len(potentials) < 2:
            return potentials[0] if potentials else None
        return np.sum(potentials, axis=0, out=aligned_zeros(self.padded_shape))

    def diagnostics(self) -> dict[str, float]:
        totals = self._totals * self.slabs.grid.cell_volume
        momenta = [totals[MOMENTUM + axis] for axis in storage_order(self.slabs.grid)]
        return {
            "mass": float(totals[DENSITY]),
            **{f"momentum_{axis}": float(momentum) for axis, momentum in zip(AXES, momenta, strict=True)},
            "energy": float(totals[ENERGY]),
            "mach_rms": self._rms(SPEED_SQUARED) / self._rms(SOUND_SQUARED),
            **({"magnetic_energy": 0.5 * float(totals[FIELD_SQUARED])} if self.settings.magnetic else {}),
            **{name: total for source in self.sources for name, total in source.totals().items()},
        }

    def summary(self) -> dict[str, Any]:
        redone = {"first_order_steps": self.first_order_steps, "shortened_steps": self.shortened_steps}
        return redone | {"floors": dict(self.floors)}
