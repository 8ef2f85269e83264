"""The runs behind the paper's figures, at each size."""

from pathlib import Path
from typing import Any, NamedTuple

from itompi.case.case import Case

Table = dict[str, Any]


class Size(NamedTuple):
    per_slice: int  # tracers in a cell outside the pulse
    sheet: int  # tracers in the sheet
    cells: int  # along each side of the turbulent box
    study_cells: int  # the same, for the studies that have many species
    pulse_cells: int = 128


SIZES = {
    "full": Size(16 * 128**2, 32 * 128**2, 64, 64),
    "quick": Size(4096, 32 * 64**2, 32, 16),
    "tiny": Size(256, 2048, 12, 8, 32),
}

PAPERS_SCHEME = {"reconstruction": "moncen", "riemann": "hllc", "dual_energy": False}
# The paper's cube has u·dt/h = 0.8/(1 + 3c) with c = 1. A line has cfl/(1 + c), so this gives the same 0.2.
PULSE_CFL = 0.4
# Flux tracers keep their even seeding, so this many are less noisy than the paper's number of random ones.
FLUX_PER_SLICE = 16_384
RANDOM_METHODS = ("monte-carlo", "ito2", "ito3")
PULSE_METHODS = ("classical", *RANDOM_METHODS, "flux")
TURBULENCE_METHODS = ("monte-carlo", "ito3", "ito2", "sgs-ito", "classical", "flux")

VARIANTS: dict[str, Table] = {
    "classical-euler": {"method": "classical"},
    "classical-midpoint": {"method": "classical", "integrator": "midpoint"},
    "classical-weighted": {"method": "classical", "mass_weighted": True},
    "classical-midpoint-weighted": {"method": "classical", "integrator": "midpoint", "mass_weighted": True},
    "sgs-ito-euler": {"method": "sgs-ito"},
    "sgs-ito-midpoint-weighted": {"method": "sgs-ito", "integrator": "midpoint", "mass_weighted": True},
    "drift-only": {"method": "ito2", "drift_only": True},
}
# A species' name chooses its random stream, so these are independent samples in one and the same gas.
DIAGONAL = tuple(f"diagonal-{number}" for number in range(1, 5))
FULL_COVARIANCE = tuple(f"full-{number}" for number in range(1, 5))


def _pulse(size: Size, reconstruction: str, tracers: dict[str, Table]) -> Table:
    return {
        "grid": {"cells": [size.pulse_cells]},
        "gas": {"gamma": 1.0001, **PAPERS_SCHEME, "reconstruction": reconstruction, "cfl": PULSE_CFL},
        "initial": {"problem": "square-pulse"},
        "time": {"end": 1.0},
        "tracers": tracers,
    }


def dense_cells(cells: int) -> list[int]:
    return [i for i in range(cells) if 1 / 3 < (i + 0.5) / cells < 2 / 3]


def _filling(size: Size, *methods: str) -> dict[str, Table]:
    """Species that follow all the gas of the pulse test."""
    count = size.per_slice * (size.pulse_cells + len(dense_cells(size.pulse_cells)))
    return {method: {"method": method, "count": count} for method in methods}


def sheet_edges(cells: int) -> tuple[float, float]:
    """The paper's sheet is the cell just below the middle."""
    return (cells // 2 - 1) / cells, cells // 2 / cells


def _sheets(size: Size, **options: Any) -> dict[str, Table]:
    """Tracers do not interact, so a sheet seeded alone spreads as it would among all the others."""
    low, high = sheet_edges(size.pulse_cells)
    region = {"shape": "box", "low": [low], "high": [high]}
    return {method: {"method": method, "count": size.sheet, "region": region} | options for method in PULSE_METHODS}


def _turbulence(cells: int, tracers: dict[str, Table]) -> Table:
    return {
        "grid": {"cells": [cells] * 3},
        "gas": {"gamma": 1.0001, **PAPERS_SCHEME},
        "initial": {"problem": "turbulence", "mach": 15.0},
        "time": {"end": 0.2},
        "tracers": {name: {**species, "per_cell": 16} for name, species in tracers.items()},
    }


def paper_cases(size: Size, directory: Path) -> dict[str, Case]:
    """Every run by name. Tracers never act on the gas, so a test is split into runs that need less memory."""
    samples: dict[str, Table] = {name: {"method": "ito3"} for name in DIAGONAL}
    samples |= {name: {"method": "ito3", "covariance": "full"} for name in FULL_COVARIANCE}
    # Two snapshots one step apart give that step's mass fluxes.
    last_step = 0.9999 * PULSE_CFL / 2 / size.pulse_cells
    loners = _sheets(size, count=1, paths={"count": 1})
    fewer = size._replace(per_slice=min(size.per_slice, FLUX_PER_SLICE))
    tables = {
        "trajectories": _pulse(size, "moncen", loners) | {"output": {"interval": 1.0 - last_step}},
        "sheet": _pulse(size, "moncen", _sheets(size)),
        "godunov": _pulse(size, "constant", _filling(size, "classical", "constant")),
        "pulse-deterministic": _pulse(size, "moncen", _filling(size, "classical") | _filling(fewer, "flux")),
        **{f"pulse-{method}": _pulse(size, "moncen", _filling(size, method)) for method in RANDOM_METHODS},
        "turbulence": _turbulence(size.cells, {name: {"method": name} for name in TURBULENCE_METHODS}),
        "turbulence-variants": _turbulence(size.study_cells, VARIANTS),
        "turbulence-covariance": _turbulence(size.study_cells, samples),
    }
    return {name: Case.load(table, {"output.directory": directory / name}) for name, table in tables.items()}
