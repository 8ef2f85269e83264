"""Choosing tracers in one snapshot and finding them in another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from itompi.analysis.axes import nearest_image
from itompi.errors import InputError
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import cells_of, padded
from itompi.io.reading.identities import as_ids, matches
from itompi.io.reading.snapshot import require_snapshot


@dataclass(frozen=True, eq=False)
class Found:
    """Tracers in the order asked for. Where `present` is false, every value is NaN."""

    ids: np.ndarray
    present: np.ndarray
    positions: np.ndarray
    masses: np.ndarray
    fields: dict[str, np.ndarray]


def select(
    snapshot: Snapshot,
    species: str,
    *,
    box: tuple[ArrayLike, ArrayLike] | None = None,
    sphere: tuple[ArrayLike, float] | None = None,
    where: ArrayLike | str | None = None,
) -> np.ndarray:
    """The sorted ids of the tracers that meet every condition given.

    `box` is (lower corner, upper corner), the upper excluded, and `sphere` is (centre, radius). Both may
    reach across a periodic boundary. `where` marks cells, as "density > 10" or an array does. Points are in the
    mesh's own coordinates, and a radius is a true distance.
    """
    tracers = require_snapshot(snapshot).species[species]
    corners = None if box is None else _checked_box(snapshot, box)
    ball = None if sphere is None else _checked_sphere(snapshot, sphere)
    marked = None if where is None else cells_of(snapshot).mask_of(where)
    chosen = [np.empty(0, dtype=np.int64)]
    for chunk in tracers.chunks():
        positions = chunk.positions[:, : snapshot.dimensionality]
        keep = np.ones(len(chunk), dtype=bool)
        if corners is not None:
            keep &= _in_box(snapshot, positions, *corners)
        if ball is not None:
            keep &= np.square(_offsets(snapshot, positions, ball[0])).sum(axis=1) <= ball[1] ** 2
        if marked is not None:
            keep &= marked[cells_of(snapshot).locate(positions)]
        if keep.any():
            chosen.append(chunk.ids[keep])
    return np.sort(np.concatenate(chosen))


def find(snapshot: Snapshot, species: str, ids: ArrayLike) -> Found:
    """Look tracers up by id. Those not yet seeded, or gone, are marked as not present."""
    tracers = require_snapshot(snapshot).species[species]
    ids = as_ids(ids).ravel()
    wanted, order = np.unique(ids, return_inverse=True)
    present = np.zeros(len(wanted), dtype=bool)
    positions = np.full((len(wanted), 3), np.nan)
    masses = np.full(len(wanted), np.nan)
    fields = {name: np.full(len(wanted), np.nan) for name in tracers.fields}
    for chunk, rows, slots in matches(tracers, wanted):
        present[slots] = True
        positions[slots] = chunk.positions[rows]
        masses[slots] = chunk.masses[rows]
        for name, values in fields.items():
            values[slots] = chunk.field(name)[rows]
    ordered_fields = {name: values[order] for name, values in fields.items()}
    return Found(ids, present[order], positions[order], masses[order], ordered_fields)


def gas_at(snapshot: Snapshot, field: str, positions: ArrayLike) -> np.ndarray:
    """A gas field in the cell that holds each position; NaN for a NaN position or one outside the box."""
    points, count = np.asarray(positions, dtype=float), require_snapshot(snapshot).dimensionality
    if points.ndim != 2 or points.shape[1] not in (count, 3):
        raise InputError(f"Positions must have shape (n, 3) or (n, {count}), not {points.shape}.")
    points = points[:, :count]
    low = np.array(snapshot.origin[:count])
    within = (points >= low) & (points <= low + snapshot.size[:count])
    inside = (np.isfinite(points) & (within | snapshot.periodic[:count])).all(axis=1)
    values = np.full(len(points), np.nan)
    cells = cells_of(snapshot)
    values[inside] = cells[field].ravel()[cells.locate(points[inside])]
    return values


def _offsets(snapshot: Snapshot, positions: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """In Cartesian coordinates, from the nearest periodic image."""
    offsets = nearest_image(positions - centre, snapshot.size, snapshot.periodic)
    if snapshot.domain.coordinates == "cartesian":
        return offsets
    places = snapshot.domain.to_cartesian(padded(snapshot, np.vstack([centre, centre + offsets])))
    return places[1:] - places[0]


def _in_box(snapshot: Snapshot, positions: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    inside = np.ones(len(positions), dtype=bool)
    for axis, (x, low, high) in enumerate(zip(positions.T, lower, upper, strict=True)):
        length = snapshot.size[axis]
        if not snapshot.periodic[axis]:
            inside &= (x >= low) & (x < high)
        elif high - low < length:
            shift = length * np.floor((low - snapshot.origin[axis]) / length)
            inside &= ((x >= low - shift) & (x < high - shift)) | (x < high - shift - length)
    return inside


def _checked_point(snapshot: Snapshot, point: ArrayLike, what: str) -> np.ndarray:
    count = snapshot.dimensionality
    try:
        coordinates = np.atleast_1d(np.asarray(point, dtype=float))
    except (TypeError, ValueError):
        coordinates = np.empty(0)
    if coordinates.shape not in ((count,), (3,)) or not np.isfinite(coordinates).all():
        raise InputError(f"The {what} must be {count} finite coordinates, not {point!r}.")
    return coordinates[:count]


def _checked_box(snapshot: Snapshot, box: tuple[ArrayLike, ArrayLike]) -> tuple[np.ndarray, np.ndarray]:
    if not hasattr(box, "__len__") or len(box) != 2:
        raise InputError(f"A box is (lower corner, upper corner), not {box!r}.")
    lower = _checked_point(snapshot, box[0], "box's lower corner")
    upper = _checked_point(snapshot, box[1], "box's upper corner")
    if (lower >= upper).any():
        raise InputError(
            f"The box's lower corner {box[0]!r} must be below its upper corner {box[1]!r} on every axis. "
            "To cross a periodic boundary, let a corner lie outside the domain."
        )
    return lower, upper


def _checked_sphere(snapshot: Snapshot, sphere: tuple[ArrayLike, float]) -> tuple[np.ndarray, float]:
    if not hasattr(sphere, "__len__") or len(sphere) != 2 or np.ndim(sphere[1]) != 0 or not sphere[1] > 0:
        raise InputError(f"A sphere is (centre, radius) with a positive radius, not {sphere!r}.")
    return _checked_point(snapshot, sphere[0], "sphere's centre"), float(sphere[1])
