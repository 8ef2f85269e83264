"""The gas of a snapshot: its fields by name, whole or by planes."""

import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.io.reading.box import Box
from itompi.io.reading.checks import SnapshotFile, require_name
from itompi.io.reading.derived import REPLAY_PREFIX, DerivedFields


class GasFields(Mapping[str, np.ndarray]):
    """Arrays indexed [x, y, z], read at each look-up. Iterating lists the stored ones, and `derived` the others."""

    def __init__(
        self, source: SnapshotFile, box: Box, datasets: Collection[str], prefix: str = "", leaves: Any = None
    ) -> None:
        """The fields are those of `datasets` that belong to a replay, or those that do not, as `prefix` says.

        Where the snapshot has `leaves`, derived fields are worked out on those.
        """
        self._leaves = leaves
        self._source, self._planes, self._prefix = source, box.cells[0], prefix
        self._names = tuple(n.removeprefix(prefix) for n in datasets if n.startswith(REPLAY_PREFIX) == bool(prefix))
        stored = () if prefix else datasets
        self._formulas = DerivedFields(box.grid, box.units, stored, self._read, self._strongest_rms_field)
        self.derived: tuple[str, ...] = self._formulas.names if leaves is None else leaves.derived

    def planes(self, name: str, start: int, stop: int) -> np.ndarray:
        """`self[name][start:stop]`, without the memory that the whole field would take."""
        require_name(name, (*self._names, *self.derived), "gas field", self._source.path)
        if not 0 <= start <= stop <= self._planes:
            raise InputError(
                f"{self._source.path} has the x-planes from 0 up to {self._planes}, not {start} to {stop}."
            )
        if name in self._names:
            return self._read(self._prefix + name, start, stop)
        if self._leaves is not None:
            return self._leaves.on_root_grid(name)[start:stop]
        return self._formulas.planes(name, start, stop)

    def _read(self, dataset: str, start: int, stop: int) -> np.ndarray:
        with self._source.open() as file:
            return file["grid"][dataset][start:stop]

    def _strongest_rms_field(self) -> float:
        with self._source.open() as file:
            return float(json.loads(file.attrs.get("gas_state", "{}")).get("strongest_rms_field", 0.0))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.planes(name, 0, self._planes)

    def __contains__(self, name: object) -> bool:
        return name in self._names or name in self.derived  # without reading the field

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<gas fields: {', '.join(self._names)}; derived: {', '.join(self.derived) or 'none'}>"


class Replay:
    """What the solver needs, besides the stored fields, to go on from a snapshot."""

    def __init__(self, source: SnapshotFile, box: Box, datasets: Collection[str]) -> None:
        self._source = source
        self.fields = GasFields(source, box, datasets, REPLAY_PREFIX)

    @property
    def state(self) -> dict[str, Any]:
        """Read when asked for: the state of driving can take megabytes."""
        with self._source.open() as file:
            return json.loads(file.attrs["gas_state"])
