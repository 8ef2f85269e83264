"""Drawing chosen gas over its run: the density in greys, the mesh, and the selection in colour."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D
from scipy import ndimage

from itompi.analysis.binning.maps import Map
from itompi.analysis.binning.plane import Plane
from itompi.analysis.binning.selections import SelectionMap
from itompi.analysis.figures.colouring import density_greys, height_over_width, scale_of
from itompi.analysis.figures.pictures import colour_bar, draw, draw_map, finish_place, key, show
from itompi.analysis.labels import time_text

_INK = LinearSegmentedColormap.from_list(
    "selected", [(0, "#56b4e900"), (0.04, "#56b4e970"), (0.3, "#2f96d8d0"), (0.65, "#1763b4f0"), (1, "#14205cff")]
)
_OUTLINE, _MARK = "#d55e00", "#cc3399"
_OUTLINED_MASS = 0.95
_MOST_CELLS_ACROSS, _MOST_CELLS = 260, 40_000  # of those whose edges are drawn


@draw.register
def draw_selection(picture: SelectionMap, ax: Axes) -> Axes:
    plane, selected = picture.density.plane, picture.selected
    label = f"Selected at {time_text(selected.plane.snapshot)}" if selected else ""
    if len(plane.axes) == 1:
        draw_map(picture.share, ax)
        if selected and (is_in := selected.values > 0).any():
            (edges,) = selected.edges
            middles, across = (edges[1:] + edges[:-1]) / 2, ax.get_xaxis_transform()
            ax.fill_between(middles, 0, 1, is_in, step="mid", color=_OUTLINE, alpha=0.2, transform=across, label=label)
            key(ax)
        return ax
    greys = np.nan_to_num(density_greys(picture.density.values, 0.4), nan=1)
    show(ax, plane, greys, cmap="gray", norm=Normalize(0, 1))
    _mesh(ax, plane)
    scale = scale_of([picture.share])
    image = show(ax, picture.share.plane, picture.share.values, cmap=_INK, norm=Normalize(0, scale.high), zorder=2)
    colour_bar(ax, image, picture.share.quantity.label, height_over_width(plane))
    handles = []
    if selected and _outline(ax, selected):
        handles.append(Line2D([], [], color=_OUTLINE, linewidth=1.4, label=label))
    if len(picture.exits):
        words = "Came in, or was added" if plane.snapshot.traced == "backward" else "Left, or was absorbed"
        look = {"color": _MARK, "markersize": 2.5, "markeredgewidth": 0, "alpha": 0.6, "clip_on": False}
        handles += ax.plot(*picture.exits.T, "o", zorder=4, label=words, **look)  # type: ignore[arg-type]
    if handles:
        key(ax, handles=handles, loc="upper right", frameon=True, framealpha=0.85, edgecolor="none", markerscale=2)
    return finish_place(ax, plane)


def _outline(ax: Axes, selected: Map) -> bool:
    """Round nearly all of the selection's mass."""
    values = np.nan_to_num(selected.values)
    if min(values.shape) < 2 or not values.any():
        return False
    values = ndimage.gaussian_filter(values, 0.6)
    ordered = np.sort(values, axis=None)
    level = ordered[np.searchsorted(ordered.cumsum(), (1 - _OUTLINED_MASS) * ordered.sum())]
    if level < 4 * ordered[0]:  # it is everywhere
        return False
    x, y = ((edges[1:] + edges[:-1]) / 2 for edges in selected.edges)
    ax.contour(x, y, values.T, [0.5 * level], colors=_OUTLINE, linewidths=1.4, zorder=3)
    return True


def _mesh(ax: Axes, plane: Plane) -> None:
    """The edges of another code's cells in two dimensions, but for those too small to see."""
    cells, canvas = plane.cells, plane.canvas
    if cells.is_grid or plane.hidden:
        return
    leaves = cells.leaves
    centres = canvas.place(leaves.centres)
    lengths = leaves.lengths[:, :2]
    is_near = (abs(centres - canvas.origin - np.divide(canvas.size, 2)) < np.divide(canvas.size, 2) + lengths).all(
        axis=1
    )
    drawn = np.flatnonzero(is_near & (lengths.max(axis=1) > max(canvas.size) / _MOST_CELLS_ACROSS))[:_MOST_CELLS]
    # Along the lower edge and up the far side of each cell. Its neighbours draw the other two, or the box does.
    steps = np.linspace(0, 1, 5 if canvas.is_bent else 2)
    way = np.column_stack(
        [np.append(steps, np.ones(len(steps) - 1)), np.append(0 * steps, steps[1:]), np.full(2 * len(steps) - 1, 0.5)]
    )
    lower, upper = leaves.lower[drawn, np.newaxis], leaves.upper[drawn, np.newaxis]
    points = lower + way * (upper - lower)
    if canvas.is_bent:
        lines = canvas.place(points.reshape(-1, 3)).reshape(len(drawn), len(way), 2)
    else:
        lines = (points - (lower + upper) / 2)[..., :2] + centres[drawn, np.newaxis]
    ax.add_collection(LineCollection(list(lines), colors="#00000038", linewidths=0.3, zorder=2.5), autolim=False)
