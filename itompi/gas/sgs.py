"""The subgrid turbulent energy e of the paper's SGS model. It rides on the gas and does not act on it."""

import math

import numpy as np

from itompi.gas.fields import neighbour, per_mass, velocity_derivative
from itompi.gas.state import DENSITY, GHOSTS, MOMENTUM, SGS_ENERGY, Scheme
from itompi.mesh import Mesh
from itompi.simd.jit import inline, kernel, routine


@routine
def _shear_and_expansion(
    conserved: np.ndarray, mesh: Mesh, scheme: Scheme, cell: tuple[int, int, int]
) -> tuple[float, float]:
    """φ = 2 S:S - (2/3)(∇·u)², and ∇·u."""
    dx = velocity_derivative(conserved, mesh, scheme, cell, 0)
    dy = velocity_derivative(conserved, mesh, scheme, cell, 1)
    dz = velocity_derivative(conserved, mesh, scheme, cell, 2)
    expansion = dx[0] + dy[1] + dz[2]
    stretch = 2.0 * (dx[0] ** 2 + dy[1] ** 2 + dz[2] ** 2)
    shear = (dx[1] + dy[0]) ** 2 + (dy[2] + dz[1]) ** 2 + (dz[0] + dx[2]) ** 2
    return max(stretch + shear - (2.0 / 3.0) * expansion**2, 0.0), expansion


@kernel
def start_in_equilibrium(conserved: np.ndarray, mesh: Mesh, scheme: Scheme, constant: float, h: float) -> None:
    for i in range(GHOSTS, GHOSTS + mesh.planes):
        for j in range(mesh.cells[1]):
            for k in range(mesh.cells[2]):
                shear, _ = _shear_and_expansion(conserved, mesh, scheme, (i, j, k))
                conserved[SGS_ENERGY, i, j, k] = 0.5 * conserved[DENSITY, i, j, k] * constant**4 * h * h * shear


@inline
def _half_slope(behind: float, here: float, ahead: float, reach: float) -> float:
    a, b = here - behind, ahead - here
    return min(max(0.25 * (a + b), reach * min(max(a, b), 0.0)), reach * max(min(a, b), 0.0))


@kernel
def predict_energy(
    old: np.ndarray, mesh: Mesh, scheme: Scheme, dt: float, first: int, last: int, predicted: np.ndarray
) -> None:
    """Each cell's three half slopes of e, and e half a step on."""
    for i in range(first, last):
        for j in range(mesh.cells[1]):
            for k in range(mesh.cells[2]):
                cell = (i, j, k)
                here = centre = per_mass(old, scheme, SGS_ENERGY, cell)
                for axis in range(3):
                    behind = per_mass(old, scheme, SGS_ENERGY, neighbour(mesh, cell, axis, -1)[0])
                    ahead = per_mass(old, scheme, SGS_ENERGY, neighbour(mesh, cell, axis, 1)[0])
                    slope = predicted[i, j, k, axis] = _half_slope(behind, here, ahead, scheme.limiter_reach)
                    centre -= per_mass(old, scheme, MOMENTUM + axis, cell) * slope * dt * mesh.inverse_spacing[axis]
                predicted[i, j, k, 3] = centre


@kernel
def update_energy(
    old: np.ndarray, new: np.ndarray, mass_flux: tuple[np.ndarray, np.ndarray, np.ndarray], predicted: np.ndarray,
    mesh: Mesh, scheme: Scheme, dt: float, constant: float, h: float, first: int, last: int,
) -> None:  # fmt: skip
    """Carry e upwind on the mass fluxes, then apply its sources.

    With σ = √(2e) they read dσ/dt = -σ∇·u/3 + C⁴hφ/2 - σ²/2h. Taking the decay implicitly keeps
    σ positive at any dt and leaves the equilibrium σ = C²h√φ where it is.
    """
    for i in range(first, last):
        for j in range(mesh.cells[1]):
            for k in range(mesh.cells[2]):
                cell, energy = (i, j, k), old[SGS_ENERGY, i, j, k]
                for axis in range(3):
                    for is_high in range(2 * mesh.active[axis]):
                        side = 2 * is_high - 1
                        face = (
                            i - GHOSTS + is_high * (axis == 0),
                            j + is_high * (axis == 1),
                            k + is_high * (axis == 2),
                        )
                        outflow = side * mass_flux[axis][face] * dt * mesh.inverse_spacing[axis]
                        donor, towards = (
                            (cell, side) if outflow > 0.0 else (neighbour(mesh, cell, axis, side)[0], -side)
                        )
                        energy -= outflow * max(predicted[donor][3] + towards * predicted[donor][axis], 0.0)
                density = new[DENSITY, i, j, k]
                sigma = math.sqrt(2.0 * max(energy, 0.0) / max(density, scheme.density_floor))
                shear, expansion = _shear_and_expansion(old, mesh, scheme, cell)
                fed = sigma * math.exp(-expansion * dt / 3.0) + 0.5 * dt * constant**4 * h * shear
                new[SGS_ENERGY, i, j, k] = 0.5 * density * (fed / (1.0 + 0.5 * sigma * dt / h)) ** 2
