"""The keys of a part of the box."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from itompi.case.keys.values import LENGTH, Axis, Positive, Real, Settings, Vector, one_of
from itompi.errors import InputError
from itompi.grid import AXES, Grid

_SHAPE_KEYS = {
    "box": ("low", "high"),
    "sphere": ("center", "radius"),
    "sheet": ("axis", "position", "thickness"),
}


class Region(Settings):
    shape: Annotated[str, one_of(*_SHAPE_KEYS)]
    """The kind of region. Along a periodic axis it may reach round the box."""
    low: Annotated[Vector, LENGTH] | None = None
    """A box's lowest corner."""
    high: Annotated[Vector, LENGTH] | None = None
    """A box's highest corner."""
    center: Annotated[Vector, LENGTH] | None = None
    """A sphere's centre."""
    radius: Annotated[Positive, LENGTH] | None = None
    """A sphere's radius."""
    axis: Axis | None = None
    """The axis that crosses a sheet."""
    position: Annotated[Real, LENGTH] | None = None
    """Where the middle of a sheet is on that axis."""
    thickness: Annotated[Positive, LENGTH] | None = None
    """A sheet's thickness; one cell if left out."""

    @model_validator(mode="after")
    def _has_its_own_keys(self) -> Self:
        own = _SHAPE_KEYS[self.shape]
        given = {key for key, value in self if value is not None} - {"shape"}
        if not set(own[:2]) <= given <= set(own):
            raise ValueError(f"a {self.shape} takes {', '.join(own)}, but got {', '.join(sorted(given)) or 'none'}")
        if self.low and self.high and any(a >= b for a, b in zip(self.low, self.high, strict=False)):
            raise ValueError("a box's high corner must be above its low one along every axis")
        return self

    def check_fits(self, grid: Grid, prefix: str = "") -> None:
        """`prefix` is the region's own key with a dot, such as "tracers.gas.region."."""
        if self.axis and self.axis not in AXES[: grid.dimensions]:
            raise InputError(f"{prefix}axis: the grid has no {self.axis} axis")
        for key in ("low", "high", "center"):
            check_vector(getattr(self, key), grid, prefix + key)

    def bounds(self, grid: Grid) -> list[tuple[float, float] | None]:
        """The least and greatest coordinate along each axis of the grid, or None where the region has no ends."""
        if self.low and self.high:
            return list(zip(self.low, self.high, strict=True))
        if self.center and self.radius:
            return [(middle - self.radius, middle + self.radius) for middle in self.center]
        assert self.axis and self.position is not None
        across = AXES.index(self.axis)
        half = 0.5 * (self.thickness or grid.spacing[across])
        ends = (self.position - half, self.position + half)
        return [ends if axis == across else None for axis in range(grid.dimensions)]

    def contains(self, grid: Grid, *coordinates: Any) -> np.ndarray:
        """Whether the points with these x, y and z are inside. The arrays broadcast; absent axes are ignored."""
        is_inside = np.ones(np.broadcast_shapes(*map(np.shape, coordinates)), bool)
        squared_distance = 0.0
        for x, ends, length, faces in zip(coordinates, self.bounds(grid), grid.size, grid.boundaries, strict=False):
            if ends is None:
                continue
            half = 0.5 * (ends[1] - ends[0])
            # The nudge settles points on a face, so that a sheet one cell thick holds one cell's centre.
            offset = np.asarray(x) - (ends[0] + half) + 1e-12 * length
            if faces[0] == "periodic":
                offset = (offset + 0.5 * length) % length - 0.5 * length
            is_inside &= (-half <= offset) & (offset < half)
            squared_distance = squared_distance + offset**2
        return is_inside & (squared_distance <= self.radius**2) if self.radius else is_inside


def holds_a_cell(grid: Grid, center: Sequence[float], radius: float) -> bool:
    """Whether a sphere that does not reach round the box has a cell's centre in it."""
    axes = zip(center, grid.origin, grid.spacing, grid.cells, strict=True)
    gaps = [abs(corner + (np.arange(n) + 0.5) * h - middle).min() for middle, corner, h, n in axes]
    return bool(sum((gap / radius) ** 2 for gap in gaps) <= 1.0)


def check_vector(vector: tuple[float, ...] | None, grid: Grid, key: str) -> None:
    if vector is not None and len(vector) != grid.dimensions:
        raise InputError(f"{key}: needs one number for each of the grid's {grid.dimensions} axes")
