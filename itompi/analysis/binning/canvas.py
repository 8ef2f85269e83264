"""The even grid that a picture is drawn on: the snapshot's own, or one laid over a refined or curved mesh."""

import math
from dataclasses import dataclass, field

import numpy as np

from itompi.errors import InputError
from itompi.geometry.domain import Domain
from itompi.grid import AXES
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import cells_of

# Cells along the longest side, by dimensionality. A curved mesh in three dimensions is sampled, which costs more.
_MOST_CELLS, _MOST_SAMPLED = {1: 2048, 2: 640, 3: 512}, 192
_MARGIN, _FEWEST_CELLS = 0.2, 24
_TRUE_SHAPES: dict[tuple[str, ...], tuple[str, ...]] = {
    ("R", "phi"): ("x", "y"),
    ("phi", "r"): ("x", "y"),
    ("r", "theta"): ("R", "z"),
}
_ANGLE_ROUNDING = 1e-6  # files often hold π/2 in float32
_WAYS_ROUND = 256  # bins in which a periodic axis is searched for its widest gap


@dataclass(frozen=True)
class Canvas:
    """Each tuple has an entry for each axis of the mesh."""

    names: tuple[str, ...]
    cells: tuple[int, ...]
    origin: tuple[float, ...]
    size: tuple[float, ...]
    is_cut: tuple[bool, ...]
    """Whether it shows only part of the mesh along that axis. It may then reach round a periodic boundary."""
    domain: Domain = field(compare=False, repr=False)

    @property
    def is_bent(self) -> bool:
        """Whether its axes are not the mesh's own."""
        return self.names != self.domain.axes[: len(self.names)]

    @property
    def periods(self) -> tuple[float, ...]:
        """The length of each periodic axis of the mesh, and 0 for any other."""
        lengths = np.diff(self.domain.extent, axis=0)[0]
        pairs = zip(lengths, self.domain.boundaries, strict=False)
        return tuple(float(length) * (low == "periodic" and not self.is_bent) for length, (low, _) in pairs)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(period > 0 and not cut for period, cut in zip(self.periods, self.is_cut, strict=True))

    def place(self, positions: np.ndarray) -> np.ndarray:
        """(n, 3) positions of the mesh along these axes: (n, d), each at its periodic image nearest the middle."""
        if self.is_bent:
            return along_axes(self.domain, self.names, positions)
        places = positions[:, : len(self.names)].astype(float)
        for axis, period in enumerate(self.periods):
            low, along = self.origin[axis] - (period - self.size[axis]) / 2, places[:, axis]
            if period and len(along) and not low <= along.min() <= along.max() <= low + period:
                places[:, axis] = low + (along - low) % period
        return places

    def in_cells(self, positions: np.ndarray) -> np.ndarray:
        """The same in cells from the corner. Only along an axis that is cut can they lie outside."""
        if not np.isfinite(positions).all():
            raise InputError("A tracer's position is not finite.")
        places = (self.place(positions) - self.origin) * np.divide(self.cells, self.size)
        for axis, count in enumerate(self.cells):
            if not self.is_cut[axis]:
                places[:, axis].clip(0, np.nextafter(count, 0), out=places[:, axis])
        return places

    def positions(self, places: np.ndarray) -> np.ndarray:
        """The inverse of `place`, on a bent canvas."""
        xyz = np.zeros((len(places), 3))
        xyz[:, [0, 2] if self.names[0] == "R" else slice(len(self.names))] = places
        return self.domain.from_cartesian(xyz)


def true_axes(domain: Domain) -> tuple[str, ...]:
    """Those along which the mesh has its true shape."""
    names = domain.axes[: domain.dimensions]
    if domain.coordinates == "cartesian":
        return names
    return tuple(AXES) if len(names) == 3 else _TRUE_SHAPES.get(tuple(sorted(names)), names)


def along_axes(domain: Domain, names: tuple[str, ...], positions: np.ndarray) -> np.ndarray:
    """(n, 3) positions of the mesh, along its own axes or its true ones."""
    if names == domain.axes[: len(names)]:
        return positions[:, : len(names)]
    x, y, z = domain.to_cartesian(positions).T
    return np.column_stack([np.hypot(x, y), z] if names[0] == "R" else [x, y, z][: len(names)])


