"""Vector fields made of a few Fourier modes. Each plane sums them itself, so there is no global FFT."""

import itertools

import numpy as np

from itompi.errors import InputError
from itompi.grid import Grid
from itompi.mesh import in_storage_order, storage_order
from itompi.simd.jit import kernel


@kernel
def _sum_modes(
    cube: np.ndarray, wave_x: np.ndarray, wave_y: np.ndarray, cosine_z: np.ndarray, sine_z: np.ndarray,
    on_plane: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Sum over one wavenumber at a time: x for a plane, y for a row, z for a cell."""
    modes_x, modes_y, modes_z = cube.shape
    for i in range(out.shape[0]):
        for b in range(modes_y):
            for c in range(modes_z):
                on_plane[b, c] = 0.0
                for a in range(modes_x):
                    on_plane[b, c] += cube[a, b, c] * wave_x[i, a]
        for j in range(out.shape[1]):
            row = out[i, j]
            for k in range(len(row)):
                row[k] = 0.0
            for c in range(modes_z):
                on_row = 0j
                for b in range(modes_y):
                    on_row += on_plane[b, c] * wave_y[j, b]
                for k in range(len(row)):
                    row[k] += on_row.real * cosine_z[c, k] - on_row.imag * sine_z[c, k]


class Modes:
    """One of each opposite pair of wavevectors in a band, in waves per longest side of the box."""

    def __init__(self, grid: Grid, k_min: float, k_max: float, table: str) -> None:
        self._grid = grid
        fundamental = max(grid.size) / np.array(grid.size)
        reach = [int(k_max / k) for k in fundamental]
        numbers = np.array([n for n in itertools.product(*(range(-r, r + 1) for r in reach)) if n > (0,) * len(n)])
        numbers = numbers.reshape(-1, grid.dimensions).astype(int)
        lengths = np.sqrt(((numbers * fundamental) ** 2).sum(axis=1))
        in_band = (lengths >= k_min * (1 - 1e-12)) & (lengths <= k_max * (1 + 1e-12))
        if not in_band.any():
            raise InputError(f"{table}.k_min and k_max: no wave that fits the box is between {k_min} and {k_max}")
        absent = ((0, 0), (0, 3 - grid.dimensions))
        self.wavenumbers = lengths[in_band]
        self._directions = np.pad(numbers[in_band] * fundamental, absent) / self.wavenumbers[:, None]
        self._cube_index = tuple(np.pad(numbers[in_band] + reach, absent).T[list(storage_order(grid))])
        self._waves = [
            np.exp(2j * np.pi * np.outer((np.arange(n) + 0.5) / n, np.arange(-r, r + 1)))
            for n, r in zip(in_storage_order(grid, grid.cells, 1), in_storage_order(grid, reach, 0), strict=True)
        ]

    def __len__(self) -> int:
        return len(self.wavenumbers)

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

    def field(self, amplitudes: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The real part of the sum, as [the user's component, plane, y, z] in storage shape."""
        wave_x, wave_y, wave_z = self._waves
        out = np.empty((3, stop - start, len(wave_y), len(wave_z)))
        cube = np.zeros([wave.shape[1] for wave in self._waves], complex)
        cosine, sine = wave_z.real.T.copy(), wave_z.imag.T.copy()
        for component in range(3):
            cube[self._cube_index] = amplitudes[:, component]
            _sum_modes(cube, wave_x[start:stop], wave_y, cosine, sine, np.empty_like(cube[0]), out[component])
        return out
