"""Dye errors of the mixing runs, and the picture of the dye beside each method."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from itompi import analysis
from itompi.analysis.figures import styled
from itompi.io.reading import load
from itompi.io.reading.run import read_summary
from itompi.reproduce.looks import NAMES
from itompi.reproduce.mixing_cases import DYES, STUDIES

_PICTURED = ("monte-carlo", "ito3", "flux", "flux-ito")


def mixing_numbers(runs: Path) -> dict[str, Any]:
    numbers: dict[str, Any] = {}
    for name, study in STUDIES.items():
        last, counters = load(runs / f"mixing-{name}"), read_summary(runs / f"mixing-{name}/summary.json")["tracers"]
        species: dict[str, Any] = {}
        for key in last.species:
            counts = analysis.deposit_counts(last, key, "cell")
            species[key] = {
                "dye_errors": {dye: analysis.tracer_dye(last, key, dye).error for dye in DYES},
                "chi_squared_per_cell": analysis.chi_squared_per_cell(counts, last.gas["density"]).value,
                "steps_per_move": last.step / max(counters[key]["moves"], 1),
            }
        numbers[name] = {"cells": list(last.cells[: len(study.cells)]), "steps": last.step, "species": species}
    return numbers


@styled
def dye_beside_tracers(runs: Path) -> Figure:
    """The half of the box that was dyed, and the share of each cell's tracers that began there."""
    figure = Figure(figsize=(10.5, 4.7), layout="constrained")
    plots = figure.subplots(2, 1 + len(_PICTURED), subplot_kw={"xticks": [], "yticks": [], "facecolor": "#999999"})
    for row, name in zip(plots, ("shear", "turbulence"), strict=True):
        last = load(runs / f"mixing-{name}")
        carried = {method: analysis.tracer_dye(last, method, "half") for method in _PICTURED}
        images = {"The solver's dye": last.gas["scalar_half"]}
        images |= {f"{NAMES[method]}: error {dye.error:.3f}": dye.value for method, dye in carried.items()}
        for plot, (title, image) in zip(row, images.items(), strict=True):
            middle = np.asarray(image)[:, :, image.shape[2] // 2].T
            shown = plot.imshow(middle, origin="lower", cmap="RdBu_r", vmin=0, vmax=1, interpolation="nearest")
            plot.set_title(title)
        row[0].set_ylabel(STUDIES[name].title + ", a slice" * (last.cells[2] > 1))
    figure.colorbar(shown, ax=plots, label="Share of the gas from the left half", fraction=0.02, pad=0.01)
    return figure
