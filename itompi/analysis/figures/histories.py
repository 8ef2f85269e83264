"""Quantities against time: the run's diagnostics and the tracers' paths."""

from collections.abc import Mapping
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from itompi.analysis.figures.lettering import plain_text
from itompi.analysis.figures.style import (
    GUIDE_COLOUR,
    Style,
    explain_blank,
    legend,
    panels,
    styled,
)
from itompi.analysis.geometry import AXES
from itompi.analysis.labels import code_unit, field_quantity
from itompi.analysis.lagrangian import Curve, of_some_tracers, thinned
from itompi.io.reading import Paths

_PANEL = (3.5, 2.6)
_DRAWN_PATHS = 8
_SAMPLED_PATHS = 1000


@styled
def diagnostics_history(table: Mapping[str, np.ndarray], styles: Mapping[str, Style], clock: str = "Time") -> Figure:
    """The columns of `diagnostics.csv`. `styles` is keyed by species."""
    time = table["time"]
    curves: dict[str, dict[str, np.ndarray]] = {}
    if "mach_rms" in table:
        curves["R.m.s. Mach number"] = {"": table["mach_rms"]}
    if "dt" in table:
        curves["Time step"] = {"": np.where(table["dt"] > 0, table["dt"], np.nan)}
    for name in ("mass", "energy"):
        if name in table and table[name][0] != 0:
            curves[f"Relative change of {name}"] = {"": table[name] / table[name][0] - 1}
    if momenta := {axis: table[key] for axis in AXES if (key := f"momentum_{axis}") in table}:
        curves["Momentum"] = momenta
    counts = {style: table[key] for name, style in styles.items() if (key := f"count_{name}") in table}

    figure, plots = panels(len(curves) + bool(counts), _PANEL)
    marker = "o" if len(time) < 3 else ""
    for plot, (label, lines) in zip(plots, curves.items(), strict=False):
        for (name, values), dashes in zip(lines.items(), ("-", "--", ":"), strict=False):
            plot.plot(time, values, color="black", linestyle=dashes, marker=marker, linewidth=1, label=name)
        plot.set(xlabel=clock, ylabel=label)
        if len(lines) > 1:
            plot.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, handlelength=1.6, columnspacing=1)
    if counts:
        for style, values in counts.items():
            plots[-1].plot(time, values, **style.line(len(time)))
        most = max(np.nanmax(values, initial=1) for values in counts.values())
        plots[-1].set(xlabel=clock, ylabel="Number of tracers", ylim=(-0.04 * most, 1.08 * most))
        legend(figure, list(counts), columns=6)
    return figure


@styled
def chi_squared_history(histories: Mapping[Style, tuple[np.ndarray, np.ndarray]], clock: str = "Time") -> Figure:
    """χ²/cell of each species, given as (times, values)."""
    figure, (plot,) = panels()
    for style, (times, values) in histories.items():
        plot.plot(times, values, **style.line())
    plot.axhline(1, color=GUIDE_COLOUR, linewidth=0.7)
    largest = max(values.max() for _, values in histories.values())
    if largest > 4:
        plot.set_yscale("symlog", linthresh=1, linscale=0.5, subs=range(2, 10))
        plot.yaxis.set_major_formatter("{x:g}")
    plot.set(xlabel=clock, ylabel="χ² per cell (1 is Poisson noise)", ylim=(0, 1.25 * max(largest, 1)))
    legend(figure, list(histories))
    return figure


