"""Where each tracer of a species started, to be looked up from later snapshots."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from itompi.analysis.deposition import deposit_counts
from itompi.analysis.geometry import in_cell_units
from itompi.analysis.matching import Earlier, Rows, holds, remembered
from itompi.analysis.pictures.plane import Plane
from itompi.io.reading import Snapshot, Species


class Arrivals(NamedTuple):
    """Some of the tracers in a picture."""

    pixels: np.ndarray
    masses: np.ndarray
    starts: np.ndarray
    """Shape (n, dimensions), from 0 to 1 across the seeded cells. NaN for a tracer that came later."""


@dataclass(frozen=True, eq=False)
class Starts:
    snapshot: Snapshot
    species: str
    first: np.ndarray
    width: np.ndarray
    """The least box of cells that holds the tracers, by axis. It may reach round a periodic boundary."""
    earlier: Earlier

    @property
    def wraps(self) -> np.ndarray:
        """Along which axes that box closes on itself."""
        active = slice(len(self.width))
        return (self.width == self.snapshot.cells[active]) & self.snapshot.periodic[active]

    @property
    def spacing(self) -> np.ndarray:
        return np.divide(self.snapshot.size, self.snapshot.cells)[: len(self.width)]

    def coordinates(self, starts: np.ndarray) -> np.ndarray:
        """The inverse of the scaling in `Arrivals.starts`."""
        active = slice(len(self.width))
        cells = (self.first + starts * self.width) % self.snapshot.cells[active]
        return self.snapshot.origin[active] + cells * self.spacing

    def seen_on(self, plane: Plane) -> Iterator[Arrivals]:
        """The tracers of the plane's snapshot that are in its picture."""

        def rows() -> Iterator[Rows]:
            for chunk in plane.snapshot.species[self.species].chunks():
                pixels = plane.pixels(chunk.positions)
                if (seen := pixels >= 0).any():
                    yield chunk.ids[seen], np.column_stack([pixels[seen], chunk.masses[seen]])

        if holds(plane.snapshot, self.species):
            for now, then in self.earlier.match(rows()):
                yield Arrivals(now[:, 0].astype(np.intp), now[:, 1], then)


@contextmanager
def starts_of(snapshot: Snapshot, species: str) -> Iterator[Starts]:
    axes = range(snapshot.dimensionality)
    counts = deposit_counts(snapshot, species)
    spans = [
        _span(counts.sum(axis=tuple(other for other in range(3) if other != axis)) > 0, snapshot.periodic[axis])
        for axis in axes
    ]
    first, width = np.array(spans).T

    def scaled(chunk: Species) -> np.ndarray:
        positions, sides = chunk.positions, np.array(snapshot.cells[: len(axes)])
        cells = np.column_stack([in_cell_units(snapshot, positions, axis) for axis in axes])
        cells = np.minimum(cells, np.nextafter(sides, 0)) - first
        return np.minimum(np.where(cells < 0, cells + sides, cells) / width, np.nextafter(1, 0))

    with remembered(snapshot.species[species], scaled) as earlier:
        yield Starts(snapshot, species, first, width, earlier)


def _span(occupied: np.ndarray, periodic: bool) -> tuple[int, int]:
    """The first cell and the length of the shortest run of cells that holds all the occupied ones."""
    cells = np.flatnonzero(occupied)
    if not periodic:
        return int(cells[0]), int(cells[-1] - cells[0] + 1)
    gaps = np.diff(cells, prepend=cells[-1] - len(occupied)) - 1
    # Sparse tracers leave small gaps in a box that they fill.
    if gaps.max() <= len(occupied) // 8:
        return 0, len(occupied)
    return int(cells[gaps.argmax()]), len(occupied) - int(gaps.max())
