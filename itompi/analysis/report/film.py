"""The run over time: panels of frames, and a slider that steps through them.

Frames are bare pixels or lines, with their axes and keys in HTML. That is far quicker than a figure for each, and
the lettering stays legible at any width.
"""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape

import numpy as np
from matplotlib.colors import to_hex
from PIL import Image

from itompi.analysis.binning.maps import Map
from itompi.analysis.binning.origins import OriginMap
from itompi.analysis.binning.plane import Plane
from itompi.analysis.figures.colouring import Scale, height_over_width, origin_image, scale_of
from itompi.analysis.figures.lettering import number_text
from itompi.analysis.labels import Quantity, time_text
from itompi.io.reading import Snapshot

_LINE_SHAPE = 0.62  # height over width
_LINE_BOX, _MOST_POINTS = 1000, 2000
_LEVELS = 255  # and one more for an unknown value


@dataclass
class Panel:
    title: str
    plane: Plane
    frames: list[str]
    """An element for each, less its opening "<"."""
    scale: Scale | None = None
    key: str = ""


@dataclass
class Film:
    snapshots: list[Snapshot]
    panels: list[Panel] = field(default_factory=list)


def map_panel(maps: Sequence[Map]) -> Panel:
    scale, quantity, plane = scale_of(maps), maps[0].quantity, maps[0].plane
    fractions = [scale.fraction(each.values * quantity.factor) for each in maps]
    if len(plane.axes) == 1:
        return Panel(quantity.label, plane, [_line(each) for each in fractions], scale)
    colours = scale.palette(np.append(np.linspace(0, 1, _LEVELS), np.nan), bytes=True)[:, :3]
    frames = []
    for fraction in fractions:
        image = _upright(np.where(np.isnan(fraction), _LEVELS, np.rint(fraction * (_LEVELS - 1))))
        image.putpalette(colours.tobytes())
        frames.append(_image(image, quantity.name))
    return Panel(quantity.label, plane, frames, scale)


def origin_panel(maps: Iterable[OriginMap]) -> Panel:
    frames, lines = [], []
    for origins in maps:
        plane = origins.plane
        if len(plane.axes) == 1:
            name = f"{plane.length(0).label} at the start, of {origins.species}"
            lines.append(Map(origins.position[:, 0], plane, Quantity(name), "origin"))
        else:
            frames.append(_image(_upright(np.rint(255 * origin_image(origins))), f"Origins of {origins.species}"))
    if lines:
        return map_panel(lines)
    key = f"Painted at {time_text(origins.start)}"
    return Panel(f"Origins of {origins.species}", plane, frames, key=key)


def film_html(film: Film) -> str:
    if not film.panels:
        return ""
    times = [escape(time_text(snapshot)) for snapshot in film.snapshots]
    last = len(times) - 1
    controls = (
        '<div class="controls" hidden><button type="button">Play</button>'
        f'<input type="range" min="0" max="{last}" value="{last}" aria-label="Snapshot" autocomplete="off">'
        f'<output data-times="{"|".join(times)}">{times[-1]}</output></div>'
    )
    shape = _shape(film.panels[0].plane)
    form = "wide" if shape < 0.55 else "tall" if shape > 1.6 else "lines" if shape == _LINE_SHAPE else "square"
    # Four panels go in one row or in two, not as three and one.
    columns = {"wide": 1 if shape < 0.2 else 2, "tall": 6}.get(form, 4 if len(film.panels) in (4, 7, 8) else 3)
    panels = "\n".join(_panel_html(panel) for panel in film.panels)
    if any(
        each.leaves is not None and not s.follows_all_gas
        for each in film.snapshots[1:-1]
        for s in each.species.values()
    ):
        panels += "\n<small>Between the first frame and the last, cells far from the tracers may be merged.</small>"
    return (
        f'<section class="film">\n<h2>The run over time</h2>\n{controls * (last > 0)}\n'
        f'<div class="panels {form}" style="--shape:{shape:.4g};--columns:{min(columns, max(2, len(film.panels)))}">'
        f"\n{panels}\n</div>\n</section>"
    )


