"""The runs that hold each method's mixing against the solver's own dye. They are ours, not the paper's."""

from pathlib import Path
from typing import NamedTuple

from itompi.case.case import Case
from itompi.reproduce.cases import PAPERS_SCHEME, Table

SPECIES: dict[str, Table] = {
    "monte-carlo": {"method": "monte-carlo"},
    "ito3": {"method": "ito3"},
    "flux": {"method": "flux"},
    "flux-ito": {"method": "flux-ito"},
    **{f"every-{every}": {"method": "flux-ito", "every": every} for every in (4, 20, "auto")},
}
_CHECKED = ("ito3", "flux-ito", "every-auto")
_PER_CELL = 24
DYES = ("half", "sheet", "sphere")
# What a size divides the cells and the steps by.
_COARSENING = {"full": 1, "quick": 1, "tiny": 5}


class Study(NamedTuple):
    title: str
    cells: tuple[int, ...]
    steps: int
    tables: Table
    is_fitted: bool = False  # the constants of `mixing = "solver"` were chosen on this flow


_MACH_15 = {"gas": {"gamma": 1.0001, **PAPERS_SCHEME}, "initial": {"problem": "turbulence", "mach": 15.0}}
_SHEAR = {"gas": {"gamma": 1.4, **PAPERS_SCHEME}, "initial": {"problem": "kelvin-helmholtz"}}
_DRIVEN = {"gas": {"eos": "isothermal"}, "initial": {"problem": "uniform"}, "driving": {"mach": 0.5}}
STUDIES = {
    "turbulence": Study("Mach-15 turbulence", (32, 32, 32), 120, _MACH_15, is_fitted=True),
    "shear": Study("Kelvin-Helmholtz", (64, 64), 670, _SHEAR, is_fitted=True),
    "coarser-turbulence": Study("Mach-15 turbulence", (20, 20, 20), 75, _MACH_15),
    "coarser-shear": Study("Kelvin-Helmholtz", (40, 40), 420, _SHEAR),
    "default-scheme": Study(
        "Mach-15 turbulence, default scheme", (24, 24, 24), 90, _MACH_15 | {"gas": {"gamma": 1.0001}}
    ),
    "subsonic": Study("Driven turbulence at Mach 0.5", (16, 16, 16), 270, _DRIVEN),
    "blast": Study("Sedov blast", (64, 64), 150, {"gas": {"gamma": 1.4}, "initial": {"problem": "sedov"}}),
    "advection": Study("Uniform flow", (48, 48), 240, {"initial": {"problem": "uniform", "velocity": [1.0, 0.5]}}),
}


def dye_tables(dimensions: int) -> Table:
    half = {"shape": "sheet", "axis": "x", "position": 0.25, "thickness": 0.5}
    sheet = {"shape": "sheet", "axis": "y", "position": 0.3125, "thickness": 0.125}
    sphere = {"shape": "sphere", "center": [0.5] * dimensions, "radius": 0.25}
    return {name: {"region": region} for name, region in zip(DYES, (half, sheet, sphere), strict=True)}


def mixing_cases(size: str, directory: Path) -> dict[str, Case]:
    cases = {}
    for name, study in STUDIES.items():
        tables = study.tables | {
            "grid": {"cells": [max(count // _COARSENING[size], 8) for count in study.cells]},
            "scalars": dye_tables(len(study.cells)),
            "time": {"end": 1000.0, "max_steps": study.steps // _COARSENING[size]},
            "tracers": {s: SPECIES[s] | {"per_cell": _PER_CELL} for s in (SPECIES if study.is_fitted else _CHECKED)},
        }
        cases[f"mixing-{name}"] = Case.load(tables, {"output.directory": directory / f"mixing-{name}"})
    return cases
