"""First-order faces around cells that the second-order step would empty, or nearly."""

from typing import Any

from itompi.gas.stages.predictor import Rows
from itompi.gas.stages.reading import wrapped
from itompi.gas.state import DENSITY, GHOSTS
from itompi.gas.tile import Row, Stencil, row_of
from itompi.gas.workspace import Sweep
from itompi.mesh import PERIODIC
from itompi.simd.control import loop, stage, when
from itompi.simd.values import any_lane, clip, minimum, where

# A cell that keeps under this share of the least density around it has its speed and its heat from what is left of a
# difference of large numbers.
_NEARLY_EMPTY = 0.25


def flag_nearly_emptied(old: Row, before: Stencil, result: Row) -> None:
    """Such a cell gets a density of 0, so that the step is redone."""
    # Primitives have a floor, so the cell's own density comes from the grid.
    density = result[DENSITY]
    with when(any_lane(density < _NEARLY_EMPTY * old[DENSITY]), likely=False):
        least = minimum(*(row[DENSITY] for row in (old, *before.behind, *before.ahead)))
        result[DENSITY] = where(density < _NEARLY_EMPTY * least, 0.0, density)


def _inside(sweep: Sweep, axis: int, index: Any) -> Any:
    count = sweep.mesh.cells[axis]
    return where(sweep.mesh.low[axis] == PERIODIC, wrapped(index, count), clip(index, 0, count - 1))


def _is_first_order(sweep: Sweep, cell: list[Any]) -> Any:
    _, ny, nz = sweep.mesh.cells
    at = ((cell[0] + GHOSTS) * ny + _inside(sweep, 1, cell[1])) * nz + _inside(sweep, 2, cell[2])
    return (sweep.first_order.data + at).load() > 0


@stage
def flatten_faces(sweep: Sweep, rows: Rows, plane: Any, y: Any, first_z: Any, count: Any) -> None:
    """Give a face its cell's own state if the cell on either side of it is listed in `first_order`."""
    scheme = sweep.scheme
    for k in loop(-1, count + 1):
        cell, state = [plane, y, first_z + k], scheme.cell_state((rows.primitives.here + k).wide(0))
        # Below its floor, a cell must not give away mass that it does not have.
        mass = row_of(sweep.old, plane, _inside(sweep, 1, y), _inside(sweep, 2, cell[2])).wide(0)[DENSITY]
        thinning = where(state.density > scheme.density_floor, 1.0, minimum(mass / state.density, 1.0))
        values = scheme.pack(state._replace(density=state.density * thinning, pressure=state.pressure * thinning))
        for side, step in zip(rows.faces, (-1, 1), strict=True):
            for axis, face in enumerate(side):
                beyond = [index + step * (d == axis) for d, index in enumerate(cell)]
                with when(_is_first_order(sweep, cell) | _is_first_order(sweep, beyond)):
                    for slot, value in enumerate(values):
                        if slot != scheme.fluid + axis:  # the normal field belongs to the face
                            (face + k).wide(0)[slot] = value
