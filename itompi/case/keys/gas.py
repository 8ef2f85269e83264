"""The keys of the gas."""

from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import Field, model_validator

from itompi.case.keys.region import Region
from itompi.case.keys.values import DENSITY, SPEED, Positive, Real, Settings, one_of

GAS_FIELDS = (
    *("density", "pressure", "temperature", "velocity_x", "velocity_y", "velocity_z"),
    *("divergence", "vorticity", "vorticity_x", "vorticity_y", "vorticity_z"),
)


class GasSettings(Settings):
    eos: Annotated[str, one_of("ideal", "isothermal")] = "ideal"
    """The equation of state."""
    gamma: Annotated[Real, Field(gt=1)] = 5 / 3
    """The adiabatic index of an ideal gas."""
    sound_speed: Annotated[Positive, SPEED] = 1.0
    """The sound speed of an isothermal gas."""
    magnetic: bool = False
    """Solve ideal magnetohydrodynamics. The magnetic pressure is B²/2 in code units."""
    reconstruction: Annotated[str, one_of("flattened", "moncen", "minmod", "constant")] = "flattened"
    """The slopes: "moncen" as in RAMSES, the same but flattened in strong shocks, minmod, or none (Godunov)."""
    riemann: Annotated[str, one_of("hybrid", "hllc", "hlld", "hll", "llf")] = "hybrid"
    """The Riemann solver. "hybrid" is HLLC, or HLLD with a field, but HLL across the fronts of strong shocks."""
    dual_energy: bool | None = None
    """Take cold gas's pressure from its entropy. If left out, true in ideal gas unless "moncen" meets "hllc"."""
    cfl: Annotated[Real, Field(gt=0, le=1)] = 0.8
    """The Courant number, summed over the axes."""
    density_floor: Annotated[Positive, DENSITY] | None = None
    """After each step, thinner cells get cold gas up to this density. `mass_floor` in the diagnostics counts it."""
    sgs: bool = False
    """Evolve the subgrid turbulent energy even if no species needs it. It never acts on the gas."""
    smagorinsky: Positive = 0.17
    """The Smagorinsky-Lilly constant of that energy's equation."""

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.riemann == ("hllc" if self.magnetic else "hlld"):
            own = "hlld" if self.magnetic else "hllc"
            kind = "magnetic gas" if self.magnetic else "gas without magnetic = true"
            raise ValueError(f'riemann = "{self.riemann}" is not for {kind}; use "{own}" or "hybrid"')
        if self.dual_energy is None:
            is_papers = (self.reconstruction, self.riemann) == ("moncen", "hllc")
            self.__dict__.update(dual_energy=self.eos == "ideal" and not is_papers)
        return self


class Dye(Settings):
    region: Region | None = None
    """The dye starts at 1 in cells whose centres are here, and 0 elsewhere. If left out, the initial condition
    gives `scalar_NAME`."""


def field_names(gas: GasSettings, dyes: Iterable[str]) -> list[str]:
    """Every field that can be named in a run of this gas."""
    magnetic = ["magnetic_x", "magnetic_y", "magnetic_z", "divergence_b"] * gas.magnetic
    return [*GAS_FIELDS, *magnetic, *["sgs_energy"] * gas.sgs, *(f"scalar_{name}" for name in dyes)]
