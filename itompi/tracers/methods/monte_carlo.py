"""The Monte-Carlo tracer of Genel et al. (2013): a jump to a neighbour with the chance that mass has."""

import numpy as np

from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.jit import inline, kernel
from itompi.simd.lanes import filled, to_float32, where
from itompi.simd.memory import store_columns
from itompi.tracers.block import NEW_ROWS, UNIFORM, WIDTH, Block, Group, draw_uniform, fetch_ahead, load
from itompi.tracers.boundaries import displace
from itompi.tracers.flow import Extremes, Flow
from itompi.tracers.inflow import Arrivals
from itompi.tracers.interpolation import coefficients, copy_hosts
from itompi.tracers.jumps import jump_chances
from itompi.tracers.methods.base import MOST_SPLITS, LocalMethod, Plan, TableRows, splits_for_outflow
from itompi.tracers.table import COLUMNS, put_cells


@kernel
def _tabulate(job: TableRows) -> None:
    """A group of columns per axis: where its two jumps begin, meet and end on the unit interval."""
    flow, mesh, table, block = job.flow, job.mesh, job.table, job.block
    for row in range(job.first_row, job.last_row):
        plane, j = divmod(row, mesh.cells[1])
        for k in range(0, mesh.cells[2], WIDTH):
            chances = jump_chances(flow, mesh, plane, j, k, job.split, job.plan.splits)
            taken = filled(chances[0][0], 0.0)
            for axis in range(3):
                down, up = chances[axis]
                begin, middle, end = (
                    to_float32(taken),
                    to_float32(taken + down),
                    to_float32(taken + down + up),
                )
                store_columns(block.float32, NEW_ROWS + 4 * axis, COLUMNS, (begin, middle, end, end))
                taken = taken + down + up
            put_cells(table, block, mesh, plane, j, k)


@inline
def _move_block(block: Block, group: Group, mesh: Mesh, table: np.ndarray, settings: int) -> None:
    count, table = group.count, table[group.plane :]
    copy_hosts(block, count, mesh, table)
    draw_uniform(block, group, 1)
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 2, 8)
        uniform = load(block.float32, UNIFORM + at)
        zero = filled(uniform, 0.0)
        for axis in range(3):
            if not mesh.active[axis]:
                continue
            begin, middle, end, _ = coefficients(block, at, axis)
            jump = where(uniform <= middle, zero - 1.0, 1.0)
            displace(block, mesh, axis, at, where((uniform > begin) & (uniform <= end), jump, 0.0), zero)


class MonteCarlo(LocalMethod):
    sits_at_centres = True
    move_block = staticmethod(_move_block)

    def plan(self, flow: Flow, extremes: Extremes, slabs: Slabs) -> Plan:
        wanted = splits_for_outflow(extremes)
        return Plan(max(min(wanted, MOST_SPLITS), self.chosen_substeps(1)), 1, wanted)

    def tabulate(self, job: TableRows) -> None:
        _tabulate(job)

    def enter(self, rows: np.ndarray, arrivals: Arrivals, mesh: Mesh) -> None:
        rows[:, :3] = np.floor(rows[:, :3]) + 0.5