def canvas_of(snapshot: Snapshot, around: np.ndarray | None = None, *, own_axes: bool = False) -> Canvas:
    """Over the whole mesh, or closely `around` some (n, 3) positions. It has the true shape, unless `own_axes`."""
    domain, count = snapshot.domain, snapshot.dimensionality
    names = domain.axes[:count] if own_axes else true_axes(domain)
    origin, size = snapshot.origin[:count], snapshot.size[:count]
    whole = Canvas(names, snapshot.cells[:count], origin, size, (False,) * count, domain)
    low, high = np.array(origin), np.add(origin, size)
    if whole.is_bent:
        edges = [
            np.linspace(ends[0], ends[1], 361 if name in ("theta", "phi") else 2)
            for name, ends in zip(domain.axes, domain.extent.T, strict=True)
        ]
        edges[count:] = [
            each[[len(each) // 2]] if len(each) > 2 else each.mean(keepdims=True) for each in edges[count:]
        ]
        corners = whole.place(np.stack(np.meshgrid(*edges), axis=-1).reshape(-1, 3))
        corners[abs(corners) < _ANGLE_ROUNDING * abs(corners).max()] = 0.0
        low, high = corners.min(axis=0), corners.max(axis=0)
    is_cut = np.zeros(count, bool)
    if around is not None and len(around):
        low, high, is_cut = _window(whole, around, low, high, _finest_length(snapshot, around))
    if domain.is_uniform:
        return _on_whole_cells(snapshot, whole, low, high, is_cut)
    most = _MOST_SAMPLED if whole.is_bent and count == 3 else _MOST_CELLS[count]
    sides = high - low
    is_to_scale = not {"theta", "phi"} & set(names)
    cells = np.maximum(np.rint(most * sides / sides.max()), 32) if is_to_scale else np.full(count, most)
    return Canvas(names, _tuple(cells.astype(int)), _tuple(low), _tuple(sides), _tuple(is_cut), domain)


def _tuple(values: np.ndarray) -> tuple:
    return tuple(values.tolist())


def _finest_length(snapshot: Snapshot, positions: np.ndarray) -> float:
    """Of the cells that hold the positions."""
    cells, active = cells_of(snapshot), slice(snapshot.dimensionality)
    if cells.is_grid:
        return float(np.divide(snapshot.size, snapshot.cells)[active].min())
    return float(cells.leaves.lengths[cells.locate(positions), active].max(axis=1).min())


def _window(
    whole: Canvas, around: np.ndarray, low: np.ndarray, high: np.ndarray, cell: float
) -> tuple[np.ndarray, ...]:
    """The corners of a box that holds the positions with a margin, and the axes along which it is worth cutting."""
    places = whole.place(around)
    for along, period, start in zip(places.T, whole.periods, low, strict=True):
        if period:
            bins = np.unique(((along - start) / period * _WAYS_ROUND).astype(int))
            first = bins[np.diff(bins, prepend=bins[-1] - _WAYS_ROUND).argmax()]
            along[along < start + first * period / _WAYS_ROUND * (1 - 1e-9)] += period
    least, most = np.quantile(places, [0.001, 0.999], axis=0)
    longest = max((most - least).max(), _FEWEST_CELLS * cell)
    sides = np.maximum(most - least, 0.6 * longest) + 2 * _MARGIN * longest
    is_cut = (sides < 0.95 * (high - low)) & (sides < 0.6 * (high - low)).any()
    corner = (least + most - sides) / 2
    corner = np.where(whole.periods, corner, np.clip(corner, low, np.maximum(high - sides, low)))
    return np.where(is_cut, corner, low), np.where(is_cut, corner + sides, high), is_cut


def _on_whole_cells(snapshot: Snapshot, whole: Canvas, low: np.ndarray, high: np.ndarray, is_cut: np.ndarray) -> Canvas:
    """Made of the cells of the finest level that a picture can show."""
    spacing, level = np.divide(whole.size, whole.cells), 0
    if snapshot.leaves is not None:
        affordable = math.floor(math.log2(1.6 * _MOST_CELLS[len(low)] / ((high - low) / spacing).max()))
        leaves = cells_of(snapshot).leaves
        finest = leaves.finest_level - round(math.log2(snapshot.cells[0] / leaves.domain.cells[0]))
        level = max(0, min(affordable, finest))
    if level == 0 and not is_cut.any():
        return whole
    spacing /= 2**level
    first, last = np.rint((np.array([low, high]) - whole.origin) / spacing)
    cells = np.maximum(last - first, 1).astype(int)
    origin = whole.origin + first * spacing
    return Canvas(whole.names, _tuple(cells), _tuple(origin), _tuple(cells * spacing), _tuple(is_cut), whole.domain)
