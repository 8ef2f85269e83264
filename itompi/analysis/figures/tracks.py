"""Drawing the tracks of tracers, bright over the gas's density."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize

from itompi.analysis.binning.tracks import Tracks
from itompi.analysis.figures.colouring import height_over_width
from itompi.analysis.figures.lettering import number_text
from itompi.analysis.figures.pictures import colour_bar, draw, finish_place, show
from itompi.analysis.labels import code_unit, named_length

_GAS = LinearSegmentedColormap.from_list("dusk", ["#04040f", "#1b1140", "#5a1a6e", "#b5367a", "#fb8761", "#fcfdbf"])
_TIME = LinearSegmentedColormap.from_list("age", ["#1d4fd8", "#12a5e8", "#5ff0e6", "#ffffff"])


@draw.register
def draw_tracks(tracks: Tracks, ax: Axes) -> Axes:
    plane, density, snapshots = tracks.density.plane, tracks.density.values, tracks.snapshots
    low, high = np.nanpercentile(density, 2), np.nanmax(density)
    show(ax, plane, density, cmap=_GAS.with_extremes(bad="white"), norm=LogNorm(low, max(high, 2 * low)))
    when, order = ScalarMappable(Normalize(0, len(snapshots) - 1), _TIME), np.argsort(tracks.progress)
    colours = when.to_rgba(tracks.progress[order], alpha=0.5)
    lines = LineCollection(tracks.segments[order].tolist(), colors=colours, linewidths=0.45, capstyle="butt")
    ax.add_collection(lines, autolim=False)
    clock = code_unit("Time", "time", plane.snapshot.units)
    bar = colour_bar(ax, when, clock.label if snapshots[0].redshift is None else "Redshift", height_over_width(plane))
    marked = np.unique(np.linspace(0, len(snapshots) - 1, 5).round().astype(int)).tolist()
    values = (
        snapshots[n].time if snapshots[n].redshift is None else round(snapshots[n].redshift or 0, 2) for n in marked
    )
    bar.set_ticks(marked, labels=[number_text(value) for value in values])
    if (units := plane.snapshot.units) and plane.length(plane.axes[0]).multiple != 1:
        width = plane.canvas.size[plane.axes[0]] * units.length
        symbol, size = named_length(width / 5)
        decade = 10 ** math.floor(math.log10(width / 5 / size))
        length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 5 / size)
        look: dict[str, Any] = {"color": "white", "transform": ax.transAxes}
        ax.plot([0.04, 0.04 + length * size / width], [0.04, 0.04], linewidth=2, solid_capstyle="butt", **look)
        ax.text(0.04, 0.055, f"{length:g} {symbol}", **look)
    return finish_place(ax, plane)
