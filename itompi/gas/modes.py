"""Vector fields made of a few Fourier modes. Each plane sums them itself, so there is no global FFT.

A field is a table of *terms*, the factors of products of real waves along x, y and z. Summing over
one axis at a time leaves the terms of a plane, then those of a row, and then the values of its cells.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from itompi.errors import InputError
from itompi.gas.tile import WIDTH, vectors
from itompi.grid import AXES, Grid
from itompi.mesh import in_storage_order, storage_order
from itompi.simd.arrays import Array, Pointer
from itompi.simd.control import Variable, loop
from itompi.simd.entry import vector_kernel
from itompi.simd.memory import aligned_zeros
from itompi.simd.values import Scalar, Vector

_ROUNDING = 1e-12
# Wavevectors in the block around a band: what k_max = 32 needs in a cube.
_MOST_WAVEVECTORS = 65**3


class Waves(NamedTuple):
    """The constant, the cosines and the sines along each kernel axis."""

    x: Any  # [cell, wave]
    y: Any  # [cell, wave]
    z: Any  # [wave, cell]


def _sum_axis(terms: Array, waves: Array, cell: Scalar, out: Pointer) -> None:
    """Over the first axis of the terms, with the waves of one cell."""
    size, factors = math.prod(terms.shape[1:]), waves.part(cell).flat()
    for at in vectors(size):
        total = Variable(terms.flat(WIDTH)[at])
        for wave in loop(1, waves.shape[1]):
            total.value += terms.part(wave).flat(WIDTH)[at] * factors[wave]
        (out + at).store(total.value)


def field_in_plane(
    terms: Array, waves: Waves, scratch: Array, plane: Scalar
) -> Iterator[tuple[Scalar, Scalar, list[Vector]]]:
    """Loop over the vectors in a plane of the whole grid: their y, their z and the field along the kernels' axes."""
    of_plane, of_row = Array(scratch.data, terms.shape[1:]), scratch.part(terms.shape[1])
    _sum_axis(terms, waves.x, plane, of_plane.data)
    for y in loop(0, waves.y.shape[0]):
        _sum_axis(of_plane, waves.y, y, of_row.data)
        for z in vectors(waves.z.shape[1]):
            field = [Variable(0.0, WIDTH) for _ in range(3)]
            for wave in loop(0, waves.z.shape[0]):
                for axis, part in enumerate(field):
                    part.value += waves.z.part(wave).flat(WIDTH)[z] * of_row.flat()[3 * wave + axis]
            yield y, z, [part.value for part in field]


def scratch_for(terms: np.ndarray) -> np.ndarray:
    """Room for the terms of a plane, and then for those of a row."""
    return aligned_zeros((terms.shape[1] + 1, terms.shape[2]))


@vector_kernel
def _fill(terms: Array, waves: Waves, start: Scalar, scratch: Array, out: Array) -> None:
    for plane in loop(0, out.shape[1]):
        for y, z, field in field_in_plane(terms, waves, scratch, start + plane):
            for axis, part in enumerate(field):
                (out.part(axis).part(plane).part(y).data + z).store(part, count=out.shape[3] - z)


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
        waves = _wave_numbers([math.ceil(self._k_min / k) for k in self._fundamental]) * self._fundamental
        lengths = np.sqrt((waves[waves[:, axis] != 0] ** 2).sum(axis=1))
        return float(lengths[lengths >= self._k_min * (1 - _ROUNDING)].min())

    def shell_weights(self, slope: float) -> np.ndarray:
        """A column of amplitudes that gives an energy spectrum of this slope; a shell's modes share its energy."""
        return self.wavenumbers[:, None] ** (0.5 * (slope - (self._grid.dimensions - 1)))

    def project(self, noise: np.ndarray, solenoidal_fraction: float) -> np.ndarray:
        """Weigh the parts of unit noise across and along each wavevector, for unit power in all."""
        # A planar flow stays in its plane. In one dimension, only the other two are solenoidal.
        components = 2 if self._grid.dimensions == 2 else 3
        noise = noise * (np.arange(3) < components)
        along = self._directions * (noise * self._directions).sum(axis=1, keepdims=True)
        across = (noise - along) / np.sqrt(components - 1)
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
