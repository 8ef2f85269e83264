"""Every number of the reproduction as plain values, with the paper's beside ours."""

import itertools
from dataclasses import asdict
from typing import Any

import numpy as np

from itompi import analysis
from itompi.analysis.deposition import KERNELS
from itompi.reproduce.cases import RANDOM_METHODS, TURBULENCE_METHODS, VARIANTS
from itompi.reproduce.pulse import Profiles, Pulse
from itompi.reproduce.turbulence import Turbulence

PAIRS = list(itertools.combinations(RANDOM_METHODS, 2))
COVARIANCE_STATISTICS = (
    *("sigma_cic", "slope_cic", "r_squared_one_to_one_cic", "smallest_scale_power_cic"),
    *("sigma_cell", "chi_squared_per_cell"),
)

# As printed in Moseley, Teyssier & Abel (2026), in the order of PAIRS.
_PAPER_Z = [(1.05e-4, 0.96, 0.338), (5.42e-5, 0.50, 0.620), (-5.06e-5, -0.46, 0.644)]
_PAPER_CHI_SQUARED = {
    "sheet": [(3.30, 2.3e-25), (0.84, 0.88), (3.03, 1.5e-21)],
    "all": [(6.236, 1.12e-96), (1.526, 1.23e-4), (6.707, 1.12e-107)],
}
PAPER_ONE_TO_ONE = {"monte-carlo": 0.93, "ito3": 0.96, "ito2": 0.96, "sgs-ito": 0.90, "classical": 0.66}


def pulse_numbers(pulse: Pulse) -> dict[str, Any]:
    sheets, godunov = pulse.sheets, pulse.godunov
    counts = {"sheet": {name: each.counts for name, each in sheets.items()}, "all": pulse.moncen.counts}
    return {
        "courant_number": pulse.courant,
        "analytic_sheet_width": float(np.sqrt(2 * pulse.diffusivity)),
        "godunov_gas_against_analytic": float(abs(godunov.gas / pulse.analytic_pulse(godunov.x) - 1).max()),
        "godunov": _largest_errors(godunov),
        "moncen": _largest_errors(pulse.moncen),
        "sheet": {
            method: asdict(sheet.width) | {"standard_error": sheet.width.standard_error}
            for method, sheet in sheets.items()
        },
        "z_tests": [
            {
                "pair": [a, b],
                **asdict(analysis.z_test(sheets[a].width, sheets[b].width)),
                "paper": dict(zip(("difference", "z", "p_value"), paper, strict=True)),
            }
            for (a, b), paper in zip(PAIRS, _PAPER_Z, strict=True)
        ],
        "chi_squared_tests": [
            {
                "tracers": which,
                "pair": [a, b],
                **{k: _homogeneity(counts[which][a][k], counts[which][b][k]) for k in KERNELS},
                "paper": dict(zip(("reduced", "p_value"), paper, strict=True)),
            }
            for which, printed in _PAPER_CHI_SQUARED.items()
            for (a, b), paper in zip(PAIRS, printed, strict=True)
        ],
    }


def _largest_errors(profiles: Profiles) -> dict[str, dict[str, float]]:
    return {
        method: {"count": round(counts["cell"].sum())}
        | {f"largest_error_{kernel}": float(abs(profiles.error(method, kernel)).max()) for kernel in KERNELS}
        for method, counts in profiles.counts.items()
    }


def _homogeneity(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    test = analysis.homogeneity_test(first, second)
    return asdict(test) | {"reduced": test.reduced}


def turbulence_numbers(turbulence: Turbulence) -> dict[str, Any]:
    species = TURBULENCE_METHODS
    return {
        "cells": turbulence.cells,
        "species": {name: turbulence.statistics(name) for name in species},
        "one_to_one_readings": {name: turbulence.readings[name] for name in species},
        "paper_one_to_one": PAPER_ONE_TO_ONE,
        "wavenumber": turbulence.spectrum.wavenumber.tolist(),
        "power_error": {
            name: {kernel: turbulence.power_error(name, kernel).tolist() for kernel in KERNELS} for name in species
        },
    }


def variant_numbers(variants: Turbulence) -> dict[str, Any]:
    return {"cells": variants.cells, "species": {name: variants.statistics(name) for name in VARIANTS}}


def covariance_numbers(samples: Turbulence) -> dict[str, Any]:
    effects = {name: samples.covariance_effect(name) for name in COVARIANCE_STATISTICS}
    return {"cells": samples.cells, "statistics": effects}
