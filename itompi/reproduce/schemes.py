"""What the cures for hard flows cost in resolution: the Mach-15 run with each scheme, on the same initial field."""

from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.case import Case
from itompi.io.reading import load
from itompi.io.reading.run import snapshot_files
from itompi.reproduce.cases import PAPERS_SCHEME, Size, Table

SCHEMES: dict[str, Table] = {
    "paper": PAPERS_SCHEME,
    "hybrid": PAPERS_SCHEME | {"riemann": "hybrid"},
    "flattened": PAPERS_SCHEME | {"reconstruction": "flattened"},
    "default": {},
    "minmod": {"reconstruction": "minmod"},
}
# The flow is chaotic, so each figure is a mean over this many snapshots, from about one turnover to two.
_SAMPLES, _INTERVAL, _END = 6, 0.0125, 0.125


def scheme_cases(size: Size, directory: Path) -> dict[str, Case]:
    common = {"grid": {"cells": [size.cells] * 3}, "time": {"end": _END}, "output": {"interval": _INTERVAL}}
    return {
        f"scheme-{name}": Case.load(
            common | {"gas": {"gamma": 1.0001, **gas}}, {"output.directory": directory / f"scheme-{name}"}
        )
        for name, gas in SCHEMES.items()
    }


def _measure(path: Path) -> list[float]:
    gas = load(path).gas
    logarithm, cells = np.log(gas["density"]), len(gas["density"])
    wavenumber = np.sqrt(sum(np.ix_(*[np.fft.fftfreq(cells, 1 / cells) ** 2] * 3)))
    power = sum(abs(np.fft.fftn(gas[f"velocity_{axis}"], norm="forward")) ** 2 for axis in "xyz")
    octaves = np.histogram(wavenumber, 2 ** np.arange(int(np.log2(cells))) - 1e-9, weights=power)[0]
    return [logarithm.std(), *np.exp(np.quantile(logarithm, [0.001, 0.999])), *octaves]


def scheme_numbers(runs: Path) -> dict[str, Any]:
    numbers = {}
    for name in SCHEMES:
        snapshots = snapshot_files(runs / f"scheme-{name}")[-_SAMPLES:]
        sigma, thinnest, densest, *power = np.mean([_measure(path) for path in snapshots], axis=0).tolist()
        numbers[name] = {"sigma_log_density": sigma, "thinnest": thinnest, "densest": densest, "velocity_power": power}
    return numbers
