"""Sharing what each cell of a mesh holds among the cells of a canvas, summed along the axes that are not kept."""

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy import sparse

from itompi.analysis.binning.canvas import Canvas
from itompi.geometry.leaves import Leaves
from itompi.io.reading.cells import Cells
from itompi.io.reading.leaves import MeshKey

_MOST_DEPTHS = 48


def raster(
    cells: Cells, amounts: np.ndarray, canvas: Canvas, axes: tuple[int, ...], layers: range | None
) -> np.ndarray:
    """`layers` are the canvas's cells to sum over, along the one axis that is hidden; or None for all."""
    if cells.is_grid:
        return _summed(cells, amounts, canvas, axes, layers)
    shares = _shares(MeshKey(cells.leaves), canvas, axes, layers)
    return (shares @ amounts.ravel()).reshape([canvas.cells[axis] for axis in axes])


def _summed(
    cells: Cells, amounts: np.ndarray, canvas: Canvas, axes: tuple[int, ...], layers: range | None
) -> np.ndarray:
    snapshot = cells.snapshot
    for axis, count in enumerate(canvas.cells):
        shown = range(count) if layers is None or axis in axes else layers
        if canvas.is_cut[axis]:
            first = round((canvas.origin[axis] - snapshot.origin[axis]) / canvas.size[axis] * count)
            amounts = amounts.take(first + np.array(shown), axis, mode="wrap")
        else:
            amounts = amounts[(slice(None),) * axis + (slice(shown.start, shown.stop),)]
    return amounts.sum(axis=tuple(axis for axis in range(3) if axis not in axes))


@lru_cache(maxsize=3)
def _shares(mesh: MeshKey, canvas: Canvas, axes: tuple[int, ...], layers: range | None) -> sparse.coo_array:
    """[pixel, leaf]: the share of each leaf that each pixel sees."""
    spans = [range(count) if layers is None or axis in axes else layers for axis, count in enumerate(canvas.cells)]
    pixels, leaves, shares = (_sampled if canvas.is_bent else _overlaps)(mesh.leaves, canvas, axes, spans)
    size = math.prod(canvas.cells[axis] for axis in axes)
    return sparse.coo_array((shares, (pixels.astype(np.int32), leaves.astype(np.int32))), (size, len(mesh.leaves)))


def _overlaps(leaves: Leaves, canvas: Canvas, axes: tuple[int, ...], spans: list[range]) -> tuple[np.ndarray, ...]:
    """Exact, since leaves are boxes along the canvas's axes."""
    count, per_length = len(spans), np.divide(canvas.cells, canvas.size)
    lower = leaves.lower[:, :count]
    widths = (leaves.upper[:, :count] - lower) * per_length
    lower = (canvas.place(leaves.centres) - canvas.origin) * per_length - widths / 2
    numbers = np.arange(len(leaves))
    for axis, period in enumerate(np.multiply(canvas.periods, per_length)):
        if period and canvas.is_cut[axis]:  # a wide leaf may show at both ends
            shifts = np.where(lower[:, axis] + widths[:, axis] / 2 < canvas.cells[axis] / 2, period, -period)
            image = lower[:, axis] + shifts
            again = np.flatnonzero((image < canvas.cells[axis]) & (image + widths[:, axis] > 0))
            numbers, lower, widths = (np.concatenate([each, each[again]]) for each in (numbers, lower, widths))
            lower[len(image) :, axis] = image[again]
    low, high = (np.clip(each, [s.start for s in spans], [s.stop for s in spans]) for each in (lower, lower + widths))
    seen = np.flatnonzero((high - low > 1e-6 * np.minimum(widths, 1)).all(axis=1))
    pixels, shares = np.zeros(len(seen), np.intp), np.ones(len(seen))
    for axis in sorted(range(count), key=axes.__contains__):
        start, stop = low[seen, axis], high[seen, axis]
        if axis in axes:
            slack = 1e-7 * np.minimum(widths[seen, axis], 1)
            first = (start + slack).astype(np.intp)
            counts = np.ceil(stop - slack).astype(np.intp) - first
            cell = np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)
            seen, pixels, shares, start, stop = (
                np.repeat(each, counts) for each in (seen, pixels, shares, start, stop)
            )
            start, stop, pixels = (
                np.maximum(start, cell),
                np.minimum(stop, cell + 1),
                pixels * canvas.cells[axis] + cell,
            )
        shares *= (stop - start) / widths[seen, axis]
    return pixels, numbers[seen], shares


def _sampled(leaves: Leaves, canvas: Canvas, axes: tuple[int, ...], spans: list[range]) -> tuple[np.ndarray, ...]:
    """Each pixel looks up the leaves at points along its line of sight. Smaller leaves count as points."""
    domain, count, spacing = leaves.domain, len(spans), np.divide(canvas.size, canvas.cells)
    counts = [len(span) if axis in axes else min(len(span), _MOST_DEPTHS) for axis, span in enumerate(spans)]
    steps = np.array([len(span) for span in spans]) / counts
    samples = [span.start + (np.arange(n) + 0.5) * step for span, n, step in zip(spans, counts, steps, strict=True)]
    shape = [canvas.cells[axis] for axis in axes]

    def pixels_of(places: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(places[:, axes].T.astype(np.intp)), shape)

    is_small = leaves.lengths[:, :count].max(axis=1) < 0.5 * spacing.min()
    small = np.flatnonzero(is_small)
    centres = (canvas.place(leaves.centres[small]) - canvas.origin) / spacing
    is_seen = ((centres >= [span.start for span in spans]) & (centres < [span.stop for span in spans])).all(axis=1)
    found = [(pixels_of(centres[is_seen]), small[is_seen], np.ones(is_seen.sum()))]
    lowest, highest = domain.extent[:, :count]
    for depth in itertools.product(
        *([samples[axis]] if axis in axes else samples[axis][:, None] for axis in range(count))
    ):
        places = np.stack(np.meshgrid(*depth, indexing="ij"), axis=-1).reshape(-1, count)
        positions = canvas.positions(canvas.origin + places * spacing)
        is_inside = ((positions[:, :count] >= lowest) & (positions[:, :count] <= highest)).all(axis=1)
        places, positions = places[is_inside], positions[is_inside]
        hosts = leaves.locate(positions)
        volumes = np.full(len(hosts), (steps * spacing).prod())
        if canvas.names[0] == "R":  # a ring about the axis
            volumes *= 2 * np.pi * (canvas.origin[0] + places[:, 0] * spacing[0])
        elif count == 2 and domain.coordinates == "spherical":  # from pole to pole
            volumes *= 2 * positions[:, domain.axes.index("r")]
        is_large = ~is_small[hosts]
        found.append((pixels_of(places)[is_large], hosts[is_large], (volumes / leaves.volumes[hosts])[is_large]))
    return tuple(map(np.concatenate, zip(*found, strict=True)))
