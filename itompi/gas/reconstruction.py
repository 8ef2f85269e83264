"""Limited slopes and the Hancock predictor, on primitive variables."""

from itompi.gas.state import Scheme, State
from itompi.simd.functions import clip
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, maximum, minimum, where


@inline
def limited_slope(behind: Lanes, here: Lanes, ahead: Lanes, centring: float) -> Lanes:
    """The centred difference, bounded by both one-sided ones and zero at an extremum.

    A face value is `here ± reach * slope`, with `centring = 1/(4 reach)`. A reach of 1 is the
    monotonised-central limiter, 1/2 is minmod and 0 is Godunov's scheme.
    """
    a, b = here - behind, ahead - here
    return clip((a + b) * centring, minimum(maximum(a, b), 0.0), maximum(minimum(a, b), 0.0))


@inline
def limited_slopes(behind: State, here: State, ahead: State, centring: float) -> State:
    return (
        limited_slope(behind[0], here[0], ahead[0], centring),
        limited_slope(behind[1], here[1], ahead[1], centring),
        limited_slope(behind[2], here[2], ahead[2], centring),
        limited_slope(behind[3], here[3], ahead[3], centring),
        limited_slope(behind[4], here[4], ahead[4], centring),
    )


@inline
def hancock_half_step(
    cell: State, dx: State, dy: State, dz: State, weight: tuple[float, float, float], gamma: float
) -> State:
    """The cell's state half a step later. `weight` is reach * dt/h along each axis."""
    density, u, v, w, pressure = cell
    cx, cy, cz = u * weight[0], v * weight[1], w * weight[2]
    expansion = dx[1] * weight[0] + dy[2] * weight[1] + dz[3] * weight[2]
    volume = 1.0 / density
    return (
        density - (cx * dx[0] + cy * dy[0] + cz * dz[0] + density * expansion),
        u - (cx * dx[1] + cy * dy[1] + cz * dz[1] + dx[4] * (volume * weight[0])),
        v - (cx * dx[2] + cy * dy[2] + cz * dz[2] + dy[4] * (volume * weight[1])),
        w - (cx * dx[3] + cy * dy[3] + cz * dz[3] + dz[4] * (volume * weight[2])),
        pressure - (cx * dx[4] + cy * dy[4] + cz * dz[4] + gamma * pressure * expansion),
    )


@inline
def face_state(centre: State, slope: State, reach: float, old_density: Lanes, scheme: Scheme) -> State:
    density = centre[0] + reach * slope[0]
    density = where(density < scheme.density_floor, old_density, density)
    return (
        density,
        centre[1] + reach * slope[1],
        centre[2] + reach * slope[2],
        centre[3] + reach * slope[3],
        maximum(centre[4] + reach * slope[4], density * scheme.temperature_floor),
    )
