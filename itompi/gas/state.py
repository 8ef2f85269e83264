"""The variables of a cell, and the constants of the scheme.

A cell's numbers sit in numbered *slots*. Those in brackets are there only if the run needs them.

    stored      ρ  ρu ρv ρw  [E]  [B on the 3 low faces, on the 3 high faces]  [ρc of each scalar]  [P]
    primitive   ρ   u  v  w  [P]  [B at the centre, B on the 3 high faces]     [c]                  [entropy]
    on a face   ρ   u  v  w  [P]  [B, then three unused]                       [c]                  [entropy]

With dual energy the pressure is stored, and travels through a step as the scalar P^(1/γ)/ρ.
"""

from typing import Any, NamedTuple

DENSITY, MOMENTUM, ENERGY = 0, 1, 4
GHOSTS = 2
# The slot of a face that is positive if the face lies across the front of a strong shock.
ACROSS_SHOCK = -1

# CONTACT is HLLC, or HLLD with a field.
CONTACT, HYBRID, HLL, LLF = range(4)
RIEMANN_SOLVERS = {"hllc": CONTACT, "hlld": CONTACT, "hybrid": HYBRID, "hll": HLL, "llf": LLF}
# How far a face value may go from the cell's towards a neighbour's.
LIMITER_REACH = {"flattened": 1.0, "moncen": 1.0, "minmod": 0.5, "constant": 0.0}


class State(NamedTuple):
    """Primitive variables, or their slopes. Without magnetism, `field` is empty."""

    density: Any
    velocity: tuple[Any, ...]
    pressure: Any
    field: tuple[Any, ...] = ()


class Flux(NamedTuple):
    mass: Any
    momentum: tuple[Any, ...]
    energy: Any
    field: tuple[Any, ...] = ()


class Scheme(NamedTuple):
    """Each equation set is a subclass, so a kernel is compiled for the set that it is called with and no other."""

    gamma: float  # 1 in isothermal gas
    isothermal_speed: float  # 0 in ideal gas
    limiter_reach: float
    flattens: bool
    riemann: int
    dual_energy: bool
    scalars: int  # that are stored: the SGS energy, then the dyes
    density_floor: float
    temperature_floor: float  # the least P/rho
