"""Where each tracer of a species started, to be looked up from later snapshots."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from itompi.analysis.binning.canvas import Canvas, canvas_of
from itompi.analysis.binning.plane import Plane
from itompi.analysis.matching import Earlier, Rows, holds, remembered
from itompi.io.reading import Snapshot, Species
from itompi.io.reading.cells import is_grid
from itompi.io.reading.identities import some_positions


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
    canvas: Canvas
    first: np.ndarray
    width: np.ndarray
    """The least box of the canvas's cells that holds the tracers, by axis. It may reach round a periodic boundary."""
    earlier: Earlier

    @property
    def wraps(self) -> np.ndarray:
        """Along which axes that box closes on itself."""
        return (self.width == self.canvas.cells) & self.canvas.periodic

    @property
    def spacing(self) -> np.ndarray:
        return np.divide(self.canvas.size, self.canvas.cells)

    def coordinates(self, starts: np.ndarray) -> np.ndarray:
        """The inverse of the scaling in `Arrivals.starts`."""
        return self.canvas.origin + (self.first + starts * self.width) % self.canvas.cells * self.spacing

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
    tracers = snapshot.species[species]
    canvas = canvas_of(snapshot, None if is_grid(snapshot) or tracers.follows_all_gas else some_positions(tracers))
    sides = np.array(canvas.cells)

    def in_cells(chunk: Species) -> np.ndarray:
        return canvas.in_cells(chunk.positions).clip(0, np.nextafter(sides, 0))

    occupied = [np.zeros(count, bool) for count in sides]
    for chunk in tracers.chunks():
        for flags, along in zip(occupied, in_cells(chunk).T, strict=True):
            flags[along.astype(np.intp)] = True
    first, width = np.array(list(map(_span, occupied, canvas.periodic))).T

    def scaled(chunk: Species) -> np.ndarray:
        cells = in_cells(chunk) - first
        return np.minimum(np.where(cells < 0, cells + sides, cells) / width, np.nextafter(1, 0))

    with remembered(tracers, scaled) as earlier:
        yield Starts(snapshot, species, canvas, first, width, earlier)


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
