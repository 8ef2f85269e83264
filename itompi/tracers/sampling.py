"""The gas at tracers' positions: that of the cell, or linear between the centres of the cells around."""

from collections.abc import Callable, Sequence

import numpy as np

from itompi.grid import AXES
from itompi.mesh import PERIODIC, REFLECTING, Mesh, slab_shape, storage_order
from itompi.parallel.slabs import Slabs
from itompi.tracers.cells import host_cells

# A field by name in (3, n) cells of the slab, along the kernels' axes.
Sample = Callable[[str, np.ndarray], np.ndarray]
_CHUNK = 1 << 14  # tracers at a time, so that their corners stay in cache


def in_host_cells(slabs: Slabs, positions: np.ndarray, names: Sequence[str], sample: Sample) -> np.ndarray:
    """Of shape (n, names), for this rank's positions in cells."""
    cells, values = host_cells(slabs.mesh, positions), np.empty((len(positions), len(names)))
    cells[0] -= slabs.start
    for column, name in enumerate(names):
        values[:, column] = sample(name, cells)
    return values


def is_per_mass(name: str) -> bool:
    return name == "temperature" or name.startswith("scalar_")


def interpolated(slabs: Slabs, positions: np.ndarray, names: Sequence[str], sample: Sample) -> np.ndarray:
    """The same, continuous in space. Every rank makes the call.

    Temperature and dyes are weighted by mass. Otherwise dense cold gas would take on a thin neighbour's heat, and the
    temperature would not be that of the interpolated pressure and density.
    """
    weighted = [name for name in names if is_per_mass(name)]
    if not weighted:
        return _linear(slabs, positions, names, sample)

    def per_volume(name: str, cells: np.ndarray) -> np.ndarray:
        return sample(name, cells) * sample("density", cells) if name in weighted else sample(name, cells)

    read = list(dict.fromkeys([*names, "density"]))
    values = _linear(slabs, positions, read, per_volume)
    values[:, [read.index(name) for name in weighted]] /= values[:, [read.index("density")]]
    return values[:, : len(names)]


def _linear(slabs: Slabs, positions: np.ndarray, names: Sequence[str], sample: Sample) -> np.ndarray:
    """Beyond the last centre a field is level, except that the velocity towards a wall falls to zero at the wall."""
    mesh, values = slabs.mesh, np.empty((len(positions), len(names)))
    if not names:
        return values
    axes = [axis for axis in range(3) if mesh.active[axis]]
    normal_axes = {f"velocity_{name}": axis for name, axis in zip(AXES, storage_order(slabs.grid), strict=True)}
    readers = _readers(slabs, names, sample, len(positions) << len(axes))
    for start in range(0, len(positions), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        corners, signs, weights = _corners(mesh, axes, positions[chunk], is_whole=slabs.ranks.size == 1)
        for column, (name, read) in enumerate(zip(names, readers, strict=True)):
            found = read(corners.reshape(3, -1)).reshape(corners.shape[1:]) * signs.get(normal_axes.get(name, -1), 1.0)
            for weight in weights:
                found = found[0] + weight * (found[1] - found[0])
            values[chunk, column] = found
    return values


def _corners(
    mesh: Mesh, axes: list[int], positions: np.ndarray, is_whole: bool
) -> tuple[np.ndarray, dict[int, np.ndarray], list[np.ndarray]]:
    """The cells around, as (3, 2, ..., n); by axis, -1 for a mirror image; and the weights of the upper cells.

    Unless the slab `is_whole`, its planes -1 and `mesh.planes` stand for those of the neighbouring ranks.
    """
    hosts = host_cells(mesh, positions)
    corners = np.zeros((3, *[2] * len(axes), len(positions)), np.int64)
    signs, weights = {}, []
    for place, axis in enumerate(axes):
        count, from_centre = mesh.cells[axis], positions[:, axis] - np.floor(positions[:, axis]) - 0.5
        is_below = from_centre < 0.0
        weights.append(from_centre + is_below)
        pair = (hosts[axis] - is_below + [[0], [1]]).reshape(2, *[1] * (len(axes) - 1 - place), -1)
        if mesh.low[axis] != PERIODIC:
            is_low_wall, is_high_wall = mesh.low[axis] == REFLECTING, mesh.high[axis] == REFLECTING
            signs[axis] = np.where((pair < 0) & is_low_wall | (pair == count) & is_high_wall, -1.0, 1.0)
            pair = pair.clip(0, count - 1)
        elif axis or is_whole:
            pair %= count
        corners[axis] = pair
    corners[0] -= mesh.start
    return corners, signs, weights


def _readers(
    slabs: Slabs, names: Sequence[str], sample: Sample, lookups: int
) -> list[Callable[[np.ndarray], np.ndarray]]:
    """For each field, a function of cells that may lie one plane beyond the slab."""
    planes, *plane_shape = slab_shape(slabs.mesh)
    # The neighbour's plane below, this slab's first and last, and the neighbour's above.
    edges = np.zeros((4, len(names), *plane_shape))
    if slabs.ranks.size > 1:
        cells = np.indices((2, *plane_shape)).reshape(3, -1) * [[planes - 1], [1], [1]]
        for column, name in enumerate(names):
            edges[1:3, column] = sample(name, cells).reshape(2, *plane_shape)
        slabs.ranks.wait(slabs.start_ghost_exchange(edges, 1))

    def reader(column: int, name: str) -> Callable[[np.ndarray], np.ndarray]:
        if lookups > planes * np.prod(plane_shape):
            # So many tracers ask for each cell that it is worked out once.
            padded = np.empty((planes + 2, *plane_shape))
            padded[[0, -1]] = edges[[0, 3], column]
            for first in range(0, planes, thickness := max(4 * _CHUNK // padded[0].size, 1)):
                part = padded[1:-1][first : first + thickness]
                cells = np.indices(part.shape).reshape(3, -1)
                cells[0] += first
                part[:] = sample(name, cells).reshape(part.shape)
            return lambda cells: padded[cells[0] + 1, cells[1], cells[2]]

        def read(cells: np.ndarray) -> np.ndarray:
            beyond = np.flatnonzero((cells[0] < 0) | (cells[0] == planes))
            if not beyond.size:
                return sample(name, cells)
            found = sample(name, np.vstack([cells[0].clip(0, planes - 1), cells[1:]]))
            found[beyond] = edges[3 * (cells[0, beyond] > 0), column, cells[1, beyond], cells[2, beyond]]
            return found

        return read

    return [reader(column, name) for column, name in enumerate(names)]
