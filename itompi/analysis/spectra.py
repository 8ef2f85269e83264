"""Power spectra of the overdensity, averaged over logarithmic shells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from itompi.analysis.comparison import over_mean
from itompi.errors import InputError
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import is_grid

# An overdensity of 1e-12 in a mode is what round-off leaves in uniform gas.
NO_POWER = 1e-24


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One entry for each shell that holds a mode."""

    wavenumber: np.ndarray
    """The shell's mean kL/2π, with L the longest side of the box."""
    power: np.ndarray
    """The mean |δ_k|². Over all modes |δ_k|² adds up to the variance, so N random tracers give 1/N."""
    modes: np.ndarray


def power_spectrum(
    density: ArrayLike | Snapshot,
    size: Sequence[float] | None = None,
    periodic: Sequence[bool] | None = None,
    shells: int = 24,
) -> Spectrum:
    """The spectrum of δ = ρ/⟨ρ⟩ − 1, up to the Nyquist wavenumber of the finest axis.

    By default cells are cubes and every axis is periodic. An axis that is not gets a Hann window.
    A snapshot gives its gas's density and its box.
    """
    if isinstance(density, Snapshot):
        if not is_grid(density):
            raise InputError(
                f"A power spectrum needs equal Cartesian cells, and {density.path} is refined, stretched or curved. "
                "A refined run can be traced on one level, with --level."
            )
        return power_spectrum(density.gas["density"], density.size, density.periodic, shells)
    overdensity = over_mean(density) - 1
    shape = overdensity.shape
    size = shape if size is None else size
    periodic = [True] * len(shape) if periodic is None else periodic
    if min(len(size), len(periodic)) < len(shape) or not all(side > 0 for side in size):
        raise InputError(f"A field of shape {shape} needs a positive size and a periodic flag for each axis.")
    if shells < 1:
        raise InputError(f"A spectrum needs at least one shell, not {shells}.")
    axes = [axis for axis, cells in enumerate(shape) if cells > 1]
    if not axes:
        return Spectrum(np.empty(0), np.empty(0), np.empty(0, dtype=int))

    longest = max(size[axis] for axis in axes)
    wavenumbers = []
    for axis in axes:
        cells = shape[axis]
        along = [cells if other == axis else 1 for other in range(len(shape))]
        if not periodic[axis]:
            window = np.sin(np.pi * (np.arange(cells) + 0.5) / cells) ** 2
            overdensity *= (window / np.sqrt(np.mean(window**2))).reshape(along)
        frequencies = fft.rfftfreq if axis == axes[-1] else fft.fftfreq
        along[axis] = -1
        wavenumbers.append(frequencies(cells, size[axis] / longest / cells).reshape(along))
    power = np.abs(fft.rfftn(overdensity, axes=axes, norm="forward")) ** 2
    magnitude = np.sqrt(sum(component**2 for component in wavenumbers))

    # The real transform keeps one of each conjugate pair, except at zero and at the Nyquist frequency.
    index = np.arange(wavenumbers[-1].size).reshape(wavenumbers[-1].shape)
    copies = np.broadcast_to(np.where((index == 0) | (2 * index == shape[axes[-1]]), 1.0, 2.0), power.shape)

    nyquist = max(np.abs(component).max() for component in wavenumbers)
    edges = np.geomspace(1 - 1e-9, nyquist * (1 + 1e-9), shells + 1)
    shell = np.searchsorted(edges, magnitude.ravel())
    modes, wavenumber_sum, power_sum = (
        np.bincount(shell, (copies * values).ravel(), shells + 2)[1:-1] for values in (1, magnitude, power)
    )
    filled = modes > 0
    modes = modes[filled]
    return Spectrum(wavenumber_sum[filled] / modes, power_sum[filled] / modes, modes.astype(int))


def spectral_error(tracer: Spectrum, gas: Spectrum) -> np.ndarray:
    """P_tracer/P_gas − 1 in each shell; NaN where the gas has no power."""
    if not np.array_equal(tracer.modes, gas.modes) or not np.allclose(tracer.wavenumber, gas.wavenumber):
        raise InputError("The two spectra have different shells. Measure both on the same grid.")
    return tracer.power / np.where(gas.power > NO_POWER, gas.power, np.nan) - 1
