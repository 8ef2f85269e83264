"""Which cell holds a particle. Positions are in cells and are never wrapped: only the cell index is."""

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.functions import ROUNDER
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, floor, low_words


def host_cells(mesh: Mesh, positions: np.ndarray) -> np.ndarray:
    """The (3, n) indices in the whole grid of the cells that hold these positions."""
    return np.floor(positions[:, :3].T).astype(np.int64) % np.array(mesh.cells)[:, None]


@inline
def wrapped(cell: Lanes, count: int) -> Lanes:
    """A whole number modulo `count`. The half keeps the quotient clear of rounding."""
    return cell - count * floor(cell * (1.0 / count) + 0.5 / count)


@inline
def cell_index(cell: Lanes, count: int) -> Lanes:
    """The same as int32. Most grids have a power of two, which needs no division."""
    if count & (count - 1) == 0:
        return low_words(cell + ROUNDER) & (count - 1)
    return low_words(wrapped(cell, count) + ROUNDER)


def most_crossings(mesh: Mesh) -> int:
    """Fluxes can circle an edge in no time at all. A particle that has crossed this many faces stays put."""
    return 1000 + 4 * sum(mesh.cells)
