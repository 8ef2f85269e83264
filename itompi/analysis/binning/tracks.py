"""The tracks of a sample of tracers through the snapshots of a run."""

from dataclasses import dataclass

import numpy as np

from itompi.analysis.axes import nearest_image
from itompi.analysis.binning.maps import Map, field_on
from itompi.analysis.binning.plane import Plane
from itompi.analysis.matching import holds
from itompi.analysis.selection import find
from itompi.io.reading import Snapshot

_MOST_TRACKS, _FEWEST_SEGMENTS = 1200, 24


@dataclass(frozen=True, eq=False)
class Tracks:
    density: Map
    snapshots: list[Snapshot]
    segments: np.ndarray
    """Shape (n, 2, 2): the two ends of each piece of a track, in the picture's axes."""
    progress: np.ndarray
    """When each piece is, in snapshots from the first."""


def tracks_of(snapshots: list[Snapshot], species: str, plane: Plane, ids: np.ndarray | None = None) -> Tracks:
    """Between snapshots a track takes the shortest way in the mesh's own coordinates, so that it goes round a disc."""
    random = np.random.default_rng(0)
    if ids is None:
        fullest = max((each.species[species] for each in snapshots if holds(each, species)), key=len)
        share = _MOST_TRACKS / len(fullest)
        ids = np.concatenate([chunk.ids[random.random(len(chunk)) < share] for chunk in fullest.chunks()])
    else:
        ids = random.permutation(ids)[:_MOST_TRACKS]
    absent = np.full((len(ids), 3), np.nan)
    positions = np.stack([find(each, species, ids).positions if holds(each, species) else absent for each in snapshots])
    moves = nearest_image(np.diff(positions, axis=0), plane.snapshot.size, plane.snapshot.periodic)
    interval, tracer = np.nonzero(np.isfinite(moves[..., 0]))
    shares = np.linspace(0, 1, 1 + -(-_FEWEST_SEGMENTS // len(moves)))
    points = positions[interval, tracer, np.newaxis] + shares[:, np.newaxis] * moves[interval, tracer, np.newaxis]
    canvas = plane.canvas
    places = canvas.place(points.reshape(-1, 3))[:, plane.axes].reshape(len(points), len(shares), 2)
    segments = np.stack([places[:, :-1], places[:, 1:]], axis=2).reshape(-1, 2, 2)
    progress = (interval[:, np.newaxis] + (shares[1:] + shares[:-1]) / 2).ravel()
    halves = np.array([canvas.periods[axis] / 2 or np.inf for axis in plane.axes])
    is_whole = (abs(segments[:, 1] - segments[:, 0]) < halves).all(axis=1)  # the others cross a periodic face
    return Tracks(field_on(plane, "density"), snapshots, segments[is_whole], progress[is_whole])
