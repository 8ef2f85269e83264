"""Quantities against time: the run's diagnostics and the tracers' paths."""

from collections.abc import Iterator, Mapping
from itertools import permutations, product
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from itompi.analysis.binning.canvas import along_axes, true_axes
from itompi.analysis.figures.lettering import plain_text
from itompi.analysis.figures.style import (
    GUIDE_COLOUR,
    SERIES_COLOURS,
    Style,
    explain_blank,
    legend,
    panels,
    styled,
)
from itompi.analysis.labels import code_unit, coordinate_quantity, field_quantity
from itompi.analysis.lagrangian import Curve, of_some_tracers, thinned
from itompi.geometry.domain import Domain
from itompi.grid import AXES
from itompi.io.reading import Paths

_PANEL = (3.5, 2.6)
_DRAWN_PATHS, _EDGE_POINTS = 8, 90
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
    """A few paths, unwrapped: each coordinate against time and, beyond one dimension, the mesh in its true shape."""
    sample = thinned(paths)
    positions = of_some_tracers(sample, _DRAWN_PATHS, attrgetter("positions"))
    count, domain = paths.dimensionality, paths.domain
    figure, plots = panels(count + (count > 1), (2.7, 2.7) if count > 1 else (5.0, 3.4), most_columns=4)
    for axis in range(count):
        plots[axis].plot(sample.time, positions[..., axis], color=style.colour, linewidth=0.8)
        plots[axis].set(xlabel=_clock(paths), ylabel=_place(paths, domain.axes[axis]))
    if count > 1:
        plane, names = plots[-1], true_axes(domain)
        for edge in _edges(domain):
            plane.plot(*along_axes(domain, names, edge).T[:2], ":", color=GUIDE_COLOUR, linewidth=0.8)
        places = along_axes(domain, names, positions.reshape(-1, 3)).reshape(*positions.shape[:2], -1)
        plane.plot(places[..., 0], places[..., 1], color=style.colour, linewidth=0.8)
        starts = places[np.isfinite(places[..., 0]).argmax(axis=0), np.arange(places.shape[1])]
        plane.plot(starts[:, 0], starts[:, 1], "o", color="black", markersize=2.5)
        across, up = (_place(paths, name) for name in names[:2])
        plane.set(xlabel=across, ylabel=up)
        plane.set_aspect("equal", adjustable="datalim")
    figure.suptitle(style.label)
    return figure


def _edges(domain: Domain) -> Iterator[np.ndarray]:
    """Positions along the four sides of the mesh's section that a picture shows."""
    shown = (0, 1) if domain.dimensions == 2 else [a for a in range(3) if domain.axes[a] not in ("z", "theta")]
    for (along, across), side in product(permutations(shown), (0, 1)):
        edge = np.tile(domain.extent.mean(axis=0), (_EDGE_POINTS, 1))
        edge[:, along] = domain.coordinate(along, np.linspace(0, domain.cells[along], _EDGE_POINTS))
        edge[:, across] = domain.extent[side, across]
        yield edge


@styled
def path_histories(paths: Paths, style: Style) -> Figure:
    """Each recorded field: the median over tracers, the central 68%, and three single tracers in grey.

    A tracer keeps its first value before it arrives and its last after it leaves. Otherwise the median would follow
    which tracers survive, and not what happens to them.
    """
    sample = thinned(paths)
    figure, plots = panels(len(paths.fields), _PANEL)
    for plot, name in zip(plots, paths.fields, strict=True):
        quantity = field_quantity(name, paths.units, paths.redshift is not None)
        values = of_some_tracers(sample, _SAMPLED_PATHS, methodcaller("field", name)).astype(float) * quantity.factor
        bands, is_known = np.full((3, len(values)), np.nan), np.isfinite(values)
        if (occupied := is_known.any(axis=1)).any():
            first, last = is_known.argmax(axis=0), len(values) - 1 - is_known[::-1].argmax(axis=0)
            held = np.take_along_axis(values, np.flatnonzero(occupied)[:, np.newaxis].clip(first, last), axis=0)
            bands[:, occupied] = np.nanpercentile(held, [16, 50, 84], axis=1)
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


@styled
def sink_masses(table: Mapping[str, np.ndarray], stars: list[int], clock: str, mass: str) -> Figure:
    """`table` has the columns of `sinks.csv`."""
    figure, (plot,) = panels(1, (3.6, 2.8))
    for star, colour in zip(stars, SERIES_COLOURS, strict=False):
        rows = table["id"] == star
        plot.plot(table["time"][rows], table["mass"][rows], ".-", color=colour, label=f"Star {star}")
    plot.set(xlabel=clock, ylabel=mass, ylim=(0, None))
    plot.legend(handlelength=1.5)
    return figure


def _place(paths: Paths, coordinate: str) -> str:
    return coordinate_quantity(coordinate, paths.units, paths.redshift is not None).label


def _clock(paths: Paths) -> str:
    return code_unit("Time", "time", paths.units).label


def _log_scale_if_wide(plot: Axes, values: np.ndarray) -> None:
    finite = values[np.isfinite(values)]
    if len(finite) and finite.min() > 0 and finite.max() > 20 * finite.min():
        plot.set_yscale("log")
