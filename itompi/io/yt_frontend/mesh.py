"""The one grid of a snapshot, and how yt reads its cells and tracers."""

from collections.abc import Iterable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
from yt.data_objects.construction_data_containers import YTCoveringGrid
from yt.data_objects.index_subobjects.grid_patch import AMRGridPatch
from yt.frontends.ytdata.data_structures import YTGrid, YTGridHierarchy
from yt.utilities.io_handler import BaseIOHandler

from itompi.grid import AXES
from itompi.io.attributes import units_of
from itompi.io.reading.snapshot import Species

Field = tuple[str, str]

DATASET_TYPE = "itompi"
_PADDING: dict[str, Any] = {"periodic": "wrap", "reflecting": "symmetric"}


def _padded(values: np.ndarray, axis: int, kinds: tuple[str, str], depth: int, is_normal: bool) -> np.ndarray:
    """With ghost cells at both ends of an axis. A wall reverses the velocity that is normal to it."""
    layers, ghosts = np.moveaxis(values, axis, 0), []
    for kind, end in zip(kinds, (slice(depth), slice(-depth, None)), strict=True):
        sources = np.pad(np.arange(len(layers)), depth, _PADDING.get(kind, "edge"))[end]
        ghosts.append(-layers[sources] if is_normal and kind == "reflecting" else layers[sources])
    return np.moveaxis(np.concatenate([ghosts[0], layers, ghosts[1]]), 0, axis)


class _WithGhosts(YTCoveringGrid):
    """The box and the cells beyond its faces, for gradients. yt itself knows only periodic faces."""

    _skip_add = True

    def _fill_fields(self, fields: Iterable[Field]) -> None:
        for field in fields:
            inside = self._base_grid[field]
            values = inside.d
            for axis, kinds in enumerate(self.ds.snapshot.boundaries):
                values = _padded(values, axis, kinds, self._num_ghost_zones, field[1] == f"velocity_{AXES[axis]}")
            self[field] = self.ds.arr(values, inside.units)


class ItompiGrid(YTGrid):
    def __getitem__(self, key: Any) -> Any:
        """Three axes in any number of dimensions, as deposition and mesh sampling expect."""
        return AMRGridPatch.__getitem__(self, key)

    def retrieve_ghost_zones(self, n_zones: int, fields: Any, all_levels: bool = False, smoothed: bool = False) -> Any:
        cube = _WithGhosts(
            0, self.LeftEdge - n_zones * self.dds, self.ActiveDimensions + 2 * n_zones, None, self.ds,
            num_ghost_zones=n_zones, use_pbar=False,
        )  # fmt: skip
        cube._base_grid, cube.field_parameters = self, dict(self.field_parameters)
        cube.get_data(fields)
        return cube

    def deposit(self, positions: Any, fields: Any = None, method: Any = None, kernel_name: str = "cubic") -> Any:
        if method != "cic":
            return super().deposit(positions, fields, method, kernel_name)
        # yt's cloud needs two cells along every axis, so a lone cell is halved for it.
        parts = np.where(self.ActiveDimensions == 1, 2, 1)
        halved = SimpleNamespace(LeftEdge=self.LeftEdge, RightEdge=self.RightEdge, dds=self.dds / parts)
        halved.ActiveDimensions = self.ActiveDimensions * parts
        values = AMRGridPatch.deposit(halved, positions, fields, method, kernel_name)
        return values.sum(axis=tuple(np.flatnonzero(parts == 2)), keepdims=True)


class ItompiIndex(YTGridHierarchy):
    grid = ItompiGrid

    def _get_particle_type_counts(self) -> dict[str, int]:
        return dict(self.ds.num_particles)

    def _detect_output_fields(self) -> None:
        snapshot = self.ds.snapshot
        of_gas = units_of([*snapshot.gas, *snapshot.gas.derived], snapshot.units)
        units = {("grid", name): attributes["units"] for name, attributes in of_gas.items()}
        for group, species in snapshot.species.items():
            units |= {(group, f"particle_{name}"): unit for name, unit in species._units().items()}
        self.field_list = list(units)
        self.ds.field_units.update(units)


class ItompiIO(BaseIOHandler):
    _dataset_type = DATASET_TYPE

    def io_iter(self, chunks: Iterable[Any], fields: Iterable[Field]) -> Iterator[tuple[Field, Any, np.ndarray]]:
        for grid in grids_of(chunks):
            for field in fields:
                yield field, grid, self.ds.snapshot.gas[field[1]]

    def _parts(self, chunks: Iterable[Any], names: Iterable[str]) -> Iterator[Species]:
        for _ in grids_of(chunks):
            for name in sorted(names):
                yield from self.ds.snapshot.species[name].chunks()

    def _read_particle_coords(self, chunks: Iterable[Any], ptf: dict[str, list[str]]) -> Iterator[Any]:
        for part in self._parts(chunks, ptf):
            yield part.name, tuple(part.positions.T), 0.0

    def _read_particle_fields(self, chunks: Iterable[Any], ptf: dict[str, list[str]], selector: Any) -> Iterator[Any]:
        for part in self._parts(chunks, ptf):
            if (mask := selector.select_points(*part.positions.T, 0.0)) is not None:
                for name in ptf[part.name]:
                    yield (part.name, name), part.field(name)[mask].astype(np.float64)


def grids_of(chunks: Iterable[Any]) -> list[Any]:
    return [grid for chunk in chunks for grid in chunk.objs]
