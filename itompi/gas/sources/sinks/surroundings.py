"""The cells around some places, whichever ranks own them."""

import math
from typing import NamedTuple

import numpy as np

from itompi.gas.fields import magnetic_energy, temperature_of
from itompi.gas.slab import GasSlab
from itompi.gas.sources.parcels import read_cells
from itompi.gas.state import DENSITY, ENERGY, GHOSTS, MOMENTUM
from itompi.simd.jit import inline, kernel


class GasAround(NamedTuple):
    density: np.ndarray
    velocity: np.ndarray  # [axis, cell]
    sound_squared: np.ndarray
    alfven_squared: np.ndarray


class CellList:
    """Cells of the whole grid. Every rank has the same list, and each reading is collective."""

    def __init__(self, gas: GasSlab, i: np.ndarray, j: np.ndarray, k: np.ndarray) -> None:
        """The indices are inside the box, and may repeat."""
        self._gas, (_, ny, nz), slabs = gas, gas.mesh.cells, gas.slabs
        self.in_grid = (i * ny + j) * nz + k
        self.mine = slice(None) if slabs.ranks.size == 1 else np.flatnonzero((i >= slabs.start) & (i < slabs.stop))
        self.in_slab = self.in_grid[self.mine] - slabs.start * ny * nz
        self._strides = (ny + 2 * GHOSTS) * (nz + 2 * GHOSTS), nz + 2 * GHOSTS, 1
        corner = GHOSTS * sum(self._strides) - slabs.start * self._strides[0]
        self._in_potential = (i * self._strides[0] + j * self._strides[1] + k + corner)[self.mine]

    def _shared(self, values: np.ndarray) -> np.ndarray:
        """Each cell has one owner, so a sum of the bits as integers hands them over unchanged."""
        if self._gas.slabs.ranks.size == 1:
            return values
        whole = np.zeros((len(values), len(self.in_grid)))
        whole[:, self.mine] = values
        return self._gas.slabs.ranks.sum(whole.view(np.int64)).view(np.float64)

    def gas(self) -> GasAround:
        scheme, stored = self._gas.scheme, read_cells(self._gas, self.in_slab)
        values = np.empty((6, len(self.in_slab)))
        values[0], values[1:4] = stored[DENSITY], stored[MOMENTUM:ENERGY] / stored[DENSITY]
        values[4] = scheme.gamma * temperature_of(scheme, stored)
        values[5] = 2.0 * magnetic_energy(scheme, stored) / stored[DENSITY] if scheme.face_fields else 0.0
        values = self._shared(values)
        return GasAround(values[0], values[1:4], values[4], values[5])

    def potential(self, potential: np.ndarray) -> np.ndarray:
        return self._shared(potential.take(self._in_potential)[None])[0]

    def pull(self, potential: np.ndarray) -> np.ndarray:
        """The centred differences that the gas feels."""
        pull, at = np.empty((3, len(self.in_slab))), self._in_potential
        for row, stride, per_h in zip(pull, self._strides, self._gas.mesh.inverse_spacing, strict=True):
            np.multiply(potential.take(at - stride) - potential.take(at + stride), 0.5 * per_h, out=row)
        return self._shared(pull)


@kernel
def _list_spheres(
    places: np.ndarray, spacing: tuple[float, ...], cells: tuple[int, ...], radius: float,
    indices: np.ndarray, offsets: np.ndarray, firsts: np.ndarray,
) -> None:  # fmt: skip
    count = 0
    for sphere in range(places.shape[1]):
        for i in _reach(places[0, sphere], radius / spacing[0]):
            x = (i + 0.5 - places[0, sphere]) * spacing[0]
            for j in _reach(places[1, sphere], radius / spacing[1]):
                y = (j + 0.5 - places[1, sphere]) * spacing[1]
                for k in _reach(places[2, sphere], radius / spacing[2]):
                    z = (k + 0.5 - places[2, sphere]) * spacing[2]
                    if x * x + y * y + z * z < radius * radius * (1.0 - 1e-12):
                        offsets[0, count], offsets[1, count], offsets[2, count] = x, y, z
                        for axis, index in enumerate((i, j, k)):
                            indices[axis, count] = _wrapped(index, cells[axis])
                        count += 1
        firsts[sphere + 1] = count


@inline
def _reach(place: float, radius: float) -> range:
    return range(math.ceil(place - 0.5 - radius), math.floor(place - 0.5 + radius) + 1)


@inline
def _wrapped(index: int, count: int) -> int:
    return index + count if index < 0 else index - count if index >= count else index


class Spheres(CellList):
    """The cells whose centres are within a radius of each place, sphere by sphere, and in C order within one."""

    def __init__(self, gas: GasSlab, places: np.ndarray, radius: float) -> None:
        spacing, count = gas.slabs.grid.spacing, places.shape[1]
        most = count * math.prod(math.ceil(2.0 * radius / h) + 1 for h in spacing)
        indices, offsets = np.empty((3, most), np.int64), np.empty((3, most))
        self.firsts = np.zeros(count + 1, np.int64)
        _list_spheres(np.ascontiguousarray(places), spacing, gas.mesh.cells, radius, indices, offsets, self.firsts)
        super().__init__(gas, *indices[:, : self.firsts[-1]])
        self.sphere, self.offsets = np.arange(count).repeat(np.diff(self.firsts)), offsets[:, : self.firsts[-1]]
        self.distances_squared = (self.offsets * self.offsets).sum(axis=0)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over each sphere, along the last axis."""
        return np.add.reduceat(values, self.firsts[:-1], axis=-1)


@kernel
def _list_clouds(places: np.ndarray, cells: tuple[int, ...], indices: np.ndarray, weights: np.ndarray) -> None:
    for point in range(len(weights)):
        for n in range(27):
            weights[point, n] = 1.0
            for axis, step in enumerate((n // 9 - 1, n // 3 % 3 - 1, n % 3 - 1)):
                host = int(places[axis, point])
                off_centre = places[axis, point] - host - 0.5
                weights[point, n] *= 0.5 * (0.5 + step * off_centre) ** 2 if step else 0.75 - off_centre**2
                indices[axis, 27 * point + n] = _wrapped(host + step, cells[axis])


class Clouds(CellList):
    """The 27 cells over which each point is spread, as a triangular-shaped cloud.

    Mass goes to the grid and the pull comes back with the same weights, so a point does not pull itself, and all the
    forces in the box add up to nothing.
    """

    def __init__(self, gas: GasSlab, places: np.ndarray) -> None:
        self.weights, indices = np.empty((places.shape[1], 27)), np.empty((3, 27 * places.shape[1]), np.int64)
        _list_clouds(places, gas.mesh.cells, indices, self.weights)
        super().__init__(gas, *indices)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Over each cloud, along the last axis."""
        return (values.reshape(*values.shape[:-1], -1, 27) * self.weights).sum(axis=-1)
