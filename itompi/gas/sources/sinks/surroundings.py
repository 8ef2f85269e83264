"""The cells around some places, whichever ranks own them."""

from typing import NamedTuple

import numpy as np

from itompi.gas.fields import magnetic_energy, temperature_of
from itompi.gas.slab import GasSlab
from itompi.gas.sources.parcels import read_cells
from itompi.gas.state import DENSITY, ENERGY, GHOSTS, MOMENTUM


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


def _cube(per_axis: list[np.ndarray]) -> list[np.ndarray]:
    """Shape three [place, cell] arrays to broadcast to [place, x, y, z]."""
    x, y, z = per_axis
    return [x[:, :, None, None], y[:, None, :, None], z[:, None, None, :]]


class Spheres(CellList):
    """The cells whose centres are within a radius of each place, sphere by sphere, and in C order within one."""

    def __init__(self, gas: GasSlab, places: np.ndarray, radius: float) -> None:
        indices, offsets = [], []
        for place, h, n in zip(places[:, :, None], gas.slabs.grid.spacing, gas.mesh.cells, strict=True):
            index = np.floor(place + 0.5 - radius / h) + np.arange(np.ceil(2.0 * radius / h))
            offsets.append((index + 0.5 - place) * h)
            indices.append(index.astype(np.int64) % n)
        x, y, z = _cube([offset * offset for offset in offsets])
        is_inside = x + y + z < radius * radius * (1.0 - 1e-12)
        self.sphere, *along = np.nonzero(is_inside)
        picks = [self.sphere * index.shape[1] + cell for index, cell in zip(indices, along, strict=True)]
        super().__init__(gas, *(index.take(pick) for index, pick in zip(indices, picks, strict=True)))
        self.offsets = np.array([offset.take(pick) for offset, pick in zip(offsets, picks, strict=True)])
        self.distances_squared = (self.offsets * self.offsets).sum(axis=0)
        self._firsts = np.searchsorted(self.sphere, np.arange(places.shape[1]))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over each sphere, along the last axis."""
        return np.add.reduceat(values, self._firsts, axis=-1)


class Clouds(CellList):
    """The 27 cells over which each point is spread, as a triangular-shaped cloud.

    Mass goes to the grid and the pull comes back with the same weights, so a point does not pull itself, and all the
    forces in the box add up to nothing.
    """

    def __init__(self, gas: GasSlab, places: np.ndarray) -> None:
        host = np.floor(places)
        off_centre = places - host - 0.5
        shares = [0.5 * (0.5 - off_centre) ** 2, 0.75 - off_centre**2, 0.5 * (0.5 + off_centre) ** 2]
        x, y, z = _cube(list(np.stack(shares, axis=-1)))
        self.weights = (x * y * z).reshape(-1, 27)
        indices = (host.astype(np.int64)[:, :, None] + np.arange(-1, 2)) % np.array(gas.mesh.cells)[:, None, None]
        super().__init__(gas, *(index.ravel() for index in np.broadcast_arrays(*_cube(list(indices)))))

    def means(self, values: np.ndarray) -> np.ndarray:
        """Over each cloud, along the last axis."""
        return (values.reshape(*values.shape[:-1], -1, 27) * self.weights).sum(axis=-1)
