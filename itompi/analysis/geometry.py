"""Axes, cells and periodic images."""

from collections.abc import Sequence

import numpy as np

from itompi.errors import InputError
from itompi.io.reading import Snapshot

AXES = ("x", "y", "z")


def axis_index(axis: int | str) -> int:
    if axis in AXES:
        return AXES.index(axis)
    if axis in (0, 1, 2):
        return int(axis)
    raise InputError(f"The axis must be 'x', 'y', 'z', 0, 1 or 2, not {axis!r}.")


def own_axis(snapshot: Snapshot, axis: int | str) -> int:
    """By number, or by the mesh's own name for it."""
    names = snapshot.domain.axes
    if axis in names:
        return names.index(axis)
    if axis in (0, 1, 2):
        return int(axis)
    raise InputError(f"The axis must be {', '.join(map(repr, names))}, 0, 1 or 2, not {axis!r}.")


def nearest_image(offset: np.ndarray, size: Sequence[float], periodic: Sequence[bool]) -> np.ndarray:
    """The shortest of the offsets that differ by whole boxes. Components are on the last axis."""
    count = offset.shape[-1]
    lengths = np.array(size[:count])
    return offset - np.rint(offset / lengths) * (lengths * np.array(periodic[:count]))


def in_cell_units(snapshot: Snapshot, positions: np.ndarray, axis: int) -> np.ndarray:
    """One coordinate in cells, from 0 to the number of cells inclusive: wrapped, or held at a wall."""
    cells = snapshot.cells[axis]
    scaled = (positions[:, axis] - snapshot.origin[axis]) * (cells / snapshot.size[axis])
    if scaled.size == 0 or (scaled.min() >= 0 and scaled.max() <= cells):
        return scaled
    if not np.isfinite(scaled).all():
        raise InputError(f"{snapshot.path} has a tracer whose position is not finite.")
    return scaled % cells if snapshot.periodic[axis] else scaled.clip(0, cells)


def host_cells(snapshot: Snapshot, positions: np.ndarray) -> np.ndarray:
    """The index of each position's cell in a flattened [x, y, z] field of equal cells."""
    flat = np.zeros(len(positions), dtype=np.intp)
    for axis in range(snapshot.dimensionality):
        cells = snapshot.cells[axis]
        index = in_cell_units(snapshot, positions, axis).astype(np.intp)
        flat *= cells
        flat += np.minimum(index, cells - 1, out=index)
    return flat
