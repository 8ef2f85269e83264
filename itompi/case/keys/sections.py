"""The keys of the tables of a case, for its grid, time, output and ranks."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from itompi.case.keys.values import (
    LENGTH,
    TIME,
    Count,
    FilePath,
    NonNegative,
    Positive,
    Seconds,
    Settings,
    Vector,
    Whole,
    listed,
)
from itompi.grid import Grid


class GridSettings(Settings):
    cells: Annotated[tuple[Count, ...], BeforeValidator(listed)] = (64, 64, 64)
    """Cells along one, two or three axes. Slabs are cut along x."""
    size: Annotated[tuple[Positive, ...], BeforeValidator(listed), LENGTH] | None = None
    """The length of the box along each axis; 1 if left out."""
    origin: Annotated[Vector, LENGTH] | None = None
    """The box's lowest corner; 0 if left out. All positions, in and out, count from the same zero."""
    boundaries: Any = "periodic"
    """One of "periodic", "outflow", "reflecting", "inflow" and "diode"; or a list with one of those, or a [low, high]
    pair, per axis. "inflow" holds the initial state of the cells along the face; "diode" lets gas out and none in."""

    @model_validator(mode="after")
    def _spell_out(self) -> Self:
        grid = self.build()
        faces = [low if low == high else [low, high] for low, high in grid.boundaries]
        if any(abs(corner) > 1e10 * width for corner, width in zip(grid.origin, grid.spacing, strict=True)):
            raise ValueError("origin is over 1e10 cells from zero, so positions would lose their precision")
        self.__dict__.update(size=grid.size, origin=grid.origin, boundaries=faces)
        return self

    def build(self) -> Grid:
        return Grid(self.cells, self.size, self.boundaries, self.origin or 0.0)


class TimeSettings(Settings):
    end: Annotated[NonNegative, TIME] = 0.2
    """The time at which the run is finished."""
    max_steps: Whole | None = None
    """The run is also finished after this many steps."""
    wall_limit: Seconds | None = None
    """Checkpoint and exit with status 75 after this long: seconds, "HH:MM:SS" or "D-HH:MM:SS"."""
    min_dt: Annotated[Positive, TIME] | None = None
    """Fail if the time step falls below this; a millionth of the longest so far if left out."""


class OutputSettings(Settings):
    directory: FilePath | None = None
    """Where results go; the case's name, in the working directory, if left out."""
    interval: Annotated[Positive, TIME] | None = None
    """Simulation time between snapshots. The first and last states are always written."""
    exact_times: bool = True
    """Shorten steps to land on those times. If false, write after the first step that reaches each: no step changes."""
    checkpoint_interval: Seconds = 1800.0
    """Wall-clock time between checkpoints."""


class ParallelSettings(Settings):
    balance_every: Whole = 10
    """Steps between looks at whether slab boundaries should move; 0 keeps them fixed. Results do not change."""
