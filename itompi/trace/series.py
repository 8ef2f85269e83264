"""A source's snapshots on the slabs of a uniform grid, whichever code wrote them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from itompi.grid import Grid
from itompi.parallel.slabs import Slabs
from itompi.trace.sources.base import Source, require_sound
from itompi.trace.timeline import Timeline

__all__ = ["Frame", "Series", "require_sound"]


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
