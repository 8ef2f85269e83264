"""The HLLD solver of Miyoshi & Kusano (2005), and Mignone's (2007) for isothermal gas.

    left | fast | star | Alfvén | inner | contact | inner | Alfvén | star | fast | right

Every region meets the jump conditions, so the flux is that of the one region that lies on the face.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from itompi.gas.riemann import contact, hll_flux, select, swept_masses, upwind_side, wave_fan
from itompi.gas.state import Flux, State
from itompi.simd.elementary import dot, rsqrt, squared
from itompi.simd.values import where

# A fast wave this near an Alfvén wave carries no jump in the field, and the formula for it is 0/0.
_DEGENERATE = 1e-8


class Region(NamedTuple):
    """The gas between two waves. Its vectors have only the two components along the face."""

    density: Any
    velocity: tuple[Any, ...]
    field: tuple[Any, ...]


def _star(state: State, speed: Any, star_u: Any) -> tuple[Region, Any]:
    """The region behind a fast wave, and its √ρ."""
    normal, approach, gap = state.field[0], speed - state.velocity[0], speed - star_u
    overrun, tension = state.density * approach, normal * normal
    excess = overrun * gap - tension
    is_regular = abs(excess) > _DEGENERATE * tension
    per_excess = where(is_regular, 1.0 / excess, 0.0)
    bend = normal * (star_u - state.velocity[0]) * per_excess
    growth = where(is_regular, (overrun * approach - tension) * per_excess, 1.0)
    velocity = tuple(state.velocity[d] - bend * state.field[d] for d in (1, 2))
    root = abs(overrun) * rsqrt(overrun * gap)
    return Region(root * root, velocity, tuple(growth * b for b in state.field[1:])), root


def _on_face(
    left: State, right: State, fan: tuple[Any, Any], star_u: Any, from_left: Any, is_supersonic: Any
) -> tuple[Region, tuple[Any, Any]]:
    """The region that lies on the face; and, for its energy, v·B in the star region and the signed √ρ there.

    Where no wave has reached the face, `star_u` is the upwind speed, with which the star region is the upwind gas.
    """
    (a, root_a), (b, root_b) = _star(left, fan[0], star_u), _star(right, fan[1], star_u)
    per_roots, sign = 1.0 / (root_a + root_b), where(left.field[0] < 0.0, -1.0, 1.0)
    velocity, field = [], []
    for d in range(2):
        shear, twist = (b.velocity[d] - a.velocity[d]) * sign, (b.field[d] - a.field[d]) * sign
        velocity.append((root_a * a.velocity[d] + root_b * b.velocity[d] + twist) * per_roots)
        field.append((root_a * b.field[d] + root_b * a.field[d] + root_a * root_b * shear) * per_roots)
    star = select(from_left, a, b)
    signed_root = where(from_left, -root_a, root_b)
    is_inner = ~is_supersonic & (abs(star_u * signed_root) < abs(left.field[0]))
    region = select(is_inner, Region(star.density, tuple(velocity), tuple(field)), star)
    return region, (dot(star.velocity, star.field), signed_root * sign)


def _along_face(region: Region, mass: Any, u: Any, normal: Any) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The fluxes of the momentum and of the field along the face."""
    pairs = list(zip(region.velocity, region.field, strict=True))
    return tuple(mass * v - normal * b for v, b in pairs), tuple(u * b - normal * v for v, b in pairs)


def total_pressure(state: State) -> Any:
    return state.pressure + 0.5 * squared(state.field)


def hlld_flux(left: State, right: State, c: Any, total_energy: Callable[[State], Any]) -> Flux:
    fan, normal = wave_fan(left, right, c), left.field[0]
    pressures = total_pressure(left), total_pressure(right)
    star_u, star_pressure = contact((left.velocity[0], right.velocity[0]), pressures, swept_masses(left, right, *fan))
    from_left, is_supersonic = upwind_side(fan[0], star_u, fan[1])
    side, speed, own_pressure = select(from_left, left, right), where(from_left, *fan), where(from_left, *pressures)
    u, pressure = where(is_supersonic, side.velocity[0], star_u), where(is_supersonic, own_pressure, star_pressure)
    per_gap = 1.0 / (speed - u)
    region, (star_alignment, impedance) = _on_face(left, right, fan, u, from_left, is_supersonic)

    alignment = dot(region.velocity, region.field)
    work = pressure * u - own_pressure * side.velocity[0]
    work += normal * (dot(side.velocity, side.field) - u * normal - star_alignment)
    energy = ((speed - side.velocity[0]) * total_energy(side) + work) * per_gap
    energy += impedance * (star_alignment - alignment)
    mass = region.density * u
    momentum, field = _along_face(region, mass, u, normal)
    energy_flux = (energy + pressure) * u - normal * (u * normal + alignment)
    return Flux(mass, (mass * u + pressure - normal * normal, *momentum), energy_flux, (0.0, *field))


def isothermal_hlld_flux(left: State, right: State, c: Any, flux_past: Callable[[State, Any, Any], Flux]) -> Flux:
    """There is no contact, so mass and normal momentum have the HLL flux."""
    fan = wave_fan(left, right, c)
    swept_left, swept_right = swept_masses(left, right, *fan)
    star_u = (fan[1] * swept_left + fan[0] * swept_right) / (swept_left + swept_right)
    from_left, is_supersonic = upwind_side(fan[0], star_u, fan[1])
    u = where(is_supersonic, where(from_left, left.velocity[0], right.velocity[0]), star_u)
    region, _ = _on_face(left, right, fan, u, from_left, is_supersonic)
    mean = hll_flux(left, right, *fan, flux_past)
    momentum, field = _along_face(region, mean.mass, u, left.field[0])
    return Flux(mean.mass, (mean.momentum[0], *momentum), 0.0, (0.0, *field))
