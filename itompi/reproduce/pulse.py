"""Measurements of the square pulse. Densities are in the gas's units: 1 outside the pulse, 2 in it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from itompi import analysis
from itompi.analysis.deposition import KERNELS, Kernel
from itompi.analysis.significance import Width
from itompi.io.reading import Snapshot, load, load_paths
from itompi.io.reading.run import read_diagnostics, snapshot_files
from itompi.reproduce.cases import PULSE_METHODS, RANDOM_METHODS, dense_cells, sheet_edges

Counts = dict[Kernel, np.ndarray]


@dataclass(frozen=True, eq=False)
class Profiles:
    """The gas, and each method's counts, after one period."""

    gas: np.ndarray
    counts: dict[str, Counts]

    @property
    def x(self) -> np.ndarray:
        return (np.arange(len(self.gas)) + 0.5) / len(self.gas)

    def density(self, method: str, kernel: Kernel) -> np.ndarray:
        counts = self.counts[method][kernel]
        return counts * (self.gas.sum() / counts.sum())

    def error(self, method: str, kernel: Kernel) -> np.ndarray:
        return self.density(method, kernel) / self.gas - 1


@dataclass(frozen=True, eq=False)
class Sheet:
    counts: Counts
    width: Width


@dataclass(frozen=True, eq=False)
class Coefficients:
    velocity: np.ndarray
    diffusivity: np.ndarray
    skewness: np.ndarray


@dataclass(frozen=True, eq=False)
class Pulse:
    godunov: Profiles
    moncen: Profiles
    sheets: dict[str, Sheet]
    coefficients: Coefficients
    paths: dict[str, tuple[np.ndarray, np.ndarray]]
    """Times and unwrapped positions of one tracer of each method."""
    dt: float
    """The first step, which is the same in every run."""

    @property
    def cells(self) -> int:
        return len(self.moncen.gas)

    @property
    def courant(self) -> float:
        return self.dt * self.cells

    @property
    def diffusivity(self) -> float:
        return analysis.upwind_diffusivity(1.0, 1 / self.cells, self.dt)

    def analytic_pulse(self, x: np.ndarray) -> np.ndarray:
        dense = dense_cells(self.cells)
        left, right = dense[0] / self.cells, (dense[-1] + 1) / self.cells
        return 1 + analysis.diffused_top_hat(x, 1.0, self.diffusivity, left=left, right=right, period=1.0)

    def analytic_sheet(self, x: np.ndarray) -> np.ndarray:
        middle = sum(sheet_edges(self.cells)) / 2
        return analysis.green_function(x, 1.0, self.diffusivity, origin=middle, period=1.0)


def measure_pulse(runs: Path) -> Pulse:
    godunov, spread = load(runs / "godunov"), load(runs / "sheet")
    counts, sheets = {}, {}
    for method in PULSE_METHODS:
        last = load(runs / f"pulse-{method if method in RANDOM_METHODS else 'deterministic'}")
        counts[method] = _counts(last, method)
        sheets[method] = Sheet(_counts(spread, method), analysis.width(spread, method))
    recorded = {method: load_paths(runs / "trajectories" / f"paths_{method}.h5") for method in PULSE_METHODS}
    before, after = map(load, snapshot_files(runs / "trajectories")[-2:])
    return Pulse(
        godunov=Profiles(_density(godunov), {name: _counts(godunov, name) for name in godunov.species}),
        moncen=Profiles(_density(last), counts),
        sheets=sheets,
        coefficients=jump_coefficients(_density(before), _density(after), after.time - before.time),
        paths={method: (paths.time, paths.positions[:, 0, 0]) for method, paths in recorded.items()},
        dt=float(read_diagnostics(runs / "godunov" / "diagnostics.csv")["dt"][1]),
    )


def _density(snapshot: Snapshot) -> np.ndarray:
    return snapshot.gas["density"].ravel()


def _counts(snapshot: Snapshot, species: str) -> Counts:
    return {kernel: analysis.deposit_counts(snapshot, species, kernel).ravel() for kernel in KERNELS}


def jump_coefficients(before: np.ndarray, after: np.ndarray, dt: float) -> Coefficients:
    """The paper's u, κ and γ in each cell, from the densities around one step to the right at unit speed.

    Continuity gives every face's flux from the first face's, where the gas is uniform.
    """
    h = 1 / len(before)
    outflow = before[-1] * dt / h - np.cumsum(after - before)
    chance = outflow / before
    variance = chance * (1 - chance)
    return Coefficients(chance * h / dt, variance * h**2 / (2 * dt), (1 - 2 * chance) / np.sqrt(variance))
