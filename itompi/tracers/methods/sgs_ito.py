"""The SGS-Itô tracer: a classical tracer with Fickian diffusion, dX = (u + ∇κ) dt + √(2κ) dW."""

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.arrays import Array
from itompi.simd.control import either, loop, stage, when
from itompi.simd.elementary import between
from itompi.simd.values import Scalar, where
from itompi.tracers.blending import Corners, Rows
from itompi.tracers.block import WIDTH, Block, Columns, Group, new_column, new_columns, whole_vectors
from itompi.tracers.boundaries import displace
from itompi.tracers.flow import Flow
from itompi.tracers.interpolation import copy_hosts, locate_corners, mix_corners, new_corners, rows_around
from itompi.tracers.kicks import spread_and_inverse, symmetric_kick
from itompi.tracers.methods.classical import DIFFUSION, Classical, Sampling, advection, resample_at_midpoints
from itompi.tracers.table import COLUMNS, USED_COLUMNS, row_strides


@stage
def _find_gradients(count: Scalar, mesh: Mesh, rows: Rows, corners: Corners, gradients: Columns) -> None:
    """Of the diffusivity's cloud-in-cell interpolant: differences along an axis, interpolated across it."""
    values, (x, y, z) = new_columns(8), (stride * COLUMNS for stride in row_strides(mesh))
    for particle in loop(0, whole_vectors(count)):
        lowest = rows.start + corners.lowest.scalars[particle] + DIFFUSION
        for corner, offset in enumerate((0, z, y, y + z, x, x + z, x + y, x + y + z)):
            values[corner].scalars[particle] = (lowest + offset).load()
    for at in loop(0, count, WIDTH):
        for axis, second, third in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            step, a, b = 4 >> axis, 4 >> second, 4 >> third
            rises = [values[corner + step][at] - values[corner][at] for corner in (0, a, b, a + b)]
            near, far = (between(rises[n], rises[n + 1], corners.fractions[second][at]) for n in (0, 2))
            gradients[axis][at] = between(near, far, corners.fractions[third][at])


def _move_block(block: Block, group: Group, mesh: Mesh, table: Array, sampling: Sampling) -> None:
    count, rows = group.count, rows_around(table, group, mesh)
    corners, mixed, gradients, spreads = new_corners(), new_columns(USED_COLUMNS), new_columns(3), new_column()
    locate_corners(block, count, mesh, corners)
    _find_gradients(count, mesh, rows, corners, gradients)
    either(
        sampling.is_nearest,
        lambda: copy_hosts(block, count, mesh, rows, mixed),
        lambda: mix_corners(block, count, mesh, rows, corners, mixed),
    )
    for at in loop(0, count, WIDTH):
        spreads[at], _ = spread_and_inverse(2.0 * mixed[DIFFUSION][at])
    with when(sampling.is_midpoint):
        resample_at_midpoints(block, count, mesh, rows, mixed)
    draws = group.draw(where(sampling.is_gaussian, 6, 3), 6)
    for at in block.vectors(count, fetching=4):
        for axis, move in enumerate(advection(mixed, at)):
            aspect = mesh.inverse_spacing[axis] / mesh.inverse_spacing[0]
            kick = spreads[at] * aspect * symmetric_kick(draws, at, axis, sampling.is_gaussian)
            displace(block, mesh, axis, at, move + gradients[axis][at] * (aspect * aspect), kick)


class SgsIto(Classical):
    needs = ("velocity", "diffusivity")
    move_block = staticmethod(_move_block)

    def stay_local_rate(self, flow: Flow, axis: int, per_h: float) -> float:
        """The paper's limit, at which the r.m.s. move is one cell."""
        sigma = flow.diffusivity * per_h
        return float((np.sqrt(sigma**2 + flow.velocity[axis] ** 2) + sigma).max()) * per_h
