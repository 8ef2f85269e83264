"""The keys of the source terms."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from itompi.case.keys.gas import GasSettings
from itompi.case.keys.values import (
    ACCELERATION,
    KELVIN,
    TIME,
    Count,
    Dimension,
    FilePath,
    NonNegative,
    Positive,
    Settings,
    Vector,
    one_of,
)
from itompi.errors import InputError
from itompi.grid import AXES, Grid
from itompi.units import NEWTON, Scales

CONVENTIONS = ("nH-nH", "n-n", "ne-nH", "ne-ni")


def _in_erg_per_second(value: Any) -> Any:
    return Dimension(length=2, time=-3, mass=1).in_code_units(value, Scales(1.0, 1.0, 1.0, 1.0))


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
    table: FilePath | None = None
    """A text file with columns of T in kelvin and Λ in erg cm³/s, or of their logarithms."""
    curve: Annotated[str, one_of("solar", "koyama-inutsuka", "bremsstrahlung")] | None = None
    """A built-in formula, in place of `table`."""
    columns: tuple[Count, Count] | None = None
    """The columns of T and Λ, from 1. Needed if the table has more than two."""
    logarithmic: tuple[StrictBool, StrictBool] | None = None
    """Whether those two columns hold log₁₀. Needed only if their values do not tell."""
    convention: Annotated[str, one_of(*CONVENTIONS)] | None = None
    """The two number densities that multiply Λ. A table has no default; a curve has its own."""
    hydrogen_fraction: Annotated[Positive, Field(le=1)] = 0.74
    """Hydrogen's share of the mass. For ne and ni, the rest is helium and both are fully ionised."""
    floor: Annotated[NonNegative, KELVIN] = 0.0
    """The temperature in kelvin at which cooling stops. It also stops where the table begins."""
    heating: Annotated[NonNegative, BeforeValidator(_in_erg_per_second)] = 0.0
    """Γ in erg/s, whatever the code units: for each particle with "n-n", or else each hydrogen nucleus."""

    @model_validator(mode="after")
    def _has_one_curve(self) -> Self:
        if (self.table is None) == (self.curve is None):
            raise ValueError("give one of table and curve")
        if self.table and self.convention is None:
            raise ValueError(
                f"a table needs a convention, one of {', '.join(CONVENTIONS)}: the densities that multiply its Λ. "
                "They differ by up to a factor of 5"
            )
        if self.columns and self.columns[0] == self.columns[1]:
            raise ValueError("columns must name two different columns, that of T and that of Λ")
        return self

    def check_fits(self, grid: Grid, gas: GasSettings, scales: Scales | None) -> None:
        if gas.eos != "ideal":
            raise InputError('cooling: isothermal gas cannot cool; set gas.eos = "ideal"')
        if scales is None:
            raise InputError("cooling: needs a [units] table, since curves are in kelvin and erg")


class Potential(Settings):
    path: FilePath
    """The Python file that defines it, as a function of the coordinates, in code units."""
    name: str = "potential"
    """Its name in that file."""


class Gravity(SourceSettings):
    acceleration: Annotated[Vector, ACCELERATION] | None = None
    """A uniform acceleration, with an entry for each axis."""
    potential: Potential | None = None
    """Your own fixed potential."""
    self: bool = False
    """Whether the gas feels its own gravity. The box must be periodic."""
    G: Annotated[Positive, Dimension(length=3, time=-2, mass=-1)] | None = None
    """The constant of self-gravity. If left out, Newton's with `[units]`, and otherwise 1."""
    start: Annotated[NonNegative, TIME] = 0.0
    """Gravity acts from the end of the first step that reaches this time."""

    def check_fits(self, grid: Grid, gas: GasSettings, scales: Scales | None) -> None:
        if self.G is not None and not self.self and "self" not in self.model_fields_set:
            raise InputError("gravity.G: only self-gravity uses it; set gravity.self = true")
        if not (self.acceleration or self.potential or "self" in self.model_fields_set):
            raise InputError("gravity: give acceleration, potential or self = true")
        if self.acceleration is not None and len(self.acceleration) != grid.dimensions:
            raise InputError(f"gravity.acceleration: give an entry for each of the grid's {grid.dimensions} axes")
        closed = [axis for axis, faces in zip(AXES, grid.boundaries, strict=False) if faces[0] != "periodic"]
        if self.self and closed:
            raise InputError(f"gravity.self: needs a periodic box, but the {closed[0]} boundaries are not periodic")

    def constant(self, scales: Scales | None) -> float:
        """G in code units."""
        return self.G or (NEWTON / scales.unit(length=3, time=-2, mass=-1) if scales else 1.0)
