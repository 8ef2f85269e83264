"""Limited slopes, and the tests for strong shocks.

A *rise* is the difference between a cell's two neighbours along an axis.
"""

from collections.abc import Sequence
from typing import Any

from itompi.gas.equations.euler import Euler
from itompi.gas.state import State
from itompi.simd.elementary import nearest_zero, rsqrt
from itompi.simd.values import clip, maximum, minimum, rounded, where

# The limiter's reach falls as the speed at which a cell's neighbours close in, over the sound speed, goes through these
# ranges. The first takes it to nothing. The second takes it to minmod's, and acts only in gas softer than SOFT_GAMMA
# that has a strong shock somewhere: such a shock creeps through the grid, and would leave ripples of 10% behind.
FLATTENING, RIPPLE_DAMPING, SOFT_GAMMA = (3.0, 6.0), (0.5, 1.0), 1.2
# With flattening, a face keeps this share of its cell's ρ/P, and of the lesser pressure of the two cells beside it.
LEAST_ON_FACE = 0.8
# Cold gas can close in that fast and still be smooth. A shock also has pressures this far apart.
STEEP = 1.5
# A shock is strong if that speed is above this many times √(γP/ρ), with the P ahead of it.
STRONG_SHOCK = 2.0


def limited_slope(behind: Any, here: Any, ahead: Any, centring: Any) -> Any:
    """The centred difference, bounded by both one-sided ones and zero at an extremum.

    A face value is `here ± reach * slope`, with `centring = 1/(4 reach)`. A reach of 1 is the
    monotonised-central limiter, 1/2 is minmod and 0 is Godunov's scheme.
    """
    a, b = here - behind, ahead - here
    return nearest_zero(a, b, (a + b) * centring)


def centring_for(reach: Any) -> Any:
    """1/(4 reach) at reaches of 1 and 1/2. Below that, the one-sided differences always bound the slope."""
    return 0.75 - 0.5 * reach


def slowness(scheme: Euler, cell: State) -> Any:
    """One over the speed of the fastest wave."""
    return cell.density * rsqrt(scheme.stiffness(cell) * cell.density)


def closing_mach(cell: State, per_speed: Any, sides: Sequence[State], axis: int) -> Any:
    """How fast a cell's neighbours close in along an axis, over the speed of its fastest wave; 0 in smooth gas."""
    behind, ahead = sides
    pressures = behind.pressure, ahead.pressure, cell.pressure
    is_steep = maximum(*pressures) > STEEP * minimum(*pressures)
    return where(is_steep, (behind.velocity[axis] - ahead.velocity[axis]) * per_speed, 0.0)


def _ramp(x: Any, ends: tuple[float, float], least: Any) -> Any:
    """From 1 down to `least`."""
    return clip(1.0 + (x - ends[0]) * ((least - 1.0) / (ends[1] - ends[0])), least, 1.0)


def flattened_reach(mach: Any, damps_ripples: Any) -> Any:
    """With the full reach, colliding cold flows collapse into two cells."""
    return _ramp(mach, FLATTENING, 0.0) * _ramp(mach, RIPPLE_DAMPING, where(damps_ripples, 0.5, 1.0))


def ram_pressure(cell: State, sides: Sequence[State], axis: int) -> Any:
    """ρΔu² of a cell's neighbours along an axis. It is negative if they part."""
    closing = sides[0].velocity[axis] - sides[1].velocity[axis]
    return rounded(cell.density * closing * abs(closing))


def may_be_flattened(scheme: Euler, cell: State, ram: Any) -> Any:
    """False if neighbours with this ram pressure surely close in too slowly for that. It needs no square root."""
    return ram > 0.999 * FLATTENING[0] ** 2 * scheme.stiffness(cell)


def shock_strength(scheme: Euler, cell: State, sides: Sequence[State], ram: Any) -> Any:
    """Positive if a strong shock runs through a cell along an axis."""
    ahead_of_shock = cell._replace(pressure=minimum(*(side.pressure for side in sides)))
    return ram - STRONG_SHOCK**2 * scheme.stiffness(ahead_of_shock)
