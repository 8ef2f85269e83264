"""How gas joined the box or left it: through which face, from which source, into which sink."""

from contextlib import suppress

import numpy as np

from itompi.analysis.settings import sources_of
from itompi.errors import InputError
from itompi.io.reading import Exits, Snapshot, Species, load_exits
from itompi.io.reading.run import read_summary
from itompi.io.reading.sinks import read_sinks

CAME_IN, ADDED, LEFT, ABSORBED, REMOVED = "came in", "added", "went out", "absorbed", "removed"
_FACES_OR_NONE = 7

Way = tuple[str, str]
"""One of the first four words above, and the face, source or sink by name; or that word again if it is not known."""


def exits_of(snapshot: Snapshot, species: str) -> Exits | None:
    path = snapshot.path.with_name(f"exits_{species}.h5")
    return load_exits(path) if path.exists() else None


def birth_noise(snapshot: Snapshot, species: str) -> float:
    """The variance of the number of newcomers over that number. It is 1, as by chance, unless the run recorded less."""
    if snapshot.leaves is not None:
        return 0.0  # a trace on leaves rounds that number only once for each face
    with suppress(InputError, LookupError, TypeError):
        return float(read_summary(snapshot.path.with_name("summary.json"))["tracers"][species]["birth_noise"])
    return 1.0


def final_sinks(exits: Exits, time: float) -> np.ndarray:
    """The sink that holds each tracer at `time`, after the mergers until then. Negative for the others."""
    sinks, ids = read_sinks(exits.path.parent), exits.field("sink").astype(np.int64)
    return sinks.final_ids(ids, time) if sinks else ids


def _faces(snapshot: Snapshot, closed: tuple[str, ...] = ()) -> dict[str, tuple[int, int]]:
    """The axis and side of each open face, by its name in a table."""
    domain = snapshot.domain
    return {
        f"through {domain.axes[axis]}_{('low', 'high')[side]}": (axis, side)
        for axis, kinds in enumerate(domain.boundaries)
        for side, kind in enumerate(kinds)
        if kind not in ("periodic", "reflecting", *closed)
    }


def ways_of_exits(snapshot: Snapshot, exits: Exits) -> tuple[list[Way], np.ndarray]:
    """The ways in which tracers ended, and the index of each one's. Backward in time, that is how their gas came."""
    domain, faces, is_backward = snapshot.domain, _faces(snapshot), snapshot.traced == "backward"
    sinks = final_sinks(exits, snapshot.time)
    takers = exits.field("taken_by").astype(np.int64) if "taken_by" in exits.fields else sinks
    numbers, which = np.unique(np.maximum(takers if is_backward else sinks, -1), return_inverse=True)
    if is_backward:
        names = dict(enumerate(exits.sources))
        ways = [(ADDED, f"source {names.get(n, n)}" if n >= 0 else ADDED) for n in numbers.tolist()]
    else:
        ways = [(ABSORBED, f"sink {n}" if n >= 0 else REMOVED) for n in numbers.tolist()]
    nearest = np.where(takers >= 0, 0.0, np.inf)
    for name, (axis, side) in faces.items():
        distance = abs(domain.place(axis, exits.positions[:, axis]) - side * domain.cells[axis])
        which[distance < nearest], nearest = len(ways), np.minimum(distance, nearest)
        ways.append((CAME_IN if is_backward else LEFT, name))
    return ways, which


def ways_of_newcomers(snapshot: Snapshot, tracers: Species | Exits) -> tuple[list[Way], np.ndarray]:
    """The ways in which tracers began, after the seeding. Backward in time, that is how their gas went.

    Where the file does not record a newcomer's face, that is named only if there is one that it can be.
    """
    is_backward = snapshot.traced == "backward"
    crossed, met, noun = (LEFT, ABSORBED, "sink") if is_backward else (CAME_IN, ADDED, "source")
    faces = {2 * axis + side: name for name, (axis, side) in _faces(snapshot).items()}
    possible = list(_faces(snapshot, () if is_backward else ("diode",)))
    names = {} if is_backward else dict(enumerate(tracers.sources))
    is_ambiguous = is_backward and set(tracers.sources) - {"sinks"}  # a number may be a sink's id, or a source's index

    def way(source: int, face: int) -> Way:
        if source >= 0:
            return met, met if is_ambiguous else f"{noun} {names.get(source, source)}"
        return crossed, faces.get(face, possible[0] if len(possible) == 1 else crossed)

    entries = tracers.field("entry_face").astype(np.int64) if "entry_face" in tracers.fields else -1
    # One number for each pair of a source and a face, both of which are -1 for none.
    pairs, which = np.unique(_FACES_OR_NONE * np.maximum(sources_of(tracers), -1) + entries + 1, return_inverse=True)
    return [way(pair // _FACES_OR_NONE, pair % _FACES_OR_NONE - 1) for pair in pairs.tolist()], which
