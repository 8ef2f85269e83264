"""Approximate Riemann solvers. States and fluxes have the component normal to the face first."""

from itompi.gas.state import HLLC, LLF, Scheme, State
from itompi.simd.functions import rsqrt
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, filled, maximum, minimum, where


@inline
def sound_speed(density: Lanes, pressure: Lanes, gamma: float) -> Lanes:
    stiffness = gamma * pressure
    return stiffness * rsqrt(stiffness * density)


@inline
def faster_sound_speed(left: State, right: State, gamma: float) -> Lanes:
    left_is_hotter = left[4] * right[0] > right[4] * left[0]
    density, pressure = where(left_is_hotter, left[0], right[0]), where(left_is_hotter, left[4], right[4])
    return sound_speed(density, pressure, gamma)


@inline
def total_energy(state: State, heat_capacity: float) -> Lanes:
    density, u, v, w, pressure = state
    return pressure * heat_capacity + 0.5 * density * (u * u + v * v + w * w)


@inline
def hllc_flux(left: State, right: State, c: Lanes, heat_capacity: float) -> State:
    """Toro, Spruce & Speares (1994), with Davis's wave speeds from `c`, the faster sound speed."""
    speed_left, speed_right = minimum(left[1], right[1]) - c, maximum(left[1], right[1]) + c
    swept_left, swept_right = left[0] * (left[1] - speed_left), right[0] * (speed_right - right[1])
    per_swept = 1.0 / (swept_left + swept_right)
    star_momentum = swept_right * right[1] + swept_left * left[1] + (left[4] - right[4])
    star_u = star_momentum * per_swept
    star_pressure = per_swept * (
        swept_right * left[4] + swept_left * right[4] + swept_left * swept_right * (left[1] - right[1])
    )

    from_left = (speed_left > 0.0) | (star_momentum > 0.0)
    side = (
        where(from_left, left[0], right[0]),
        where(from_left, left[1], right[1]),
        where(from_left, left[2], right[2]),
        where(from_left, left[3], right[3]),
        where(from_left, left[4], right[4]),
    )
    speed = where(from_left, speed_left, speed_right)
    # With its own u and P, the jump conditions below give back the upwind state.
    supersonic = where(from_left, speed_left, -speed_right) > 0.0
    u, pressure = where(supersonic, side[1], star_u), where(supersonic, side[4], star_pressure)
    approach, per_gap = speed - side[1], 1.0 / (speed - u)
    energy = (approach * total_energy(side, heat_capacity) - side[4] * side[1] + pressure * u) * per_gap
    mass_flux = side[0] * approach * per_gap * u
    return (
        mass_flux,
        mass_flux * u + pressure,
        mass_flux * side[2],
        mass_flux * side[3],
        (energy + pressure) * u,
    )


@inline
def hll_flux(left: State, right: State, speed_left: Lanes, speed_right: Lanes, heat_capacity: float) -> State:
    """Harten, Lax & van Leer (1983), for speed_left <= 0 <= speed_right."""
    per_fan = 1.0 / (speed_right - speed_left)
    share_left, share_right = speed_right * per_fan, -speed_left * per_fan
    carry_left, carry_right = share_left * (left[1] - speed_left), share_right * (right[1] - speed_right)
    mass_left, mass_right = carry_left * left[0], carry_right * right[0]
    push_left, push_right = share_left * left[4], share_right * right[4]
    energy = carry_left * total_energy(left, heat_capacity) + carry_right * total_energy(right, heat_capacity)
    return (
        mass_left + mass_right,
        mass_left * left[1] + mass_right * right[1] + push_left + push_right,
        mass_left * left[2] + mass_right * right[2],
        mass_left * left[3] + mass_right * right[3],
        energy + push_left * left[1] + push_right * right[1],
    )


@inline
def two_wave_flux(left: State, right: State, scheme: Scheme, heat_capacity: float) -> State:
    """HLL and local Lax-Friedrichs, and all three solvers in isothermal gas."""
    if scheme.isothermal_speed > 0.0:
        c_left = c_right = filled(left[0], scheme.isothermal_speed)
        left = (left[0], left[1], left[2], left[3], left[0] * c_left * c_left)
        right = (right[0], right[1], right[2], right[3], right[0] * c_left * c_left)
    else:
        c_left = sound_speed(left[0], left[4], scheme.gamma)
        c_right = sound_speed(right[0], right[4], scheme.gamma)
    if scheme.riemann == LLF:
        speed_right = maximum(abs(left[1]) + c_left, abs(right[1]) + c_right)
        speed_left = -speed_right
    else:
        c = maximum(c_left, c_right)
        speed_left = minimum(minimum(left[1], right[1]) - c, 0.0)
        speed_right = maximum(maximum(left[1], right[1]) + c, 0.0)
    mass, normal, across, other, energy = hll_flux(left, right, speed_left, speed_right, heat_capacity)
    if scheme.riemann == HLLC:
        # An isothermal contact carries only shear, which rides upwind on the mass.
        from_left = mass > 0.0
        across = mass * where(from_left, left[2], right[2])
        other = mass * where(from_left, left[3], right[3])
    if scheme.isothermal_speed > 0.0:
        energy = filled(energy, 0.0)
    return mass, normal, across, other, energy
