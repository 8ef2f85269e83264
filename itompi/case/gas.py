"""The keys of the gas."""

from typing import Annotated

from pydantic import Field

from itompi.case.values import Positive, Real, Settings, one_of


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
