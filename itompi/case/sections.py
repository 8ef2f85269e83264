"""The keys of the tables of a case, other than its initial condition and its tracers."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from itompi.case.values import (
    Count,
    FilePath,
    NonNegative,
    Positive,
    Real,
    Seconds,
    Settings,
    Whole,
    listed,
    one_of,
)
from itompi.grid import Grid


class GridSettings(Settings):
    cells: Annotated[tuple[Count, ...], BeforeValidator(listed)] = (64, 64, 64)
    """Cells along one, two or three axes. Slabs are cut along x."""
    size: Annotated[tuple[Positive, ...], BeforeValidator(listed)] | None = None
    """The length of the box along each axis; 1 if left out."""
    boundaries: Any = "periodic"
    """One of "periodic", "outflow" and "reflecting"; or a list with one of those, or a [low, high] pair, per axis."""

    @model_validator(mode="after")
    def _spell_out(self) -> Self:
        grid = self.build()
        faces = [low if low == high else [low, high] for low, high in grid.boundaries]
        self.__dict__.update(size=grid.size, boundaries=faces)
        return self

    def build(self) -> Grid:
        return Grid(self.cells, self.size, self.boundaries)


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


class Driving(Settings):
    mach: Positive | None = None
    """The r.m.s. Mach number to hold."""
    power: Positive | None = None
    """The energy to put in per unit mass and time, in place of `mach`."""
    k_min: Positive = 1.0
    """The lowest wavenumber, in waves per longest side of the box."""
    k_max: Annotated[Positive, Field(le=32)] = 3.0
    """The highest wavenumber."""
    correlation_time: Positive | None = None
    """How long the force remembers itself; one turnover at the band's middle if left out."""
    solenoidal_fraction: Annotated[NonNegative, Field(le=1)] = 1.0
    """The share of the force's power that has no divergence."""

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if (self.mach is None) == (self.power is None):
            raise ValueError("give one of mach and power")
        return self


class TimeSettings(Settings):
    end: NonNegative = 0.2
    """The time at which the run is finished."""
    max_steps: Whole | None = None
    """The run is also finished after this many steps."""
    wall_limit: Seconds | None = None
    """Checkpoint and exit with status 75 after this long: seconds, "HH:MM:SS" or "D-HH:MM:SS"."""
    min_dt: Positive | None = None
    """Fail if the time step falls below this; a millionth of the longest so far if left out."""


class OutputSettings(Settings):
    directory: FilePath | None = None
    """Where results go; the case's name, in the working directory, if left out."""
    interval: Positive | None = None
    """Simulation time between snapshots, hit exactly. The first and last states are always written."""
    checkpoint_interval: Seconds = 1800.0
    """Wall-clock time between checkpoints."""


class ParallelSettings(Settings):
    balance_every: Whole = 10
    """Steps between looks at whether slab boundaries should move; 0 keeps them fixed. Results do not change."""
