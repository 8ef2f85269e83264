"""A rank's slab of the grid as kernels see it.

Kernels always have three axes and vectorise along the last. A two-dimensional grid is therefore
stored as (x, 1, y), which is the same memory as (x, y, 1). `storage_order` maps between the two.
"""

from typing import Literal, NamedTuple

import numpy as np

from itompi.grid import Grid

# Tracers see every open face as OUTFLOW: the fluxes tell them what crosses it.
PERIODIC, OUTFLOW, REFLECTING = range(3)
_KINDS = {"periodic": PERIODIC, "reflecting": REFLECTING}


class Mesh(NamedTuple):
    cells: tuple[int, int, int]  # of the whole grid
    active: tuple[int, int, int]  # 1 for an axis that exists, else 0
    inverse_spacing: tuple[float, float, float]  # 0 on absent axes
    low: tuple[int, int, int]  # the kind of each axis's low face
    high: tuple[int, int, int]
    start: int  # the first x-plane of this slab
    planes: int


class Exchange(NamedTuple):
    """What one source did in a step, over a slab and indexed [x, y, z]."""

    name: str
    kind: Literal["added", "removed"]
    density: np.ndarray  # never negative
    owner: np.ndarray | None  # the id of the sink that took each cell's mass, or -1


def storage_order(grid: Grid) -> tuple[int, int, int]:
    """The user's axis for each kernel axis, and the reverse: the map is its own inverse."""
    return (0, 2, 1) if grid.dimensions == 2 else (0, 1, 2)


def in_storage_order(grid: Grid, per_axis: tuple | list, absent: object) -> tuple:
    padded = [*per_axis, absent, absent]
    return tuple(padded[axis] for axis in storage_order(grid))


def make_mesh(grid: Grid, start: int, stop: int) -> Mesh:
    low, high = ([_KINDS.get(faces[side], OUTFLOW) for faces in grid.boundaries] for side in (0, 1))
    return Mesh(
        cells=in_storage_order(grid, grid.cells, 1),
        active=in_storage_order(grid, [1] * grid.dimensions, 0),
        inverse_spacing=in_storage_order(grid, [1.0 / h for h in grid.spacing], 0.0),
        low=in_storage_order(grid, low, PERIODIC),
        high=in_storage_order(grid, high, PERIODIC),
        start=int(start),
        planes=int(stop - start),
    )


def slab_shape(mesh: Mesh) -> tuple[int, int, int]:
    return mesh.planes, mesh.cells[1], mesh.cells[2]


def face_shape(mesh: Mesh, axis: int) -> tuple[int, ...]:
    """The shape of the fluxes along an axis. An absent axis has no faces."""
    if not mesh.active[axis]:
        return (0, 0, 0)
    return tuple(n + (d == axis) for d, n in enumerate(slab_shape(mesh)))


def describe_cell(grid: Grid, mesh: Mesh, flat_index: int) -> str:
    """Name a cell of the slab by its indices in the user's grid."""
    plane, j, k = np.unravel_index(flat_index, slab_shape(mesh))
    stored = (plane + mesh.start, j, k)
    return "cell (" + ", ".join(str(stored[axis]) for axis in storage_order(grid)[: grid.dimensions]) + ")"
