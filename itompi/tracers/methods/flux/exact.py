"""The flux tracer, which follows the mass fluxes exactly and so does not mix. walk.py has its paths."""

import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from itompi.case.keys.species import Species
from itompi.mesh import Mesh, slab_shape
from itompi.parallel.slabs import Slabs
from itompi.simd.arrays import Array
from itompi.simd.entry import vector_kernel
from itompi.tracers.cells import cells_of_rows, most_crossings
from itompi.tracers.crossing import MOST_RATE_32
from itompi.tracers.flow import ABSENT, Flow
from itompi.tracers.ghosts import fill_ghost_planes
from itompi.tracers.inflow import Arrivals
from itompi.tracers.methods.base import Method, Move, Pass
from itompi.tracers.methods.flux import sliding
from itompi.tracers.methods.flux.rates import ROW, Walk, deepest_reach, tabulate_cells
from itompi.tracers.rows import PROGRESS, TARGET, UNFINISHED
from itompi.tracers.table import own_cells, table_shape
from itompi.tracers.tallies.visits import NO_EXPOSURE
from itompi.tracers.workspace import Workspace

_MOST_REACH, _USUAL_AUTO_REACH = 16, 6
# In a move that needs more ghost planes than this, few particles stay in their cells.
_SHORT_REACH = 2
# With fewer particles than this a cell, it is quicker to tabulate only the cells that they visit.
_SPARSE = 1 / 64


@vector_kernel
def _tabulate(walk: Walk, mesh: Mesh, rows: tuple[int, int], table: Array) -> None:
    for cells in cells_of_rows(mesh, rows):
        tabulate_cells(walk, mesh, cells, cells.plane, table)


def wanted_reach(flow: Flow, mesh: Mesh) -> float:
    """Ghost planes enough for nearly all of this slab's particles, from how far each plane's gas goes along x."""
    passing = np.abs(flow.mass_flux[0][1:]).reshape(mesh.planes, -1).sum(axis=1)
    mass = flow.density.reshape(mesh.planes, -1).sum(axis=1)
    return min(2.0 * (passing / mass).max() * flow.dt * mesh.inverse_spacing[0] + 1.0, _MOST_REACH, deepest_reach(mesh))


def _removal_table(move: Move, reach: int, slabs: Slabs, space: Workspace) -> np.ndarray:
    if move.removed is None:
        return ABSENT
    table = space.array("removal", table_shape(slabs.mesh, reach)[:3], np.float64)
    own_cells(table, slabs.mesh)[:] = np.minimum(move.removed / move.flow.density, MOST_RATE_32)
    fill_ghost_planes(table, slabs)
    return table


def prepare_walk(move: Move, reach: int, slabs: Slabs, space: Workspace, dtype: type) -> tuple[np.ndarray, Walk]:
    """Tabulate the flow, and fetch `reach` ghost planes."""
    flow, mesh = move.flow, slabs.mesh
    is_sparse = move.most_particles * reach < _SPARSE * math.prod(mesh.cells)
    has_maps = reach <= _SHORT_REACH and move.removed is None and not (is_sparse or move.is_backward)
    maps = space.array("maps", (mesh.planes * has_maps, *mesh.cells[1:], sliding.ROW), np.float64)
    table = space.array("table", table_shape(mesh, reach, ROW), dtype)
    exposure = move.expose(reach) if move.expose else NO_EXPOSURE
    walk = Walk(flow, reach, most_crossings(mesh), is_sparse, maps, _removal_table(move, reach, slabs, space), exposure)
    if is_sparse and slabs.ranks.size == 1:
        return table, walk

    def fill(rows: tuple[int, int]) -> None:
        _tabulate(walk, mesh, rows, table)
        if has_maps:
            sliding.tabulate_maps(flow, mesh, rows, maps)

    ends = [(0, reach), (mesh.planes - reach, mesh.planes)]
    space.over_rows(mesh, fill, *(ends if is_sparse and mesh.planes > 2 * reach else []))
    fill_ghost_planes(table, slabs)
    return table, walk


class Flux(Method):
    move_block: Callable[..., None] = staticmethod(sliding.slide_or_walk)
    leaves_unfinished = True

    def __init__(self, species: Species) -> None:
        super().__init__(species)
        self.stride_bytes = 32 * species.sums_steps
        self._usual_reach = _USUAL_AUTO_REACH if species.every == "auto" else min(species.every + 1, _MOST_REACH)

    def precision(self, mesh: Mesh) -> type:
        return np.float64

    def table_bytes(self, mesh: Mesh, tracers_per_cell: float) -> dict[str, int]:
        has_maps = self.species.every == 1 and tracers_per_cell >= _SPARSE
        return {
            "table": np.dtype(self.precision(mesh)).itemsize * math.prod(table_shape(mesh, self._usual_reach, ROW)),
            "maps": 8 * sliding.ROW * math.prod(slab_shape(mesh)) * has_maps,
        }

    def passes(self, move: Move, slabs: Slabs, space: Workspace, counters: Counter[str]) -> Iterator[Pass]:
        reach = math.ceil(slabs.ranks.max(wanted_reach(move.flow, slabs.mesh))[0]) if move.is_long else 1
        yield Pass(1.0, *prepare_walk(move, reach, slabs, space, self.precision(slabs.mesh)))

    def enter(self, rows: np.ndarray, arrivals: Arrivals, mesh: Mesh) -> None:
        rows[:, TARGET], rows[:, PROGRESS] = UNFINISHED, arrivals.when
