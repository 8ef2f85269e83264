"""The error of a trace against the spacing of snapshots, and against the error that it expected."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from itompi.analysis.figures import Style, styled
from itompi.reproduce.spacing import FLOWS

_STYLES = {
    "velocities": Style("Interpolated velocities", "#666666", "s", (4.0, 1.5)),
    "blend": Style("blend", "#0072B2", "o"),
    "flight": Style("flight", "#E69F00", "^"),
    "auto": Style("auto", "#882255", "h"),
}
_ERRORS, _CELLS = (0.02, 0.05, 0.1, 0.2, 0.5), (1, 2, 5, 10, 20, 50)


def _column(points: list[dict[str, Any]], key: str) -> np.ndarray:
    return np.array([point[key] for point in points], float)


def _in_logarithms(plot: Axes, ticks: tuple[float, ...], label: str) -> None:
    plot.set(xscale="log", yscale="log", xlabel=label)
    plot.minorticks_off()
    plot.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    plot.set_yticks(_ERRORS, [f"{tick:g}" for tick in _ERRORS])
    plot.set(xlim=(0.6 * ticks[0], 1.3 * ticks[-1]), ylim=(0.6 * _ERRORS[0], 1.5 * _ERRORS[-1]))


@styled
def error_against_spacing(numbers: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(9.0, 5.8), layout="constrained")
    plots = figure.subplot_mosaic([[*list(FLOWS)[:2], "trust"], [*list(FLOWS)[2:], "legend"]])
    for name, flow in FLOWS.items():
        for way, points in numbers[name].items():
            look, errors = _STYLES[way].line(), _column(points, "error")
            plots[name].plot(_column(points, "cells_gone"), errors, label=_STYLES[way].name, **look)
            if way != "velocities":
                plots["trust"].plot(
                    _column(points, "expected_error"),
                    errors,
                    marker=look["marker"],
                    color=look["color"],
                    linestyle="none",
                )
        _in_logarithms(plots[name], _CELLS, "Cells gone between snapshots")
        plots[name].set(title=flow.title, ylabel="Dye error")
    line = np.array([0.01, 1.0])
    plots["trust"].fill_between(line, 0.5 * line, 2.0 * line, color="#eeeeee", zorder=0)
    _in_logarithms(plots["trust"], _ERRORS, "Expected error")
    plots["trust"].set(title="All four; grey is a factor of 2", ylabel="Dye error")
    plots["legend"].axis("off")
    plots["legend"].legend(*plots["ball"].get_legend_handles_labels(), loc="center", fontsize=10)
    return figure
