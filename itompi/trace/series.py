"""A source's snapshots in order of time, whichever code wrote them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.values import TIME
from itompi.errors import InputError, option
from itompi.grid import Grid
from itompi.parallel.slabs import Slabs
from itompi.spelling import match
from itompi.units import Scales


@dataclass(frozen=True)
class Frame:
    """This rank's part of one snapshot. Arrays are indexed [x, y, z]."""

    number: int
    time: float
    step: int
    stored: dict[str, np.ndarray]
    derive: Callable[[str], np.ndarray]

    def field(self, name: str) -> np.ndarray:
        return self.stored[name] if name in self.stored else self.derive(name)


def require_sound(path: Path, fields: Mapping[str, np.ndarray]) -> None:
    for name, values in fields.items():
        if not np.isfinite(values).all() or (name == "density" and values.min() <= 0.0):
            raise InputError(f"{path}: its {name} is not everywhere finite{' and positive' * (name == 'density')}")


class Series(ABC):
    code: str
    grid: Grid
    scales: Scales | None = None
    tables: dict[str, Any]  # of a case that describes the gas
    paths: list[Path]
    times: list[float]
    stored_fields: list[str]
    derived_fields: list[str]
    warnings: list[str]
    guesses_boundaries = False
    refinement = 1  # cells of `grid` along one of the source's root grid

    @abstractmethod
    def frame(self, number: int, slabs: Slabs) -> Frame:
        """Read a snapshot. Every rank makes the call."""

    def span(self, start: float | str | None, end: float | str | None) -> range:
        """The numbers of the snapshots to visit, in the order of tracing."""
        first = self._nearest(option("--start"), "first" if start is None else start)
        last = self._nearest(option("--end"), "last" if end is None else end)
        if first == last:
            cure = f"; add {option('--end first', 'end=' + repr('first'))} to go backward" if end is None else ""
            raise InputError(f"the start and the end both mean the snapshot at t = {self.times[first]:.6g}{cure}")
        return range(first, last + 1) if first < last else range(first, last - 1, -1)

    def _nearest(self, name: str, given: float | str) -> int:
        times = self.times
        if word := match(given, ["first", "last"]):
            return 0 if word == "first" else len(times) - 1
        try:
            time = float(TIME.in_code_units(given, self.scales))
        except (ValueError, TypeError) as error:
            reason = f" ({error})" * (isinstance(given, str) and given[:1].isdigit() and "float" not in str(error))
            raise InputError(f"{name} must be a time, first or last, not {given!r}{reason}") from None
        if not 1.5 * times[0] - 0.5 * times[1] <= time <= 1.5 * times[-1] - 0.5 * times[-2]:
            raise InputError(f"{name} is {time:g}, but the snapshots go from t = {times[0]:.6g} to {times[-1]:.6g}")
        number = int(np.abs(np.subtract(times, time)).argmin())
        interval = np.diff(times)[max(number - 1, 0) : number + 1].min()
        if not math.isclose(time, times[number], abs_tol=0.1 * interval):
            self.warnings.append(f"No snapshot is at {name} {time:g}; the nearest, at {times[number]:.6g}, is used.")
        return number
