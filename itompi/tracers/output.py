"""Particles as users see them: in the grid's own axes, units and origin."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from itompi.grid import AXES, Grid
from itompi.mesh import in_storage_order, storage_order
from itompi.tracers.columns import Column, named
from itompi.tracers.rows import ID, RECORD
from itompi.tracers.storage import Store


class _Departures(NamedTuple):
    ids: np.ndarray
    times: np.ndarray
    positions: np.ndarray


class Exits(_Departures):
    """The tracers that left through an open face or were absorbed. It unpacks as (ids, times, positions)."""

    columns: dict[str, np.ndarray]  # "mass", the columns that they carried, "sink" and "taken_by"

    @classmethod
    def of(cls, ids: np.ndarray, times: np.ndarray, positions: np.ndarray, columns: dict[str, np.ndarray]) -> Self:
        exits = cls(ids, times, positions)
        exits.columns = columns
        return exits

    @classmethod
    def joined(cls, parts: Sequence["Exits"]) -> Self:
        ids, times, positions = map(np.concatenate, zip(*parts, strict=True))
        # Sources may have been declared between two parts.
        columns = {
            name: np.concatenate([part.columns.get(name, np.full(len(part.ids), -1)) for part in parts])
            for name in parts[-1].columns
        }
        return cls.of(ids, times, positions, columns)

    @property
    def masses(self) -> np.ndarray:
        return self.columns["mass"]

    @property
    def absorbed(self) -> np.ndarray:
        """True for those that a source of mass took, and false for those that left through a face."""
        return self.columns.get("taken_by", np.full(len(self.ids), -1)) >= 0


def _from_corner(rows: np.ndarray, grid: Grid) -> np.ndarray:
    return rows[:, list(storage_order(grid))] * (*grid.spacing, 1.0, 1.0)[:3]


def lengths(rows: np.ndarray, grid: Grid) -> np.ndarray:
    """The (n, 3) positions of rows, not wrapped."""
    return _from_corner(rows, grid) + (*grid.origin, 0.0, 0.0)[:3]


def _add_origin(x: np.ndarray, corner: float, length: float) -> None:
    """In place. The sum may round to the upper edge, which is outside the box."""
    np.minimum(x + corner, np.nextafter(corner + length, corner), out=x)


def wrapped_lengths(rows: np.ndarray, grid: Grid) -> np.ndarray:
    positions = _from_corner(rows, grid)
    for x, corner, length, faces in zip(positions.T, grid.origin, grid.size, grid.boundaries, strict=False):
        if faces[0] == "periodic":
            x %= length
            _add_origin(x, corner, length)
        else:
            x[:] = corner + np.clip(x, 0.0, length)
    return positions


def column_chunks(store: Store, grid: Grid, mass: float, carried: list[Column]) -> Iterator[dict[str, np.ndarray]]:
    for columns in store.columns(in_storage_order(grid, grid.size, 1.0)):
        positions = [columns[stored] for stored in storage_order(grid)]
        for x, corner, length in zip(positions, grid.origin, grid.size, strict=False):
            if corner:
                _add_origin(x, corner, length)
        yield {
            "index": columns[ID].astype(np.int64),
            **{f"position_{axis}": x for axis, x in zip(AXES, positions, strict=True)},
            "mass": np.full(columns.shape[1], mass),
            **named(carried, columns[RECORD:]),
        }
