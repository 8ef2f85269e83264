"""The gas of a snapshot in another code's own cells, and the gas at each tracer."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import h5py
import numpy as np

from itompi.geometry.domain import Domain
from itompi.geometry.fields import Fields, derived_names
from itompi.geometry.leaves import Leaves
from itompi.io.reading.box import Box
from itompi.io.reading.checks import SnapshotFile, require_name
from itompi.io.reading.gas import GasFields

LEAVES = "leaves"
# Its datasets besides the fields. No field of another code can have a space in its name.
LEVEL, INDEX = "leaf level", "leaf index"


class MeshKey:
    """Leaves as a key, so that the snapshots of a mesh that does not change share the work."""

    def __init__(self, leaves: Leaves) -> None:
        self.leaves = leaves

    def __hash__(self) -> int:
        return len(self.leaves)

    def __eq__(self, other: object) -> bool:
        assert isinstance(other, MeshKey)
        ours, theirs = self.leaves.domain, other.leaves.domain
        is_alike = (ours.axes, ours.cells, ours.boundaries) == (theirs.axes, theirs.cells, theirs.boundaries)
        return is_alike and all(map(np.array_equal, ours.knots, theirs.knots)) and self.leaves.is_same_as(other.leaves)


class LeafFields(Mapping[str, np.ndarray]):
    """One value for each of the `cells`, read at each look-up. Iterating lists the stored fields."""

    def __init__(self, source: SnapshotFile, box: Box, group: h5py.Group) -> None:
        self._source, self._box = source, box
        self._names = [name for name in group if name not in (LEVEL, INDEX)]
        self._halvings = int(group.attrs["root_halvings"])
        self.derived = derived_names(self._names)

    def _read(self, name: str) -> np.ndarray:
        with self._source.open() as file:
            return file[LEAVES][name][:]

    @cached_property
    def cells(self) -> Leaves:
        """Between the two ends of a trace, those that no tracer could reach may be merged, even beyond root cells."""
        return Leaves(self._box.domain.halved(self._halvings), self._read(LEVEL), self._read(INDEX))

    @cached_property
    def _formulas(self) -> Fields:
        return Fields(self.cells, _Stored(self), self._box.units)

    def on_root_grid(self, name: str) -> np.ndarray:
        cells, values = self.cells, self[name]
        if self._halvings:
            return values[cells.locate(Leaves.root(self._box.domain).centres)].reshape(self._box.cells)
        return cells.on_root_grid(values)

    def __getitem__(self, name: str) -> np.ndarray:
        require_name(name, (*self._names, *self.derived), "gas field", self._source.path)
        return self._read(name) if name in self._names else self._formulas(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names or name in self.derived

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<gas fields on leaves: {', '.join(self._names)}; derived: {', '.join(self.derived) or 'none'}>"


class _Stored(Mapping[str, np.ndarray]):
    """The same without the derived fields."""

    def __init__(self, fields: LeafFields) -> None:
        self._fields = fields

    def __getitem__(self, name: str) -> np.ndarray:
        return self._fields[name]

    def __contains__(self, name: object) -> bool:
        return name in list(self._fields)

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)


class CellValues:
    """The gas in the cells that hold some positions."""

    def __init__(self, box: Box, gas: GasFields, leaves: LeafFields | None) -> None:
        self._box, self._gas, self._leaves = box, gas, leaves
        self.names = (*gas, *gas.derived)

    @cached_property
    def domain(self) -> Domain:
        return self._box.domain

    def at(self, name: str, positions: np.ndarray) -> np.ndarray:
        if not len(positions):
            return np.empty(0)
        if self._leaves is not None:
            return self._leaves[name][self._leaves.cells.locate(positions)]
        cells = np.zeros((3, len(positions)), np.int64)
        for axis, count in enumerate(self.domain.cells):
            cells[axis] = np.minimum(self.domain.place(axis, positions[:, axis]), count - 1)
        # A chunk of tracers lies in a few planes.
        first, last = cells[0].min(), cells[0].max()
        return self._gas.planes(name, first, last + 1)[cells[0] - first, cells[1], cells[2]]
