"""Limited slopes, and the tests for strong shocks and for cold gas.

A *rise* is the difference between a cell's two neighbours along an axis.
"""

from collections.abc import Sequence
from typing import Any

from itompi.gas.equations.euler import Euler
from itompi.gas.state import State
from itompi.simd.traced import clip, maximum, minimum
from itompi.simd.traced_functions import rsqrt, squared

# Slopes shrink to nothing as the speed at which a cell's neighbours close in goes between these, in sound speeds.
FLATTENING_BEGINS, FLATTENING_ENDS = 2.0, 4.0
# A shock is strong if that speed is above this many times √(γP/ρ), with the P ahead of it.
STRONG_SHOCK = 2.0
# Gas is cold if its heat is below these shares of: the kinetic and magnetic energy in the rises of u and B, which
# bounds their truncation error; the magnetic energy; the kinetic energy, whose rounding error it would be.
OF_RISES, OF_FIELD, OF_MOTION = 0.5, 0.01, 1e-6


def rise(behind: Any, here: Any, ahead: Any) -> Any:
    return (here - behind) + (ahead - here)


def limited_slope(behind: Any, here: Any, ahead: Any, centring: Any) -> Any:
    """The centred difference, bounded by both one-sided ones and zero at an extremum.

    A face value is `here ± reach * slope`, with `centring = 1/(4 reach)`. A reach of 1 is the
    monotonised-central limiter, 1/2 is minmod and 0 is Godunov's scheme.
    """
    a, b = here - behind, ahead - here
    return clip((a + b) * centring, minimum(maximum(a, b), 0.0), maximum(minimum(a, b), 0.0))


def flattening(scheme: Euler, cell: State, rises: Sequence[State]) -> Any:
    """The share of its slopes that a cell keeps. With all of them, colliding cold flows collapse into two cells."""
    closing = -minimum(*(along.velocity[axis] for axis, along in enumerate(rises)))
    mach = closing * rsqrt(scheme.stiffness(cell) * (1.0 / cell.density))
    return clip((FLATTENING_ENDS - mach) * (1.0 / (FLATTENING_ENDS - FLATTENING_BEGINS)), 0.0, 1.0)


def shock_strength(scheme: Euler, behind: State, cell: State, ahead: State, speed_rise: Any) -> Any:
    """Positive if a strong shock runs through a cell along an axis."""
    ahead_of_shock = cell._replace(pressure=minimum(behind.pressure, ahead.pressure))
    return -(cell.density * abs(speed_rise)) * speed_rise - STRONG_SHOCK**2 * scheme.stiffness(ahead_of_shock)


def warmth(scheme: Euler, cell: State, rises: Sequence[State], fall: Any) -> Any:
    """Negative where the total energy is too coarse to tell the heat. `fall` is the potential's rise."""
    unresolved = cell.density * (sum(squared(along.velocity) for along in rises) + fall)
    unresolved += sum(squared(along.field) for along in rises)
    bulk = OF_MOTION * cell.density * squared(cell.velocity) + OF_FIELD * squared(cell.field)
    return cell.pressure - (0.5 * (scheme.gamma - 1.0)) * (OF_RISES * unresolved + bulk)
