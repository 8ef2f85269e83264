"""The table of coefficients that a push reads: a row per cell, with one layer of ghost cells."""

import math
from collections.abc import Sequence

import numpy as np

from itompi.errors import InputError
from itompi.mesh import REFLECTING, Mesh
from itompi.simd.arrays import Array, Column, Pointer, scratch
from itompi.simd.control import loop, when
from itompi.simd.jit import HAS_AVX512
from itompi.simd.shuffles import scatter_rows
from itompi.simd.values import Scalar, Vector, where
from itompi.tracers.bins import make_bins
from itompi.tracers.block import WIDTH
from itompi.tracers.cells import standing_at

# Of float32, in three groups of four. With AVX-512 a fourth, unused, makes each row one cache line and one load.
USED_COLUMNS = 12
COLUMNS = 16 if HAS_AVX512 else USED_COLUMNS
MOST_OFFSET = 2**31 - 1  # kernels find a row by an int32, counted from the first plane within a block's reach
_MOST_PLANE = MOST_OFFSET // 48  # no method needs more than three planes of sixteen columns, or five of eight


def _padded_lengths(mesh: Mesh) -> tuple[int, int]:
    along_y, along_z = mesh.cells[1] + 2 * mesh.active[1], mesh.cells[2] + 2 * mesh.active[2]
    # With this length, the rows around a bin fall in different sets of the cache.
    return along_y, along_z + where(along_z > 32, (10 - along_z) & 15, 0)


def table_shape(mesh: Mesh, ghost_planes: int = 1, columns: int = COLUMNS) -> tuple[int, ...]:
    return mesh.planes + 2 * ghost_planes, *_padded_lengths(mesh), columns


def own_cells(table: np.ndarray, mesh: Mesh) -> np.ndarray:
    """A view of a table without its ghost cells."""
    plane, (_, j, k) = (len(table) - mesh.planes) // 2, mesh.active
    return table[plane : plane + mesh.planes, j : j + mesh.cells[1], k : k + mesh.cells[2]]


def check_offsets(mesh: Mesh) -> None:
    """Refuse a grid in which an int32 cannot number the rows around a plane, or the bins."""
    lengths = zip(_padded_lengths(mesh), mesh.active[1:], strict=True)
    if math.prod(length + 2 * active for length, active in lengths) > _MOST_PLANE:
        raise InputError(
            f"tracers need planes of under about {_MOST_PLANE / 1e6:.0f} million cells across x, and this grid's have "
            f"{mesh.cells[1] * mesh.cells[2]:,}; make x its longest axis"
        )
    if mesh.cells[0] * make_bins(mesh).strips_per_plane * make_bins(mesh).per_strip > MOST_OFFSET:
        raise InputError(f"this grid's {math.prod(mesh.cells):,} cells are too many for tracers")


def row_strides(mesh: Mesh) -> tuple[Scalar, Scalar, Scalar]:
    """How many rows lie between neighbours along each axis; 0 along an absent one."""
    along_y, along_z = _padded_lengths(mesh)
    return along_y * along_z, along_z * mesh.active[1], mesh.active[2]


def table_row(mesh: Mesh, plane: Scalar, j: Scalar, k: Scalar) -> Scalar:
    strides = row_strides(mesh)
    return (plane + 1) * strides[0] + (j + 1) * strides[1] + (k + 1) * strides[2]


def put_rows(first: Pointer, columns: Sequence[Vector], count: Scalar) -> None:
    """Write the first `count` lanes as consecutive rows."""
    length, tail = len(columns), scratch(first.dtype, WIDTH * len(columns))
    target = Pointer(where(count >= WIDTH, first.address, tail.address))
    scatter_rows(target, range(0, WIDTH * length, length), columns)
    with when(count < WIDTH):
        for at in loop(0, count * length, length):
            Column(first, length)[at] = Column(tail, length)[at]


def fill_ghosts_of_row(table: Array, mesh: Mesh, row: Scalar, signs: Array) -> None:
    """Fill the y and z ghost cells that copy a finished row. `signs[axis]` is what a mirror does to a cell."""
    (plane, j), (_, ny, nz), cells = divmod(row, mesh.cells[1]), mesh.cells, table.flat(COLUMNS)

    def copy(ghost: tuple[Scalar, Scalar], source: tuple[Scalar, Scalar], axis: int, kind: Scalar) -> None:
        values, sign = cells[table_row(mesh, plane, *source) * COLUMNS], signs.flat(COLUMNS)[axis * COLUMNS]
        cells[table_row(mesh, plane, *ghost) * COLUMNS] = where(kind == REFLECTING, values * sign, values)

    with when(mesh.active[2] > 0):
        for ghost, kind in ((-1, mesh.low[2]), (nz, mesh.high[2])):
            copy((j, ghost), (j, standing_at(mesh, 2, ghost)), 2, kind)
    for ghost, kind in ((-1, mesh.low[1]), (ny, mesh.high[1])):
        with when((mesh.active[1] > 0) & (standing_at(mesh, 1, ghost) == j)):
            for k in loop(-1, nz + 1):
                copy((ghost, k), (j, k), 1, kind)