@styled
def trajectories(paths: Paths, style: Style) -> Figure:
    """A few paths, unwrapped: each coordinate against time and, beyond one dimension, the x–y plane."""
    sample = thinned(paths)
    positions = of_some_tracers(sample, _DRAWN_PATHS, attrgetter("positions"))
    count = paths.dimensionality
    lengths = [code_unit(name, "length", paths.units).label for name in AXES]
    figure, plots = panels(count + (count > 1), (2.7, 2.7) if count > 1 else (5.0, 3.4), most_columns=4)
    for axis in range(count):
        plots[axis].plot(sample.time, positions[..., axis], color=style.colour, linewidth=0.8)
        plots[axis].set(xlabel=_clock(paths), ylabel=lengths[axis])
    if count > 1:
        plane = plots[-1]
        x, y = (paths.origin[:2] + np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * paths.size[:2]).T
        plane.plot(x, y, ":", color=GUIDE_COLOUR, linewidth=0.8)
        plane.plot(positions[..., 0], positions[..., 1], color=style.colour, linewidth=0.8)
        starts = positions[np.isfinite(positions[..., 0]).argmax(axis=0), np.arange(positions.shape[1])]
        plane.plot(starts[:, 0], starts[:, 1], "o", color="black", markersize=2.5)
        plane.set(xlabel=lengths[0], ylabel=lengths[1])
        plane.set_aspect("equal", adjustable="datalim")
    figure.suptitle(style.label)
    return figure


@styled
def path_histories(paths: Paths, style: Style) -> Figure:
    """Each recorded field: the median over tracers, the central 68%, and three single tracers in grey."""
    sample = thinned(paths)
    figure, plots = panels(len(paths.fields), _PANEL)
    for plot, name in zip(plots, paths.fields, strict=True):
        quantity = field_quantity(name, paths.units)
        values = of_some_tracers(sample, _SAMPLED_PATHS, methodcaller("field", name)).astype(float) * quantity.factor
        bands = np.full((3, len(values)), np.nan)
        occupied = np.isfinite(values).any(axis=1)
        if occupied.any():
            bands[:, occupied] = np.nanpercentile(values[occupied], [16, 50, 84], axis=1)
        singles = values[:, :3]
        plot.fill_between(sample.time, bands[0], bands[2], color=style.colour, alpha=0.25, linewidth=0)
        plot.plot(sample.time, singles, color=GUIDE_COLOUR, linewidth=0.5)
        plot.plot(sample.time, bands[1], color=style.colour, linewidth=1.8, marker="o" * (len(values) < 3))
        _log_scale_if_wide(plot, np.column_stack([bands.T, singles]))
        plot.set(xlabel=_clock(paths), ylabel=plain_text(quantity.label, 36))
    figure.suptitle(style.label)
    return figure


@styled
def path_statistics(
    displacements: Mapping[Style, Curve],
    separations: Mapping[Style, Curve],
    correlations: Mapping[Style, Curve],
) -> Figure:
    """Mean-square displacement, pair separation and velocity autocorrelation, for those given."""
    groups = {
        "Mean-square displacement": displacements,
        "Mean-square pair separation": separations,
        "Velocity autocorrelation": correlations,
    }
    groups = {label: curves for label, curves in groups.items() if curves}
    figure, plots = panels(len(groups), (3.5, 3.0))
    for plot, (label, curves) in zip(plots, groups.items(), strict=True):
        squared = curves is not correlations
        drawn = False
        for style, curve in curves.items():
            shown = (curve.lag > 0) & (curve.value > 0) if squared else np.isfinite(curve.value)
            # Markers are spaced along the drawn line, since samples crowd at the end of a log axis.
            look: dict[str, Any] = style.line() | {"markevery": (0.12 * style.marker_phase, 0.12)}
            plot.plot(curve.lag[shown], curve.value[shown], **look)
            drawn |= bool(shown.any())
        plot.set(xlabel="Time since the first sample", ylabel=label)
        if not drawn:
            explain_blank(plot, "Zero or undefined throughout")
        elif squared:
            plot.set(xscale="log", yscale="log")
        else:
            plot.axhline(0, color=GUIDE_COLOUR, linewidth=0.7)
    legend(figure, list({style: None for curves in groups.values() for style in curves}), columns=6)
    return figure


def _clock(paths: Paths) -> str:
    return code_unit("Time", "time", paths.units).label


def _log_scale_if_wide(plot: Axes, values: np.ndarray) -> None:
    finite = values[np.isfinite(values)]
    if len(finite) and finite.min() > 0 and finite.max() > 20 * finite.min():
        plot.set_yscale("log")
