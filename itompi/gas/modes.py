"""Vector fields made of a few Fourier modes. Each plane sums them itself, so there is no global FFT.

A field is a table of *terms*, the factors of products of real waves along x, y and z. Summing over
one axis at a time leaves the terms of a plane, then those of a row, and then the values of its cells.
"""

import math
from typing import NamedTuple

import numpy as np

from itompi.errors import InputError
from itompi.gas.cell_access import WIDTH, load
from itompi.grid import AXES, Grid
from itompi.mesh import in_storage_order, storage_order
from itompi.simd.jit import inline, kernel, routine
from itompi.simd.lanes import Lanes, filled
from itompi.simd.memory import aligned_zeros, peek, store, store_first

_ROUNDING = 1e-12
# Wavevectors in the block around a band: what k_max = 32 needs in a cube.
_MOST_WAVEVECTORS = 65**3


class Waves(NamedTuple):
    """The constant, the cosines and the sines along each kernel axis."""

    x: np.ndarray  # [cell, wave]
    y: np.ndarray  # [cell, wave]
    z: np.ndarray  # [wave, cell]


@inline
def _sum_axis(terms: np.ndarray, size: int, waves: np.ndarray, cell: int, out: np.ndarray, start: int) -> None:
    count = waves.shape[1]
    for at in range(0, size, WIDTH):
        total = load(terms, at)
        for wave in range(1, count):
            total += load(terms, wave * size + at) * peek(waves, cell * count + wave)
        store(out, start + at, total)


@routine
def enter_plane(terms: np.ndarray, waves: Waves, plane: int, scratch: np.ndarray) -> None:
    """Put the terms of a plane of the whole grid in all but the last row of `scratch`."""
    _sum_axis(terms, terms.shape[1] * terms.shape[2], waves.x, plane, scratch, 0)


@inline
def enter_row(waves: Waves, j: int, scratch: np.ndarray) -> None:
    """Put the terms of a row of that plane in the last row of `scratch`."""
    _sum_axis(scratch, scratch.shape[1], waves.y, j, scratch, scratch.size - scratch.shape[1])


@inline
def vectors_at(waves: Waves, k: int, scratch: np.ndarray) -> tuple[Lanes, Lanes, Lanes]:
    """The field along the kernel axes, from cell `k` of that row on."""
    count, cells = waves.z.shape
    at = scratch.size - scratch.shape[1]
    x = y = z = filled(load(waves.z, 0), 0.0)
    for wave in range(count):
        value = load(waves.z, wave * cells + k)
        x += value * peek(scratch, at + 3 * wave)
        y += value * peek(scratch, at + 3 * wave + 1)
        z += value * peek(scratch, at + 3 * wave + 2)
    return x, y, z


def scratch_for(terms: np.ndarray) -> np.ndarray:
    return aligned_zeros((terms.shape[1] + 1, terms.shape[2]))


@kernel
def _fill(terms: np.ndarray, waves: Waves, start: int, scratch: np.ndarray, out: np.ndarray) -> None:
    _, planes, ny, nz = out.shape
    for i in range(planes):
        enter_plane(terms, waves, start + i, scratch)
        for j in range(ny):
            enter_row(waves, j, scratch)
            for k in range(0, nz, WIDTH):
                vectors = vectors_at(waves, k, scratch)
                for axis in range(3):
                    store_first(out, ((axis * planes + i) * ny + j) * nz + k, vectors[axis], nz - k)


def _real_waves(cells: int, reach: int) -> np.ndarray:
    phases = 2.0 * np.pi * np.outer((np.arange(cells) + 0.5) / cells, np.arange(1, reach + 1))
    return np.hstack([np.ones((cells, 1)), np.cos(phases), np.sin(phases)])


def _in_real_waves(block: np.ndarray) -> np.ndarray:
    """Turn the factors of exp(inθ) along the first axis into those of `_real_waves`, and make it the third."""
    reach = len(block) // 2
    forward, backward = block[reach + 1 :], block[:reach][::-1]
    return np.moveaxis(np.concatenate([block[reach : reach + 1], forward + backward, 1j * (forward - backward)]), 0, 2)


