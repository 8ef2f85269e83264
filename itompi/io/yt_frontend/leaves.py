"""A snapshot on another code's own cells, as yt sees it: refined, stretched or curved."""

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from yt.data_objects.index_subobjects.grid_patch import AMRGridPatch
from yt.data_objects.index_subobjects.stretched_grid import StretchedGrid
from yt.geometry.api import Geometry
from yt.utilities.io_handler import BaseIOHandler

from itompi.grid import AXES
from itompi.io.reading.snapshot import read_snapshot
from itompi.io.yt_frontend.dataset import ItompiDataset
from itompi.io.yt_frontend.mesh import Field, ItompiIndex, grids_of
from itompi.io.yt_frontend.patches import Patches

_DATASET_TYPE = "itompi_leaves"
_CYLINDRICAL_NAMES = {"R": "r", "phi": "theta", "z": "z"}


class _EvenGrid(AMRGridPatch):
    _id_offset = 0


class _UnevenGrid(StretchedGrid):
    _id_offset = 0

    def deposit(self, positions: Any, *arguments: Any, **options: Any) -> Any:
        """yt takes the cells for equal, so it gets the positions that the tracers would have in those."""
        domain, even = self.ds.snapshot.domain, np.array(positions)
        for axis in range(domain.dimensions):
            cells = np.ldexp(domain.place(axis, even[:, axis]), self.Level) - self.start_index[axis]
            even[:, axis] = self.LeftEdge.d[axis] + cells * self.dds.d[axis]
        return super().deposit(even, *arguments, **options)


class LeafIndex(ItompiIndex):
    def _count_grids(self) -> None:
        snapshot = self.ds.snapshot
        self.patches = Patches(snapshot.domain, snapshot.leaves.cells)
        self.num_grids = len(self.patches)

    def _parse_index(self) -> None:
        domain = self.ds.snapshot.domain
        is_even = all(len(knots) == 2 for knots in domain.knots)
        self.grids = np.empty(self.num_grids, object)
        for number, (level, start, shape, parent) in enumerate(self.patches):
            places = (
                np.ldexp(first + np.arange(count + 1.0), -level) for first, count in zip(start, shape, strict=True)
            )
            faces = [
                domain.coordinate(a, at) if a < domain.dimensions else domain.extent[:, a]
                for a, at in enumerate(places)
            ]
            self.grid_left_edge.d[number], self.grid_right_edge.d[number] = ([f[end] for f in faces] for end in (0, -1))
            self.grid_dimensions[number], self.grid_levels[number] = shape, level
            grid = _EvenGrid(number, index=self) if is_even else _UnevenGrid(number, map(np.diff, faces), index=self)
            grid.Level, grid.start_index, grid.filename = level, start, self.ds.filename
            grid.Parent, grid.Children = self.grids[parent] if level else None, []
            if level:
                grid.Parent.Children.append(grid)
            self.grids[number] = grid
        for _, starts in self.tracers.values():
            self.grid_particle_count[:, 0] += np.diff(starts)

    def _populate_grid_objects(self) -> None:
        for grid in self.grids:
            start, parent, grid.Parent = grid.start_index, grid.Parent, None
            # With a parent, yt would snap the edges to equal cells, and halve the absent axes too.
            grid._prepare_grid()
            grid._setup_dx()
            grid.start_index, grid.Parent = start, parent
        self.max_level = self.grid_levels.max()

    def _icoords_to_fcoords(self, icoords: np.ndarray, ires: np.ndarray, axes: Any = None) -> tuple[Any, Any]:
        """The centres and widths of a projection's cells."""
        domain, (centres, widths) = self.ds.snapshot.domain, super()._icoords_to_fcoords(icoords, ires, axes)
        for column, axis in enumerate(range(3) if axes is None else axes):
            if axis < domain.dimensions:
                low, high = (domain.coordinate(axis, np.ldexp(icoords[:, column] + side, -ires)) for side in (0.0, 1.0))
                centres.d[:, column], widths.d[:, column] = (low + high) / 2, high - low
        return centres, widths

    @cached_property
    def tracers(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """By species: its rows in order of grid, and where each grid's begin."""
        snapshot, found = self.ds.snapshot, {}
        for name, species in snapshot.species.items():
            owners = self.patches.finest_at(species.positions)
            order = np.argsort(owners, kind="stable")
            found[name] = order, np.searchsorted(owners[order], np.arange(self.num_grids + 1))
        return found


class LeafIO(BaseIOHandler):
    _dataset_type = _DATASET_TYPE

    def __init__(self, ds: Any) -> None:
        super().__init__(ds)
        # yt asks for each grid apart, and a file holds a field whole.
        self._field = lru_cache(8)(lambda name: self.ds.index.patches.spread(self.ds.snapshot.leaves[name]))
        self._column = lru_cache(8)(lambda species, name: self.ds.snapshot.species[species].field(name).astype(float))

    def io_iter(self, chunks: Iterable[Any], fields: Iterable[Field]) -> Iterator[tuple[Field, Any, np.ndarray]]:
        grids = grids_of(chunks)
        for field in fields:
            yield from ((field, grid, self._field(field[1])[grid.id]) for grid in grids)

    def _parts(self, chunks: Iterable[Any], names: Iterable[str]) -> Iterator[tuple[str, np.ndarray, list[np.ndarray]]]:
        numbers = [grid.id for grid in grids_of(chunks)]
        for name in sorted(names):
            order, starts = self.ds.index.tracers[name]
            if len(rows := np.concatenate([order[:0], *(order[starts[n] : starts[n + 1]] for n in numbers)])):
                yield name, rows, [self._column(name, f"particle_position_{axis}")[rows] for axis in AXES]

    def _read_particle_coords(self, chunks: Iterable[Any], ptf: dict[str, list[str]]) -> Iterator[Any]:
        return ((name, tuple(positions), 0.0) for name, _, positions in self._parts(chunks, ptf))

    def _read_particle_fields(self, chunks: Iterable[Any], ptf: dict[str, list[str]], selector: Any) -> Iterator[Any]:
        for species, rows, positions in self._parts(chunks, ptf):
            if (mask := selector.select_points(*positions, 0.0)) is not None:
                yield from (((species, name), self._column(species, name)[rows[mask]]) for name in ptf[species])


class ItompiLeafDataset(ItompiDataset):
    _index_class = LeafIndex
    _dataset_type = _DATASET_TYPE

    def __init__(self, filename: str, unit_system: str = "cgs", units_override: Any = None, **options: Any) -> None:
        domain = read_snapshot(Path(filename).expanduser()).domain
        names = _CYLINDRICAL_NAMES if domain.coordinates == "cylindrical" else {}
        self.geometry, order = Geometry(domain.coordinates), tuple(names.get(axis, axis) for axis in domain.axes)
        super().__init__(filename, unit_system, units_override, axis_order=order, **options)

    @classmethod
    def _is_valid(cls, filename: str, *arguments: Any, **options: Any) -> bool:
        return super()._is_valid(filename) and read_snapshot(Path(filename)).leaves is not None

    def _parse_parameter_file(self) -> None:
        super()._parse_parameter_file()
        self.domain_left_edge, self.domain_right_edge = self.snapshot.domain.extent
        self.current_redshift = self.snapshot.redshift or 0.0
