"""The table of coefficients that a push reads: a row per cell, with one layer of ghost cells."""

import math

import numpy as np
from numba.extending import register_jitable

from itompi.errors import InputError
from itompi.mesh import Mesh, source_cell
from itompi.simd.jit import HAS_AVX512, inline, routine
from itompi.simd.memory import loader, store, store_first
from itompi.tracers.bins import make_bins
from itompi.tracers.block import NEW_ROWS, WIDTH, Block, fetch_beyond, load

# Of float32, in three groups of four. With AVX-512 a fourth, unused, makes each row one cache line and one load.
COLUMNS = 16 if HAS_AVX512 else 12
MOST_OFFSET = 2**31 - 1  # kernels find a row by an int32, counted from the first plane within a block's reach
_MOST_PLANE = MOST_OFFSET // 48  # no method needs more than three planes of sixteen columns, or five of eight
_load_four = loader(4)


@register_jitable
def _padded_lengths(mesh: Mesh) -> tuple[int, int]:
    along_y, along_z = mesh.cells[1] + 2 * mesh.active[1], mesh.cells[2] + 2 * mesh.active[2]
    # With this length, the rows around a bin fall in different sets of the cache.
    return along_y, along_z + ((10 - along_z) & 15) * (along_z > 32)


def table_shape(mesh: Mesh, ghost_planes: int = 1, columns: int = COLUMNS) -> tuple[int, ...]:
    return mesh.planes + 2 * ghost_planes, *_padded_lengths(mesh), columns


def own_cells(table: np.ndarray, mesh: Mesh) -> np.ndarray:
    """A view of a table without its ghost cells."""
    plane, (_, j, k) = (len(table) - mesh.planes) // 2, mesh.active
    return table[plane : plane + mesh.planes, j : j + mesh.cells[1], k : k + mesh.cells[2]]


def check_offsets(mesh: Mesh) -> None:
    """Refuse a grid in which an int32 cannot number the rows around a plane, or the bins."""
    if (
        math.prod(length + 2 * active for length, active in zip(_padded_lengths(mesh), mesh.active[1:], strict=True))
        > _MOST_PLANE
    ):
        raise InputError(
            f"tracers need planes of under about {_MOST_PLANE / 1e6:.0f} million cells across x, and this grid's have "
            f"{mesh.cells[1] * mesh.cells[2]:,}; make x its longest axis"
        )
    if mesh.cells[0] * make_bins(mesh).strips_per_plane * make_bins(mesh).per_strip > MOST_OFFSET:
        raise InputError(f"this grid's {math.prod(mesh.cells):,} cells are too many for tracers")


@inline
def row_strides(mesh: Mesh) -> tuple[int, int, int]:
    """How many rows lie between neighbours along each axis; 0 along an absent one."""
    along_y, along_z = _padded_lengths(mesh)
    return along_y * along_z, along_z * mesh.active[1], mesh.active[2]


@inline
def table_row(mesh: Mesh, plane: int, j: int, k: int) -> int:
    strides = row_strides(mesh)
    return (plane + 1) * strides[0] + (j + 1) * strides[1] + (k + 1) * strides[2]


@inline
def put_cells(table: np.ndarray, block: Block, mesh: Mesh, plane: int, j: int, k: int) -> None:
    """Copy a vector's worth of cells, laid out at NEW_ROWS, into the table."""
    first = table_row(mesh, plane, j, k)
    length = min(WIDTH, mesh.cells[2] - k) * COLUMNS
    for at in range(0, length, WIDTH):
        fetch_beyond(table, first * COLUMNS + at)
        store_first(table, first * COLUMNS + at, load(block.float32, NEW_ROWS + at), length - at)


@inline
def _copy_cell(table: np.ndarray, ghost: int, source: int, mirror: float, signs: np.ndarray, axis: int) -> None:
    for column in range(0, 12, 4):
        values, sign = _load_four(table, source * COLUMNS + column), _load_four(signs, axis * COLUMNS + column)
        store(table, ghost * COLUMNS + column, values * sign if mirror < 0.0 else values)


@routine
def fill_ghosts_of_row(table: np.ndarray, mesh: Mesh, plane: int, j: int, signs: np.ndarray) -> None:
    """Fill the y and z ghost cells that copy a finished row. `signs[axis]` is what a mirror does to a cell."""
    ny, nz = mesh.cells[1], mesh.cells[2]
    for ghost in (-1, nz):
        k, mirror = source_cell(mesh, 2, ghost)
        if mesh.active[2]:
            _copy_cell(table, table_row(mesh, plane, j, ghost), table_row(mesh, plane, j, k), mirror, signs, 2)
    for ghost in (-1, ny):
        source, mirror = source_cell(mesh, 1, ghost)
        if mesh.active[1] and source == j:
            for k in range(-1, nz + 1):
                _copy_cell(table, table_row(mesh, plane, ghost, k), table_row(mesh, plane, j, k), mirror, signs, 1)
