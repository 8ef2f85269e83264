"""The root grid of a mesh, which may be stretched or curved."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from itompi.errors import InputError
from itompi.geometry import coordinates as systems
from itompi.grid import Grid
from itompi.spelling import choose

# Files often hold their faces in float32.
_FILE_ROUNDING = 1e-6


@dataclass(frozen=True, init=False, eq=False)
class Domain:
    """A root grid of one, two or three axes, in Cartesian, cylindrical or spherical coordinates.

    `knots` gives each axis's coordinate at equally spaced places in index space, and it is linear between them:
    `[low, high]` for equal cells, or every face for stretched ones. `axes` names them, from x, y, z; R, phi, z; or
    r, theta, phi, in any order. `boundaries` is as for a `Grid`. An axis of symmetry or a pole is always a wall,
    since its faces have no area.
    """

    cells: tuple[int, ...]
    knots: tuple[np.ndarray, ...]
    boundaries: tuple[tuple[str, str], ...]
    coordinates: str
    axes: tuple[str, ...]
    """Three names. Those that the mesh lacks come last."""

    def __init__(
        self, cells: Sequence[int], knots: Sequence[Any],
        boundaries: str | Sequence[Any] | Mapping[str, Any] = "periodic",
        coordinates: str = "cartesian", axes: Sequence[str] | None = None,
    ) -> None:  # fmt: skip
        coordinates = choose("coordinates", coordinates, systems.AXES_OF)
        counts = Grid(cells).cells
        names = _completed(axes, coordinates, len(counts))
        if len(knots) != len(counts):
            raise InputError(f"knots must have a list of coordinates for each of {len(counts)} axes")
        checked = tuple(_checked(name, given) for name, given in zip(names, knots, strict=False))
        if isinstance(boundaries, Mapping):
            boundaries = {"xyz"[names.index(key)] if key in names else key: kind for key, kind in boundaries.items()}
        faces = Grid(counts, boundaries=boundaries).boundaries
        faces = tuple(map(closed_on_axis, names, checked, faces))
        values = {"cells": counts, "knots": checked, "boundaries": faces, "coordinates": coordinates, "axes": names}
        for key, value in values.items():
            object.__setattr__(self, key, value)

    @classmethod
    def of_grid(cls, grid: Grid) -> Self:
        ends = [[low, low + length] for low, length in zip(grid.origin, grid.size, strict=True)]
        return cls(grid.cells, ends, grid.boundaries)

    def halved(self, times: int) -> "Domain":
        """The same space with fewer root cells, whose level `times` is this one's root grid."""
        cells = [count >> times for count in self.cells]
        return Domain(cells, self.knots, self.boundaries, self.coordinates, self.axes) if times else self

    @property
    def dimensions(self) -> int:
        return len(self.cells)

    @property
    def is_uniform(self) -> bool:
        """Whether the root cells are equal Cartesian boxes along x, y and z."""
        return self.axes == systems.AXES_OF["cartesian"] and all(len(knots) == 2 for knots in self.knots)

    @property
    def is_right_handed(self) -> bool:
        usual = systems.AXES_OF[self.coordinates]
        return (usual.index(self.axes[1]) - usual.index(self.axes[0])) % 3 == 1

    @property
    def open_sides(self) -> list[tuple[int, int]]:
        """Each face that gas may leave by: its axis, and 0 if it is the low one or 1 if the high."""
        closed = ("periodic", "reflecting")
        return [
            (axis, side) for axis, kinds in enumerate(self.boundaries) for side in (0, 1) if kinds[side] not in closed
        ]

    @property
    def is_closed(self) -> bool:
        return not self.open_sides

    @property
    def grid(self) -> Grid:
        """Equal cells over the same ranges of the coordinates."""
        lows, highs = self.extent[:, : self.dimensions]
        return Grid(self.cells, (highs - lows).tolist(), self.boundaries, lows.tolist())

    @property
    def extent(self) -> np.ndarray:
        """The lowest and the highest corner, with shape (2, 3)."""
        absent = [systems.absent_extent(name, self.coordinates) for name in self.axes[self.dimensions :]]
        return np.array([*(knots[[0, -1]] for knots in self.knots), *absent]).T

    def coordinate(self, axis: int, place: np.ndarray) -> np.ndarray:
        """At a place that is counted in root cells."""
        knots = self.knots[axis]
        if len(knots) == 2:
            share = place / self.cells[axis]
            return knots[0] * (1.0 - share) + knots[1] * share
        return np.interp(place, np.linspace(0.0, self.cells[axis], len(knots)), knots)

    def place(self, axis: int, coordinate: np.ndarray) -> np.ndarray:
        """In root cells, from 0 to their number. A periodic axis wraps, and any other stops at its ends."""
        knots, count = self.knots[axis], self.cells[axis]
        if self.boundaries[axis][0] == "periodic":
            coordinate = knots[0] + np.mod(coordinate - knots[0], knots[-1] - knots[0])
        if len(knots) == 2:
            return np.clip((coordinate - knots[0]) * (count / (knots[1] - knots[0])), 0.0, count)
        return np.interp(coordinate, knots, np.linspace(0.0, count, len(knots)))

    def contains(self, positions: np.ndarray) -> np.ndarray:
        """Whether each of (n, 3) positions is on this side of every open face."""
        is_inside, (lows, highs) = np.ones(len(positions), bool), self.extent
        for axis, side in self.open_sides:
            is_inside &= positions[:, axis] <= highs[axis] if side else positions[:, axis] >= lows[axis]
        return is_inside

    def by_axis(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.axes, np.moveaxis(np.asarray(positions), -1, 0), strict=True))

    def to_volume(self, positions: np.ndarray) -> np.ndarray:
        return np.stack([systems.to_volume(*pair) for pair in self.by_axis(positions).items()], axis=-1)

    def from_volume(self, positions: np.ndarray) -> np.ndarray:
        return np.stack([systems.from_volume(*pair) for pair in self.by_axis(positions).items()], axis=-1)

    def to_cartesian(self, positions: np.ndarray) -> np.ndarray:
        """x, y and z of positions with shape (..., 3)."""
        return systems.to_cartesian(self.by_axis(positions))

    def from_cartesian(self, xyz: np.ndarray) -> np.ndarray:
        found = systems.from_cartesian(np.asarray(xyz))
        if "phi" in self.axes:
            low = self.extent[0, self.axes.index("phi")]
            found["phi"] = low + np.mod(found["phi"] - low, 2.0 * math.pi)
        return np.stack([found[name] for name in self.axes], axis=-1)


