"""Everything the figures need of one species under one kernel, reduced so that no grid is kept."""

from dataclasses import dataclass

import numpy as np

from itompi.analysis.comparison import (
    CellChiSquared,
    JointHistogram,
    LogRatio,
    chi_squared_per_cell,
    joint_histogram,
    log_ratio_pdf,
    over_mean,
)
from itompi.analysis.deposition import Kernel, deposit, effective_count
from itompi.analysis.spectra import Spectrum, power_spectrum
from itompi.grid import AXES
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import is_grid


@dataclass(frozen=True, eq=False)
class View:
    column: np.ndarray
    """The density over its mean, averaged along the axes that are not kept."""
    joint: JointHistogram
    log_ratio: LogRatio
    spectrum: Spectrum
    mean_count: float
    """Tracers per cell; with unequal masses, the number of equal ones that would be as noisy."""
    chi_squared: CellChiSquared | None
    """Only for the "cell" kernel: smoothed counts are not Poisson."""


def measure_view(snapshot: Snapshot, species: str, kernel: Kernel, kept_axes: tuple[int, ...] = (0, 1)) -> View:
    gas = snapshot.gas["density"]
    tracer = over_mean(deposit(snapshot, species, kernel), f"density of {species!r}")
    mean_count = effective_count(snapshot, species) / tracer.size
    return View(
        column=project(tracer, kept_axes),
        joint=joint_histogram(tracer, gas),
        log_ratio=log_ratio_pdf(tracer, gas),
        spectrum=power_spectrum(tracer, snapshot.size, snapshot.periodic),
        mean_count=mean_count,
        chi_squared=chi_squared_per_cell(tracer * mean_count, gas) if kernel == "cell" else None,
    )


def project(density: np.ndarray, kept_axes: tuple[int, ...]) -> np.ndarray:
    return over_mean(density).mean(axis=tuple(axis for axis in range(len(AXES)) if axis not in kept_axes))


def telling_axes(snapshot: Snapshot) -> tuple[int, ...]:
    """The axes of a picture that shows the gas's structure: one if it is planar, else two."""
    if snapshot.dimensionality == 1:
        return (0,)
    if not is_grid(snapshot):
        return (0, 1)
    gas = over_mean(snapshot.gas["density"])
    variance = gas.var()
    if variance < 1e-18:
        return (0, 1)
    for axis in range(snapshot.dimensionality):
        if project(gas, (axis,)).var() > 0.9999 * variance:
            return (axis,)
    if snapshot.dimensionality == 2:
        return (0, 1)
    # Look along z, unless that hides most of what another direction shows.
    contrast = {kept: project(gas, kept).var() for kept in ((0, 1), (0, 2), (1, 2))}
    best = max(contrast, key=contrast.__getitem__)
    return best if contrast[best] > 4 * contrast[0, 1] else (0, 1)
