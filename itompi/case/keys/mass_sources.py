"""The keys of what adds mass to the gas or takes it away: injections, sinks, and inflow that varies."""

from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from itompi.case.keys.gas import GasSettings
from itompi.case.keys.region import Region, check_vector
from itompi.case.keys.sources import Gravity
from itompi.case.keys.values import (
    DENSITY,
    LENGTH,
    MASS,
    SPEED,
    TIME,
    Dimension,
    FilePath,
    NonNegative,
    Positive,
    Real,
    Settings,
    Vector,
    listed,
)
from itompi.errors import InputError
from itompi.grid import AXES, Grid

# The names under which other sources exchange mass.
_TAKEN_NAMES = ("sinks", "density_floor", "user")
_AMOUNTS = {"mass": {"mass": 1}, "energy": {"mass": 1, "length": 2, "time": -2}}


def check_injection_name(name: str) -> str:
    if name in _TAKEN_NAMES or not name.strip() or not name.isprintable() or len(name) > 60:
        raise ValueError(f"an injection's name must be 1 to 60 printable characters, and not {', '.join(_TAKEN_NAMES)}")
    return name


class Injection(Settings):
    region: Region
    """The cells whose centres are here share the amounts evenly."""
    times: Annotated[tuple[NonNegative, ...], Field(min_length=1), BeforeValidator(listed), TIME] | None = None
    """The amounts arrive all at once at each of these times."""
    start: Annotated[NonNegative, TIME] | None = None
    """In place of `times`: the amounts are rates, from this time on. 0 if only `end` is given."""
    end: Annotated[Positive, TIME] | None = None
    """The time at which the rates stop; never, if left out."""
    mass: NonNegative = 0.0
    """The mass, such as "10 Msun", or its rate, such as "1e-5 Msun/yr"."""
    energy: NonNegative = 0.0
    """The heat, such as "1e51 erg", or its rate, such as "1e36 erg/s". For ideal gas."""
    velocity: Annotated[Vector, SPEED] | None = None
    """The new gas's velocity; at rest if left out. Its kinetic energy comes on top of `energy`."""
    scalar: str | None = None
    """The dye that the new gas carries, with the value 1. It carries none of the others."""

    @field_validator("mass", "energy", mode="before")
    @classmethod
    def _in_code_units(cls, value: Any, info: ValidationInfo) -> Any:
        powers = _AMOUNTS[str(info.field_name)]
        is_rate = any(info.data.get(key) is not None for key in ("start", "end")) and not info.data.get("times")
        dimension = Dimension(**powers | {"time": powers.get("time", 0) - is_rate})
        try:
            return dimension.in_code_units(value, (info.context or {}).get("scales"))
        except ValueError as error:
            rule = ". Amounts go with times, and rates with start and end" * ("dimension" in str(error))
            raise ValueError(f"{error}{rule}") from None

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if (self.times is None) == (self.start is None and self.end is None):
            raise ValueError("give either times, for amounts that arrive at once, or start and end, for rates")
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise ValueError("end must be after start")
        if not (self.mass or self.energy):
            raise ValueError("give a mass, an energy or both")
        for key in ("scalar", "velocity"):
            if getattr(self, key) is not None and not self.mass:
                raise ValueError(f"{key} describes the new gas, so it needs a mass")
        return self

    def check_fits(self, name: str, grid: Grid, gas: GasSettings, dyes: Collection[str]) -> None:
        self.region.check_fits(grid, f"injections.{name}.region.")
        check_vector(self.velocity, grid, f"injections.{name}.velocity")
        if self.energy and gas.eos != "ideal":
            raise InputError(f'injections.{name}.energy: isothermal gas cannot be heated; set gas.eos = "ideal"')
        if self.scalar is not None and self.scalar not in dyes:
            known = f"; the case has {', '.join(dyes)}" * bool(dyes)
            raise InputError(
                f"injections.{name}.scalar: there is no dye {self.scalar!r}{known}. "
                "A dye needs a table [scalars.NAME], which may be empty"
            )


class Particle(Settings):
    mass: Annotated[Positive, MASS]
    """Its mass."""
    position: Annotated[Vector, LENGTH]
    """Where it is."""
    velocity: Annotated[Vector, SPEED] = (0.0, 0.0, 0.0)
    """How it moves."""


class Sinks(Settings):
    density: Annotated[Positive, DENSITY] | None = None
    """Sinks may form in denser gas, and take what is denser near them. If left out, the density at which a cell's
    Jeans length is four cells."""
    radius_in_cells: Annotated[Real, Field(ge=2, le=8)] = 2.5
    """The radius within which a sink accretes and merges, in lengths of a cell's longest side."""
    initial: tuple[Particle, ...] = ()
    """The sinks that the run starts with, as a list of tables."""

    def check_fits(self, grid: Grid, gravity: Gravity | None) -> None:
        if not (gravity and gravity.self):
            raise InputError("sinks: need self-gravity; set gravity.self = true")
        if grid.dimensions < 3:
            raise InputError("sinks: are point masses, which need a grid with three axes")
        if min(grid.size) < (least := 4.0 * self.radius_in_cells * max(grid.spacing)) * (1.0 - 1e-12):
            raise InputError(
                f"sinks: every side of the box must be at least four times their radius, or {least:.4g}, "
                f"but the {AXES[grid.size.index(min(grid.size))]} side is {min(grid.size):.4g}; use more cells"
            )
        for number, particle in enumerate(self.initial):
            for key in ("position", "velocity"):
                check_vector(getattr(particle, key), grid, f"sinks.initial[{number}].{key}")
            if not all(0 <= x - low <= n for x, low, n in zip(particle.position, grid.origin, grid.size, strict=True)):
                raise InputError(f"sinks.initial[{number}].position: is outside the box")


class InflowFunction(Settings):
    path: FilePath
    """The Python file that defines it, as a function of the coordinates and then the time."""
    name: str = "inflow"
    """Its name in that file."""
    longest_dt: Annotated[Positive, TIME] | None = None
    """A limit on the step, for a function that changes faster than the gas crosses a cell."""

    def check_fits(self, grid: Grid) -> None:
        if not any("inflow" in faces for faces in grid.boundaries):
            raise InputError('inflow: no face in grid.boundaries is "inflow"')
