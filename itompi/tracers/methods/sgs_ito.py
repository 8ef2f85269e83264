"""The SGS-Itô tracer: a classical tracer with Fickian diffusion, dX = (u + ∇κ) dt + √(2κ) dW."""

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.jit import inline, routine
from itompi.simd.lanes import Lanes
from itompi.simd.memory import peek, poke, store
from itompi.tracers.block import (
    FLOAT32,
    FRACTION,
    SPAN,
    TABLE_ROW,
    WIDTH,
    Block,
    Group,
    draw_uniform,
    fetch_ahead,
    load,
)
from itompi.tracers.boundaries import displace
from itompi.tracers.flow import Flow
from itompi.tracers.interpolation import coefficients, copy_hosts, corner_offset, locate_corners, mix_corners
from itompi.tracers.kicks import spread_and_inverse, symmetric_kick
from itompi.tracers.methods.classical import DIFFUSION, Classical, Sampling, advection, resample_at_midpoints
from itompi.tracers.table import row_strides

_CORNERS = FLOAT32.rest().take(8)
_GRADIENT = _CORNERS + 8 * SPAN  # 3
_AT_START = _GRADIENT + 3 * SPAN


@inline
def _rise(block: Block, at: int, corner: int, step: int) -> Lanes:
    return load(block.float32, _CORNERS + (corner + step) * SPAN + at) - load(
        block.float32, _CORNERS + corner * SPAN + at
    )


@routine
def _kernel_gradient(block: Block, count: int, mesh: Mesh, table: np.ndarray) -> None:
    """The gradient of the cloud-in-cell interpolant: differences along an axis, interpolated across it."""
    strides = row_strides(mesh)
    for particle in range(count):
        lowest = np.int64(peek(block.int32, TABLE_ROW + particle)) + DIFFUSION
        for corner in range(8):
            poke(
                block.float32,
                _CORNERS + corner * SPAN + particle,
                peek(table, lowest + corner_offset(strides, corner)),
            )
    for at in range(0, count, WIDTH):
        for axis in range(3):
            second, third = (axis + 1) % 3, (axis + 2) % 3
            a, b = (
                load(block.float32, FRACTION + second * SPAN + at),
                load(block.float32, FRACTION + third * SPAN + at),
            )
            step, step_a, step_b = 4 >> axis, 4 >> second, 4 >> third
            near = (1.0 - a) * _rise(block, at, 0, step) + a * _rise(block, at, step_a, step)
            far = (1.0 - a) * _rise(block, at, step_b, step) + a * _rise(block, at, step_a + step_b, step)
            store(block.float32, _GRADIENT + axis * SPAN + at, (1.0 - b) * near + b * far)


@inline
def _move_block(block: Block, group: Group, mesh: Mesh, table: np.ndarray, sampling: Sampling) -> None:
    count, table = group.count, table[group.plane :]
    locate_corners(block, count, mesh, False)
    _kernel_gradient(block, count, mesh, table)
    if sampling.is_nearest:
        copy_hosts(block, count, mesh, table)
    else:
        mix_corners(block, count, mesh, table, True)
    for at in range(0, count, WIDTH):
        store(block.float32, _AT_START + at, coefficients(block, at, DIFFUSION // 4)[0])
    if sampling.is_midpoint:
        resample_at_midpoints(block, count, mesh, table)
    stride = draw_uniform(block, group, 6 if sampling.is_gaussian else 3)
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 2, 8)
        move = advection(block, at)
        spread, _ = spread_and_inverse(2.0 * load(block.float32, _AT_START + at))
        for axis in range(3):
            aspect = mesh.inverse_spacing[axis] / mesh.inverse_spacing[0]
            drift = move[axis] + load(block.float32, _GRADIENT + axis * SPAN + at) * aspect**2
            kick = spread * aspect * symmetric_kick(block, at, axis, stride, sampling.is_gaussian)
            displace(block, mesh, axis, at, drift, kick)


class SgsIto(Classical):
    needs = ("velocity", "diffusivity")
    move_block = staticmethod(_move_block)

    def stay_local_rate(self, flow: Flow, axis: int, per_h: float) -> float:
        """The paper's limit, at which the r.m.s. move is one cell."""
        sigma = flow.diffusivity * per_h
        return float((np.sqrt(sigma**2 + flow.velocity[axis] ** 2) + sigma).max()) * per_h
