"""The pixels of a picture: which axes it keeps, and which cells it looks through."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Literal

import numpy as np

from itompi.analysis.axes import axis_index
from itompi.analysis.binning.canvas import Canvas, canvas_of
from itompi.analysis.binning.raster import raster
from itompi.analysis.labels import Quantity, coordinate_quantity
from itompi.errors import InputError
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import Cells, cells_of

Depth = float | Literal["auto"] | None


@dataclass(frozen=True, eq=False)
class Plane:
    snapshot: Snapshot
    canvas: Canvas
    axes: tuple[int, ...]
    """One or two of the canvas's."""
    layers: range | None = None
    """The canvas's cells in a slice, along the axis that is not kept. None looks through them all."""
    coarsen: int = 1
    """The canvas's cells along a pixel's side. The last pixel of a row may have fewer."""

    @property
    def cells(self) -> Cells:
        return cells_of(self.snapshot)

    @property
    def hidden(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(self.snapshot.dimensionality) if axis not in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(math.ceil(self.canvas.cells[axis] / self.coarsen) for axis in self.axes)

    @property
    def edges(self) -> tuple[np.ndarray, ...]:
        """The coordinates of the pixels' edges, for each axis that is kept."""
        return tuple(
            self._coordinate(axis, np.minimum(np.arange(count + 1) * self.coarsen, self.canvas.cells[axis]))
            for axis, count in zip(self.axes, self.shape, strict=True)
        )

    @property
    def description(self) -> str:
        if not self.hidden:
            return ""
        if self.layers is None:
            return "mean along " + " and ".join(self.canvas.names[axis] for axis in self.hidden)
        (axis,) = self.hidden
        middle = self._coordinate(axis, np.array((self.layers.start + self.layers.stop) / 2))
        return f"slice at {self.canvas.names[axis]} = {self.length(axis).text(float(middle))}"

    def length(self, axis: int) -> Quantity:
        return coordinate_quantity(self.canvas.names[axis], self.snapshot.units, self.snapshot.redshift is not None)

    def total(self, amounts: np.ndarray) -> np.ndarray:
        """The sum in each pixel of what each of the snapshot's cells holds."""
        sums = raster(self.cells, amounts, self.canvas, self.axes, self.layers)
        for axis, cells in enumerate(sums.shape):
            sums = np.add.reduceat(sums, np.arange(0, cells, self.coarsen), axis=axis)
        return sums

    def mean(self, field: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """By volume, unless each cell is given a weight. NaN where there is none, as outside a curved mesh."""
        if weights is None and self.cells.is_grid:
            return self.total(field) / self.total(np.broadcast_to(1.0, field.shape))
        weights = np.asarray(self.cells.volumes) if weights is None else weights
        with np.errstate(invalid="ignore"):
            return self.total(field * weights) / self.total(weights)

    def pixels(self, positions: np.ndarray) -> np.ndarray:
        """The flat index of each position's pixel, or -1 outside the picture."""
        cells = np.floor(self.canvas.in_cells(positions)).astype(np.intp)
        flat = np.zeros(len(positions), dtype=np.intp)
        for axis, count in zip(self.axes, self.shape, strict=True):
            flat = flat * count + cells[:, axis] // self.coarsen
        for axis, along in enumerate(cells.T):
            if (span := self.layers if axis in self.hidden else None) or self.canvas.is_cut[axis]:
                span = span or range(self.canvas.cells[axis])
                flat[(along < span.start) | (along >= span.stop)] = -1
        return flat

    def coarser(self, coarsen: int) -> "Plane":
        """With larger pixels, and a slice at least as thick as they are wide."""
        layers = self.layers
        if layers is not None and len(layers) < coarsen:
            layers = _layers((layers.start + layers.stop) / 2, coarsen, self.canvas.cells[self.hidden[0]])
        return replace(self, layers=layers, coarsen=coarsen)

    def within(self, pixels: int) -> "Plane":
        """Coarsened, if need be, to at most so many pixels."""
        plane = self
        while math.prod(plane.shape) > pixels:
            plane = self.coarser(plane.coarsen + 1)
        return plane

    def _coordinate(self, axis: int, cells: np.ndarray) -> np.ndarray:
        return self.canvas.origin[axis] + cells * (self.canvas.size[axis] / self.canvas.cells[axis])


def line_of(snapshot: Snapshot, axis: int) -> Plane:
    """The view of one of the mesh's own axes."""
    return Plane(snapshot, canvas_of(snapshot, own_axes=True), (axis,))


def plane_of(
    snapshot: Snapshot,
    axis: int | str = "z",
    at: Depth = None,
    thickness: float | None = None,
    coarsen: int = 1,
    mass: np.ndarray | None = None,
    canvas: Canvas | None = None,
) -> Plane:
    """The view along `axis`. `at="auto"` slices the middle, or the peak of `mass` (the gas) if the middle misses it."""
    cells_of(snapshot)
    if not isinstance(coarsen, Integral) or coarsen < 1:
        raise InputError(f"`coarsen` must be a whole number of at least 1, not {coarsen!r}.")
    canvas, along = canvas or canvas_of(snapshot), axis_index(axis)
    if snapshot.dimensionality < 3:
        if along < snapshot.dimensionality or at not in (None, "auto") or thickness is not None:
            raise InputError(
                f"`axis`, `at` and `thickness` are for three dimensions, and {snapshot.path} has "
                f"{snapshot.dimensionality}. `profile` gives the mean along an axis."
            )
        return Plane(snapshot, canvas, tuple(range(snapshot.dimensionality)), None, coarsen)
    along = canvas.names.index(axis) if isinstance(axis, str) and axis in canvas.names else along
    column = Plane(snapshot, canvas, tuple(other for other in range(3) if other != along), None, coarsen)
    if at is None and thickness is None:
        return column
    cells, low, size, name = canvas.cells[along], canvas.origin[along], canvas.size[along], canvas.names[along]
    if thickness is not None and not (isinstance(thickness, Real) and thickness > 0):
        raise InputError(f"`thickness` must be a positive length, not {thickness!r}.")
    if at is None or at == "auto":
        middle = 0.5 + _telling_layer(column, mass)
    elif isinstance(at, Real) and low <= at <= low + size:
        middle = (float(at) - low) / size * cells
    else:
        raise InputError(f"`at` must be 'auto', None, or {name} from {low:g} to {low + size:g}, not {at!r}.")
    count = coarsen if thickness is None else max(1, round(min(thickness / size, 1) * cells))
    return replace(column, layers=_layers(middle, count, cells))


def _telling_layer(column: Plane, mass: np.ndarray | None) -> int:
    cells, (along,) = column.cells, column.hidden
    density, middle = cells["density"] if mass is None else mass / cells.volumes, column.canvas.cells[along] // 2
    peaks = replace(column, layers=range(middle, middle + 1), coarsen=1).mean(density)
    if np.fmax.reduce(peaks, axis=None) > density.max() / 2:
        return middle
    if cells.is_grid:
        index = np.unravel_index(density.argmax(), cells.shape)
        position = cells.snapshot.origin + np.add(index, 0.5) * np.divide(cells.snapshot.size, cells.shape)
    else:
        position = cells.leaves.centres[density.argmax()]
    layer = math.floor(column.canvas.in_cells(position[np.newaxis])[0, along])
    return layer if 0 <= layer < column.canvas.cells[along] else middle


def _layers(middle: float, count: int, cells: int) -> range:
    """Near a face the slice moves inward, to keep its thickness."""
    count = min(count, cells)
    first = min(max(math.floor(middle - count / 2 + 0.5), 0), cells - count)
    return range(first, first + count)
