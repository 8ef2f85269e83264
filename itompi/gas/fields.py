"""Quantities derived from the conserved variables, in any cells of a slab."""

import math

import numpy as np

from itompi.gas.state import DENSITY, ENERGY, GHOSTS, MOMENTUM, SGS_ENERGY, Scheme
from itompi.grid import AXES, Grid
from itompi.mesh import Mesh, source_cell, storage_order
from itompi.parallel.threads import Team
from itompi.simd.jit import inline, kernel

_DENSITY, _PRESSURE, _TEMPERATURE, _SGS, _DIVERGENCE, _VORTICITY, _VELOCITY = range(7)
_CURL = _VELOCITY + 3
_SCALARS = ("density", "pressure", "temperature", "sgs_energy", "divergence", "vorticity")
NEEDS_NEIGHBOURS = ("divergence", "vorticity")


@inline
def neighbour(mesh: Mesh, cell: tuple[int, int, int], axis: int, step: int) -> tuple[tuple[int, int, int], float]:
    """A cell nearby in the array with ghost planes, and -1 if it stands for its mirror image."""
    i, j, k = cell
    if axis == 0:
        return (i + step, j, k), 1.0
    index, mirror = source_cell(mesh, axis, cell[axis] + step)
    return ((i, index, k) if axis == 1 else (i, j, index)), mirror


@inline
def per_mass(conserved: np.ndarray, scheme: Scheme, variable: int, cell: tuple[int, int, int]) -> float:
    i, j, k = cell
    return conserved[variable, i, j, k] / max(conserved[DENSITY, i, j, k], scheme.density_floor)


@inline
def velocity_derivative(
    conserved: np.ndarray, mesh: Mesh, scheme: Scheme, cell: tuple[int, int, int], axis: int
) -> tuple[float, float, float]:
    """The centred derivative of the three velocity components along an axis."""
    u = v = w = 0.0
    for step in (-1, 1):
        there, mirror = neighbour(mesh, cell, axis, step)
        weight = 0.5 * step * mesh.inverse_spacing[axis] / max(conserved[DENSITY][there], scheme.density_floor)
        u += weight * conserved[MOMENTUM][there]
        v += weight * conserved[MOMENTUM + 1][there] * (mirror if axis == 1 else 1.0)
        w += weight * conserved[MOMENTUM + 2][there] * (mirror if axis == 2 else 1.0)
    return u, v, w


@inline
def _temperature(conserved: np.ndarray, scheme: Scheme, cell: tuple[int, int, int]) -> float:
    if scheme.isothermal_speed > 0.0:
        return scheme.isothermal_speed**2
    internal = per_mass(conserved, scheme, ENERGY, cell)
    for variable in range(MOMENTUM, ENERGY):
        internal -= 0.5 * per_mass(conserved, scheme, variable, cell) ** 2
    return max((scheme.gamma - 1.0) * internal, scheme.temperature_floor)


@inline
def _value(conserved: np.ndarray, mesh: Mesh, scheme: Scheme, quantity: int, cell: tuple[int, int, int]) -> float:
    if quantity == _DENSITY:
        return conserved[DENSITY][cell]
    if quantity in (_PRESSURE, _TEMPERATURE):
        return _temperature(conserved, scheme, cell) * (conserved[DENSITY][cell] if quantity == _PRESSURE else 1.0)
    if quantity == _SGS or _VELOCITY <= quantity < _CURL:
        return per_mass(conserved, scheme, SGS_ENERGY if quantity == _SGS else MOMENTUM + quantity - _VELOCITY, cell)
    dx = velocity_derivative(conserved, mesh, scheme, cell, 0)
    dy = velocity_derivative(conserved, mesh, scheme, cell, 1)
    dz = velocity_derivative(conserved, mesh, scheme, cell, 2)
    if quantity == _DIVERGENCE:
        return dx[0] + dy[1] + dz[2]
    curl = (dy[2] - dz[1], dz[0] - dx[2], dx[1] - dy[0])
    return math.sqrt(curl[0] ** 2 + curl[1] ** 2 + curl[2] ** 2) if quantity == _VORTICITY else curl[quantity - _CURL]


@kernel
def _evaluate(
    conserved: np.ndarray,
    mesh: Mesh,
    scheme: Scheme,
    quantity: int,
    cells: np.ndarray,
    out: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Fill part of `out` for the listed cells, or for the slab's cells in order if none is listed."""
    row, k = divmod(first, mesh.cells[2])
    i, j = divmod(row, mesh.cells[1])
    for index in range(first, last):
        if cells.size:
            i, j, k = cells[0, index], cells[1, index], cells[2, index]
        out[index] = _value(conserved, mesh, scheme, quantity, (i + GHOSTS, j, k))
        k += 1
        if k == mesh.cells[2]:
            j, k = j + 1, 0
        if j == mesh.cells[1]:
            i, j = i + 1, 0


def evaluate(
    conserved: np.ndarray,
    grid: Grid,
    mesh: Mesh,
    scheme: Scheme,
    name: str,
    cells: np.ndarray | None,
    team: Team,
) -> np.ndarray:
    """A named field, flat over the slab or in the (3, n) `cells`, whose planes count from the slab's first."""
    vector, _, axis = name.rpartition("_")
    if name in _SCALARS:
        quantity = _SCALARS.index(name)
    else:
        quantity = (_VELOCITY if vector == "velocity" else _CURL) + storage_order(grid)[AXES.index(axis)]
    out = np.empty(mesh.planes * mesh.cells[1] * mesh.cells[2] if cells is None else cells.shape[1])
    listed = np.empty((3, 0), np.int64) if cells is None else np.ascontiguousarray(cells)
    team.run(lambda m: _evaluate(conserved, mesh, scheme, quantity, listed, out, *team.share(m, 0, len(out))))
    # The storage axes of a two-dimensional grid are left-handed.
    return -out if quantity >= _CURL and grid.dimensions == 2 else out
