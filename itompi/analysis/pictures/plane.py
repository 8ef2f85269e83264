"""The pixels of a picture: which axes it keeps, and which cells it looks through."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Literal

import numpy as np

from itompi.analysis.arguments import require_snapshot
from itompi.analysis.geometry import AXES, axis_index, in_cell_units
from itompi.analysis.labels import Quantity, code_unit
from itompi.errors import InputError
from itompi.io.reading import Snapshot

Depth = float | Literal["auto"] | None


@dataclass(frozen=True, eq=False)
class Plane:
    snapshot: Snapshot
    axes: tuple[int, ...]
    """One or two."""
    layers: range | None = None
    """The cells of a slice, along the axis that is not kept. None looks through the whole box."""
    coarsen: int = 1
    """Cells along a pixel's side. The last pixel of a row may have fewer."""

    @property
    def hidden(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(self.snapshot.dimensionality) if axis not in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(math.ceil(self.snapshot.cells[axis] / self.coarsen) for axis in self.axes)

    @property
    def edges(self) -> tuple[np.ndarray, ...]:
        """The coordinates of the pixels' edges, for each axis that is kept."""
        return tuple(
            self._coordinate(axis, np.minimum(np.arange(count + 1) * self.coarsen, self.snapshot.cells[axis]))
            for axis, count in zip(self.axes, self.shape, strict=True)
        )

    @property
    def description(self) -> str:
        if not self.hidden:
            return ""
        if self.layers is None:
            return "mean along " + " and ".join(AXES[axis] for axis in self.hidden)
        (axis,) = self.hidden
        middle = self._coordinate(axis, np.array((self.layers.start + self.layers.stop) / 2))
        return f"slice at {AXES[axis]} = {self.length(axis).text(float(middle))}"

    def length(self, axis: int) -> Quantity:
        return code_unit(AXES[axis], "length", self.snapshot.units)

    def total(self, field: np.ndarray) -> np.ndarray:
        """The sum of an [x, y, z] field over each pixel's cells."""
        if self.layers is not None:
            field = field[(slice(None),) * self.hidden[0] + (slice(self.layers.start, self.layers.stop),)]
        field = field.sum(axis=tuple(axis for axis in range(3) if axis not in self.axes))
        for axis, cells in enumerate(field.shape):
            field = np.add.reduceat(field, np.arange(0, cells, self.coarsen), axis=axis)
        return field

    def mean(self, field: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        if weights is None:
            return self.total(field) / self.total(np.broadcast_to(1.0, field.shape))
        return self.total(field * weights) / self.total(weights)

    def pixels(self, positions: np.ndarray) -> np.ndarray:
        """The flat index of each position's pixel, or -1 outside the slice."""
        flat = np.zeros(len(positions), dtype=np.intp)
        for axis, count in zip(self.axes, self.shape, strict=True):
            flat = flat * count + self._cells(positions, axis) // self.coarsen
        if self.layers is not None:
            depth = self._cells(positions, self.hidden[0])
            flat[(depth < self.layers.start) | (depth >= self.layers.stop)] = -1
        return flat

    def coarser(self, coarsen: int) -> "Plane":
        """With larger pixels, and a slice at least as thick as they are wide."""
        layers = self.layers
        if layers is not None and len(layers) < coarsen:
            layers = _layers((layers.start + layers.stop) / 2, coarsen, self.snapshot.cells[self.hidden[0]])
        return replace(self, layers=layers, coarsen=coarsen)

    def within(self, pixels: int) -> "Plane":
        """Coarsened, if need be, to at most so many pixels."""
        plane = self
        while math.prod(plane.shape) > pixels:
            plane = self.coarser(plane.coarsen + 1)
        return plane

    def _cells(self, positions: np.ndarray, axis: int) -> np.ndarray:
        return np.minimum(in_cell_units(self.snapshot, positions, axis).astype(np.intp), self.snapshot.cells[axis] - 1)

    def _coordinate(self, axis: int, cells: np.ndarray) -> np.ndarray:
        return self.snapshot.origin[axis] + cells * (self.snapshot.size[axis] / self.snapshot.cells[axis])


def plane_of(
    snapshot: Snapshot,
    axis: int | str = "z",
    at: Depth = None,
    thickness: float | None = None,
    coarsen: int = 1,
    mass: np.ndarray | None = None,
) -> Plane:
    """The view along `axis`. `at="auto"` slices the middle, or the peak of `mass` (the gas) if the middle misses it."""
    require_snapshot(snapshot)
    if not isinstance(coarsen, Integral) or coarsen < 1:
        raise InputError(f"`coarsen` must be a whole number of at least 1, not {coarsen!r}.")
    along = axis_index(axis)
    if snapshot.dimensionality < 3:
        if along < snapshot.dimensionality or at not in (None, "auto") or thickness is not None:
            raise InputError(
                f"`axis`, `at` and `thickness` are for three dimensions, and {snapshot.path} has "
                f"{snapshot.dimensionality}. `profile` gives the mean along an axis."
            )
        return Plane(snapshot, tuple(range(snapshot.dimensionality)), None, coarsen)
    kept = tuple(other for other in range(3) if other != along)
    if at is None and thickness is None:
        return Plane(snapshot, kept, None, coarsen)
    cells, low, size = snapshot.cells[along], snapshot.origin[along], snapshot.size[along]
    if thickness is not None and not (isinstance(thickness, Real) and thickness > 0):
        raise InputError(f"`thickness` must be a positive length, not {thickness!r}.")
    if at is None or at == "auto":
        peaks = (snapshot.gas["density"] if mass is None else mass).max(axis=kept)
        middle = 0.5 + (cells // 2 if peaks[cells // 2] > peaks.max() / 2 else int(peaks.argmax()))
    elif isinstance(at, Real) and low <= at <= low + size:
        middle = (float(at) - low) / size * cells
    else:
        raise InputError(f"`at` must be 'auto', None, or {AXES[along]} from {low:g} to {low + size:g}, not {at!r}.")
    count = coarsen if thickness is None else max(1, round(min(thickness / size, 1) * cells))
    return Plane(snapshot, kept, _layers(middle, count, cells), coarsen)


def _layers(middle: float, count: int, cells: int) -> range:
    """Near a face the slice moves inward, to keep its thickness."""
    count = min(count, cells)
    first = min(max(math.floor(middle - count / 2 + 0.5), 0), cells - count)
    return range(first, first + count)
