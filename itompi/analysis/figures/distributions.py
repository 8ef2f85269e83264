"""Tracers against the gas, cell by cell and scale by scale."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter

from itompi.analysis.comparison import JointHistogram, LogRatio, poisson_envelope
from itompi.analysis.figures.lettering import number_text
from itompi.analysis.figures.style import GAS, GUIDE_COLOUR, Style, explain_blank, legend, panels, styled
from itompi.analysis.spectra import NO_POWER, Spectrum, spectral_error

_ENVELOPES: dict[float, Literal["--", ":"]] = {0.9: "--", 0.999: ":"}
# Cloud-in-cell leaves slivers of tracers in near-empty cells. This share of the mass may fall off the axes.
_UNSEEN_MASS = 1e-4
_SLIVER = 0.1  # of one tracer; so may cells with less
_HISTOGRAM_DECADES = 4
_HISTOGRAM_COLOURS = LinearSegmentedColormap.from_list("mass", ["#f3f6d5", "#a6dbb7", "#45b2c3", "#2a7ab9", "#3b4ba0"])


@styled
def joint_histograms(histograms: Mapping[Style, JointHistogram], mean_counts: Mapping[Style, float]) -> Figure:
    """One panel a species, with the 1:1 line and the Poisson envelopes for its mean count per cell."""
    figure, plots = panels(len(histograms), (3.1, 3.1), spare_width=0.9)
    extents = np.array([_occupied_range(each, mean_counts[style]) for style, each in histograms.items()])
    margin = max(0.06 * np.ptp(extents), 0.01)
    limits = (extents.min() - margin, extents.max() + margin)
    peak = max(each.mass_fraction.max() for each in histograms.values())
    norm = LogNorm(peak / 10**_HISTOGRAM_DECADES, peak)
    for plot, (style, histogram) in zip(plots, histograms.items(), strict=True):
        mesh = plot.pcolormesh(
            histogram.gas_edges,
            histogram.tracer_edges,
            np.ma.masked_equal(histogram.mass_fraction.T, 0),
            norm=norm,
            cmap=_HISTOGRAM_COLOURS,
            rasterized=True,
        )
        plot.plot(limits, limits, color=GUIDE_COLOUR, linewidth=0.8)
        _draw_envelopes(plot, limits, mean_counts[style])
        fit = plot.text(0.96, 0.04, _fit_text(histogram), transform=plot.transAxes, ha="right", size=8)
        fit.set_bbox({"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1})
        plot.set(
            title=style.label,
            xlim=limits,
            ylim=limits,
            xlabel="log₁₀(ρ / ⟨ρ⟩) of the gas",
            ylabel="log₁₀(ρ / ⟨ρ⟩) of the tracers",
        )
    key = [Line2D([], [], color=GUIDE_COLOUR, linewidth=0.8, label="1:1")]
    key += [
        Line2D([], [], color="black", linewidth=0.8, linestyle=dashes, label=f"Poisson {100 * share:g}%")
        for share, dashes in _ENVELOPES.items()
    ]
    plots[0].legend(handles=key, loc="upper left", handlelength=2, fontsize=7, frameon=True, edgecolor="none")
    figure.colorbar(mesh, ax=plots, label="Share of the gas mass", extend="min", shrink=0.9, aspect=25, pad=0.02)
    return figure


def _occupied_range(histogram: JointHistogram, mean_count: float) -> tuple[float, float]:
    rows = histogram.mass_fraction.sum(axis=0)
    lowest = np.searchsorted(np.cumsum(rows), _UNSEEN_MASS * rows.sum())
    return (
        min(histogram.gas_edges[0], max(histogram.tracer_edges[lowest], math.log10(_SLIVER / mean_count))),
        max(histogram.gas_edges[-1], histogram.tracer_edges[-1]),
    )


def _draw_envelopes(plot: Axes, limits: tuple[float, float], mean_count: float) -> None:
    log_gas = np.linspace(*limits, 400)
    for confidence, dashes in _ENVELOPES.items():
        for bound in poisson_envelope(10**log_gas, mean_count, confidence):
            log_bound = np.log10(np.where(bound > 0, bound, np.nan))
            plot.plot(log_gas, log_bound, color="black", linewidth=0.8, linestyle=dashes)


def _fit_text(histogram: JointHistogram) -> str:
    if math.isnan(histogram.slope):
        return "uniform gas: no fit"
    values = {
        "slope": histogram.slope,
        "R²": histogram.r_squared,
        "R² about 1:1": histogram.r_squared_one_to_one,
    }
    return "\n".join(f"{name} = {_signed(value)}" for name, value in values.items() if not math.isnan(value))


def _signed(value: float) -> str:
    return f"{value:z.3f}".replace("-", "\N{MINUS SIGN}")


@styled
def log_ratio_pdfs(ratios: Mapping[Style, LogRatio]) -> Figure:
    """The distributions of log₁₀(tracer/gas), with each one's mean and width in the key."""
    figure, (plot,) = panels()
    for style, ratio in ratios.items():
        centres = (ratio.edges[1:] + ratio.edges[:-1]) / 2
        plot.plot(centres, np.where(ratio.pdf > 0, ratio.pdf, np.nan), **style.line(len(centres)))
        # A bin between two empty ones has no line to show it.
        filled = np.pad(ratio.pdf > 0, 1)
        alone = filled[1:-1] & ~filled[:-2] & ~filled[2:]
        plot.plot(centres[alone], ratio.pdf[alone], ".", color=style.colour, markersize=3)
    plot.axvline(0, color=GUIDE_COLOUR, linewidth=0.7)
    reach = max(max(abs(each.mean) + 5 * each.sigma for each in ratios.values()), 0.01)
    peaks = [each.pdf.max() for each in ratios.values()]
    plot.set(
        yscale="log",
        xlim=(-reach, reach),
        ylim=(1e-3 * min(peaks), 2 * max(peaks)),
        xlabel="log₁₀(tracer density / gas density)",
        ylabel="Probability density",
    )
    plot.locator_params(axis="x", nbins=6)
    labels = {
        style: f"{style.label}: μ = {_signed(ratio.mean)}, σ = {ratio.sigma:.3f}" for style, ratio in ratios.items()
    }
    legend(figure, labels, columns=1)
    return figure


