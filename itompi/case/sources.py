"""The keys of the source terms."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from itompi.case.gas import GasSettings
from itompi.case.values import TIME, Dimension, NonNegative, Positive, Settings
from itompi.grid import Grid
from itompi.units import Scales


class SourceSettings(Settings):
    def check_fits(self, grid: Grid, gas: GasSettings, scales: Scales | None) -> None:
        """Raise `InputError` if the source cannot act on this gas."""


class Driving(SourceSettings):
    mach: Positive | None = None
    """The r.m.s. speed to hold, over the r.m.s. sound speed at the start."""
    power: Annotated[Positive, Dimension(length=2, time=-3)] | None = None
    """The energy to put in per unit mass and time, on average, in place of `mach`."""
    k_min: Positive = 1.0
    """The lowest wavenumber, in waves per longest side of the box."""
    k_max: Positive = 3.0
    """The highest wavenumber; at most 32 in a cube. The band must hold a wave along every axis."""
    correlation_time: Annotated[Positive, TIME] | None = None
    """How long the force remembers itself; one turnover at the band's middle if left out."""
    solenoidal_fraction: Annotated[NonNegative, Field(le=1)] = 1.0
    """The share of the force's power that has no divergence."""
    end: Annotated[NonNegative, TIME] | None = None
    """The time at which the stirring stops."""

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if (self.mach is None) == (self.power is None):
            raise ValueError("give one of mach and power")
        return self


class Cooling(SourceSettings):
    pass


class Gravity(SourceSettings):
    pass
