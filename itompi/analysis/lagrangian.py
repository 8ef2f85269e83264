"""Statistics along recorded paths.

Each is measured from one starting sample, over the tracers present both then and later. Samples keep
their true times, so uneven steps need no interpolation. `start` picks the first sample at or after that
time; by default it is the first that holds a tracer.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from itompi.analysis.axes import nearest_image
from itompi.errors import InputError
from itompi.grid import AXES
from itompi.io.reading import Paths
from itompi.io.reading.identities import as_ids
from itompi.io.reading.paths import require_paths

# Velocities that differ by less than this share of their size are one velocity and round-off.
_UNIFORM = 1e-10


@dataclass(frozen=True, eq=False)
class Curve:
    """A mean against the time since the start. It is NaN where `count`, of tracers or pairs, is 0."""

    lag: np.ndarray
    value: np.ndarray
    count: np.ndarray


def mean_square_displacement(paths: Paths, start: float | None = None, *, about_mean: bool = False) -> Curve:
    """⟨|x(t) − x(start)|²⟩. `about_mean` removes the common drift, which leaves 2κt for each dimension."""
    paths = _from(paths, start)
    origin = _positions(paths.subset(slice(1)))

    def measure(chunk: Paths) -> tuple[np.ndarray, np.ndarray]:
        displacement = _positions(chunk) - origin
        return _mean(np.square(_fluctuation(displacement) if about_mean else displacement).sum(axis=-1))

    return _curve(paths, measure)


def velocity_autocorrelation(paths: Paths, start: float | None = None) -> Curve:
    """⟨v′(start)·v′(t)⟩/⟨|v′(start)|²⟩, with v′ the gas velocity at a tracer less the tracers' mean.

    It uses the velocity components that were recorded. It is NaN if all tracers start with one velocity.
    It warns unless the paths were recorded with `interpolate`.
    """
    names = velocity_fields(require_paths(paths))
    if not names:
        raise InputError(f"{paths.path} records no velocity. Add velocity_x, velocity_y or velocity_z to paths.fields.")
    if paths.domain.coordinates != "cartesian":
        raise InputError(f"{paths.path} has velocities along {paths.domain.coordinates} axes, which turn along a path.")
    paths = _from(paths, start)
    if not paths.interpolated:
        warnings.warn(
            f"{paths.path} has the velocity of each tracer's cell, which jumps at every face. At lags below the time "
            "to cross a cell, statistics show those jumps and not the flow. Record with paths.interpolate = true.",
            stacklevel=2,
        )

    def velocities(chunk: Paths) -> np.ndarray:
        return np.stack([chunk.field(name) for name in names], axis=-1, dtype=float)

    initial = velocities(paths.subset(slice(1)))
    round_off = _UNIFORM**2 * _mean(np.square(initial).sum(axis=-1))[0]

    def measure(chunk: Paths) -> tuple[np.ndarray, np.ndarray]:
        later = velocities(chunk)
        both = np.isfinite(later + initial)
        before, after = (_fluctuation(np.where(both, values, np.nan)) for values in (initial, later))
        covariance, count = _mean((before * after).sum(axis=-1))
        variance, _ = _mean(np.square(before).sum(axis=-1))
        return covariance / np.where(variance > round_off, variance, np.nan), count

    return _curve(paths, measure)


def pair_separation(paths: Paths, start: float | None = None, *, pairs: ArrayLike | None = None) -> Curve:
    """The mean square distance within pairs of ids, of shape (n, 2); by default nearest neighbours.

    A pair starts as its nearest periodic images, and may then drift more than a box apart.
    """
    paths = _from(paths, start)
    origin = _positions(paths.subset(slice(1)))[0]
    first, second = (_nearest_neighbours(paths, origin) if pairs is None else _columns(paths, pairs)).T
    offset = origin[second] - origin[first]
    whole_boxes = offset - nearest_image(offset, paths.size, _periodic(paths))

    def measure(chunk: Paths) -> tuple[np.ndarray, np.ndarray]:
        positions = _positions(chunk)
        return _mean(np.square(positions[:, second] - positions[:, first] - whole_boxes).sum(axis=-1))

    return _curve(paths, measure)


def thinned(paths: Paths, times: int = 1000) -> Paths:
    """At most so many evenly strided times, which is all a picture can show."""
    return paths.subset(slice(None, None, max(1, math.ceil(len(paths.time) / times))))


def of_some_tracers(paths: Paths, count: int, read: Callable[[Paths], np.ndarray]) -> np.ndarray:
    """What `read` gives, for at most `count` tracers.

    Ids follow the cells, so an even stride could pick one row of the grid. The choice is random, and fixed.
    """
    columns = np.random.default_rng(0).permutation(len(paths.ids))[:count]
    return np.concatenate([read(chunk)[:, columns] for chunk in paths.chunks()])


def velocity_fields(paths: Paths) -> list[str]:
    return [name for axis in AXES if (name := f"velocity_{axis}") in paths.fields]


def _positions(paths: Paths) -> np.ndarray:
    if paths.domain.coordinates != "cartesian":
        return paths.cartesian_positions
    return paths.positions[..., : paths.dimensionality].astype(float, copy=False)


def _periodic(paths: Paths) -> tuple[bool, ...]:
    """Along the axes of `_positions`. Those of a curved mesh have no images."""
    return paths.periodic if paths.domain.coordinates == "cartesian" else (False,) * 3


def _from(paths: Paths, start: float | None) -> Paths:
    """The record from the first sample at or after `start` that holds a tracer."""
    require_paths(paths)
    first = 0 if start is None else int(np.searchsorted(paths.time, start - 1e-12 * abs(start)))
    for chunk in paths.subset(slice(first, None)).chunks():
        occupied = np.flatnonzero(np.isfinite(chunk.positions[..., 0]).any(axis=1))
        if len(occupied):
            return paths.subset(slice(first + int(occupied[0]), None))
        first += len(chunk.time)
    when = "" if start is None else f" at or after time {start:g}"
    raise InputError(f"{paths.path} holds no tracer{when}.")


def _curve(paths: Paths, measure: Callable[[Paths], tuple[np.ndarray, np.ndarray]]) -> Curve:
    values, counts = zip(*map(measure, paths.chunks()), strict=True)
    return Curve(paths.time - paths.time[0], np.concatenate(values), np.concatenate(counts))


def _mean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the tracers (axis 1) that are present, and their number."""
    present = np.isfinite(values)
    count = present.sum(axis=1)
    return values.sum(axis=1, where=present) / np.where(count > 0, count, np.nan), count


