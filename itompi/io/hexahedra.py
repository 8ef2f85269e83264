"""Leaves as lines, quadrilaterals or hexahedra between shared corners, for programs that draw them."""

import numpy as np

from itompi.geometry.leaves import Leaves

# Round the lower face and then round the upper one. Fewer dimensions take the first 2 or 4.
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def corners_of(leaves: Leaves) -> tuple[np.ndarray, np.ndarray]:
    """The distinct corners in x, y and z, and for each leaf the numbers of its own, in right-handed order."""
    domain, count = leaves.domain, leaves.domain.dimensions
    corners = _CORNERS[: 2**count]
    if count == 3 and not domain.is_right_handed:
        corners = np.roll(corners, 4, axis=0)
    faces, keys = [], np.zeros((len(leaves), len(corners)), np.int64)
    for axis in range(count):
        places = np.ldexp(leaves.index[:, [axis]] + np.arange(2.0), -leaves.level[:, np.newaxis])
        distinct, which = np.unique(places, return_inverse=True)
        faces.append(domain.coordinate(axis, distinct))
        keys = keys * len(distinct) + which.reshape(-1, 2)[:, corners[:, axis]]
    distinct, numbers = np.unique(keys, return_inverse=True)
    positions = np.tile(domain.extent.mean(axis=0), (len(distinct), 1))
    for axis, index in enumerate(np.unravel_index(distinct, [len(each) for each in faces])):
        positions[:, axis] = faces[axis][index]
    return domain.to_cartesian(positions), numbers.reshape(keys.shape)