@styled
def power_spectra(tracers: Mapping[Style, Spectrum], gas: Spectrum) -> Figure:
    figure, plot = _wavenumber_panel(gas)
    shown = {style: each for style, each in {**tracers, GAS: gas}.items() if (each.power > NO_POWER).any()}
    for style, spectrum in shown.items():
        power = np.where(spectrum.power > NO_POWER, spectrum.power, np.nan)
        plot.plot(spectrum.wavenumber, power, **style.line())
    if shown:
        plot.set_yscale("log")
    else:
        explain_blank(plot, "Every density is uniform.")
    plot.set_ylabel(r"$P(k) = \langle|\delta_k|^2\rangle$")
    legend(figure, sorted(shown, key=lambda style: style != GAS))
    return figure


@styled
def spectral_errors(tracers: Mapping[Style, Spectrum], gas: Spectrum) -> Figure:
    """P_tracer/P_gas − 1, on a scale that is linear up to 1 and logarithmic above."""
    figure, plot = _wavenumber_panel(gas)
    errors = {style: spectral_error(spectrum, gas) for style, spectrum in tracers.items()}
    for style, error in errors.items():
        plot.plot(gas.wavenumber, error, **style.line())
    largest = max((error.max(where=np.isfinite(error), initial=0) for error in errors.values()), default=0)
    if largest > 2:
        decades = math.ceil(math.log10(largest))
        powers = range(decades, 0, -math.ceil(decades / 6))
        ticks = {tick: number_text(tick) for tick in (-1, -0.5, 0, 0.5, 1)}
        ticks |= {10.0**power: number_text(10.0**power) for power in powers}
        plot.set_yscale("symlog", linthresh=1, linscale=max(1.5, decades / 2))
        plot.set_yticks(list(ticks), list(ticks.values()))
        plot.set_ylim(-1, max(10, 1.5 * largest))
    if (gas.power > NO_POWER).any():
        plot.axhline(0, color=GUIDE_COLOUR, linewidth=0.7)
    else:
        explain_blank(plot, "The gas is uniform: it has no power to compare with.")
    plot.set_ylabel(r"$P_\mathrm{tracer}\,/\,P_\mathrm{gas} - 1$")
    legend(figure, list(tracers))
    return figure


def _wavenumber_panel(gas: Spectrum) -> tuple[Figure, Axes]:
    figure, (plot,) = panels()
    plot.set(xscale="log", xlim=(0.9, 1.15 * gas.wavenumber.max(initial=2)), xlabel="kL / 2π")
    plot.xaxis.set_major_formatter("{x:g}")
    plot.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    return figure, plot
