"""Drawing what `binning` gives, each picture on one axis that may be the user's."""

import functools
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.text import Text

from itompi.analysis.binning.maps import Map, Movie
from itompi.analysis.binning.origins import OriginMap
from itompi.analysis.binning.phases import PhaseDiagram
from itompi.analysis.binning.plane import Plane
from itompi.analysis.binning.shares import Shares
from itompi.analysis.figures.colouring import Scale, height_over_width, origin_image, scale_of
from itompi.analysis.figures.lettering import fit_fonts, number_text, plain_text
from itompi.analysis.figures.style import GUIDE_COLOUR, SERIES_COLOURS, explain_blank
from itompi.analysis.labels import time_text
from itompi.errors import InputError

_LONGEST_LABEL = 48
_LINE_COLOUR = SERIES_COLOURS[0]
_PHASE_DECADES = 5
_BAR_ON_TOP_UNDER = 0.6  # height over width
_FRAME_MILLISECONDS = 200


@functools.singledispatch
def draw(picture: object, ax: Axes) -> Any:
    raise InputError(
        "`plot` draws what gas_map, profile, share_map, selection_map, origin_map, mixing_map, movie, "
        f"region_shares or phase_diagram returns, not a {type(picture).__name__}."
    )


@draw.register
def draw_map(picture: Map, ax: Axes, scale: Scale | None = None) -> Axes:
    scale, plane = scale or scale_of([picture]), picture.plane
    values = picture.values * picture.quantity.factor
    if len(plane.axes) == 1:
        ax.plot(_centres(plane)[0], values, color=_LINE_COLOUR, marker="." if len(values) < 40 else "")
        _value_axis(ax, scale, picture.quantity.label)
    else:
        norm = (LogNorm if scale.logarithmic else Normalize)(scale.low, scale.high)
        image = show(ax, plane, values.clip(scale.low, scale.high), cmap=scale.palette, norm=norm)
        colour_bar(ax, image, picture.quantity.label, height_over_width(plane))
        if picture.vectors is not None:
            _field_lines(ax, plane, picture.vectors)
    return finish_place(ax, plane)


@draw.register
def _draw_origins(origins: OriginMap, ax: Axes) -> Axes:
    plane = origins.plane
    if len(plane.axes) == 2:
        show(ax, plane, origin_image(origins))
        return finish_place(ax, plane)
    (axis,), (x,), (edges,) = plane.axes, _centres(plane), plane.edges
    start, spread = origins.position[:, axis], origins.spread[:, axis]
    ax.plot(edges[[0, -1]], edges[[0, -1]], ":", color=GUIDE_COLOUR, linewidth=0.8, label="Unmoved")
    ax.vlines(x, start - spread, start + spread, color=_LINE_COLOUR, alpha=0.3, linewidth=1)
    ax.plot(x, start, ".", color=_LINE_COLOUR, markersize=3, label="Mean ± σ")
    if (is_new := origins.newcomers > 0.5).any():
        ax.fill_between(x, edges[0], edges[-1], is_new, color="#dddddd", step="mid", zorder=0, label="Came later")
    ax.set_ylim(edges[0], edges[-1])
    _write(ax.yaxis.label, f"{plane.length(axis).label} at {time_text(origins.start)}")
    key(ax)
    return finish_place(ax, plane)


@draw.register
def _draw_movie(movie: Movie, ax: Axes) -> FuncAnimation:
    frames, scale = movie.frames, scale_of(movie.frames)
    last = frames[-1]
    draw_map(Map(last.values, last.plane, last.quantity, last.kind), ax, scale)
    drawn = ax.images[-1] if last.values.ndim == 2 else ax.lines[-1]

    def step_to(frame: Map) -> list[Any]:
        values = frame.values * frame.quantity.factor
        if isinstance(drawn, AxesImage):
            drawn.set_data(values.clip(scale.low, scale.high).T)
        else:
            drawn.set_ydata(values)
        _write(ax.title, _title(frame.plane))
        return [drawn]

    return FuncAnimation(ax.figure, step_to, frames, interval=_FRAME_MILLISECONDS)  # type: ignore[arg-type]


@draw.register
def _draw_shares(shares: Shares, ax: Axes) -> Axes:
    curves = [(f"{plain_text(name)} (tracers)", values, "-") for name, values in shares.species.items()]
    curves += [(f"{plain_text(name)} (dye)", values, "--") for name, values in shares.dyes.items()]
    curves += [(f"Came in ({plain_text(name)})", values, ":") for name, values in shares.entered.items()]
    marker = "o" if len(shares.time) < 30 else ""
    for index, (label, values, dashes) in enumerate(curves):
        colour = SERIES_COLOURS[index % len(SERIES_COLOURS)]
        ax.plot(shares.time, 100 * values, color=colour, linestyle=dashes, marker=marker, markersize=3, label=label)
    if curves:
        highest = max(100 * values.max(where=np.isfinite(values), initial=0) for _, values, _ in curves) or 100
        ax.set_ylim(-0.03 * highest, 1.08 * highest)
        key(ax)
    else:
        explain_blank(ax, "No dye, and no species seeded in a region")
    _write(ax.xaxis.label, shares.clock.label)
    _write(ax.yaxis.label, "Share of the mass [%]")
    return ax


