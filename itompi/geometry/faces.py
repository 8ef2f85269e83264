"""The faces between leaves. Where levels meet, the coarse face is one face, which the fine leaves share."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from itompi.geometry import coordinates
from itompi.geometry.leaves import Leaves


class Faces:
    """Arrays with a first index of 2d are by *side* of a leaf: 2 × axis for its low side, and one more for the high.

    `beyond` is the leaf on a side, as `Leaves.holding` gives it, wrapped round the domain. `number` is the side's
    face, and `share` the part of that face that the leaf touches, in volume coordinates.
    """

    def __init__(self, leaves: Leaves) -> None:
        self.leaves, domain = leaves, leaves.domain
        self.dimensions = domain.dimensions
        shape = (2 * self.dimensions, len(leaves))
        self.beyond, self.number = np.empty(shape, np.int32), np.empty(shape, np.int32)
        self.at_edge, self.share = np.empty(shape, bool), np.empty(shape, np.float32)
        lower, upper = domain.by_axis(leaves.lower), domain.by_axis(leaves.upper)
        areas, self.starts = [], [0]
        for axis, name in enumerate(domain.axes[: self.dimensions]):
            width = coordinates.to_volume(name, upper[name]) - coordinates.to_volume(name, lower[name])
            for side, owners in enumerate(self._number(axis, leaves.volumes / width)):
                corners = ({key: values[owners] for key, values in corner.items()} for corner in (lower, upper))
                area = coordinates.face_area(name, (lower, upper)[side][name][owners], *corners)
                is_wall = domain.boundaries[axis][side] == "reflecting"
                areas.append(np.where(is_wall & self.at_edge[2 * axis + side, owners], 0.0, area))
        self.area = np.concatenate(areas)
        """Zero at a wall."""
        self.lengths = leaves.lengths.T[: self.dimensions]

    def _number(self, axis: int, cross_section: np.ndarray) -> list[np.ndarray]:
        """Find the neighbours and number the faces along an axis. Gives the leaves that own a low and a high face."""
        leaves, sides = self.leaves, slice(2 * axis, 2 * axis + 2)
        count = np.int64(leaves.domain.cells[axis]) << leaves.level.astype(np.int64)
        is_periodic, owners, first = leaves.domain.boundaries[axis][0] == "periodic", [], self.starts[-1]
        beyond, number, at_edge, share = self.beyond[sides], self.number[sides], self.at_edge[sides], self.share[sides]
        owns = np.empty(beyond.shape, bool)
        for side, step in enumerate((-1, 1)):
            index = leaves.index.copy("F")
            index[:, axis] += step
            at_edge[side] = (index[:, axis] < 0) | (index[:, axis] == count)
            index[:, axis] %= count
            beyond[side] = leaves.holding(leaves.level, index)
            is_equal = leaves.level[np.maximum(beyond[side], 0)] == leaves.level
            owns[side] = (beyond[side] < 0) | (at_edge[side] & (not is_periodic)) | (is_equal & (side == 1))
            owners.append(np.flatnonzero(owns[side]))
            number[side, owners[-1]] = first + np.arange(len(owners[-1]))
            first += len(owners[-1])
        share[:] = 1.0
        for side in (0, 1):
            guests = np.flatnonzero(~owns[side])
            hosts = beyond[side, guests]
            number[side, guests] = number[1 - side, hosts]
            share[side, guests] = cross_section[guests] / cross_section[hosts]
        self.starts.append(first)
        return owners

    def either_side(self, axis: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the leaves below and above each face along an axis. Outside the domain it is 0."""
        first, last = self.starts[axis : axis + 2]
        below, above = (
            np.bincount(self.number[side] - first, self.share[side] * values, last - first)
            for side in (2 * axis + 1, 2 * axis)
        )
        return below, above

    @cached_property
    def _weights_above(self) -> list[np.ndarray]:
        pairs = (self.either_side(axis, length) for axis, length in enumerate(self.lengths))
        return [np.where((low == 0.0) | (high == 0.0), low == 0.0, low / (low + high)) for low, high in pairs]

    def interpolate(self, axis: int, values: np.ndarray) -> np.ndarray:
        """To the faces along an axis. At the domain's edge it is the value inside."""
        below, above = self.either_side(axis, values)
        return below + self._weights_above[axis] * (above - below)

    def slope(self, axis: int, values: np.ndarray) -> np.ndarray:
        """The derivative along an axis in each leaf, per length."""
        on_faces, first = self.interpolate(axis, values), self.starts[axis]
        low, high = (on_faces[self.number[2 * axis + side] - first] for side in (0, 1))
        return (high - low) / self.lengths[axis]

    def on_sides(self, moved: np.ndarray) -> np.ndarray:
        """Each leaf's part of what crosses the faces, by side."""
        return moved[self.number] * self.share

    def outflow(self, moved: np.ndarray) -> np.ndarray:
        """What leaves each leaf."""
        total = np.zeros(len(self.leaves))
        for side, (number, share) in enumerate(zip(self.number, self.share, strict=True)):
            total += moved[number] * (share if side % 2 else -share)
        return total

    def crossing(self, vector: Sequence[np.ndarray]) -> np.ndarray:
        """The flux of a vector in the leaves through each face."""
        return self.area * np.concatenate([self.interpolate(axis, vector[axis]) for axis in range(self.dimensions)])
