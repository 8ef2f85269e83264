"""The boundaries of a domain: as the user gives them, as the files tell, or as the gas beside them suggests."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from itompi.case.text import parse_assignment
from itompi.errors import InputError, option
from itompi.geometry.coordinates import to_volume
from itompi.geometry.domain import Domain, closed_on_axis
from itompi.grid import AXES
from itompi.trace.sources.output import NOT_PERIODIC, SHEARED, UNKNOWN
from itompi.trace.sources.window import Window

# Fields on the root cells of a window, given the snapshot's number and their names.
ReadRoot = Callable[[int, Window, Sequence[str]], dict[str, np.ndarray]]

_WORDS = {"periodic": "periodic", "reflecting": "a wall", "outflow": "open"}
_CLOSED_MASS_CHANGE = 1e-5
# The flux in the cell at a face over that in the next: a third where it falls evenly to a wall, and 1 if it does not.
_SURELY_A_WALL, _SURELY_OPEN = 0.5, 0.9
# Gas crosses a face if, cell by cell, the flux beside it differs from that in the next layer by under this share.
_SMOOTH = 0.25


def with_faces(domain: Domain, faces: Any) -> Domain:
    return Domain(domain.cells, domain.knots, faces, domain.coordinates, domain.axes)


def as_given(domain: Domain, given: Any) -> Domain:
    if isinstance(given, str):
        given = parse_assignment(f"boundaries={given}")[1]
    try:
        return with_faces(domain, given)
    except InputError as error:
        cure = "; give each axis its kind" * (isinstance(given, Mapping) and "cannot be periodic" in str(error))
        raise InputError(f"{option('--boundaries')}: {error}{cure}") from None


class Guesser:
    """It looks at the two layers of root cells beside each face, in up to three snapshots."""

    def __init__(self, domain: Domain, count: int, read: ReadRoot, mass: Callable[[int], float]) -> None:
        self._domain, self._read = domain, read
        self._numbers = sorted({count // 3, 2 * count // 3, count - 1})
        self._keeps_mass = cache(lambda: abs(mass(count - 1) / mass(0) - 1.0) < _CLOSED_MASS_CHANGE)
        self.guessed: dict[str, tuple[str, str]] = {}
        self.warnings: list[str] = []

    def faces(self, told: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
        faces = [self._by_geometry(axis, kinds) for axis, kinds in enumerate(told)]
        doubtful = [axis for axis, kinds in enumerate(faces) if {*kinds} & {UNKNOWN, NOT_PERIODIC}]
        # A snapshot at a time, since a source may have to load the whole of it.
        seen = [{axis: self._layers(number, axis) for axis in doubtful} for number in self._numbers]
        for axis in doubtful:
            layers = {name: np.hstack([each[axis][name] for each in seen]) for name in seen[0][axis]}
            faces[axis] = self.guessed[self._domain.axes[axis]] = self._by_gas(axis, *faces[axis], layers)
        return faces

    def sentence(self) -> str:
        parts = [
            f"{axis} is {_WORDS[low]}" if low == high else f"{axis} is {_WORDS[low]} below and {_WORDS[high]} above"
            for axis, (low, high) in self.guessed.items()
        ]
        return (
            f"The files do not tell all the boundaries. From the gas beside them, {', and '.join(parts)}; "
            f"if that is wrong, set {option('--boundaries')}."
        )

    def _by_geometry(self, axis: int, told: tuple[str, str]) -> tuple[str, str]:
        name, knots = self._domain.axes[axis], self._domain.knots[axis]
        if SHEARED in told:
            raise InputError(
                f"the run is a shearing box, whose {name} faces cannot be followed. "
                f"To trace it with those faces open, set {option('--boundaries')}"
            )
        if name == "phi" and UNKNOWN in told and math.isclose(knots[-1] - knots[0], 2.0 * math.pi, rel_tol=1e-3):
            return "periodic", "periodic"
        return closed_on_axis(name, knots, told)

    def _by_gas(self, axis: int, low: str, high: str, layers: dict[str, np.ndarray]) -> tuple[str, str]:
        name, widths = self._domain.axes[axis], np.diff(self._domain.knots[axis])
        may_wrap = low == high == UNKNOWN and name not in ("r", "R", "theta") and abs(widths[0] / widths[-1] - 1) < 0.01
        flux = layers["density"] * layers[f"velocity_{AXES[axis]}"]
        speed = max(abs(values).max() for key, values in layers.items() if key != "density")
        noise = 1e-6 * speed * layers["density"].mean()
        if may_wrap and not _has_seam(layers):
            if abs(flux).max() > noise >= np.ptp(flux, axis=0).max():
                self.warnings.append(
                    f"Gas crosses the {name} faces, and is too even there to tell whether they are periodic or open. "
                    f"They are taken to be periodic; set {option('--boundaries')}."
                )
            return "periodic", "periodic"
        flux *= self._areas(axis)[:, None]
        low = self._wall_or_open(flux[0], flux[1], noise) if low in (UNKNOWN, NOT_PERIODIC) else low
        high = self._wall_or_open(flux[3], flux[2], noise) if high in (UNKNOWN, NOT_PERIODIC) else high
        return low, high

    def _areas(self, axis: int) -> np.ndarray:
        """Of each of the four layers, over that of the layer beside its face."""
        faces = self._domain.coordinate(axis, np.arange(self._domain.cells[axis] + 1.0))
        areas = np.diff(to_volume(self._domain.axes[axis], faces)) / np.diff(faces)
        return np.array([1.0, areas[:2][-1] / areas[0], areas[-2:][0] / areas[-1], 1.0])

    def _layers(self, number: int, axis: int) -> dict[str, np.ndarray]:
        """[layer, cell]: the first two and the last two."""
        whole, count = Window.whole(self._domain.cells), self._domain.cells[axis]
        names, depth = ["density", *(f"velocity_{a}" for a in AXES[: self._domain.dimensions])], min(count, 2)
        ends = (whole.along(axis, 0, depth), whole.along(axis, count - depth, count))
        read = [self._read(number, window, names) for window in ends]
        return {
            name: np.array([np.take(end[name], at, axis).ravel() for end in read for at in (0, -1)]) for name in names
        }

    def _wall_or_open(self, outer: np.ndarray, inner: np.ndarray, noise: float) -> str:
        at_face, within = (float(np.sqrt(np.mean(values**2))) for values in (outer, inner))
        if within <= noise:
            return "reflecting" if self._keeps_mass() else "outflow"
        is_one_way = at_face > _SURELY_OPEN * within and abs(outer.mean()) > 0.5 * at_face
        if is_one_way or np.sqrt(np.mean((outer - inner) ** 2)) < _SMOOTH * within:
            return "outflow"  # a steady flow keeps the mass too
        return "reflecting" if at_face < _SURELY_A_WALL * within or self._keeps_mass() else "outflow"


def _has_seam(layers: dict[str, np.ndarray]) -> bool:
    """Whether the gas jumps between the two ends far more than between the cells beside them."""
    speeds = sum(np.sum(values**2) for name, values in layers.items() if name != "density")
    for name, values in layers.items():
        across = np.sum((values[0] - values[3]) ** 2)
        beside = np.sum((values[1] - values[0]) ** 2) + np.sum((values[3] - values[2]) ** 2)
        if across > 5.0 * beside + 1e-6 * (np.sum(values**2) if name == "density" else speeds):
            return True
    return False
