"""Trading a slab of x-planes for whole lines along x, and back. Arrays are indexed [x, column]."""

import numpy as np

from itompi.parallel.slabs import Slabs


def _column_edges(slabs: Slabs, columns: int) -> np.ndarray:
    return np.arange(slabs.ranks.size + 1) * columns // slabs.ranks.size


def my_columns(slabs: Slabs, columns: int) -> slice:
    """The lines that this rank gets, which may be none."""
    rank = slabs.ranks.rank
    return slice(*_column_edges(slabs, columns)[rank : rank + 2].tolist())


def to_lines(planes: np.ndarray, slabs: Slabs) -> np.ndarray:
    """Every plane of `my_columns`. One rank gets its own array back."""
    if slabs.ranks.size == 1:
        return planes
    edges = _column_edges(slabs, planes.shape[1])
    widths = np.diff(edges)
    mine = widths[slabs.ranks.rank]
    packed = np.concatenate([part.ravel() for part in np.split(planes, edges[1:-1], axis=1)])
    arrived = slabs.ranks.exchange(packed, widths * len(planes), slabs.thickness * mine)
    return arrived.reshape(slabs.grid.cells[0], mine)


def to_slabs(lines: np.ndarray, slabs: Slabs, columns: int) -> np.ndarray:
    """The reverse of `to_lines`: all `columns` of this rank's planes."""
    if slabs.ranks.size == 1:
        return lines
    widths, planes = np.diff(_column_edges(slabs, columns)), slabs.stop - slabs.start
    arrived = slabs.ranks.exchange(lines.ravel(), slabs.thickness * lines.shape[1], widths * planes)
    parts = np.split(arrived, np.cumsum(widths * planes)[:-1])
    return np.concatenate([part.reshape(planes, width) for part, width in zip(parts, widths, strict=True)], axis=1)
