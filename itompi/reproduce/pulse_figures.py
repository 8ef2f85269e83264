"""The figures of the kick and of the square pulse."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from itompi.analysis.deposition import KERNELS
from itompi.analysis.figures import GAS, Style, legend, panels, styled
from itompi.analysis.figures.style import GUIDE_COLOUR
from itompi.reproduce.cases import PULSE_METHODS, RANDOM_METHODS
from itompi.reproduce.looks import ANALYTIC, STYLES, VIEWS
from itompi.reproduce.pulse import Profiles, Pulse

_FINE = np.linspace(0, 1, 513)
_FIRST_STEPS = 60


def skew_uniform(skewness: float) -> tuple[np.ndarray, np.ndarray]:
    """The three edges and two heights of the PSU distribution. The paper prints the two ends swapped."""
    root = math.sqrt(27 + 4 * skewness**2)
    left, right = (root - 2 * skewness) / 3, (root + 2 * skewness) / 3
    return np.array([-left, 0, right]), np.array([right / left, left / right]) / (left + right)


@styled
def kick_shapes(pulse: Pulse) -> Figure:
    figure, (plot,) = panels()
    typical = float(np.median(pulse.coefficients.skewness))
    shapes = {
        Style("γ = −1", "#666666", dashes=(1.0, 1.5)): -1.0,
        Style("γ = 0 (uniform)", "#000000"): 0.0,
        Style("γ = 1", "#666666", dashes=(4.0, 1.5)): 1.0,
        Style(f"γ = {typical:.1f} (the pulse)", STYLES["ito3"].colour): typical,
    }
    for style, skewness in shapes.items():
        edges, heights = skew_uniform(skewness)
        plot.plot(np.repeat(edges, 2), [0, *np.repeat(heights, 2), 0], **style.line())
    plot.set(xlabel="Kick, in standard deviations", ylabel="Probability density", ylim=(0, None))
    legend(figure, list(shapes), columns=2)
    return figure


def _stack(heights: Sequence[float], width: float = 5.6) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, sum(heights) + 0.5), layout="constrained")
    plots = list(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    plots[-1].set(xlabel="$x$", xlim=(0, 1))
    figure.align_ylabels()
    return figure, plots


def _profiles(profiles: Profiles, methods: Sequence[str]) -> tuple[Figure, Axes]:
    """Densities, and below them the errors of all but the classical tracer, which would fill the frame."""
    figure, (top, *errors) = _stack([2.4, 1.3, 1.3])
    x = profiles.x
    top.plot(x, profiles.gas, color=GAS.colour, linewidth=2.6)
    for method in methods:
        top.plot(x, profiles.density(method, "cic"), linewidth=1, **STYLES[method].line(len(x)))
    top.set_ylabel(r"$\rho$")
    errors[1].sharey(errors[0])
    for plot, kernel in zip(errors, KERNELS, strict=True):
        plot.axhline(0, color=GAS.colour, linewidth=0.7)
        for method in methods:
            if method != "classical":
                plot.plot(x, 100 * profiles.error(method, kernel), linewidth=1, **STYLES[method].line(len(x)))
        plot.set_ylabel(r"$\rho\,/\,\rho_\mathrm{gas} - 1$ (%)")
        plot.text(0.02, 0.92, VIEWS[kernel], transform=plot.transAxes, va="top", size=8)
    low, high = errors[0].get_ylim()
    errors[0].set_ylim(low, high + 0.2 * (high - low))  # room for the names
    return figure, top


@styled
def godunov_pulse(pulse: Pulse) -> Figure:
    methods = ("classical", "constant")
    figure, top = _profiles(pulse.godunov, methods)
    top.plot(_FINE, pulse.analytic_pulse(_FINE), **ANALYTIC.line())
    legend(figure, [GAS, ANALYTIC, *(STYLES[method] for method in methods)], columns=4)
    return figure


@styled
def moncen_pulse(pulse: Pulse) -> Figure:
    figure, _ = _profiles(pulse.moncen, PULSE_METHODS)
    legend(figure, [GAS, *(STYLES[method] for method in PULSE_METHODS)])
    return figure


@styled
def coefficients(pulse: Pulse) -> Figure:
    figure, plots = _stack([1.0, 1.3, 1.3, 1.3], width=5.0)
    measured = pulse.coefficients
    curves = {
        r"Gas density $\rho$": pulse.moncen.gas,
        "Drift $u$": measured.velocity,
        r"Diffusivity $10^3\,\kappa$": 1e3 * measured.diffusivity,
        r"Skewness $\gamma$": measured.skewness,
    }
    for plot, (label, values) in zip(plots, curves.items(), strict=True):
        plot.plot(pulse.moncen.x, values, color=GAS.colour, marker=".", markersize=3, linewidth=0.9)
        plot.set_ylabel(label)
    return figure


@styled
def single_trajectories(pulse: Pulse) -> Figure:
    figure, (early, whole) = panels(2, (3.7, 3.2))
    for method, (time, x) in pulse.paths.items():
        style, moved = STYLES[method], (x - x[0]) * pulse.cells
        first = moved[: _FIRST_STEPS + 1]
        early.plot(first, linewidth=1, **style.line(len(first)))
        whole.plot(time, moved - time * pulse.cells, linewidth=0.8, **style.line(len(time)))
    early.set(xlabel="Step", ylabel="Distance moved, in cells", xlim=(0, _FIRST_STEPS))
    whole.set(xlabel="Time", ylabel="Distance ahead of the flow, in cells", xlim=(0, 1))
    legend(figure, [STYLES[method] for method in pulse.paths], columns=5)
    return figure


@styled
def sheet(pulse: Pulse) -> Figure:
    figure, (linear, logarithmic) = panels(2, (3.7, 3.2))
    x = pulse.moncen.x
    for method, measured in pulse.sheets.items():
        density = measured.counts["cic"] * (pulse.cells / measured.width.count)
        look = STYLES[method].line(len(x))
        if method in RANDOM_METHODS:
            linear.plot(x, density, **look)
        else:
            look["markevery"] = None  # it fills only a few cells
        logarithmic.plot(x, np.where(density > 0, density, np.nan), **look)
    for plot in (linear, logarithmic):
        plot.plot(_FINE, pulse.analytic_sheet(_FINE), **ANALYTIC.line())
        plot.set(xlabel="$x$", ylabel="Probability density", xlim=(0, 1))
    linear.axhline(0, color=GUIDE_COLOUR, linewidth=0.7)
    least = pulse.cells / pulse.sheets["monte-carlo"].width.count
    logarithmic.set(yscale="log", ylim=(least / 2, 2 * pulse.cells))
    legend(figure, [ANALYTIC, *(STYLES[method] for method in pulse.sheets)], columns=6)
    return figure
