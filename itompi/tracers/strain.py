"""How much a move deforms the gas, from its mass fluxes alone."""

from itertools import combinations

import numpy as np

from itompi.mesh import PERIODIC, Mesh
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.arrays import Array, Pointer
from itompi.simd.elementary import sqrt, squared
from itompi.simd.entry import vector_kernel
from itompi.simd.memory import aligned_zeros
from itompi.simd.values import Scalar, maximum, where
from itompi.tracers.block import WIDTH
from itompi.tracers.cell_flow import read_flow
from itompi.tracers.cells import cells_of_rows, standing_at
from itompi.tracers.flow import Flow
from itompi.tracers.ghosts import fill_ghost_planes


def _place(displacement: Array, axis: int, plane: Scalar, j: Scalar, k: Scalar) -> Pointer:
    """The array is [plane, axis, y, z], with a ghost at each end of x and of z."""
    return displacement.part(plane + 1).part(axis).part(j).data + (k + 1)


@vector_kernel
def _displace(flow: Flow, mesh: Mesh, rows: tuple[Scalar, Scalar], displacement: Array) -> None:
    """How far the gas at each cell's centre goes along each axis, in cells."""
    for cells in cells_of_rows(mesh, rows):
        before, after, faces = read_flow(flow, mesh, cells)
        per_mass = 1.0 / (before + after)
        for axis, (low, high) in enumerate(faces):
            _place(displacement, axis, *cells[:3]).store((low + high) * per_mass, count=cells.length)


@vector_kernel
def _magnitude(displacement: Array, mesh: Mesh, rows: tuple[Scalar, Scalar], out: Array) -> None:
    per_h = mesh.inverse_spacing
    for plane, j, k, length, at in cells_of_rows(mesh, rows):
        behind = (plane - 1, j, k), (plane, standing_at(mesh, 1, j - 1), k), (plane, j, k - 1)
        ahead = (plane + 1, j, k), (plane, standing_at(mesh, 1, j + 1), k), (plane, j, k + 1)
        # [along, of], in cells per cell
        slopes = [
            [
                0.5 * (_place(displacement, of, *b).load(WIDTH) - _place(displacement, of, *a).load(WIDTH))
                for of in range(3)
            ]
            for a, b in zip(behind, ahead, strict=True)
        ]
        stretches = [slopes[axis][axis] for axis in range(3)]
        total = 2.0 * squared(stretches) - (2.0 / 3.0) * squared([sum(stretches)])
        for a, b in combinations(range(3), 2):
            # Along an absent axis nothing moves or varies.
            aspect = where((per_h[a] > 0.0) & (per_h[b] > 0.0), per_h[b] / per_h[a], 1.0)
            total += squared([slopes[b][a] * aspect + slopes[a][b] * (1.0 / aspect)])
        (out.data + at).store(sqrt(maximum(total, 0.0)), count=length)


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