def _completed(axes: Sequence[str] | None, coordinates: str, dimensions: int) -> tuple[str, ...]:
    known = systems.AXES_OF[coordinates]
    given = list(known if axes is None else axes)
    if len(given) < dimensions or len(set(given)) < len(given) or not set(given) <= set(known):
        raise InputError(f"axes must name {dimensions} or more of {', '.join(known)}, each once, not {axes!r}")
    names = (*given, *(name for name in known if name not in given))
    if coordinates != "cartesian" and known[0] not in names[:dimensions]:
        raise InputError(f"a {coordinates} mesh needs the axis {known[0]}")
    return names


def _checked(axis: str, given: Any) -> np.ndarray:
    try:
        knots = np.array(given, np.float64)
    except (TypeError, ValueError):
        knots = np.empty(0)
    if knots.ndim != 1 or len(knots) < 2 or not np.isfinite(knots).all() or not (np.diff(knots) > 0).all():
        raise InputError(f"the faces along {axis} must be two or more finite numbers that rise")
    length = knots[-1] - knots[0]
    if axis == "theta":
        knots[np.abs(knots - math.pi) < _FILE_ROUNDING] = math.pi
    if axis in ("R", "r", "theta"):
        knots[0] *= abs(knots[0]) > _FILE_ROUNDING * (knots[1] - knots[0])
        if knots[0] < 0.0 or (axis == "theta" and knots[-1] > math.pi):
            raise InputError(f"{axis} cannot go from {knots[0]:g} to {knots[-1]:g}")
    if axis == "phi" and length > 2.0 * math.pi * (1.0 + 1e-3):
        raise InputError(f"phi spans {length:g}, which is more than a turn; give it in radians")
    even = np.linspace(knots[0], knots[-1], len(knots))
    rounding = min(0.2 * _FILE_ROUNDING * np.abs(knots).max(), 0.01 * length / len(knots))
    return knots[[0, -1]] if np.abs(knots - even).max() <= rounding else knots


def closed_on_axis(axis: str, knots: np.ndarray, faces: tuple[str, str]) -> tuple[str, str]:
    """The kinds of an axis's faces, with a wall for any that has no area."""
    if axis not in ("R", "r", "theta"):
        return faces
    has_no_area = (knots[0] == 0.0, axis == "theta" and knots[-1] == math.pi)
    low, high = ("reflecting" if flag else kind for kind, flag in zip(faces, has_no_area, strict=True))
    if "periodic" in (low, high):
        raise InputError(f"the boundaries along {axis} cannot be periodic")
    return low, high
