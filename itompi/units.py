"""What the code units of a run are."""

from typing import NamedTuple

# CODATA 2018, in cgs.
BOLTZMANN, PROTON_MASS, NEWTON = 1.380649e-16, 1.67262192369e-24, 6.6743e-8


class Scales(NamedTuple):
    """One code unit of each dimension, in cgs."""

    length: float
    time: float
    mass: float
    mean_molecular_weight: float

    @property
    def temperature(self) -> float:
        """Kelvin per code unit of P/ρ."""
        return (self.length / self.time) ** 2 * self.mean_molecular_weight * PROTON_MASS / BOLTZMANN
