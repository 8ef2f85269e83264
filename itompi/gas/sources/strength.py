"""The strength of the driving force, which changes slowly to hold a speed or a power on average."""

import math
from dataclasses import dataclass

# Per turnover: how fast the level follows its goal, and how fast a lasting shortfall raises that goal.
_FOLLOWING, _LEARNING = 4.0, 0.7
# A target that the force cannot reach must not wind the level up or down for ever.
_LOWEST, _HIGHEST = -4.0, 6.0


@dataclass
class Strength:
    """A proportional-integral controller of the logarithm of the force over a first guess."""

    level: float = 0.0
    lasting_level: float = 0.0
    age: float = 0.0  # in turnovers

    def adjust(self, shortfall: float, turnovers: float) -> None:
        """`shortfall` is the missing energy, as a share of the kinetic energy that the driving should keep up."""
        shortfall = min(max(shortfall, -1.0), 1.0)
        self.age += turnovers
        # Gas that starts from rest needs a turnover to get going, whatever the level.
        learnt = _LEARNING * min(self.age, 1.0) ** 2 * shortfall * turnovers
        self.lasting_level = min(max(self.lasting_level + learnt, _LOWEST), _HIGHEST)
        self.level -= math.expm1(-_FOLLOWING * turnovers) * (self.lasting_level + shortfall - self.level)
