"""Which cell holds a particle. Positions are in cells and are never wrapped: only the cell index is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from itompi.mesh import PERIODIC, Mesh, slab_shape
from itompi.simd.control import either, loop
from itompi.simd.elementary import ROUNDER, floor, low_words
from itompi.simd.values import FLOAT64, INT32, Scalar, Vector, lanes_between, minimum, where
from itompi.tracers.block import WIDTH


def host_cells(mesh: Mesh, positions: np.ndarray) -> np.ndarray:
    """The (3, n) indices in the whole grid of the cells that hold these positions."""
    cells = np.floor(positions[:, :3].T, order="C").astype(np.int64)
    for index, count in zip(cells, mesh.cells, strict=True):
        index -= index // count * count  # several times faster than numpy's %
    return cells


def flat_cells(mesh: Mesh, positions: np.ndarray) -> np.ndarray:
    """The flat index of each of those cells, which must be in this slab."""
    return np.ravel_multi_index(tuple(host_cells(mesh, positions) - [[mesh.start], [0], [0]]), slab_shape(mesh))


def wrapped(cell: Vector, count: Scalar) -> Vector:
    """A whole number modulo `count`. The half keeps the quotient clear of rounding."""
    return cell - count * floor(cell * (1.0 / count) + 0.5 / count)


def cell_index(cell: Vector, count: Scalar) -> Vector:
    """The same as int32. Most grids have a power of two, which needs no division."""

    def whole(x: Vector) -> Vector:
        return low_words(x + ROUNDER) if x.dtype == FLOAT64 else x.astype(INT32)

    is_power_of_two = count & (count - 1) == 0
    return either(is_power_of_two, lambda: whole(cell) & (count - 1), lambda: whole(wrapped(cell, count)), likely=True)


def cell_in_plane(y: Vector, z: Vector, mesh: Mesh) -> Vector:
    """The flat index of the cells that hold these positions."""
    return cell_index(floor(y), mesh.cells[1]) * mesh.cells[2] + cell_index(floor(z), mesh.cells[2])


def standing_at(mesh: Mesh, axis: int, index: Scalar) -> Scalar:
    """The cell that stands at `index`, which may be one beyond a face."""
    last, is_periodic = mesh.cells[axis] - 1, mesh.low[axis] == PERIODIC
    return where(index < 0, where(is_periodic, last, 0), where(index > last, where(is_periodic, 0, last), index))


class Cells(NamedTuple):
    """A vector of the slab's cells along z."""

    plane: Scalar
    j: Scalar
    k: Scalar
    length: Scalar  # less than WIDTH at the end of a row
    at: Scalar  # the first one's flat index

    @classmethod
    def of(cls, mesh: Mesh, plane: Scalar, j: Scalar, k: Scalar) -> "Cells":
        _, ny, nz = mesh.cells
        return cls(plane, j, k, minimum(nz - k, WIDTH), (plane * ny + j) * nz + k)

    @property
    def exist(self) -> Vector:
        return lanes_between(0, self.length, WIDTH)


def cells_of_row(mesh: Mesh, row: Scalar) -> Iterator[Cells]:
    """Rows are numbered by plane and then along y."""
    plane, j = divmod(row, mesh.cells[1])
    for k in loop(0, mesh.cells[2], WIDTH):
        yield Cells.of(mesh, plane, j, k)


def cells_of_rows(mesh: Mesh, rows: tuple[Scalar, Scalar]) -> Iterator[Cells]:
    for row in loop(*rows):
        yield from cells_of_row(mesh, row)


def most_crossings(mesh: Mesh) -> int:
    """Fluxes can circle an edge in no time at all. A particle that has crossed this many faces stays put."""
    return 1000 + 4 * sum(mesh.cells)