@draw.register
def _draw_phases(diagram: PhaseDiagram, ax: Axes) -> Axes:
    density, temperature = diagram.quantities
    x, y = np.log10(diagram.density_edges * density.factor), np.log10(diagram.temperature_edges * temperature.factor)
    peak = diagram.mass_fraction.max()
    norm = LogNorm(peak / 10**_PHASE_DECADES, peak)
    mesh = ax.pcolormesh(x, y, np.ma.masked_equal(diagram.mass_fraction.T, 0), norm=norm, cmap="viridis_r")
    ax.use_sticky_edges = False
    colour_bar(ax, mesh, "Share of the mass", 1.0)
    _write(ax.xaxis.label, f"log₁₀ {density.label}")
    _write(ax.yaxis.label, f"log₁₀ {temperature.label}")
    return ax


def _centres(plane: Plane) -> list[np.ndarray]:
    return [(edges[1:] + edges[:-1]) / 2 for edges in plane.edges]


def _even_edges(plane: Plane) -> list[np.ndarray]:
    """As if the last pixel were as wide as the rest. The axis's limits cut it back."""
    return [edges[0] + np.arange(len(edges)) * (edges[1] - edges[0]) for edges in plane.edges]


def show(ax: Axes, plane: Plane, image: np.ndarray, **colours: Any) -> AxesImage:
    x, y = _even_edges(plane)
    width, height = (plane.canvas.size[axis] for axis in plane.axes)
    return ax.imshow(
        image.swapaxes(0, 1),
        origin="lower",
        extent=(x[0], x[-1], y[0], y[-1]),
        aspect=height_over_width(plane) * width / height,
        interpolation="antialiased" if max(plane.shape) > 400 else "nearest",
        **colours,
    )


def _field_lines(ax: Axes, plane: Plane, vectors: np.ndarray) -> None:
    if min(plane.shape) < 2 or not np.isfinite(vectors).all() or not vectors.any():
        return
    x, y = ((edges[1:] + edges[:-1]) / 2 for edges in _even_edges(plane))
    u, v = vectors / np.abs(vectors).max()
    ax.streamplot(x, y, u.T, v.T, density=0.9, color="#ffffffb0", linewidth=0.5, arrowsize=0.5)


def _value_axis(ax: Axes, scale: Scale, label: str) -> None:
    if scale.logarithmic:
        ax.set_yscale("log")
        margin = (scale.high / scale.low) ** 0.05
        ax.set_ylim(scale.low / margin, scale.high * margin)
    else:
        margin = 0.05 * (scale.high - scale.low)
        ax.set_ylim(scale.low - margin, scale.high + margin)
    _write(ax.yaxis.label, label)


def colour_bar(ax: Axes, colours: ScalarMappable, label: str, shape: float) -> Colorbar:
    """As an inset, so that it has the picture's length and leaves the user's layout alone."""
    is_on_top = shape < _BAR_ON_TOP_UNDER
    if is_on_top:
        place = ax.inset_axes((0.15, 1 + 0.075 / shape, 0.7, 0.022 / shape))
    else:
        place = ax.inset_axes((1 + 0.025 * max(shape, 1), 0, 0.04 * max(shape, 1), 1))
    bar = ax.figure.colorbar(colours, cax=place, location="top" if is_on_top else "right")
    axis = place.xaxis if is_on_top else place.yaxis
    if isinstance(colours.norm, LogNorm):
        is_short = colours.norm.vmax < 100 * colours.norm.vmin  # type: ignore[operator]
        bar.locator = ticker.LogLocator(subs=(1, 2, 5) if is_short else (1,), numticks=8)
        bar.formatter = ticker.FuncFormatter(lambda value, _: number_text(value))
        bar.minorticks_off()
    _write(axis.label, label)
    return bar


def _title(plane: Plane) -> str:
    return ", ".join(filter(None, [time_text(plane.snapshot), plane.description]))


def finish_place(ax: Axes, plane: Plane) -> Axes:
    for axis, edges, name, drawn in zip(plane.axes, plane.edges, "xy", (ax.xaxis, ax.yaxis), strict=False):
        ax.set(**{f"{name}lim": (edges[0], edges[-1])})
        _write(drawn.label, plane.length(axis).label)
    if len(plane.axes) == 2:
        ax.tick_params(direction="out", top=False, right=False)
    # At a fixed height, or matplotlib would move it above a colour bar. Centred, it clears an axis's "×10ⁿ".
    _write(ax.set_title("", y=1.0), _title(plane))
    return ax


def _write(text: Text, words: str) -> None:
    text.set(text=plain_text(words, _LONGEST_LABEL), usetex=False)
    fit_fonts(text)


def key(ax: Axes, **look: Any) -> None:
    for text in ax.legend(handlelength=2.2, **look).get_texts():
        text.set_usetex(False)
        fit_fonts(text)
