"""The walk's table. A cell's row holds the four rates on its low faces and the four on its high faces.

They are the mass fluxes along x, y and z and the density, all over the cell's first density.
"""

import math
from typing import NamedTuple

import numpy as np

from itompi.mesh import REFLECTING, Mesh
from itompi.simd.functions import clip
from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.lanes import Lanes, filled, first_lanes, is_float32, maximum, minimum, to_type_of, where
from itompi.simd.memory import loader, one_of_type, store, store_columns
from itompi.tracers.block import FLOAT64, NEW_ROWS, WIDTH, Block
from itompi.tracers.crossing import MOST_RATE_32
from itompi.tracers.flow import Flow, densities, transfers
from itompi.tracers.table import MOST_OFFSET, table_row, table_shape
from itompi.tracers.tallies.visits import Exposure

ROW, _HIGH = 8, 4
_load_row = loader(ROW)
FREE_FLOAT64 = FLOAT64.rest()
_NEW_ROWS_32, _NEW_ROWS_64 = NEW_ROWS, FREE_FLOAT64.take()


class Walk(NamedTuple):
    flow: Flow
    reach: int  # the table's ghost planes. A particle that goes further is handed to that plane's owner
    most_crossings: int
    is_sparse: bool  # this rank's cells are tabulated only when a particle gets there
    maps: np.ndarray  # for the short cut in sliding.py, or empty
    removal: np.ndarray  # the density that sources remove, over the first density, in the table's cells; or empty
    exposure: Exposure


def deepest_reach(mesh: Mesh) -> int:
    """The most ghost planes with which offsets into the table fit in 32 bits."""
    return (MOST_OFFSET // math.prod(table_shape(mesh, 0, ROW)[1:]) - 1) // 2


@inline
def _rates(flow: Flow, mesh: Mesh, axis: int, cell: tuple[int, int, int]) -> tuple[Lanes, Lanes]:
    """M on the low and high faces of a vector of cells along z. Nothing passes a wall, not even round-off."""
    low, high = transfers(flow, mesh, axis, cell[0], cell[1], cell[2])
    first, lanes = cell[axis] + mesh.start * (axis == 0), 1 if axis == 2 else WIDTH
    if mesh.low[axis] == REFLECTING and first == 0:
        low = where(first_lanes(low, lanes), 0.0, low)
    if mesh.high[axis] == REFLECTING:
        high = where(first_lanes(high, min((mesh.cells[axis] - 1 - first) * lanes, WIDTH)), high, 0.0)
    return low, high


@inline
def cell_rates(flow: Flow, mesh: Mesh, cell: tuple[int, int, int]) -> tuple[tuple[Lanes, ...], tuple[Lanes, ...]]:
    """The four rates on the low faces and the four on the high ones, for a vector of cells along z."""
    before, after = densities(flow, mesh, cell[0], cell[1], cell[2])
    x, y, z, unit = _rates(flow, mesh, 0, cell), _rates(flow, mesh, 1, cell), _rates(flow, mesh, 2, cell), 1.0 / before
    # Over a long move, round-off can take a cell that is all but drained below zero.
    last_density = maximum(after * unit, 2.0**-52)
    low = (x[0] * unit, y[0] * unit, z[0] * unit, filled(unit, 1.0))
    return low, (x[1] * unit, y[1] * unit, z[1] * unit, last_density)


@inline
def _in_precision_of(table: np.ndarray, rates: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    most = MOST_RATE_32 if is_float32(table) else np.inf
    x, y, z, s = clip(rates[0], -most, most), clip(rates[1], -most, most), clip(rates[2], -most, most), rates[3]
    return to_type_of(table, x), to_type_of(table, y), to_type_of(table, z), to_type_of(table, minimum(s, most))


@routine
def tabulate_cells(
    walk: Walk, mesh: Mesh, cell: tuple[int, int, int], count: int, block: Block, table: np.ndarray
) -> None:
    """Write the rows of up to a vector of cells along z, from `cell` on. Its plane may be an image of one of ours."""
    keep_registers()
    plane, j, k = cell
    low, high = cell_rates(walk.flow, mesh, (plane if 0 <= plane < mesh.planes else plane % mesh.planes, j, k))
    new_rows = one_of_type(table, block.float32[_NEW_ROWS_32:], block.float64[_NEW_ROWS_64:])
    store_columns(new_rows, 0, ROW, _in_precision_of(table, low))
    store_columns(new_rows, _HIGH, ROW, _in_precision_of(table, high))
    first = table_row(mesh, plane + walk.reach - 1, j, k)
    for lane in range(count):
        store(table, (first + lane) * ROW, _load_row(new_rows, lane * ROW))
