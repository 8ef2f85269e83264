"""The classical tracer, which moves with the interpolated velocity of the gas.

The table's first group is weight times the move along each axis, and the weight, which is 1 or the
density. The second begins with diffusivity times the sub-step, over the x spacing squared.
"""

import math
from typing import Any, NamedTuple

from itompi.case.keys.species import Species
from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.arrays import Array
from itompi.simd.control import loop, stage, when
from itompi.simd.entry import vector_kernel
from itompi.simd.values import Scalar, Vector, clip, where
from itompi.tracers.blending import Rows
from itompi.tracers.block import WIDTH, Block, Columns, Group, new_columns
from itompi.tracers.boundaries import displace
from itompi.tracers.cell_flow import load_cells
from itompi.tracers.cells import Cells
from itompi.tracers.flow import Extremes, Flow
from itompi.tracers.interpolation import (
    coefficients,
    interpolate,
    locate_corners,
    mix_corners,
    new_corners,
    rows_around,
)
from itompi.tracers.methods.base import MOST_SPLITS, STAY_LOCAL, LocalMethod, Plan, TableRows

DIFFUSION = 4


class Sampling(NamedTuple):
    is_nearest: bool
    is_midpoint: bool
    is_gaussian: bool


@vector_kernel
def _tabulate(part: TableRows, density_unit: Scalar) -> None:
    flow: Any = part.flow
    dt, per_h = flow.dt / part.plan.repeats, part.mesh.inverse_spacing

    def moves(cells: Cells) -> list[Vector]:
        weight = where(density_unit > 0.0, load_cells(flow.density, cells) * (1.0 / density_unit), 1.0)
        weighted = [weight * (load_cells(flow.velocity[axis], cells) * (dt * per_h[axis])) for axis in range(3)]
        return [*weighted, weight, load_cells(flow.diffusivity, cells) * (dt * (per_h[0] * per_h[0]))]

    part.fill(moves)


def advection(mixed: Columns, at: Scalar) -> list[Vector]:
    *weighted, weight = coefficients(mixed, at, 0)
    return [move / weight for move in weighted]


@stage
def resample_at_midpoints(block: Block, count: Scalar, mesh: Mesh, rows: Rows, mixed: Columns) -> None:
    shifts, corners = new_columns(3), new_corners()
    for at in loop(0, count, WIDTH):
        for axis, move in enumerate(advection(mixed, at)):
            shifts[axis][at] = clip(0.5 * move, -0.5, 0.5)
    locate_corners(block, count, mesh, corners, shifts)
    mix_corners(block, count, mesh, rows, corners, mixed)


def _move_block(block: Block, group: Group, mesh: Mesh, table: Array, sampling: Sampling) -> None:
    rows = rows_around(table, group, mesh)
    mixed = interpolate(block, group.count, mesh, rows, sampling.is_nearest)
    with when(sampling.is_midpoint):
        resample_at_midpoints(block, group.count, mesh, rows, mixed)
    for at in block.vectors(group.count, fetching=4):
        for axis, move in enumerate(advection(mixed, at)):
            displace(block, mesh, axis, at, move)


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

    def tabulate(self, part: TableRows) -> None:
        _tabulate(part, self._density_unit)
