"""Where some chosen gas is at one time, over the run that it is part of."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from itompi.analysis.binning.canvas import canvas_of
from itompi.analysis.binning.maps import Map, RunLike, field_on, share_on, snapshot_at, snapshots_of
from itompi.analysis.binning.origins import MOST_PIXELS
from itompi.analysis.binning.plane import Plane, plane_of
from itompi.analysis.crossings import exits_of
from itompi.analysis.labels import Quantity
from itompi.analysis.matching import holds
from itompi.errors import InputError
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import cells_of
from itompi.io.reading.identities import as_ids, some_positions

# How many others a tracer has in its pixel, on average, once the picture is coarse enough.
_COMPANY = 3
_FEWEST_PIXELS_ACROSS = 32
_MOST_MARKS = 1500


@dataclass(frozen=True, eq=False)
class SelectionMap:
    share: Map
    """Of the gas at each place, that belongs to the selection."""
    density: Map
    selected: Map | None
    """The selection's column density when it was made, on the same pixels. None in a map of that time itself."""
    exits: np.ndarray
    """Shape (n, axes): where some of the selection crossed a face, or met a sink or a source."""

    @property
    def edges(self) -> tuple[np.ndarray, ...]:
        return self.share.edges


def selection_map(
    run: RunLike,
    species: str = "traced",
    *,
    ids: ArrayLike | None = None,
    time: float | str | None = None,
    axis: int | str = "z",
    zoom: bool = True,
) -> SelectionMap:
    """Where the gas of a species, or of those `ids`, is at `time`: by default as far as it was followed.

    With `zoom`, a selection that stays in a small part of the box fills the picture, on the finest cells there.
    """
    snapshots = snapshots_of(run)
    snapshots[-1].species[species]  # an unknown name gets the list of known ones
    is_backward = snapshots[0].traced == "backward"
    shown = snapshot_at(snapshots, "time", time, 0 if is_backward else -1)
    held = [snapshot for snapshot in snapshots if holds(snapshot, species)]
    if not held:
        raise InputError(f"No snapshot holds a tracer of {species!r}.")
    made = held[-1 if is_backward else 0] if ids is None else shown
    places = [some_positions(each.species[species], ids) for each in {shown, made} if holds(each, species)]
    ends = _ends(shown, species, ids)
    finest = max((shown, made), key=lambda each: cells_of(each).size)
    canvas = canvas_of(finest, np.concatenate([*places, ends]) if zoom else None)
    plane = plane_of(shown, axis, canvas=canvas).within(4 * MOST_PIXELS)
    share = share_on(_with_company(plane, species, ids), species, ids)
    selected = None
    if made is not shown:
        then = _with_company(replace(plane, snapshot=made), species, ids)
        density = then.cells.gathered(species, by_mass=True) / then.cells.volumes
        selected = Map(then.mean(density), then, Quantity("Density of the selection"), "density")
    share = replace(share, quantity=Quantity("Share of the gas"))
    return SelectionMap(share, field_on(plane, "density"), selected, canvas.place(ends)[:, plane.axes])


def _ends(shown: Snapshot, species: str, ids: ArrayLike | None) -> np.ndarray:
    """Of chosen ids, wherever they ended. Of a whole species, where it did so before it reached this snapshot."""
    if not (exits := exits_of(shown, species)):
        return np.empty((0, 3))
    if ids is not None:
        positions = exits.positions[np.isin(exits.ids, as_ids(ids))]
    else:
        positions = exits.positions[exits.time > shown.time if shown.traced == "backward" else exits.time < shown.time]
    return positions[:: 1 + len(positions) // _MOST_MARKS]


def _with_company(plane: Plane, species: str, ids: ArrayLike | None) -> Plane:
    """Coarsened until counting noise no longer hides the picture."""
    if not holds(plane.snapshot, species):
        return plane
    counts = plane.cells.gathered(species, ids)
    seen = counts
    while np.square(seen).sum() < (_COMPANY + 1) * seen.sum() and max(plane.shape) >= 2 * _FEWEST_PIXELS_ACROSS:
        plane = plane if seen is counts else plane.coarser(plane.coarsen + 1 + plane.coarsen // 4)
        seen = plane.total(counts)
    return plane
