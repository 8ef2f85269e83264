"""How much a move deforms the gas, from its mass fluxes alone."""

import numpy as np

from itompi.mesh import PERIODIC, Mesh, source_cell
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.jit import inline, kernel
from itompi.simd.lanes import Lanes, maximum, sqrt, to_float32
from itompi.simd.memory import aligned_zeros, store_first
from itompi.tracers.block import WIDTH, load
from itompi.tracers.flow import Flow, densities, transfers
from itompi.tracers.ghosts import fill_ghost_planes


@inline
def _index(displacement: np.ndarray, axis: int, plane: int, j: int, k: int) -> int:
    """The array is [plane, axis, y, z], with a ghost at each end of x and of z."""
    return (((plane + 1) * 3 + axis) * displacement.shape[2] + j) * displacement.shape[3] + k + 1


@kernel
def _displace(flow: Flow, mesh: Mesh, rows: tuple[int, int], displacement: np.ndarray) -> None:
    """How far the gas at each cell's centre goes along each axis, in cells."""
    for row in range(rows[0], rows[1]):
        plane, j = divmod(row, mesh.cells[1])
        for k in range(0, mesh.cells[2], WIDTH):
            before, after = densities(flow, mesh, plane, j, k)
            per_mass = 1.0 / (before + after)
            for axis in range(3):
                low, high = transfers(flow, mesh, axis, plane, j, k)
                at = _index(displacement, axis, plane, j, k)
                store_first(displacement, at, to_float32((low + high) * per_mass), mesh.cells[2] - k)


@inline
def _slopes(displacement: np.ndarray, behind: int, ahead: int) -> tuple[Lanes, Lanes, Lanes]:
    step = displacement.shape[2] * displacement.shape[3]
    return (
        0.5 * (load(displacement, ahead) - load(displacement, behind)),
        0.5 * (load(displacement, ahead + step) - load(displacement, behind + step)),
        0.5 * (load(displacement, ahead + 2 * step) - load(displacement, behind + 2 * step)),
    )


@inline
def _shear(a_along_b: Lanes, b_along_a: Lanes, per_h_a: float, per_h_b: float) -> Lanes:
    """From slopes in cells per cell. Along an absent axis nothing moves or varies."""
    aspect = per_h_b / per_h_a if per_h_a and per_h_b else 1.0
    both = a_along_b * aspect + b_along_a * (1.0 / aspect)
    return both * both


@kernel
def _magnitude(displacement: np.ndarray, mesh: Mesh, rows: tuple[int, int], out: np.ndarray) -> None:
    per_h = mesh.inverse_spacing
    for row in range(rows[0], rows[1]):
        plane, j = divmod(row, mesh.cells[1])
        below, above = source_cell(mesh, 1, j - 1)[0], source_cell(mesh, 1, j + 1)[0]
        for k in range(0, mesh.cells[2], WIDTH):
            dx = _slopes(
                displacement, _index(displacement, 0, plane - 1, j, k), _index(displacement, 0, plane + 1, j, k)
            )
            dy = _slopes(
                displacement, _index(displacement, 0, plane, below, k), _index(displacement, 0, plane, above, k)
            )
            dz = _slopes(
                displacement, _index(displacement, 0, plane, j, k - 1), _index(displacement, 0, plane, j, k + 1)
            )
            expansion = dx[0] + dy[1] + dz[2]
            squared = 2.0 * (dx[0] * dx[0] + dy[1] * dy[1] + dz[2] * dz[2]) - (2.0 / 3.0) * expansion * expansion
            squared += _shear(dy[0], dx[1], per_h[0], per_h[1]) + _shear(dz[1], dy[2], per_h[1], per_h[2])
            squared += _shear(dx[2], dz[0], per_h[2], per_h[0])
            store_first(out, row * mesh.cells[2] + k, sqrt(maximum(squared, 0.0)), mesh.cells[2] - k)


def strain(flow: Flow, slabs: Slabs, team: Team) -> np.ndarray:
    """‖S‖ dt in each cell as float32, where ‖S‖² = 2 S:S − ⅔(∇·u)². Every rank makes this call."""
    mesh, (planes, ny, nz) = slabs.mesh, flow.density.shape
    displacement = aligned_zeros((planes + 2, 3, ny, nz + 2), np.float32)
    team.run(lambda member: _displace(flow, mesh, team.share(member, 0, planes * ny), displacement))
    displacement[..., [0, -1]] = displacement[..., [-2, 1] if mesh.low[2] == PERIODIC else [1, -2]]
    displacement[0], displacement[-1] = displacement[1], displacement[-2]
    fill_ghost_planes(displacement, slabs)
    out = np.empty((planes, ny, nz), np.float32)
    team.run(lambda member: _magnitude(displacement, mesh, team.share(member, 0, planes * ny), out))
    return out
