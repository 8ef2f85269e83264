"""A source's snapshots on the slabs of a uniform grid, whichever code wrote them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from itompi.grid import Grid
from itompi.io.reading.derived import DerivedFields
from itompi.parallel.slabs import Slabs
from itompi.trace.sources.base import Source
from itompi.trace.stencils import beyond
from itompi.trace.timeline import Timeline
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


def derived_on_slab(stored: dict[str, np.ndarray], slabs: Slabs, scales: Scales | None) -> DerivedFields:
    """Every rank makes the call, since derivatives need the neighbours' velocities."""
    count, outside = slabs.grid.cells[0], {}
    for name in (name for name in stored if name.startswith("velocity")):
        for plane, layer in zip((slabs.start - 1, slabs.stop), beyond(stored[name], slabs, 0), strict=True):
            outside[name, plane % count if slabs.is_periodic else plane] = layer[None]

    def read(name: str, start: int, stop: int) -> np.ndarray:
        is_ours = slabs.start <= start < slabs.stop
        return stored[name][start - slabs.start : stop - slabs.start] if is_ours else outside[name, start]

    return DerivedFields(slabs.grid, scales, stored, read)


class Series(Timeline, ABC):
    code: str
    grid: Grid
    tables: dict[str, Any]  # of a case that describes the gas
    paths: list[Path]
    stored_fields: list[str]
    derived_fields: list[str]
    source: Source | None = None  # if it is another code's
    guesses_boundaries = False
    is_cut = False  # whether the grid is only a part of the source's domain
    refinement = 1  # cells of `grid` along one of the source's root grid

    @property
    def notes(self) -> list[str]:
        return self.source.notes if self.source else []

    @abstractmethod
    def frame(self, number: int, slabs: Slabs) -> Frame:
        """Read a snapshot. Every rank makes the call."""
