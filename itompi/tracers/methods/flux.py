"""The flux tracer, which follows the mass fluxes exactly and so does not mix. walk.py has its paths."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from itompi.mesh import Mesh, slab_shape
from itompi.parallel.slabs import Slabs
from itompi.simd.jit import inline, kernel
from itompi.tracers.block import START, WIDTH, Block, Group
from itompi.tracers.cells import most_crossings
from itompi.tracers.flow import Flow
from itompi.tracers.ghosts import fill_ghost_planes
from itompi.tracers.inflow import Arrivals
from itompi.tracers.methods.base import Method, Move, Pass
from itompi.tracers.rows import PROGRESS, TARGET, UNFINISHED
from itompi.tracers.table import table_shape
from itompi.tracers.walk import Walk, tabulate_cells, walk_block
from itompi.tracers.workspace import Workspace

_MOST_REACH = 16
# With fewer particles than this a cell, it is quicker to tabulate only the cells that they visit.
_SPARSE = 1 / 64


@kernel
def _tabulate(walk: Walk, mesh: Mesh, rows: tuple[int, int], block: Block, table: np.ndarray) -> None:
    for row in range(rows[0], rows[1]):
        plane, j = divmod(row, mesh.cells[1])
        for k in range(0, mesh.cells[2], WIDTH):
            tabulate_cells(walk, mesh, (plane, j, k), block, table)


def wanted_reach(flow: Flow, mesh: Mesh) -> float:
    """Ghost planes enough for nearly all of this slab's particles, from how far each plane's gas goes along x."""
    passing = np.abs(flow.mass_flux[0][1:]).reshape(mesh.planes, -1).sum(axis=1)
    mass = flow.density.reshape(mesh.planes, -1).sum(axis=1)
    return min(2.0 * (passing / mass).max() * flow.dt * mesh.inverse_spacing[0] + 1.0, _MOST_REACH)


def prepare_walk(flow: Flow, reach: int, slabs: Slabs, space: Workspace, count: int) -> tuple[np.ndarray, Walk]:
    mesh = slabs.mesh
    is_sparse = mesh.planes > 2 * reach and count * reach < _SPARSE * math.prod(slab_shape(mesh))
    walk = Walk(flow, reach, most_crossings(mesh), is_sparse)
    table = space.array("table", table_shape(mesh, reach)).view(np.float64)
    planes = [(0, reach), (mesh.planes - reach, mesh.planes)] if is_sparse else []
    space.over_rows(mesh, lambda rows, block: _tabulate(walk, mesh, rows, block, table), *planes)
    fill_ghost_planes(table, slabs)
    return table, walk


@inline
def _move_block(block: Block, group: Group, mesh: Mesh, table: np.ndarray, walk: Walk) -> None:
    walk_block(block, group, mesh, table, walk, START)


class Flux(Method):
    move_block = staticmethod(_move_block)
    leaves_unfinished = True

    def passes(self, move: Move, slabs: Slabs, space: Workspace, count: int, tally: Counter[str]) -> Iterator[Pass]:
        reach = math.ceil(slabs.ranks.max(wanted_reach(move.flow, slabs.mesh))[0]) if move.is_long else 1
        yield Pass(1.0, *prepare_walk(move.flow, reach, slabs, space, count))

    def enter(self, rows: np.ndarray, arrivals: Arrivals, mesh: Mesh) -> None:
        rows[:, TARGET], rows[:, PROGRESS] = UNFINISHED, arrivals.when
