"""Ideal magnetohydrodynamics, in units where the magnetic pressure is B²/2."""

from collections.abc import Sequence
from typing import Any

from itompi.gas.equations.euler import Euler, Slots
from itompi.gas.equations.hlld import hlld_flux, isothermal_hlld_flux, total_pressure
from itompi.gas.state import Flux, State
from itompi.simd.elementary import dot, sqrt, squared


class Magnetic(Euler):
    face_fields = 6

    def centred_field(self, stored: Slots) -> tuple[Any, ...]:
        return tuple(0.5 * (stored[self.fluid + axis] + stored[self.fluid + 3 + axis]) for axis in range(3))

    def stiffness_along(self, state: State) -> Any:
        thermal, magnetic = self.gamma * state.pressure, squared(state.field)
        split = thermal - magnetic
        return 0.5 * (thermal + magnetic + sqrt(split * split + 4.0 * thermal * squared(state.field[1:])))

    def force(self, cell: State, slopes: Sequence[State], weight: Sequence[Any]) -> list[Any]:
        force = super().force(cell, slopes, weight)
        for a, b in ((0, 1), (1, 2), (2, 0)):
            current = slopes[a].field[b] * weight[a] - slopes[b].field[a] * weight[b]
            force[a], force[b] = force[a] - current * cell.field[b], force[b] + current * cell.field[a]
        return force

    def flux_past(self, state: State, speed: Any, share: Any) -> Flux:
        flux = super().flux_past(state._replace(pressure=total_pressure(state)), speed, share)
        carry, tension = share * (state.velocity[0] - speed), share * state.field[0]
        energy = carry * self.total_energy(state) + share * total_pressure(state) * state.velocity[0]
        return Flux(
            flux.mass,
            tuple(carried - tension * b for carried, b in zip(flux.momentum, state.field, strict=True)),
            energy - tension * dot(state.velocity, state.field),
            (0.0, *(carry * state.field[d] - tension * state.velocity[d] for d in (1, 2))),
        )

    def contact_flux(self, left: State, right: State, c: Any) -> Flux:
        return hlld_flux(left, right, c, self.total_energy)


class IsothermalMagnetic(Magnetic):
    has_energy = False

    def contact_flux(self, left: State, right: State, c: Any) -> Flux:
        return isothermal_hlld_flux(left, right, c, self.flux_past)
