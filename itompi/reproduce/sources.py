"""Sinks and injections against exact solutions and a published fit. Each run gives one ratio, which should be 1."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from itompi.case.case import Case
from itompi.io.reading import Snapshot, load
from itompi.io.reading.run import read_diagnostics
from itompi.io.reading.sinks import read_sinks
from itompi.reproduce import accretion_flows as flows
from itompi.reproduce.cases import Table

_GASES = {"isothermal": 1.0, "diatomic": 1.4, "monatomic": 5 / 3}
_CELLS = {"tiny": 12, "quick": 48, "full": 64}
# For γ = 5/3: Sedov's R over (Et²/ρ)^⅕, and the outer shock of Weaver et al. (1977) over (Lt³/ρ)^⅕.
_SEDOV, _WEAVER = 1.152, 0.88
_KM_PER_S = 1.02271  # in pc/Myr


class Study(NamedTuple):
    title: str
    tables: Table
    ratio: Callable[[Path], float]


def _around_origin(cells: int, side: float, shift: float = 0.0) -> Table:
    return {"cells": [cells] * 3, "size": [side] * 3, "origin": [-side * (0.5 + shift / cells)] * 3}


def _from_flows(name: str) -> Table:
    return {"path": flows.__file__, "name": name}


def _late_rate(run: Path, expected: float) -> float:
    """The sinks' gain over the last third of the run."""
    columns = read_diagnostics(run / "diagnostics.csv")
    time, held = columns["time"], -columns["mass_sinks"]
    return float((held[-1] - np.interp(2 / 3 * time[-1], time, held)) / (time[-1] / 3) / expected)


def bondi(cells: int, gas: str, radius_in_cells: float) -> Study:
    """GM/c² is the given radius. The run ends before sound from the box's faces arrives."""
    gamma, side = _GASES[gas], cells / radius_in_cells
    tables = {
        "grid": _around_origin(cells, side, shift=0.3),
        "gas": {"eos": "isothermal"} if gamma == 1.0 else {"gamma": gamma},
        "initial": {"problem": "function", **_from_flows(f"bondi_{gas}")},
        "gravity": {"self": True},
        "sinks": {"initial": [{"mass": 1.0, "position": [0, 0, 0]}]},
        "time": {"end": side / 4},
    }
    title = f"Bondi's rate, γ = {gamma:.3g}, GM/c² of {radius_in_cells:g} cells"
    return Study(title, tables, partial(_late_rate, expected=4 * math.pi * flows.BONDI_FACTORS[gamma] * flows.THIN))


def shu(cells: int, overdensity: float) -> Study:
    """The sink forms by itself. The run ends before the sphere's edge is felt."""
    tables = {
        "grid": _around_origin(cells, 1.0),
        "gas": {"eos": "isothermal", "sound_speed": overdensity**-0.5},
        "initial": {"problem": "function", **_from_flows("singular_sphere")},
        "gravity": {"self": True, "potential": _from_flows("pull_of_mean_density")},
        "sinks": {},
        "time": {"end": 0.33},
    }
    return Study(
        f"Shu's rate, A = {overdensity:g}",
        tables,
        lambda run: _late_rate(run, flows.shu_factor(overdensity) / overdensity**1.5),
    )


def binary(cells: int, apart: float, orbits: int) -> Study:
    """Masses of 3 to 1, so many cells apart on a tilted circle, in gas that is too thin to matter."""
    along, across = np.array([2, 2, 1]) / 3, np.array([-2, 1, 2]) / 3
    # The periodic box takes away the pull of the mean density.
    speed = math.sqrt((1.0 - 4 / 3 * math.pi * (apart / cells) ** 3) / apart)
    stars = [
        {"mass": mass, "position": (arm * apart * along).tolist(), "velocity": (arm * speed * across).tolist()}
        for mass, arm in ((0.75, 0.25), (0.25, -0.75))
    ]
    period = 2 * math.pi * apart / speed
    tables = {
        "grid": _around_origin(cells, cells),
        "gas": {"eos": "isothermal"},
        "initial": {"problem": "uniform", "density": 1e-12},
        "gravity": {"self": True},
        "sinks": {"initial": stars},
        "time": {"end": orbits * period},
        "output": {"interval": orbits * period / 7},
    }
    return Study(f"A binary's worst separation in {orbits} orbits", tables, partial(_worst_separation, apart=apart))


def _worst_separation(run: Path, apart: float) -> float:
    sinks = read_sinks(run)
    assert sinks is not None
    ratios = np.sqrt(sum(np.diff(sinks.table[axis].reshape(-1, 2))[:, 0] ** 2 for axis in "xyz")) / apart
    return float(ratios[abs(ratios - 1.0).argmax()])


def _in_an_octant(cells: int, side: float, radius: float, injection: Table) -> Table:
    """Three walls mirror it. The amounts are an eighth of the whole sphere's."""
    return {
        "grid": {"cells": [cells] * 3, "size": [side] * 3, "boundaries": [["reflecting", "diode"]] * 3},
        "injections": {"star": {"region": {"shape": "sphere", "center": [0, 0, 0], "radius": radius}, **injection}},
    }


