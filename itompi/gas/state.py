"""The variables of a cell, and the constants of the scheme."""

from typing import NamedTuple, TypeAlias

from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, maximum

# Density, three velocities and pressure; or density, three momenta and total energy; or their fluxes.
State: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]

DENSITY, MOMENTUM, ENERGY, SGS_ENERGY = 0, 1, 4, 5
VARIABLES = 5  # that the sweep advances
VARIABLE_NAMES = ("density", "momentum_0", "momentum_1", "momentum_2", "energy", "sgs_energy")
GHOSTS = 2

HLLC, HLL, LLF = range(3)
RIEMANN_SOLVERS = {"hllc": HLLC, "hll": HLL, "llf": LLF}
# How far a face value may go from the cell's towards a neighbour's.
LIMITER_REACH = {"moncen": 1.0, "minmod": 0.5, "constant": 0.0}


class Scheme(NamedTuple):
    gamma: float  # 1 in isothermal gas
    isothermal_speed: float  # 0 in ideal gas
    limiter_reach: float
    riemann: int
    density_floor: float
    temperature_floor: float  # the least P/rho


@inline
def primitive_state(conserved: State, scheme: Scheme) -> State:
    mass, momentum_x, momentum_y, momentum_z, energy = conserved
    density = maximum(mass, scheme.density_floor)
    volume = 1.0 / density
    u, v, w = momentum_x * volume, momentum_y * volume, momentum_z * volume
    if scheme.isothermal_speed > 0.0:
        return density, u, v, w, density * (scheme.isothermal_speed * scheme.isothermal_speed)
    kinetic = 0.5 * (momentum_x * u + momentum_y * v + momentum_z * w)
    pressure = maximum((scheme.gamma - 1.0) * (energy - kinetic), density * scheme.temperature_floor)
    return density, u, v, w, pressure
