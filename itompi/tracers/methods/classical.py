"""The classical tracer, which moves with the interpolated velocity of the gas.

The table's first group is weight times the move along each axis, and the weight, which is 1 or the
density. The second begins with diffusivity times the sub-step, over the x spacing squared.
"""

import math
from typing import NamedTuple

import numpy as np

from itompi.case.keys.species import Species
from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.functions import clip
from itompi.simd.jit import inline, kernel, routine
from itompi.simd.lanes import Lanes, filled, to_float32
from itompi.simd.memory import store, store_columns
from itompi.tracers.block import NEW_ROWS, SHIFT, SPAN, WIDTH, Block, Group, fetch_ahead
from itompi.tracers.boundaries import displace
from itompi.tracers.flow import Extremes, Flow, load_cells
from itompi.tracers.interpolation import coefficients, interpolate, locate_corners, mix_corners
from itompi.tracers.methods.base import MOST_SPLITS, STAY_LOCAL, LocalMethod, Plan, TableRows
from itompi.tracers.table import COLUMNS, fill_ghosts_of_row, put_cells

DIFFUSION = 4


class Sampling(NamedTuple):
    is_nearest: bool
    is_midpoint: bool
    is_gaussian: bool


@kernel
def _tabulate(job: TableRows, density_unit: float, signs: np.ndarray) -> None:
    flow, mesh, table, block = job.flow, job.mesh, job.table, job.block
    dt = flow.dt / job.plan.repeats
    for row in range(job.first_row, job.last_row):
        plane, j = divmod(row, mesh.cells[1])
        for k in range(0, mesh.cells[2], WIDTH):
            count = mesh.cells[2] - k
            density = load_cells(flow.density, plane, j, k, count)
            weight = density * (1.0 / density_unit) if density_unit > 0.0 else filled(density, 1.0)
            u = load_cells(flow.velocity[0], plane, j, k, count) * (dt * mesh.inverse_spacing[0])
            v = load_cells(flow.velocity[1], plane, j, k, count * mesh.active[1]) * (dt * mesh.inverse_spacing[1])
            w = load_cells(flow.velocity[2], plane, j, k, count * mesh.active[2]) * (dt * mesh.inverse_spacing[2])
            weighted = (
                to_float32(weight * u),
                to_float32(weight * v),
                to_float32(weight * w),
                to_float32(weight),
            )
            store_columns(block.float32, NEW_ROWS, COLUMNS, weighted)
            diffusivity = load_cells(flow.diffusivity, plane, j, k, count if flow.diffusivity.size else 0)
            diffusion = to_float32(diffusivity * (dt * mesh.inverse_spacing[0] ** 2))
            store_columns(block.float32, NEW_ROWS + DIFFUSION, COLUMNS, (diffusion, diffusion, diffusion, diffusion))
            put_cells(table, block, mesh, plane, j, k)
        fill_ghosts_of_row(table, mesh, plane, j, signs)


@inline
def advection(block: Block, at: int) -> tuple[Lanes, Lanes, Lanes]:
    x, y, z, weight = coefficients(block, at, 0)
    return x / weight, y / weight, z / weight


@routine
def resample_at_midpoints(block: Block, count: int, mesh: Mesh, table: np.ndarray) -> None:
    for at in range(0, count, WIDTH):
        move = advection(block, at)
        for axis in range(3):
            store(block.float32, SHIFT + axis * SPAN + at, clip(0.5 * move[axis], -0.5, 0.5))
    locate_corners(block, count, mesh, True)
    mix_corners(block, count, mesh, table, True)


@inline
def _move_block(block: Block, group: Group, mesh: Mesh, table: np.ndarray, sampling: Sampling) -> None:
    count, table = group.count, table[group.plane :]
    interpolate(block, count, mesh, table, sampling.is_nearest, True)
    if sampling.is_midpoint:
        resample_at_midpoints(block, count, mesh, table)
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 2, 8)
        move = advection(block, at)
        for axis in range(3):
            displace(block, mesh, axis, at, move[axis], filled(move[axis], 0.0))


class Classical(LocalMethod):
    needs: tuple[str, ...] = ("velocity",)
    move_block = staticmethod(_move_block)

    def __init__(self, species: Species) -> None:
        super().__init__(species)
        self.is_midpoint = species.integrator == "midpoint"
        self.settings = Sampling(species.interpolation == "ngp", self.is_midpoint, species.kick == "gaussian")
        self._density_unit = 0.0
        self.mirror_signs[range(3), range(3)] = -1.0

    def stay_local_rate(self, flow: Flow, axis: int, per_h: float) -> float:
        """One over the longest sub-step that keeps this slab's tracers near their cells."""
        return float(abs(flow.velocity[axis]).max()) * per_h / STAY_LOCAL

    def plan(self, flow: Flow, extremes: Extremes, slabs: Slabs) -> Plan:
        # Densities in cgs would underflow in the float32 table.
        self._density_unit = extremes.density if self.species.mass_weighted else 0.0
        is_automatic = self.species.substeps == "auto"
        rate = speed = 0.0
        if is_automatic or self.is_midpoint:
            axes = [(axis, per_h) for axis, per_h in enumerate(slabs.mesh.inverse_spacing) if per_h]
            rate = max(self.stay_local_rate(flow, axis, per_h) for axis, per_h in axes) if is_automatic else 0.0
            speed = max(abs(flow.velocity[axis]).max() * per_h for axis, per_h in axes)
            rate, speed = slabs.ranks.max([rate, speed])
        # A midpoint must lie within the one layer of ghost cells.
        least = min(math.ceil(speed * flow.dt), MOST_SPLITS) if self.is_midpoint else 1
        return Plan(repeats=max(self.chosen_substeps(rate * flow.dt), least))

    def tabulate(self, job: TableRows) -> None:
        _tabulate(job, self._density_unit, self.mirror_signs)
