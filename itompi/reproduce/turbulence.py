"""Measurements of the decaying turbulence."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from itompi.analysis.comparison import CellChiSquared, over_mean
from itompi.analysis.deposition import KERNELS, Kernel, deposit
from itompi.analysis.spectra import Spectrum, power_spectrum, spectral_error
from itompi.analysis.views import View, measure_view, project
from itompi.io.reading import load
from itompi.reproduce.cases import DIAGONAL, FULL_COVARIANCE


@dataclass(frozen=True, eq=False)
class Turbulence:
    """One run's last snapshot."""

    column: np.ndarray
    spectrum: Spectrum
    views: dict[str, dict[Kernel, View]]
    readings: dict[str, dict[str, float]]
    """R²₁:₁ of each species, by reading of its definition."""

    @property
    def cells(self) -> int:
        return len(self.column)

    def chi_squared(self, species: str) -> CellChiSquared:
        measured = self.views[species]["cell"].chi_squared
        assert measured is not None
        return measured

    def power_error(self, species: str, kernel: Kernel) -> np.ndarray:
        return spectral_error(self.views[species][kernel].spectrum, self.spectrum)

    def statistics(self, species: str) -> dict[str, float]:
        cic, cell = (self.views[species][kernel] for kernel in KERNELS)
        return {
            "mean_cic": cic.log_ratio.mean,
            "sigma_cic": cic.log_ratio.sigma,
            "slope_cic": cic.joint.slope,
            "r_squared_cic": cic.joint.r_squared,
            "r_squared_one_to_one_cic": cic.joint.r_squared_one_to_one,
            "sigma_cell": cell.log_ratio.sigma,
            "r_squared_one_to_one_cell": cell.joint.r_squared_one_to_one,
            "chi_squared_per_cell": self.chi_squared(species).value,
            "bias": self.chi_squared(species).bias,
            "smallest_scale_power_cic": float(1 + self.power_error(species, "cic")[-1]),
        }

    def covariance_effect(self, statistic: str) -> dict[str, float]:
        diagonal, full = (
            np.array([self.statistics(name)[statistic] for name in names]) for names in (DIAGONAL, FULL_COVARIANCE)
        )
        return compare_samples(diagonal, full)


def compare_samples(diagonal: np.ndarray, full: np.ndarray) -> dict[str, float]:
    """The two means and, relative to the first: the change, its standard error and one sample's scatter."""
    level = abs(diagonal.mean())
    scatter = np.sqrt((diagonal.var(ddof=1) + full.var(ddof=1)) / 2) / level
    return {
        "diagonal": float(diagonal.mean()),
        "full": float(full.mean()),
        "change": float((full.mean() - diagonal.mean()) / level),
        "standard_error": float(scatter * np.sqrt(1 / len(diagonal) + 1 / len(full))),
        "scatter": float(scatter),
    }


def measure_turbulence(run: Path) -> Turbulence:
    snapshot = load(run)
    gas, views, readings = snapshot.gas["density"], {}, {}
    for name, species in snapshot.species.items():
        views[name] = {kernel: measure_view(snapshot, name, kernel) for kernel in KERNELS}
        readings[name] = one_to_one_readings(deposit(snapshot, name), gas, len(species) / gas.size)
    return Turbulence(project(gas, (0, 1)), power_spectrum(gas), views, readings)


def one_to_one_readings(tracer: np.ndarray, gas: np.ndarray, mean_count: float) -> dict[str, float]:
    """R²₁:₁ in the ways that the paper's words allow. Each departs from the first in one respect."""
    tracer, gas = over_mean(tracer).ravel(), over_mean(gas).ravel()
    one_tracer = 1 / mean_count
    occupied = tracer > 0
    x, y = np.log10(gas), np.log10(np.where(occupied, tracer, 1.0))
    floored = np.log10(np.maximum(tracer, one_tracer))
    return {
        "weighted by gas mass, empty cells left out": _one_to_one(x, y, gas * occupied),
        "weighted by tracer mass": _one_to_one(x, y, tracer),
        "not weighted": _one_to_one(x, y, 1.0 * occupied),
        "cells with less than one tracer left out": _one_to_one(x, y, gas * (tracer >= one_tracer)),
        "cells with less than one tracer given one": _one_to_one(x, floored, gas),
        "over the variance of the gas": _one_to_one(y, x, gas * occupied),
        "densities in place of logarithms": _one_to_one(gas, tracer, gas),
    }


def _one_to_one(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    spread = y - np.average(y, weights=weights)
    return float(1 - np.sum(weights * (y - x) ** 2) / np.sum(weights * spread**2))
