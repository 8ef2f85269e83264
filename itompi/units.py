"""What the code units of a run are."""

import math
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

    def unit(self, length: float = 0, time: float = 0, mass: float = 0) -> float:
        """The code unit that has these powers, in cgs."""
        return self.length**length * self.time**time * self.mass**mass

    @property
    def magnetic(self) -> float:
        """Gauss per code unit of the field, whose pressure is B²/2."""
        return math.sqrt(4 * math.pi * self.unit(length=-1, time=-2, mass=1))

    def agrees_with(self, other: "Scales") -> bool:
        return all(math.isclose(ours, theirs, rel_tol=1e-12) for ours, theirs in zip(self, other, strict=True))
