"""The Monte-Carlo tracer of Genel et al. (2013): a jump to a neighbour with the chance that mass has."""

import numpy as np

from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.jit import kernel
from itompi.simd.lanes import filled, to_float32, where
from itompi.simd.memory import store_columns
from itompi.tracers.block import MIXED, UNIFORM, WIDTH, Block, fetch_ahead, load
from itompi.tracers.boundaries import displace
from itompi.tracers.flow import Extremes, Flow
from itompi.tracers.inflow import Arrivals
from itompi.tracers.interpolation import coefficients, copy_hosts
from itompi.tracers.jumps import jump_chances
from itompi.tracers.methods.base import MOST_SPLITS, Method, Plan, TableJob, splits_for_outflow
from itompi.tracers.storage import Share, current_block, draw_uniform, read_block, write_block
from itompi.tracers.table import COLUMNS, put_cells


@kernel
def _tabulate(job: TableJob) -> None:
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
                store_columns(block.single, MIXED + 4 * axis, COLUMNS, (begin, middle, end, end))
                taken = taken + down + up
            put_cells(table, block, mesh, plane, j, k)


@kernel
def _push(share: Share, block: Block, mesh: Mesh, table: np.ndarray) -> None:
    while read_block(share, block):
        count, plane = current_block(share)
        copy_hosts(block, count, mesh, plane, table)
        draw_uniform(share, block, count, 1)
        for at in range(0, count, WIDTH):
            fetch_ahead(block, at, 6, 12)
            uniform = load(block.single, UNIFORM + at)
            zero = filled(uniform, 0.0)
            for axis in range(3):
                if not mesh.active[axis]:
                    continue
                begin, middle, end, _ = coefficients(block, at, axis)
                jump = where(uniform <= middle, zero - 1.0, 1.0)
                displace(block, mesh, axis, at, where((uniform > begin) & (uniform <= end), jump, 0.0), zero)
        write_block(share, block, count, mesh)


class MonteCarlo(Method):
    sits_at_centres = True

    def plan(self, flow: Flow, extremes: Extremes, slabs: Slabs) -> Plan:
        wanted = splits_for_outflow(extremes)
        return Plan(max(min(wanted, MOST_SPLITS), self.chosen_substeps(1)), 1, wanted)

    def tabulate(self, job: TableJob) -> None:
        _tabulate(job)

    def push(self, share: Share, block: Block, mesh: Mesh, table: np.ndarray) -> None:
        _push(share, block, mesh, table)

    def enter(self, rows: np.ndarray, arrivals: Arrivals, mesh: Mesh) -> None:
        rows[:, :3] = np.floor(rows[:, :3]) + 0.5
