"""Approximate Riemann solvers. States and fluxes have the component normal to the face first."""

from collections.abc import Callable
from typing import Any

from itompi.gas.state import Flux, State
from itompi.simd.values import maximum, minimum, rounded, where


def select(condition: Any, if_true: Any, if_false: Any) -> Any:
    """`where`, for states and for tuples."""
    if not isinstance(if_true, tuple):
        return where(condition, if_true, if_false)
    parts = [select(condition, a, b) for a, b in zip(if_true, if_false, strict=True)]
    return type(if_true)(*parts) if hasattr(if_true, "_fields") else tuple(parts)


def wave_fan(left: State, right: State, c: Any) -> tuple[Any, Any]:
    """Davis's (1988) bounds on the speeds of the waves, where `c` is the faster of the two sides' own."""
    return minimum(left.velocity[0], right.velocity[0]) - c, maximum(left.velocity[0], right.velocity[0]) + c


def swept_masses(left: State, right: State, speed_left: Any, speed_right: Any) -> tuple[Any, Any]:
    """The rates at which the outermost waves overrun gas."""
    return left.density * (left.velocity[0] - speed_left), right.density * (speed_right - right.velocity[0])


def contact(u: tuple[Any, Any], pressure: tuple[Any, Any], swept: tuple[Any, Any]) -> tuple[Any, Any]:
    """The speed of the contact and the pressure there, from pairs of left and right values."""
    per_swept = 1.0 / (swept[0] + swept[1])
    momentum = swept[1] * u[1] + swept[0] * u[0] + (pressure[0] - pressure[1])
    push = swept[1] * pressure[0] + swept[0] * pressure[1] + swept[0] * swept[1] * (u[0] - u[1])
    return momentum * per_swept, push * per_swept


def upwind_side(speed_left: Any, star_u: Any, speed_right: Any) -> tuple[Any, Any]:
    """Whether the gas on the face comes from the left, and whether no wave has reached it."""
    from_left = (speed_left > 0.0) | (star_u > 0.0)
    return from_left, (speed_left > 0.0) | (~from_left & (speed_right < 0.0))


def hllc_flux(left: State, right: State, c: Any, total_energy: Callable[[State], Any]) -> Flux:
    """Toro, Spruce & Speares (1994)."""
    fan = wave_fan(left, right, c)
    swept = swept_masses(left, right, *fan)
    # The contact moves at momentum/inertia.
    inertia = rounded(swept[0]) + rounded(swept[1])
    momentum = swept[1] * right.velocity[0] + (swept[0] * left.velocity[0] + (left.pressure - right.pressure))
    from_left, is_supersonic = upwind_side(fan[0], momentum, fan[1])
    side, speed = select(from_left, left, right), where(from_left, *fan)
    approach = speed - side.velocity[0]
    # With its own u, the jump conditions below give back the upwind state.
    gap = where(is_supersonic, approach * inertia, speed * inertia - momentum)
    per_both = 1.0 / (inertia * gap)  # one division gives u and 1/(speed - u)
    u, per_gap = where(is_supersonic, side.velocity[0], momentum * gap * per_both), inertia * inertia * per_both
    overrun = side.density * approach
    pressure = side.pressure + overrun * (u - side.velocity[0])
    energy = (approach * total_energy(side) - side.pressure * side.velocity[0] + pressure * u) * per_gap
    mass = overrun * u * per_gap
    return Flux(mass, (mass * u + pressure, mass * side.velocity[1], mass * side.velocity[2]), (energy + pressure) * u)


def _sum(a: Any, b: Any) -> Any:
    return tuple(map(_sum, a, b)) if isinstance(a, tuple) else a + b


def hll_flux(
    left: State, right: State, speed_left: Any, speed_right: Any, flux_past: Callable[[State, Any, Any], Flux]
) -> Flux:
    """Harten, Lax & van Leer (1983). With equal and opposite speeds it is the local Lax-Friedrichs flux."""
    speed_left, speed_right = minimum(speed_left, 0.0), maximum(speed_right, 0.0)
    per_fan = 1.0 / (speed_right - speed_left)
    from_left = flux_past(left, speed_left, speed_right * per_fan)
    return Flux(*_sum(from_left, flux_past(right, speed_right, -speed_left * per_fan)))
