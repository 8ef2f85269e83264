"""Tracers onto the grid: cloud-in-cell ("cic"), or each into the cell that holds it ("cell")."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from itompi.errors import InputError
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import cells_of, in_cell_units
from itompi.io.reading.identities import chosen_chunks

Kernel = Literal["cic", "cell"]
KERNELS: tuple[Kernel, ...] = ("cic", "cell")
_Batches = Iterable[tuple[np.ndarray, np.ndarray | float]]

# Adding and subtracting this rounds a coordinate to 2⁻³⁰ of a cell. Otherwise a tracer at a cell's centre
# leaks 1e-16 of itself into an empty neighbour, whose logarithm then swamps every statistic.
_ROUNDER = 2.0**22


def deposit(
    snapshot: Snapshot, species: str, kernel: Kernel | None = None, *, ids: ArrayLike | None = None
) -> np.ndarray:
    """The mass density of a species, or of those `ids`, indexed [x, y, z] like the gas.

    The kernel is by default "cic" where the root cells are equal, and "cell" elsewhere.
    """
    volumes = cells_of(snapshot).root.volumes
    kernel = ("cic" if snapshot.domain.is_uniform else "cell") if kernel is None else kernel
    mass = _spread(snapshot, species, kernel, ids, by_mass=True)
    mass /= volumes
    return mass


def deposit_counts(
    snapshot: Snapshot, species: str, kernel: Kernel = "cell", *, ids: ArrayLike | None = None
) -> np.ndarray:
    """The number of tracers in each cell of the root grid, whatever their masses."""
    return _spread(snapshot, species, kernel, ids, by_mass=False)


def effective_count(snapshot: Snapshot, species: str) -> float:
    """(Σm)²/Σm²: how many tracers of equal mass would have the same sampling noise."""
    total = squares = 0.0
    for chunk in snapshot.species[species].chunks():
        masses = chunk.masses.astype(float, copy=False)
        total += masses.sum()
        squares += np.square(masses).sum()
    return float(total * (total / squares)) if squares > 0 else 0.0


def _spread(snapshot: Snapshot, species: str, kernel: Kernel, ids: ArrayLike | None, by_mass: bool) -> np.ndarray:
    cells = cells_of(snapshot)
    if kernel == "cell":
        return cells.root.gathered(species, ids, by_mass=by_mass)
    if kernel != "cic":
        raise InputError(f"The kernel must be 'cic' or 'cell', not {kernel!r}.")
    if not snapshot.domain.is_uniform:
        raise InputError(f"Cloud-in-cell needs equal cells, and {snapshot.path} has none. Use the kernel 'cell'.")
    chunks = chosen_chunks(snapshot.species[species], ids)
    return _cloud_in_cell(snapshot, ((c.positions[rows], c.masses[rows] if by_mass else 1.0) for c, rows in chunks))


def _cloud_in_cell(snapshot: Snapshot, batches: _Batches) -> np.ndarray:
    """Deposit into a grid with one ghost layer, so that no corner needs wrapping, then fold it in."""
    shape = [cells + 2 for cells in snapshot.cells[: snapshot.dimensionality]]
    padded = np.zeros(math.prod(shape))
    for positions, weights in batches:
        lowest_corner = np.zeros(len(positions), dtype=np.intp)
        corners = [(0, weights)]
        for axis in range(len(shape)):
            stride = math.prod(shape[axis + 1 :])
            fraction = in_cell_units(snapshot, positions, axis) + (0.5 + _ROUNDER)
            fraction -= _ROUNDER
            index = fraction.astype(np.intp)
            fraction -= index
            lowest_corner += index * stride
            sides = ((0, 1 - fraction), (stride, fraction))
            corners = [(offset + shift, share * side) for offset, share in corners for shift, side in sides]
        for offset, share in corners:
            np.add.at(padded[offset:], lowest_corner, share)
    return _fold_ghosts(padded.reshape(shape), snapshot.periodic).reshape(snapshot.cells)


def _fold_ghosts(field: np.ndarray, periodic: tuple[bool, ...]) -> np.ndarray:
    """What hangs over a face re-enters opposite, or at a wall is mirrored: uniform tracers stay uniform."""
    for axis in range(field.ndim):
        layers = np.moveaxis(field, axis, 0)
        layers[-2 if periodic[axis] else 1] += layers[0]
        layers[1 if periodic[axis] else -2] += layers[-1]
        field = np.moveaxis(layers[1:-1], 0, axis)
    return np.ascontiguousarray(field)
