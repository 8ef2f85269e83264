"""Leaves as lines, quadrilaterals or hexahedra between shared corners, for programs that draw them."""

import numpy as np

from itompi.geometry.leaves import Leaves
from itompi.io.sorting import sorted_unique

# Round the lower face and then round the upper one. Fewer dimensions take the first 2 or 4.
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
_CHUNK = 1 << 16


def corners_of(leaves: Leaves) -> tuple[np.ndarray, np.ndarray]:
    """The distinct corners in x, y and z, and for each leaf the numbers of its own, in right-handed order."""
    domain, count = leaves.domain, leaves.domain.dimensions
    corners = _CORNERS[: 2**count]
    if count == 3 and not domain.is_right_handed:
        corners = np.roll(corners, 4, axis=0)
    faces, sides = [], []
    for axis in range(count):
        places = np.ldexp(leaves.index[:, axis] + np.array([[0.0], [1.0]]), -leaves.level)
        distinct = sorted_unique(places)
        faces.append(domain.coordinate(axis, distinct))
        sides.append(np.searchsorted(distinct, places).astype(np.int32))
    shape = [len(each) for each in faces]

    def keys(corner: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index([side[end] for side, end in zip(sides, corner, strict=False)], shape)

    # A corner at a time, since all of them at once would take more memory than the trace did.
    known = np.empty(0, np.int64)
    for corner in corners:
        known = sorted_unique(np.append(known, keys(corner)))
    numbers = np.empty((len(leaves), len(corners)), np.int32 if len(leaves) * len(corners) < 2**31 else np.int64)
    for column, corner in enumerate(corners):
        numbers[:, column] = np.searchsorted(known, keys(corner))
    points, middle = np.empty((len(known), 3)), domain.extent.mean(axis=0)
    for first in range(0, len(known), _CHUNK):
        part = points[first : first + _CHUNK]
        part[:] = middle
        for axis, index in enumerate(np.unravel_index(known[first : first + _CHUNK], shape)):
            part[:, axis] = faces[axis][index]
        part[:] = domain.to_cartesian(part)
    return points, numbers
