"""How closely a deposited tracer density follows the gas density.

Each function divides both fields by their means first, so units and tracer masses drop out.
A statistic that is undefined, such as a slope in uniform gas, is NaN.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # its slow `stats` loads on first use
from numpy.typing import ArrayLike

from itompi.analysis.axes import axis_index
from itompi.analysis.deposition import effective_count
from itompi.errors import InputError
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import cells_of

# A spread of log₁₀ density below this is round-off.
_UNIFORM = 1e-9
# The least range of a histogram, in dex, so that a uniform field still has bins.
_LEAST_SPAN = 0.02


@dataclass(frozen=True, eq=False)
class JointHistogram:
    """Cells by log₁₀ gas density (first index) and log₁₀ tracer density, with a gas-mass-weighted fit."""

    gas_edges: np.ndarray
    tracer_edges: np.ndarray
    mass_fraction: np.ndarray
    """The share of the gas mass in each bin. Cells without a tracer are in none."""
    slope: float
    intercept: float
    r_squared: float
    r_squared_one_to_one: float


@dataclass(frozen=True, eq=False)
class LogRatio:
    """The distribution of log₁₀(tracer/gas) over the cells that hold some tracer."""

    edges: np.ndarray
    pdf: np.ndarray
    mean: float
    sigma: float
    empty_fraction: float
    """The share of the cells that were left out."""


@dataclass(frozen=True)
class CellChiSquared:
    """The mean over cells of (N − λ)²/λ. Poisson noise alone gives 1 ± `standard_error`."""

    value: float
    standard_error: float
    mean_count: float

    @property
    def bias(self) -> float:
        """The r.m.s. relative error of the density that noise does not explain."""
        return math.sqrt(max(self.value - 1, 0) / self.mean_count)


def over_mean(density: ArrayLike, what: str = "density") -> np.ndarray:
    field = np.asarray(density, dtype=float)
    if field.size == 0 or not np.isfinite(field).all() or field.min() < 0:
        raise InputError(f"The {what} must be an array of finite values, none of them negative.")
    mean = field.mean()
    if mean == 0:
        raise InputError(f"The {what} is zero everywhere, so it cannot be divided by its mean.")
    return field / mean


def column_density(density: ArrayLike, axis: int | str = "z") -> np.ndarray:
    """An [x, y, z] field summed along an axis, over its mean. The other two axes keep their order."""
    field = over_mean(density)
    if field.ndim != 3:
        raise InputError(f"A column density needs a field indexed [x, y, z], not of shape {field.shape}.")
    return field.mean(axis=axis_index(axis))


def column_ratio(tracer: ArrayLike, gas: ArrayLike, axis: int | str = "z") -> np.ndarray:
    """The tracers' column density over the gas's: 1 where they agree."""
    tracer, gas = _relative_pair(tracer, gas)
    return column_density(tracer, axis) / column_density(gas, axis)


def joint_histogram(tracer: ArrayLike, gas: ArrayLike, bins: int = 80) -> JointHistogram:
    """Bin the cells by the density of gas and of tracers, each over its mean, and fit one to the other."""
    tracer, gas = _relative_pair(tracer, gas)
    occupied = tracer > 0
    weights = gas[occupied]
    x, y = np.log10(weights), np.log10(tracer[occupied])
    mass, gas_edges, tracer_edges = np.histogram2d(x, y, bins, (histogram_span(x), histogram_span(y)), weights=weights)

    x_mean, y_mean = np.average(x, weights=weights), np.average(y, weights=weights)
    x_variance = np.average((x - x_mean) ** 2, weights=weights)
    y_variance = np.average((y - y_mean) ** 2, weights=weights)
    covariance = np.average((x - x_mean) * (y - y_mean), weights=weights)
    slope = r_squared = one_to_one = math.nan
    if x_variance > _UNIFORM**2:
        slope = float(covariance / x_variance)
        if y_variance > _UNIFORM**2:
            r_squared = float(slope * covariance / y_variance)
            one_to_one = float(1 - np.average((y - x) ** 2, weights=weights) / y_variance)
    intercept = float(y_mean - slope * x_mean)
    return JointHistogram(gas_edges, tracer_edges, mass / gas.size, slope, intercept, r_squared, one_to_one)


def poisson_envelope(gas: ArrayLike, mean_count: float, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """The range of tracer density that holds at least this share of cells, given Poisson noise alone.

    `gas` and the two bounds are densities over their means; `mean_count` is in tracers per cell.
    """
    if not 0 < confidence < 1:
        raise InputError(f"The confidence must lie between 0 and 1, not {confidence}.")
    if not mean_count > 0:
        raise InputError(f"The mean count must be positive, not {mean_count}.")
    lower, upper = scipy.stats.poisson.interval(confidence, mean_count * np.asarray(gas, dtype=float))
    return lower / mean_count, upper / mean_count


def log_ratio_pdf(tracer: ArrayLike, gas: ArrayLike, bins: int | None = None) -> LogRatio:
    """By default the number of bins is twice the cube root of the number of cells."""
    tracer, gas = _relative_pair(tracer, gas)
    occupied = tracer > 0
    ratio = np.log10(tracer[occupied] / gas[occupied])
    bins = math.ceil(2 * len(ratio) ** (1 / 3)) if bins is None else bins
    pdf, edges = np.histogram(ratio, bins, histogram_span(ratio), density=True)
    return LogRatio(edges, pdf, float(ratio.mean()), float(ratio.std()), float(1 - occupied.mean()))


def chi_squared_per_cell(counts: ArrayLike | Snapshot, gas: ArrayLike | str) -> CellChiSquared:
    """Compare the number of tracers in each cell with the number that its gas mass calls for.

    Give a snapshot and a species, to count on the code's own cells; or the counts and the cells' masses, for which
    the density serves where cells are equal.
    """
    if isinstance(counts, Snapshot) != isinstance(gas, str):
        raise InputError("χ² needs a snapshot and the name of a species, or arrays of counts and of masses.")
    if isinstance(counts, Snapshot):
        cells, species = cells_of(counts), str(gas)
        shares = over_mean(cells.gathered(species, by_mass=True), f"density of {species!r}")
        counts, gas = shares * (effective_count(counts, species) / cells.size), cells.masses
    tracer, gas = _relative_pair(counts, gas)
    mean_count = float(np.mean(np.asarray(counts)))
    value = mean_count * np.mean((tracer - gas) ** 2 / gas)
    # For a Poisson count, (N − λ)²/λ has variance 2 + 1/λ.
    variance = (2 + np.mean(1 / gas) / mean_count) / gas.size
    return CellChiSquared(float(value), math.sqrt(variance), mean_count)


def _relative_pair(tracer: ArrayLike, gas: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    tracer, gas = over_mean(tracer, "tracer density"), over_mean(gas, "gas density")
    if tracer.shape != gas.shape:
        raise InputError(f"The tracer density has shape {tracer.shape}, but the gas has {gas.shape}.")
    if gas.min() == 0:
        raise InputError("The gas density must be positive in every cell.")
    return tracer, gas


def histogram_span(values: np.ndarray) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    margin = max(0.0, _LEAST_SPAN - (high - low)) / 2
    return low - margin, high + margin
