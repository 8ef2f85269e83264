"""Where the gas and the tracers are: maps and profiles."""

from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from itompi.analysis.figures.style import GAS, GUIDE_COLOUR, Style, legend, panels, styled

_EMPTY_COLOUR = "#9a9a9a"
_LEAST_RANGE = 0.01  # dex; a smaller range would show round-off as structure
_WIDEST_RANGE = 2.0  # dex; the rim of a cloud holds slivers of tracers, which would take up the scale
_MOST_ELONGATED = 4.0
_PANEL_WIDTH = 2.8


@styled
def column_maps(
    columns: Mapping[Style, np.ndarray],
    size: Sequence[float] = (1.0, 1.0),
    axes: Sequence[str] = ("x", "y"),
    symbol: str = r"\Sigma",
    origin: Sequence[float] = (0.0, 0.0),
) -> Figure:
    """Columns over their means on one colour scale, which is set by `GAS` if it is among them."""
    logs = {style: _log(column) for style, column in columns.items()}
    low, high = _limits([logs[GAS]] if GAS in logs else list(logs.values()), 0.1)
    if GAS in logs and high - low < _LEAST_RANGE:
        low, high = _limits(list(logs.values()), 0.1)
    if GAS not in logs:
        low = max(low, high - _WIDEST_RANGE)
    margin = max(0.0, _LEAST_RANGE - (high - low) / 2)
    label = rf"$\log_{{10}}({symbol}\,/\,\langle {symbol}\rangle)$"
    return _maps(logs, size, origin, axes, "magma", Normalize(low - margin, high + margin), label)


@styled
def column_ratio_maps(
    ratios: Mapping[Style, np.ndarray],
    size: Sequence[float] = (1.0, 1.0),
    axes: Sequence[str] = ("x", "y"),
    symbol: str = r"\Sigma",
    origin: Sequence[float] = (0.0, 0.0),
) -> Figure:
    """Tracer columns over the gas's, on one colour scale that is white where they agree."""
    logs = {style: _log(ratio) for style, ratio in ratios.items()}
    reach = max(_LEAST_RANGE, *np.abs(_limits(list(logs.values()), 1.0)))
    label = rf"$\log_{{10}}({symbol}_\mathrm{{tracer}}\,/\,{symbol}_\mathrm{{gas}})$"
    return _maps(logs, size, origin, axes, "RdBu_r", Normalize(-reach, reach), label)


@styled
def profiles(
    tracers: Mapping[Style, np.ndarray],
    gas: np.ndarray | None,
    length: float = 1.0,
    axis: str = "x",
    origin: float = 0.0,
) -> Figure:
    """Densities over their means along one axis and, given the gas, each species' relative error."""
    with_errors = gas is not None and bool(tracers)
    figure, plots = panels(1 + with_errors, (5.0, 2.4 if with_errors else 3.4), most_columns=1)
    curves = dict(tracers) if gas is None else {**tracers, GAS: gas}
    for style, profile in curves.items():
        x = origin + (np.arange(len(profile)) + 0.5) * length / len(profile)
        plots[0].plot(x, profile, **style.line(len(x)))
        if gas is not None and style != GAS:
            plots[1].plot(x, profile / gas - 1, **style.line(len(x)))
    plots[0].set_ylabel(r"$\rho\,/\,\langle\rho\rangle$")
    if with_errors:
        plots[1].axhline(0, color=GUIDE_COLOUR, linewidth=0.7)
        plots[1].set_ylabel(r"$\rho_\mathrm{tracer}\,/\,\rho_\mathrm{gas} - 1$")
    for plot, level in zip(plots, (1, 0), strict=False):
        low, high = plot.get_ylim()
        plot.set(xlim=(origin, origin + length), ylim=(min(low, level - 1e-3), max(high, level + 1e-3)))
    plots[-1].set_xlabel(axis)
    legend(figure, sorted(curves, key=lambda style: style != GAS))
    return figure


def _log(values: np.ndarray) -> np.ndarray:
    return np.log10(np.where(values > 0, values, np.nan))


def _limits(images: list[np.ndarray], outside_percent: float) -> tuple[float, float]:
    low, high = np.nanpercentile(np.stack(images), [outside_percent, 100 - outside_percent])
    return float(low), float(high)


def _maps(
    images: Mapping[Style, np.ndarray],
    size: Sequence[float],
    origin: Sequence[float],
    axes: Sequence[str],
    colours: str,
    norm: Normalize,
    label: str,
) -> Figure:
    shape = float(np.clip(size[1] / size[0], 1 / _MOST_ELONGATED, _MOST_ELONGATED))
    width = _PANEL_WIDTH / max(1.0, shape) ** 0.5
    panel = (width, (width - 0.55) * shape + 0.8)
    figure, plots = panels(len(images), panel, most_columns=4, spare_width=0.9)
    palette = matplotlib.colormaps[colours].with_extremes(bad=_EMPTY_COLOUR)
    for plot, (style, image) in zip(plots, images.items(), strict=True):
        drawn = plot.imshow(
            image.T,
            origin="lower",
            extent=(origin[0], origin[0] + size[0], origin[1], origin[1] + size[1]),
            aspect=shape * size[0] / size[1],
            cmap=palette,
            norm=norm,
            interpolation="antialiased" if max(image.shape) > 400 else "nearest",
        )
        plot.set(xlabel=axes[0], ylabel=axes[1])
        plot.set_title(style.label, y=1.0, pad=14 if not 1e-3 <= size[1] < 1e4 else None)  # clear of "×10ⁿ"
        plot.tick_params(direction="out", top=False, right=False)
    figure.colorbar(drawn, ax=plots, label=label, extend="both", shrink=0.9, aspect=25, pad=0.02)
    return figure