def _shape(plane: Plane) -> float:
    return height_over_width(plane) if len(plane.axes) == 2 else _LINE_SHAPE


def _panel_html(panel: Panel) -> str:
    plane, scale = panel.plane, panel.scale
    sides = [
        _ticks(*_ends(edges), plane.length(axis).label) for axis, edges in zip(plane.axes, plane.edges, strict=True)
    ]
    key = panel.key and f"<small>{escape(panel.key)}</small>"
    if scale and len(sides) == 1:
        sides.append(_ticks(*_ends([scale.low, scale.high])))
    elif scale:
        stops = ",".join(to_hex(colour) for colour in scale.palette(np.linspace(0, 1, 17)))
        ticks = _ticks(*_ends([scale.low, scale.high]))
        key = f'<div class="bar" style="background:linear-gradient(90deg,{stops})"></div><div class="x">{ticks}</div>'
    note = ", ".join(filter(None, [plane.description, "log scale" if scale and scale.logarithmic else ""]))
    frames = "".join(
        f"<{frame}" if number == len(panel.frames) else "<" + frame.replace(" ", " hidden ", 1)
        for number, frame in enumerate(panel.frames, start=1)
    )
    # The last pixel may stand for fewer cells than the others, so it is cut at the box's edge.
    over = [
        count * plane.coarsen / plane.canvas.cells[axis] for axis, count in zip(plane.axes, plane.shape, strict=True)
    ]
    stretch = f"--across:{over[0]:.2%};--up:{(*over, 1)[1]:.2%}"
    return (
        f'<figure class="panel"><figcaption><bdi>{escape(panel.title)}</bdi> <small>{escape(note)}</small>'
        f'</figcaption><div class="y">{sides[1]}</div><div class="frames" style="{stretch}">{frames}</div>'
        f'<div class="x">{sides[0]}</div><div class="key">{key}</div></figure>'
    )


def _ends(values: Sequence[float] | np.ndarray) -> tuple[str, str]:
    """With enough digits to tell them apart."""
    low, high = float(values[0]), float(values[-1])
    digits = int(np.clip(2 + np.ceil(np.log10(max(abs(low), abs(high)) / (high - low))), 3, 12))
    return number_text(low, digits), number_text(high, digits)


def _ticks(low: str, high: str, name: str = "") -> str:
    return "".join(f"<span>{escape(text)}</span>" for text in (low, name, high))


def _upright(pixels: np.ndarray) -> Image.Image:
    return Image.fromarray(np.ascontiguousarray(pixels.astype(np.uint8).swapaxes(0, 1)[::-1]))


def _image(image: Image.Image, name: str) -> str:
    content = io.BytesIO()
    image.save(content, "PNG")
    return f'img alt="{escape(name)}" src="data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}">'


def _line(fractions: np.ndarray) -> str:
    x = (np.arange(len(fractions)) + 0.5) / len(fractions) * _LINE_BOX
    y = (1 - fractions) * _LINE_BOX
    if len(y) > _MOST_POINTS:
        # The lowest and highest of each run of cells, so that no thin spike is lost.
        firsts = np.arange(0, len(y), 2 * len(y) // _MOST_POINTS)
        x = np.repeat(x[firsts], 2)
        y = np.column_stack([np.fmin.reduceat(y, firsts), np.fmax.reduceat(y, firsts)]).ravel()
    known = np.isfinite(y)
    begins = known & ~np.append(False, known[:-1])
    points = zip(begins[known], x[known], y[known], strict=True)
    path = "".join(f"M{a:.1f} {b:.0f}h0" if is_first else f"L{a:.1f} {b:.0f}" for is_first, a, b in points)
    margin = _LINE_BOX // 50
    box = f"0 {-margin} {_LINE_BOX} {_LINE_BOX + 2 * margin}"
    return f'svg viewBox="{box}" preserveAspectRatio="none" aria-hidden="true"><path d="{path}"/></svg>'
