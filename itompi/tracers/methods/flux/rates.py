"""The walk's table. A cell's row holds the four rates on its low faces and the four on its high faces.

They are the mass fluxes along x, y and z and the density, all over the cell's first density.
"""

import math
from typing import Any, NamedTuple

from itompi.mesh import REFLECTING, Mesh
from itompi.simd.arrays import Array
from itompi.simd.values import FLOAT32, Vector, clip, full_like, lane_numbers, maximum, rounded, where
from itompi.tracers.block import WIDTH
from itompi.tracers.cell_flow import read_flow
from itompi.tracers.cells import Cells
from itompi.tracers.crossing import MOST_RATE_32
from itompi.tracers.flow import Flow
from itompi.tracers.table import MOST_OFFSET, put_rows, table_row, table_shape
from itompi.tracers.tallies.visits import Exposure

AXES, ROW = 4, 8


class Walk(NamedTuple):
    flow: Flow
    reach: int  # the table's ghost planes. A particle that goes further is handed to that plane's owner
    most_crossings: int
    is_sparse: Any  # this rank's cells are tabulated only when a particle gets there
    maps: Any  # for the short cut in sliding.py, or empty
    removal: Any  # the density that sources remove, over the first density, in the table's cells; or empty
    exposure: Exposure


def deepest_reach(mesh: Mesh) -> int:
    """The most ghost planes with which offsets into the table fit in 32 bits."""
    return (MOST_OFFSET // math.prod(table_shape(mesh, 0, ROW)[1:]) - 1) // 2


def cell_rates(flow: Flow, mesh: Mesh, cells: Cells) -> tuple[list[Vector], list[Vector]]:
    """The four rates on the low faces and the four on the high ones. Nothing passes a wall, not even round-off."""
    before, after, faces = read_flow(flow, mesh, cells)
    unit, lows, highs = 1.0 / before, [], []
    for axis, index in enumerate((cells.plane + mesh.start, cells.j, cells.k + lane_numbers(WIDTH))):
        at_low_wall = (mesh.low[axis] == REFLECTING) & (index == 0)
        at_high_wall = (mesh.high[axis] == REFLECTING) & (index >= mesh.cells[axis] - 1)
        lows.append(rounded(where(at_low_wall, 0.0, faces[axis][0]) * unit))
        highs.append(rounded(where(at_high_wall, 0.0, faces[axis][1]) * unit))
    # Over a long move, round-off can take a cell that is all but drained below zero.
    return [*lows, full_like(unit, 1.0)], [*highs, maximum(after * unit, 2.0**-52)]


def tabulate_cells(walk: Walk, mesh: Mesh, cells: Cells, plane: Any, table: Array) -> None:
    """Write the rows of these cells in `plane`, which may be a periodic image of their own."""
    lows, highs = cell_rates(walk.flow, mesh, cells)
    rates = [clip(rate, -MOST_RATE_32, MOST_RATE_32) if table.data.dtype == FLOAT32 else rate for rate in lows + highs]
    put_rows(table.data + table_row(mesh, plane + walk.reach - 1, cells.j, cells.k) * ROW, rates, cells.length)