def _wave_numbers(reach: list[int]) -> np.ndarray:
    """One of each opposite pair of whole-numbered vectors within reach, in lexical order."""
    numbers = np.indices([2 * r + 1 for r in reach]).reshape(len(reach), -1).T - reach
    return numbers[len(numbers) // 2 + 1 :]


class Modes:
    """One of each opposite pair of wavevectors in a band, in waves per longest side of the box."""

    def __init__(self, grid: Grid, k_min: float, k_max: float, table: str) -> None:
        self._grid, self._k_min, self._k_max, self._table = grid, k_min, k_max, table
        self._fundamental = fundamental = max(grid.size) / np.array(grid.size)
        reach = [int(k_max * (1 + _ROUNDING) / k) for k in fundamental]
        if math.prod(2 * r + 1 for r in reach) > _MOST_WAVEVECTORS:
            raise InputError(f"{table}.k_max: {k_max:g} gives too many waves; the limit is what 32 gives in a cube")
        numbers = _wave_numbers(reach)
        lengths = np.sqrt(((numbers * fundamental) ** 2).sum(axis=1))
        in_band = (lengths >= k_min * (1 - _ROUNDING)) & (lengths <= k_max * (1 + _ROUNDING))
        if not in_band.any():
            raise InputError(f"{table}.k_min and k_max: no wave that fits the box is between {k_min} and {k_max}")
        absent = ((0, 0), (0, 3 - grid.dimensions))
        self.wavenumbers = lengths[in_band]
        self._directions = np.pad(numbers[in_band] * fundamental, absent) / self.wavenumbers[:, None]
        self._block_index = tuple(np.pad(numbers[in_band] + reach, absent).T[list(storage_order(grid))])
        x, y, z = map(_real_waves, in_storage_order(grid, grid.cells, 1), in_storage_order(grid, reach, 0))
        self.waves = Waves(x, y, aligned_zeros(z.T.shape))
        self.waves.z[:] = z.T

    def __len__(self) -> int:
        return len(self.wavenumbers)

    def check_every_axis_varies(self) -> None:
        """Refuse a band whose field would be the same all along an axis of several cells."""
        grid = self._grid
        flat = [a for a in range(grid.dimensions) if grid.cells[a] > 1 and not self._directions[:, a].any()]
        if flat:
            needed = math.ceil(max(map(self._lowest_wavenumber_along, flat)) * (1 - _ROUNDING) * 100) / 100
            raise InputError(
                f"{self._table}.k_max: no wave from {self._k_min:g} to {self._k_max:g} per longest side varies along "
                f"{' or '.join(AXES[axis] for axis in flat)}, so the flow would not either; "
                f"set k_max to {needed:.10g} or more"
            )

    def _lowest_wavenumber_along(self, axis: int) -> float:
        step = self._fundamental[axis]
        if step >= self._k_min:
            return float(step)
        vectors = _wave_numbers([math.ceil(self._k_min / k) for k in self._fundamental]) * self._fundamental
        lengths = np.sqrt((vectors[vectors[:, axis] != 0] ** 2).sum(axis=1))
        return float(lengths[lengths >= self._k_min * (1 - _ROUNDING)].min())

    def shell_weights(self, slope: float) -> np.ndarray:
        """A column of amplitudes that gives an energy spectrum of this slope; a shell's modes share its energy."""
        return self.wavenumbers[:, None] ** (0.5 * (slope - (self._grid.dimensions - 1)))

    def project(self, vectors: np.ndarray, solenoidal_fraction: float) -> np.ndarray:
        """Weigh the parts of unit noise across and along each wavevector, for unit power in all."""
        # A planar flow stays in its plane. In one dimension, only the other two are solenoidal.
        components = 2 if self._grid.dimensions == 2 else 3
        vectors = vectors * (np.arange(3) < components)
        along = self._directions * (vectors * self._directions).sum(axis=1, keepdims=True)
        across = (vectors - along) / np.sqrt(components - 1)
        return np.sqrt(solenoidal_fraction) * across + np.sqrt(1.0 - solenoidal_fraction) * along

    def terms(self, amplitudes: np.ndarray) -> np.ndarray:
        """The real part of the sum, as [x wave, y wave, z wave and kernel axis]. Rows are whole vectors."""
        along_x, along_y, along_z = self.waves.x.shape[1], self.waves.y.shape[1], len(self.waves.z)
        block = np.zeros((along_x, along_y, along_z, 3), complex)
        block[self._block_index] = amplitudes[:, list(storage_order(self._grid))]
        for _ in range(3):
            block = _in_real_waves(block)
        terms = aligned_zeros((along_x, along_y, -(-3 * along_z // WIDTH) * WIDTH))
        terms[..., : 3 * along_z] = block.real.reshape(along_x, along_y, -1)
        return terms

    def field(self, amplitudes: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The real part of the sum, as [the user's component, plane, y, z] in storage shape."""
        terms, out = self.terms(amplitudes), np.empty((3, stop - start, len(self.waves.y), self.waves.z.shape[1]))
        _fill(terms, self.waves, start, scratch_for(terms), out)
        return out if self._grid.dimensions != 2 else out[list(storage_order(self._grid))]
