"""One look for every figure, and one colour and marker for each method."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from itompi.analysis.figures.lettering import fit_fonts, plain_numbers, plain_text

# Okabe and Ito's colour-blind-safe palette, with Tol's indigo and wine in place of its faint yellow and its black.
METHOD_LOOKS = {
    "classical": ("#0072B2", "s"),
    "monte-carlo": ("#009E73", "o"),
    "ito2": ("#E69F00", "v"),
    "ito3": ("#CC79A7", "^"),
    "sgs-ito": ("#56B4E9", "D"),
    "constant": ("#332288", "P"),
    "flux": ("#D55E00", "X"),
    "flux-ito": ("#882255", "h"),
}
SERIES_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288")
GUIDE_COLOUR = "#666666"
_DPI = 160
_UNKNOWN_LOOK = (GUIDE_COLOUR, "*")

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.linewidth": 0.7,
    "axes.formatter.limits": (-3, 4),
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.handlelength": 3.2,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,
}

P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True)
class Style:
    """How one species is drawn."""

    name: str
    colour: str
    marker: str = ""
    dashes: tuple[float, ...] = ()
    note: str = ""
    """Shown in brackets after the name."""
    marker_phase: float = 0.0
    """From 0 to 1. Staggered markers keep curves that coincide visible."""

    @property
    def label(self) -> str:
        return plain_text(self.name) + (f" ({plain_text(self.note)})" if self.note else "")

    def line(self, points: int = 0) -> dict[str, Any]:
        """Keywords for `Axes.plot`. Given the number of points, about a dozen of them get markers."""
        spacing = max(1, points // 12)
        return {
            "color": self.colour,
            "linestyle": (0, self.dashes) if self.dashes else "-",
            "marker": self.marker,
            "markerfacecolor": "white" if self.dashes else self.colour,
            "markevery": (int(self.marker_phase * spacing), spacing),
        }


GAS = Style("Gas", "#000000")


def species_styles(methods: Mapping[str, str], *, show_methods: bool = False) -> dict[str, Style]:
    """A style for each species, given its method. Later species of one method differ in their dashes."""
    seen: Counter[tuple[str, str]] = Counter()
    styles = {}
    for index, (name, method) in enumerate(methods.items()):
        look = METHOD_LOOKS.get(method, _UNKNOWN_LOOK)
        note = f"{method} tracers" if show_methods and method not in (name, "") else ""
        styles[name] = Style(name, *look, _dashes(seen[look]), note, index / len(methods))
        seen[look] += 1
    return styles


def _dashes(repeat: int) -> tuple[float, ...]:
    dash, dot = (4.0, 1.5), (1.0, 1.5)
    return ((), dash, dot)[repeat] if repeat < 3 else dash + dot * (repeat - 2)


def styled(function: Callable[P, R]) -> Callable[P, R]:
    """Run a function that draws under our settings, whatever the user's matplotlibrc says."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with matplotlib.style.context(["default", _SETTINGS]):
            result = function(*args, **kwargs)
            if isinstance(result, Figure):
                fit_fonts(result)
            return result

    return wrapper


def panels(
    count: int = 1, size: tuple[float, float] = (5.0, 3.7), most_columns: int = 3, spare_width: float = 0.0
) -> tuple[Figure, list[Axes]]:
    """A figure with rows of panels of about `size` inches, and room for a colour bar if asked."""
    rows = max(1, math.ceil(count / most_columns))
    columns = max(1, math.ceil(count / rows))
    figure = Figure(figsize=(columns * size[0] + spare_width, rows * size[1]), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    return figure, [figure.add_subplot(grid[divmod(index, columns)]) for index in range(count)]


def legend(figure: Figure, labels: Mapping[Style, str] | list[Style], columns: int = 3) -> None:
    """A key above the panels, where it hides no data. The figure grows to make room."""
    texts = labels if isinstance(labels, Mapping) else {style: style.label for style in labels}
    if not texts:
        return
    if max(map(len, texts.values())) * columns > 11 * figure.get_figwidth():
        columns = max(1, int(11 * figure.get_figwidth() / max(map(len, texts.values()))))
    handles = [Line2D([], [], **style.line()) for style in texts]
    figure.legend(handles, list(texts.values()), loc="outside upper center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.17 * math.ceil(len(texts) / columns) + 0.1)


def explain_blank(axes: Axes, reason: str) -> None:
    axes.text(0.5, 0.6, reason, transform=axes.transAxes, ha="center", va="center", color=GUIDE_COLOUR)
    axes.set_yticks([])


@styled
def save(figure: Figure, path: Path) -> Path:
    """Write a figure in the format that the suffix names."""
    plain_numbers(figure)
    # Laying out and cropping here spares savefig a drawing of the whole figure.
    figure.set_dpi(_DPI)
    FigureCanvasAgg(figure)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(path, dpi=_DPI, bbox_inches=figure.get_tightbbox().padded(0.05))
    return path
