"""The keys of the gas."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import Field

from itompi.case.region import Region
from itompi.case.values import Positive, Real, Settings, one_of

GAS_FIELDS = (
    *("density", "pressure", "temperature", "velocity_x", "velocity_y", "velocity_z"),
    *("divergence", "vorticity", "vorticity_x", "vorticity_y", "vorticity_z"),
)


class GasSettings(Settings):
    eos: Annotated[str, one_of("ideal", "isothermal")] = "ideal"
    """The equation of state."""
    gamma: Annotated[Real, Field(gt=1)] = 5 / 3
    """The adiabatic index of an ideal gas."""
    sound_speed: Positive = 1.0
    """The sound speed of an isothermal gas."""
    reconstruction: Annotated[str, one_of("moncen", "minmod", "constant")] = "moncen"
    """The slope limiter of MUSCL-Hancock, or "constant" for Godunov's scheme."""
    riemann: Annotated[str, one_of("hllc", "hll", "llf")] = "hllc"
    """The Riemann solver."""
    cfl: Annotated[Real, Field(gt=0, le=1)] = 0.8
    """The Courant number, summed over the axes."""
    sgs: bool = False
    """Evolve the subgrid turbulent energy even if no species needs it. It never acts on the gas."""
    smagorinsky: Positive = 0.17
    """The Smagorinsky-Lilly constant of that energy's equation."""


class Dye(Settings):
    region: Region | None = None
    """The dye starts at 1 in cells whose centres are here, and 0 elsewhere. Or give `scalar_NAME` initially."""


def field_names(gas: GasSettings, dyes: Iterable[str]) -> list[str]:
    """Every field that can be named in a run of this gas."""
    return [*GAS_FIELDS, *["sgs_energy"] * gas.sgs, *(f"scalar_{name}" for name in dyes)]
