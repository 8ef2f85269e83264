"""The turbulence figures that a run's report does not have."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from itompi.analysis.deposition import Kernel
from itompi.analysis.figures import Style, legend, panels, styled
from itompi.analysis.figures.style import GUIDE_COLOUR
from itompi.reproduce.cases import DIAGONAL, FULL_COVARIANCE
from itompi.reproduce.looks import NAMES, STYLES
from itompi.reproduce.turbulence import Turbulence

_RATIO_REACH = 0.2  # dex
_SIDE, _GAP, _TITLE, _BAR = 1.9, 0.12, 0.32, 0.12  # inches


@styled
def columns(turbulence: Turbulence, methods: Sequence[str], kernel: Kernel) -> Figure:
    """Column densities above, and below them their ratios to the gas's."""
    last = len(methods)
    width, height = (last + 1) * (_SIDE + _GAP) + _BAR, 2 * _SIDE + _TITLE
    figure = Figure(figsize=(width, height))

    def place(row: int, column: int, across: float = _SIDE) -> Axes:
        left, bottom = column * (_SIDE + _GAP), (1 - row) * (_SIDE + _TITLE)
        return figure.add_axes((left / width, bottom / height, across / width, _SIDE / height))

    gas = np.log10(turbulence.column)
    scales = (
        _scale("magma", *np.percentile(gas, [0.1, 99.9])),
        _scale("RdBu_r", -_RATIO_REACH, _RATIO_REACH),
    )
    _map(place(0, 0), gas, scales[0], "Gas", "xy")
    for number, method in enumerate(methods, start=1):
        column = turbulence.views[method][kernel].column
        image = np.log10(np.where(column > 0, column, np.nan))
        error = np.sqrt(np.mean((column / turbulence.column - 1) ** 2))
        _map(place(0, number), image, scales[0], NAMES[method], "")
        _map(place(1, number), image - gas, scales[1], f"r.m.s. error {error:.1%}", "x" + "y" * (number == 1))
    for row, over in enumerate((r"\langle\Sigma\rangle", r"\Sigma_\mathrm{gas}")):
        label = rf"$\log_{{10}}(\Sigma\,/\,{over})$"
        figure.colorbar(scales[row], cax=place(row, last + 1, _BAR), label=label, extend="both")
    return figure


def _scale(colours: str, low: float, high: float) -> ScalarMappable:
    palette = matplotlib.colormaps[colours]
    return ScalarMappable(Normalize(low, high), palette.with_extremes(bad=palette(0.0)))


def _map(plot: Axes, image: np.ndarray, scale: ScalarMappable, title: str, labelled: str) -> None:
    plot.imshow(scale.to_rgba(image.T), origin="lower", extent=(0, 1, 0, 1), interpolation="nearest")
    plot.set_title(title, y=1.0, pad=4)
    plot.tick_params(direction="out", top=False, right=False, length=2)
    for name, axis in (("x", plot.xaxis), ("y", plot.yaxis)):
        axis.set_ticks([])
        if name in labelled:
            axis.set_ticks([0, 0.5, 1], ["0", "0.5", "1"])
            axis.set_label_text(f"${name}$")


@styled
def covariance_spectra(turbulence: Turbulence) -> Figure:
    """Each Itô-3 sample's power against the mean of those with independent kicks."""
    figure, (plot,) = panels()
    colour, marker = STYLES["ito3"].colour, STYLES["ito3"].marker
    groups = {
        Style("Diagonal covariance", colour, marker): DIAGONAL,
        Style("Full covariance", "#000000", marker, dashes=(4.0, 1.5)): FULL_COVARIANCE,
    }
    power = {name: views["cic"].spectrum.power for name, views in turbulence.views.items()}
    level = np.mean([power[name] for name in DIAGONAL], axis=0)
    for style, names in groups.items():
        for name in names:
            change = 100 * (power[name] / level - 1)
            plot.plot(turbulence.spectrum.wavenumber, change, linewidth=0.8, **style.line())
    plot.axhline(0, color=GUIDE_COLOUR, linewidth=0.7)
    plot.set_xscale("log", base=2)
    plot.xaxis.set_major_formatter("{x:g}")
    plot.set(xlabel=r"$kL\,/\,2\pi$", ylabel=r"$P\,/\,\langle P_\mathrm{diagonal} \rangle - 1$ (%), Itô-3")
    legend(figure, list(groups))
    return figure
