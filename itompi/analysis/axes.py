"""Axes by name or number, and offsets along periodic ones."""

from collections.abc import Sequence

import numpy as np

from itompi.errors import InputError
from itompi.grid import AXES
from itompi.io.reading import Snapshot


def axis_index(axis: int | str) -> int:
    return _index_among(tuple(AXES), axis)


def own_axis(snapshot: Snapshot, axis: int | str) -> int:
    """By number, or by the mesh's own name for it."""
    return _index_among(snapshot.domain.axes, axis)


def _index_among(names: tuple[str, ...], axis: int | str) -> int:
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
