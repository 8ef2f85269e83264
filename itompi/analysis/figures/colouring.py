"""From a picture's arrays to colours, for figures and for the report's frames alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap
from scipy import ndimage

from itompi.analysis.binning.maps import MAGNETIC, Map
from itompi.analysis.binning.origins import OriginMap
from itompi.analysis.binning.plane import Plane

_PALETTES = {"density": "magma", "pressure": "cividis", "temperature": "RdYlBu_r", MAGNETIC: "viridis"}
_INK = LinearSegmentedColormap.from_list("ink", ["#f7f9f4", "#bfe3c4", "#4db6c1", "#2468ad", "#14205c"])
_UNKNOWN = "#c8c8c8"
_LOGARITHMIC_FROM = 10  # highest over lowest
_MOST_DECADES = 8
_ROUND_OFF = 1e-9
_MOST_ELONGATED = 8
_BORROWING_WIDTHS = (3, 5, 9)


@dataclass(frozen=True)
class Scale:
    """The range and colours of one or more maps, in the unit that is printed."""

    low: float
    high: float
    logarithmic: bool
    palette: Colormap

    def fraction(self, values: np.ndarray) -> np.ndarray:
        """How far up the scale each value is, from 0 to 1."""
        values = values.clip(self.low, self.high)
        if self.logarithmic:
            return np.log(values / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)


def scale_of(maps: Sequence[Map]) -> Scale:
    kind = maps[0].kind
    values = np.concatenate([each.values[np.isfinite(each.values)] * each.quantity.factor for each in maps])
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    palette = _INK if kind in ("dye", "share") else matplotlib.colormaps[_PALETTES.get(kind, "viridis")]
    logarithmic = kind != "origin" and not kind.startswith("velocity") and low > 0 and high > _LOGARITHMIC_FROM * low
    if kind == "share" and maps[0].values.ndim == 2:
        # Counting noise takes single pixels far above the rest.
        low, high = 0.0, min(1.0, float(np.percentile(values[values > 0], 99)) if high > 0 else 1.0)
        logarithmic = False
    elif kind in ("dye", "share"):
        low, high, logarithmic = low if low < -0.01 * high else 0.0, high if high > 0 else 1.0, False
    elif kind == "mixing":
        low, high, palette = 1.0, max(high, 2.0), matplotlib.colormaps["inferno"]
    elif kind == MAGNETIC and high > 0 and np.percentile(values, 90) < high / _LOGARITHMIC_FROM:
        low, logarithmic = max(low, high / 1e3), True
    elif kind == MAGNETIC and low < high / _LOGARITHMIC_FROM:
        low, logarithmic = 0.0, False  # a null would take up the scale
    elif low < 0 < high and maps[0].values.ndim == 2:
        high, palette = max(high, -low), matplotlib.colormaps["RdBu_r"]
        low = -high
    if high - low <= _ROUND_OFF * abs(high):
        margin = 0.01 * abs(high) or 1.0
        low, high = low - margin, high + margin
    if logarithmic:
        low = max(low, high / 10**_MOST_DECADES)
    return Scale(
        low, high, logarithmic, palette.with_extremes(bad="white" if maps[0].plane.canvas.is_bent else _UNKNOWN)
    )


def height_over_width(plane: Plane) -> float:
    """A picture's shape. It is the box's, unless that would be too thin to see."""
    width, height = (plane.canvas.size[axis] for axis in plane.axes)
    return float(np.clip(height / width, 1 / _MOST_ELONGATED, _MOST_ELONGATED))


def origin_image(origins: OriginMap) -> np.ndarray:
    """Red, green and blue by pixel. Where no tracer is, the gas's density shows in light greys."""
    plane, mass = origins.plane, origins.mass
    colours = np.nan_to_num(origins.colours)
    if origins.start.species[origins.species].follows_all_gas:
        colours, opacity = _without_holes(colours, mass, plane)
    elif mass.any():
        opacity = np.where(mass > 0, 0.3 + 0.7 * np.sqrt(mass / np.percentile(mass[mass > 0], 75)).clip(0, 1), 0)
    else:
        opacity = mass
    grey = density_greys(plane.mean(plane.cells["density"]), 0.25)
    opacity = np.where(np.isnan(grey), 0, opacity)
    return opacity[..., np.newaxis] * colours + ((1 - opacity) * np.nan_to_num(grey, nan=1))[..., np.newaxis]


def density_greys(density: np.ndarray, darkest: float) -> np.ndarray:
    """A background that darkens with the logarithm of the density. NaN outside the mesh."""
    logarithm = np.log10(np.maximum(density, 1e-300))
    low, high = (extreme.reduce(logarithm, axis=None) for extreme in (np.fmin, np.fmax))
    return 0.98 - darkest * (logarithm - low) / max(high - low, 0.1)


def _without_holes(colours: np.ndarray, mass: np.ndarray, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """In thin gas a pixel may have no tracer by chance. It takes the mean of the nearest that have."""
    edges = ["wrap" if plane.canvas.periodic[axis] else "constant" for axis in plane.axes]
    occupied = (mass > 0).astype(float)
    result, known = colours.copy(), mass > 0
    for width in _BORROWING_WIDTHS:
        if known.all():
            break
        near = ndimage.uniform_filter(occupied, width, mode=edges)
        sums = ndimage.uniform_filter(colours, (width, width, 1), mode=[*edges, "constant"])
        gained = ~known & (near > 0.5 / width**2)
        result[gained] = sums[gained] / near[gained, np.newaxis]
        known |= gained
    return result.clip(0, 1), known.astype(float)
