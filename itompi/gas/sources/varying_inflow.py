"""Inflow faces whose gas is a function of place and time."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from itompi.errors import InputError, RunError
from itompi.gas.slab import SIDES, GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.sources.fingerprint import doubt_about_change
from itompi.gas.sources.parcels import admit_dyes
from itompi.grid import AXES, Grid
from itompi.mesh import storage_order
from itompi.parallel.ranks import Ranks

if TYPE_CHECKING:
    from itompi.gas.solver import Gas

# From x, y and z of a face's points, indexed [x, y, z], and a time, to the checked fields there.
FaceFunction: TypeAlias = Callable[[list[np.ndarray], float], dict[str, np.ndarray]]
# The function is asked this far beyond a face, in cells, so that a test such as x < 0 holds there.
_BEYOND = 1e-6


def _points(grid: Grid, axis: int, side: int) -> list[np.ndarray]:
    indices = [np.arange(n) + 0.5 for n in (*grid.cells, 1, 1)[:3]]
    indices[axis] = np.array([grid.cells[axis] + _BEYOND if side else -_BEYOND])
    along = zip((*grid.origin, 0.0, 0.0), indices, (*grid.spacing, 1.0, 1.0), strict=False)
    return list(np.meshgrid(*(corner + i * h for corner, i, h in along), indexing="ij"))


def _on_cell_faces(fields: Mapping[str, np.ndarray], grid: Grid) -> dict[str, np.ndarray]:
    """The field on each cell's own faces, which it shares with its neighbours."""
    on_faces = {}
    for axis, name in enumerate(f"magnetic_{letter}" for letter in AXES):
        field, mode = (
            fields[name],
            "wrap" if axis < grid.dimensions and grid.boundaries[axis][0] == "periodic" else "clip",
        )
        for side, step in zip(SIDES, (-1, 1), strict=True):
            neighbours = field.take(np.arange(field.shape[axis]) + step, axis, mode=mode)  # type: ignore[call-overload]
            on_faces[f"{name}_{side}"] = 0.5 * (field + neighbours)
    return on_faces


class VaryingInflow(Source):
    """The ghost cells have no slope, so they take the gas on the face itself, in the middle of the step.

    Every rank holds whole faces, and so evaluates the function for itself.
    """

    name = "inflow"

    def __init__(
        self, function: FaceFunction, known: Mapping[str, str], longest_dt: float | None, grid: Grid, ranks: Ranks
    ) -> None:
        """`known` is the name and the fingerprint of the user's function."""
        self._function, self._known, self._ranks = function, dict(known), ranks
        self._longest_dt, self._doubt = longest_dt or math.inf, ""
        faces = [(a, side) for a, kinds in enumerate(grid.boundaries) for side in (0, 1) if kinds[side] == "inflow"]
        self._points = {face: _points(grid, *face) for face in faces}
        self._at(0.0)

    def _at(self, time: float) -> dict[tuple[int, int], dict[str, np.ndarray]]:
        with self._ranks.sharing_errors():
            return {face: self._function(points, time) for face, points in self._points.items()}

    def start(self, gas: GasSlab, time: float) -> None:
        if self._doubt:
            gas.warn(self.name, self._doubt)

    def longest_dt(self, gas: GasSlab, time: float) -> float:
        return self._longest_dt

    def prepare(self, gas: "Gas", time: float, dt: float) -> float:
        """Halve the step until it ends before a fast pulse begins, or is short enough for that pulse."""
        try:
            while True:
                middle, end = self._at(time + 0.5 * dt), self._at(time + dt)
                stable = gas.settings.cfl / max(_signal_rate(gas, f) for f in (*middle.values(), *end.values()))
                if dt <= stable:
                    break
                dt = max(0.99 * stable, 0.5 * dt)
        except InputError as error:
            raise RunError(str(error)) from None
        grid = gas.slabs.grid
        for (axis, side), fields in middle.items():
            on_faces = _on_cell_faces(fields, grid) if gas.settings.magnetic else {}
            gas.hold_inflow(storage_order(grid)[axis], side, fields | on_faces)
            admit_dyes(gas, fields)
        return dt

    def state(self) -> dict[str, str]:
        return self._known

    def restore(self, state: dict[str, Any]) -> None:
        self._doubt = doubt_about_change(state, self._known, "inflow", "the inflow function")


def _signal_rate(gas: GasSlab, fields: Mapping[str, np.ndarray]) -> float:
    """The highest Σ(|u| + c)/h."""
    density = fields["density"]
    stiffness = gas.scheme.gamma * fields["pressure"] if gas.is_ideal else gas.settings.sound_speed**2 * density
    wave = np.sqrt((stiffness + sum(fields.get(f"magnetic_{axis}", 0.0) ** 2 for axis in AXES)) / density)
    along = zip(AXES, gas.slabs.grid.spacing, strict=False)
    return float(np.max(sum((abs(fields[f"velocity_{axis}"]) + wave) / h for axis, h in along)))
