"""The cells that a snapshot's gas is on: its grid, or the leaves of another code's mesh."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from itompi.case.expressions import Condition
from itompi.errors import InputError
from itompi.geometry.fields import coordinate_at, coordinate_names
from itompi.geometry.leaves import Leaves
from itompi.grid import AXES
from itompi.io.reading import Snapshot
from itompi.io.reading.identities import chosen_chunks
from itompi.io.reading.snapshot import require_snapshot


def is_grid(snapshot: Snapshot) -> bool:
    """Whether its cells are equal Cartesian boxes."""
    return snapshot.leaves is None and snapshot.domain.is_uniform


class Cells:
    """An array of `shape` has a value for each cell: [x, y, z] without refinement, and [leaf] with it."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.is_grid = snapshot, is_grid(snapshot)
        self._fields = snapshot.gas if snapshot.leaves is None else snapshot.leaves

    @cached_property
    def leaves(self) -> Leaves:
        snapshot = self.snapshot
        return Leaves.root(snapshot.domain) if snapshot.leaves is None else snapshot.leaves.cells

    @cached_property
    def root(self) -> "Cells":
        """Those of `snapshot.gas`."""
        return self if self.snapshot.leaves is None else Cells(replace(self.snapshot, leaves=None))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.snapshot.cells if self.snapshot.leaves is None else (len(self.leaves),)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def volumes(self) -> np.ndarray | float:
        return math.prod(self.snapshot.size) / self.size if self.is_grid else self.leaves.volumes.reshape(self.shape)

    @property
    def masses(self) -> np.ndarray:
        return self["density"] * self.volumes

    def __contains__(self, name: str) -> bool:
        return name in self._fields

    def __getitem__(self, name: str) -> np.ndarray:
        return self._fields[name]

    @property
    def names(self) -> list[str]:
        """All that a condition may name."""
        gas, places = self.snapshot.gas, dict.fromkeys([*AXES, *coordinate_names(self.snapshot.domain)])
        return [*(name for name in (*gas, *gas.derived) if name in self), *places]

    def locate(self, positions: np.ndarray) -> np.ndarray:
        """The index of each position's cell in a flattened array."""
        if self.is_grid:
            return _host_cells(self.snapshot, positions)
        return self.leaves.locate(padded(self.snapshot, positions))

    def gathered(self, species: str, ids: ArrayLike | None = None, *, by_mass: bool = False) -> np.ndarray:
        """The number of tracers in each cell, or their mass."""
        total = np.zeros(self.size)
        for chunk, rows in chosen_chunks(self.snapshot.species[species], ids):
            np.add.at(total, self.locate(chunk.positions[rows]), chunk.masses[rows] if by_mass else 1.0)
        return total.reshape(self.shape)

    def at_face(self, values: np.ndarray, axis: int, end: int) -> np.ndarray:
        """Of the cells that touch the low (0) or the high (-1) face."""
        if self.snapshot.leaves is None:
            return values.take(end, axis).ravel()
        last = (self.leaves.domain.cells[axis] << self.leaves.level.astype(np.int64)) - 1
        return values[self.leaves.index[:, axis] == (last if end else 0)]

    def value_of(self, name: str) -> np.ndarray:
        """A field, or a coordinate of the cells' centres. It broadcasts to `shape`."""
        snapshot = self.snapshot
        if name in self:
            return self[name]
        if self.is_grid:
            axis = AXES.index(name)
            count = snapshot.cells[axis]
            centres = snapshot.origin[axis] + (np.arange(count) + 0.5) * (snapshot.size[axis] / count)
            return centres.reshape([-1 if other == axis else 1 for other in range(3)])
        return coordinate_at(name, self.leaves.centres, snapshot.domain).reshape(self.shape)

    def passing(self, condition: Condition) -> np.ndarray:
        condition.check_names(self.names)

        def over_box(kind: str, values: np.ndarray) -> float:
            values = np.broadcast_to(values, self.shape)
            if not np.isfinite(values).all():
                raise InputError(f"{condition.label}: the argument of {kind} is not finite in every cell")
            if kind == "mean":
                return float(np.average(values, weights=np.broadcast_to(self.volumes, self.shape)))
            return float(values.max() if kind == "max" else values.min())

        return np.broadcast_to(condition.evaluate(self.value_of, over_box), self.shape)

    def mask_of(self, where: ArrayLike | str) -> np.ndarray:
        """A flat mask, from a condition or from a mask of these cells or of the root grid."""
        snapshot = self.snapshot
        if isinstance(where, str):
            return self.passing(Condition(where, "where", snapshot.units)).ravel()
        mask = np.asarray(where)
        root_shapes = (snapshot.cells, snapshot.cells[: snapshot.dimensionality])
        if mask.dtype != bool or mask.shape not in (self.shape, *root_shapes):
            example = f"snapshot.{'gas' if snapshot.leaves is None else 'leaves'}['density'] > 10"
            raise InputError(
                f"`where` must be a boolean array of shape {self.shape}, such as {example}, or a condition as text, "
                f"not {mask.dtype} of shape {mask.shape}."
            )
        if snapshot.leaves is None or mask.shape == self.shape:
            return mask.ravel()
        return mask.ravel()[self.root.leaves.locate(self.leaves.centres)]


def padded(snapshot: Snapshot, positions: np.ndarray) -> np.ndarray:
    """With three columns. On an axis that the mesh lacks, a position is in the middle."""
    if not np.isfinite(positions).all():
        raise InputError(f"{snapshot.path} has a tracer whose position is not finite.")
    if positions.shape[1] == 3:
        return positions
    middle = snapshot.domain.extent.mean(axis=0)[positions.shape[1] :]
    return np.column_stack([positions, np.tile(middle, (len(positions), 1))])


@lru_cache(maxsize=3)
def _cells_of(snapshot: Snapshot) -> Cells:
    return Cells(snapshot)


def cells_of(snapshot: Snapshot) -> Cells:
    """The last few are kept, since a mesh takes time to read and to index."""
    return _cells_of(require_snapshot(snapshot))


def in_cell_units(snapshot: Snapshot, positions: np.ndarray, axis: int) -> np.ndarray:
    """One coordinate in cells, from 0 to the number of cells inclusive: wrapped, or held at a wall."""
    cells = snapshot.cells[axis]
    scaled = (positions[:, axis] - snapshot.origin[axis]) * (cells / snapshot.size[axis])
    if scaled.size == 0 or (scaled.min() >= 0 and scaled.max() <= cells):
        return scaled
    if not np.isfinite(scaled).all():
        raise InputError(f"{snapshot.path} has a tracer whose position is not finite.")
    return scaled % cells if snapshot.periodic[axis] else scaled.clip(0, cells)


def _host_cells(snapshot: Snapshot, positions: np.ndarray) -> np.ndarray:
    """The index of each position's cell in a flattened [x, y, z] field of equal cells."""
    flat = np.zeros(len(positions), dtype=np.intp)
    for axis in range(snapshot.dimensionality):
        cells = snapshot.cells[axis]
        index = in_cell_units(snapshot, positions, axis).astype(np.intp)
        flat *= cells
        flat += np.minimum(index, cells - 1, out=index)
    return flat
