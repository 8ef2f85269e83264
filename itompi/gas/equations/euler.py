"""Gas without a magnetic field: its variables, its predictor, its wave speed and its fluxes."""

from collections.abc import Callable, Sequence
from typing import Any

from itompi.gas.riemann import hll_flux, hllc_flux, wave_fan
from itompi.gas.state import DENSITY, ENERGY, MOMENTUM, Flux, Scheme, State
from itompi.simd.elementary import dot, rsqrt, squared
from itompi.simd.values import maximum, where

# Anything that gives a cell's values by slot.
Slots = Any


class Euler(Scheme):
    has_energy = True
    face_fields = 0  # the slots that hold a field on the cell's faces

    @property
    def fluid(self) -> int:
        """The number of slots that fluxes advance, scalars aside."""
        return ENERGY + self.has_energy

    @property
    def first_scalar(self) -> int:
        return self.fluid + self.face_fields

    @property
    def pressure_slot(self) -> Any:
        return self.first_scalar + self.scalars

    def face_slots(self, axes: Sequence[Any] = (0, 1, 2)) -> list[Any]:
        """Where a face's state or flux is, with the components of vectors in this order."""
        field = [self.fluid + axis for axis in axes] if self.face_fields else []
        return [DENSITY, *(MOMENTUM + axis for axis in axes), *[ENERGY] * self.has_energy, *field]

    def pack(self, state: State | Flux) -> list[Any]:
        return [state[0], *state[1], *[state[2]] * self.has_energy, *state.field]

    def unpack(self, values: Sequence[Any]) -> State:
        pressure = values[ENERGY] if self.has_energy else values[0] * (self.isothermal_speed * self.isothermal_speed)
        return State(values[0], tuple(values[MOMENTUM:ENERGY]), pressure, tuple(values[self.fluid :]))

    def combine(self, formula: Callable[..., Any], *states: State) -> State:
        """Apply a formula to each variable."""
        return self.unpack([formula(*values) for values in zip(*map(self.pack, states), strict=True)])

    def centred_field(self, stored: Slots) -> tuple[Any, ...]:
        return ()

    def cell_state(self, primitives: Slots) -> State:
        return self.unpack([primitives[slot] for slot in self.face_slots()])

    def face_fields_of(self, primitives: Slots) -> list[Any]:
        """On the low faces, then on the high ones."""
        field = self.cell_state(primitives).field
        high = [primitives[self.fluid + 3 + axis] for axis in range(len(field))]
        return [*(2.0 * centre - face for centre, face in zip(field, high, strict=True)), *high]

    def state_of(self, stored: Slots) -> State:
        """A stored cell's state, with the pressure that its total energy implies, which may be negative."""
        density = maximum(stored[DENSITY], self.density_floor)
        volume, momentum = 1.0 / density, [stored[MOMENTUM + axis] for axis in range(3)]
        velocity, field = tuple(part * volume for part in momentum), self.centred_field(stored)
        if not self.has_energy:
            return self.unpack([density, *velocity, *field])
        thermal = stored[ENERGY] - 0.5 * squared(field) - (0.5 * squared(momentum)) * volume
        return State(density, velocity, (self.gamma - 1.0) * thermal, field)

    def total_energy(self, state: State) -> Any:
        thermal = state.pressure * (1.0 / (self.gamma - 1.0)) if self.has_energy else 0
        return thermal + 0.5 * (state.density * squared(state.velocity) + squared(state.field))

    def stiffness(self, state: State) -> Any:
        """ρc², for the fastest wave in any direction."""
        return self.gamma * state.pressure + squared(state.field)

    def stiffness_along(self, state: State) -> Any:
        """The same along the first axis."""
        return self.stiffness(state)

    def wave_speed(self, state: State, other: State | None = None) -> Any:
        """The fastest wave along the first axis, in the frame of the gas: in one state, or in either of two."""
        density, stiffness = state.density, self.stiffness_along(state)
        if other is not None:
            others = self.stiffness_along(other)
            is_faster = stiffness * other.density > others * density
            density, stiffness = where(is_faster, density, other.density), where(is_faster, stiffness, others)
        return stiffness * rsqrt(stiffness * density)

    def force(self, cell: State, slopes: Sequence[State], weight: Sequence[Any]) -> list[Any]:
        return [-(slope.pressure * share) for slope, share in zip(slopes, weight, strict=True)]

    def half_step(self, cell: State, volume: Any, slopes: Sequence[State], weight: Sequence[Any]) -> State:
        """Hancock's predictor. `weight` turns a slope along each axis into its derivative times dt/2."""
        courant = [-(u * share) for u, share in zip(cell.velocity, weight, strict=True)]
        carried = self.combine(lambda value, *slope: dot(courant, slope, value), cell, *slopes)
        expansion = dot([slope.velocity[axis] for axis, slope in enumerate(slopes)], weight)
        force = self.force(cell, slopes, weight)
        return carried._replace(
            density=carried.density - cell.density * expansion,
            velocity=tuple(u + push * volume for u, push in zip(carried.velocity, force, strict=True)),
            pressure=carried.pressure - self.gamma * cell.pressure * expansion,
        )

    def flux_past(self, state: State, speed: Any, share: Any) -> Flux:
        """A share of F - speed·U: the flux along the first axis through a surface that moves."""
        carry, push = share * (state.velocity[0] - speed), share * state.pressure
        mass, (u, v, w) = carry * state.density, state.velocity
        return Flux(mass, (mass * u + push, mass * v, mass * w), carry * self.total_energy(state) + push * u)

    def contact_flux(self, left: State, right: State, c: Any) -> Flux:
        return hllc_flux(left, right, c, self.total_energy)


class Isothermal(Euler):
    has_energy = False

    def wave_speed(self, state: State, other: State | None = None) -> Any:
        return self.isothermal_speed

    def contact_flux(self, left: State, right: State, c: Any) -> Flux:
        """An isothermal contact carries only shear, which rides upwind on the mass."""
        flux = hll_flux(left, right, *wave_fan(left, right, c), self.flux_past)
        shear = [flux.mass * where(flux.mass > 0.0, left.velocity[d], right.velocity[d]) for d in (1, 2)]
        return flux._replace(momentum=(flux.momentum[0], *shear))