def _centres(snapshot: Snapshot) -> tuple[list[np.ndarray], np.ndarray]:
    axes = list(np.ix_(*((np.arange(n) + 0.5) * h for n, h in zip(snapshot.cells, snapshot.grid.spacing, strict=True))))
    return axes, np.sqrt(sum(x * x for x in axes))


def _shock_radius(run: Path, expected: float) -> float:
    """Where the density, as a mean over shells, has fallen halfway from its peak to the 1 outside."""
    last = load(run)
    radius = _centres(last)[1].ravel()
    shells = np.unique((2.0 * radius / last.grid.spacing[0]).astype(int), return_inverse=True)[1]
    radii, density = (np.bincount(shells, f) / np.bincount(shells) for f in (radius, last.gas["density"].ravel()))
    half = 0.5 * (density.max() + 1.0)
    inner = np.flatnonzero(density > half)[-1]
    return float(np.interp(half, density[[inner + 1, inner]], radii[[inner + 1, inner]]) / expected)


def sedov(cells: int) -> Study:
    age, cold = (0.8 / _SEDOV) ** 2.5, {"problem": "uniform", "pressure": 1e-6}
    tables = _in_an_octant(cells, 1.0, 3.0 / cells, {"times": [0.3], "energy": 1 / 8, "mass": 1e-4})
    tables |= {"initial": cold, "time": {"end": 0.3 + age}}
    return Study("Sedov's radius", tables, partial(_shock_radius, expected=0.8))


def bubble(cells: int) -> Study:
    age, cold = (0.8 / _WEAVER) ** (5 / 3), {"problem": "uniform", "pressure": 1e-6}
    # The wind leaves at 14, and the shock ends at a speed of 0.56.
    tables = _in_an_octant(cells, 1.0, 3.0 / cells, {"start": 0.3, "energy": 1 / 8, "mass": 0.01 / 8})
    tables |= {"initial": cold, "time": {"end": 0.3 + age}}
    return Study("The radius of a wind's bubble", tables, partial(_shock_radius, expected=0.8))


def remnant(cells: int, hydrogen: float, time: float = 0.25) -> Study:
    """10⁵¹ erg at `time`, in so many hydrogen atoms a cm³. It ends at about eight times the age at which it cools."""
    side = 55.0 * hydrogen**-0.42
    explosion = {"times": [time], "energy": "1.25e50 erg", "mass": "1.25 Msun"}
    gas = {"density": f"{1.4 * hydrogen} mp/cm**3", "pressure": f"{3e-13 * hydrogen} dyn/cm**2"}
    tables = _in_an_octant(cells, side, 3.0 * side / cells, explosion) | {
        "units": {"length": "pc", "time": "Myr", "mass": "Msun", "mean_molecular_weight": 0.6},
        "initial": {"problem": "uniform", **gas},
        "cooling": {"curve": "solar", "convention": "nH-nH", "hydrogen_fraction": 1 / 1.4},
        "time": {"end": time + 0.35 * hydrogen**-0.55},
    }
    fit = 2.8e5 * hydrogen**-0.17 * _KM_PER_S  # Kim & Ostriker (2015), equation 34
    return Study(f"A cooling remnant's momentum, {hydrogen:g} cm⁻³", tables, partial(_momentum, expected=fit))


def _momentum(run: Path, expected: float) -> float:
    last = load(run)
    axes, radius = _centres(last)
    outward = sum(last.gas[f"velocity_{name}"] * x for name, x in zip("xyz", axes, strict=True)) / radius
    return float(8.0 * (last.gas["density"] * outward).sum() * last.grid.cell_volume / expected)


def _studies(size: str) -> dict[str, Study]:
    cells = _CELLS[size]
    if size == "tiny":
        return {"sedov": sedov(cells)}
    return {
        **{f"bondi-{gas}-{radius:g}": bondi(cells, gas, radius) for gas in _GASES for radius in (0.3, 2.5, 8.0)},
        **{f"shu-{overdensity}": shu(3 * cells // 2, overdensity) for overdensity in (3, 4, 10)},
        "binary": binary(32, 8.0, 10),
        "sedov": sedov(cells),
        "bubble": bubble(cells),
        **{f"remnant-{hydrogen:g}": remnant(cells, hydrogen) for hydrogen in (0.1, 1.0, 10.0, 100.0)},
    }


def source_cases(size: str, directory: Path) -> dict[str, Case]:
    return {
        f"source-{name}": Case.load(study.tables, {"output.directory": directory / f"source-{name}"})
        for name, study in _studies(size).items()
    }


def source_numbers(size: str, runs: Path) -> dict[str, Any]:
    return {
        name: {
            "title": study.title,
            "cells": study.tables["grid"]["cells"][0],
            "ratio": study.ratio(runs / f"source-{name}"),
        }
        for name, study in _studies(size).items()
    }