def _fluctuation(vectors: np.ndarray) -> np.ndarray:
    return vectors - _mean(vectors)[0][:, np.newaxis]


def _nearest_neighbours(paths: Paths, origin: np.ndarray) -> np.ndarray:
    """Each tracer's column beside its nearest neighbour's, with mutual neighbours listed once."""
    columns = np.flatnonzero(np.isfinite(origin).all(axis=1))
    if len(columns) < 2:
        return np.empty((0, 2), dtype=int)
    points = origin[columns]
    periods = (np.array(paths.size) * _periodic(paths))[: points.shape[1]]  # 0 means open to KDTree
    for axis in np.flatnonzero(periods):
        # Twice, because a tiny negative coordinate wraps to exactly the upper edge.
        points[:, axis] = points[:, axis] % periods[axis] % periods[axis]
    _, closest = KDTree(points, boxsize=periods).query(points, k=2)
    own = np.arange(len(points))
    neighbour = np.where(closest[:, 0] == own, closest[:, 1], closest[:, 0])  # tracers may coincide
    return np.unique(np.sort(columns[np.column_stack([own, neighbour])], axis=1), axis=0)


def _columns(paths: Paths, pairs: ArrayLike) -> np.ndarray:
    ids = as_ids(pairs)
    if ids.ndim != 2 or ids.shape[1] != 2:
        raise InputError(f"Pairs must be ids in an array of shape (n, 2), not {ids.shape}.")
    unknown = np.setdiff1d(ids, paths.ids)
    if len(unknown):
        raise InputError(f"{paths.path} has no path for the tracer with id {unknown[0]}.")
    return np.searchsorted(paths.ids, ids)
