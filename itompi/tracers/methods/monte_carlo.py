"""The Monte-Carlo tracer of Genel et al. (2013): a jump to a neighbour with the chance that mass has."""

from itertools import accumulate, chain

import numpy as np

from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.arrays import Array
from itompi.simd.control import when
from itompi.simd.entry import vector_kernel
from itompi.simd.values import Scalar, Vector, full_like, where
from itompi.tracers.block import Block, Group
from itompi.tracers.boundaries import displace
from itompi.tracers.cell_flow import read_flow
from itompi.tracers.cells import Cells
from itompi.tracers.flow import Extremes, Flow
from itompi.tracers.inflow import Arrivals
from itompi.tracers.interpolation import interpolate, rows_around
from itompi.tracers.jumps import jump_chances
from itompi.tracers.methods.base import MOST_SPLITS, LocalMethod, Plan, TableRows, splits_for_outflow


@vector_kernel
def _tabulate(part: TableRows) -> None:
    """Where the six jumps begin and end on the unit interval: down and up along x, and then y and z."""

    def edges(cells: Cells) -> list[Vector]:
        chances = jump_chances(read_flow(part.flow, part.mesh, cells), part.split, part.plan.splits)
        return list(accumulate(chain(*chances), initial=full_like(chances[0][0], 0.0)))

    part.fill(edges)


def _move_block(block: Block, group: Group, mesh: Mesh, table: Array, settings: Scalar) -> None:
    edges = interpolate(block, group.count, mesh, rows_around(table, group, mesh), is_nearest=True)
    draws = group.draw(1, 1)
    for at in block.vectors(group.count, fetching=4):
        for axis in range(3):
            with when(mesh.active[axis] > 0):
                uniform, (begin, middle, end) = draws[0][at], (edges[2 * axis + n][at] for n in range(3))
                jump = where(uniform <= middle, full_like(uniform, -1.0), 1.0)
                displace(block, mesh, axis, at, where((uniform > begin) & (uniform <= end), jump, 0.0))


class MonteCarlo(LocalMethod):
    sits_at_centres = True
    move_block = staticmethod(_move_block)

    def plan(self, flow: Flow, extremes: Extremes, slabs: Slabs) -> Plan:
        wanted = splits_for_outflow(extremes)
        return Plan(max(min(wanted, MOST_SPLITS), self.chosen_substeps(1)), 1, wanted)

    def tabulate(self, part: TableRows) -> None:
        _tabulate(part)

    def enter(self, rows: np.ndarray, arrivals: Arrivals, mesh: Mesh) -> None:
        rows[:, :3] = np.floor(rows[:, :3]) + 0.5
