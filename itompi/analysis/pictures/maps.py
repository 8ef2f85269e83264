"""Maps and profiles of the gas and of its dyes, at one time or over a run."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from itompi.analysis.arguments import require_snapshot
from itompi.analysis.deposition import deposit
from itompi.analysis.geometry import AXES, axis_index
from itompi.analysis.labels import Quantity, field_quantity
from itompi.analysis.matching import holds
from itompi.analysis.pictures.plane import Depth, Plane, plane_of
from itompi.analysis.settings import DYE_PREFIX
from itompi.errors import InputError
from itompi.io.reading import Run, Snapshot, load_run

RunLike = Run | str | os.PathLike[str] | Sequence[Snapshot]

MAGNETIC = "magnetic_strength"


@dataclass(frozen=True, eq=False)
class Map:
    """A value for each pixel, with one axis or two, in the snapshot's own units. NaN where it is unknown."""

    values: np.ndarray
    plane: Plane
    quantity: Quantity
    kind: str
    """What it shows, which sets its colours: a field's name, "dye", "share" or "mixing"."""
    vectors: np.ndarray | None = None
    """Of shape (2, *values.shape): a magnetic field's components in the plane."""

    @property
    def edges(self) -> tuple[np.ndarray, ...]:
        return self.plane.edges


@dataclass(frozen=True, eq=False)
class Movie:
    """The same map at each snapshot."""

    frames: list[Map]

    @property
    def time(self) -> np.ndarray:
        return np.array([frame.plane.snapshot.time for frame in self.frames])

    @property
    def values(self) -> np.ndarray:
        return np.stack([frame.values for frame in self.frames])


def gas_map(
    snapshot: Snapshot,
    field: str = "density",
    *,
    axis: int | str = "z",
    at: Depth = None,
    thickness: float | None = None,
    coarsen: int = 1,
) -> Map:
    """A field, a dye ("scalar_NAME") or "magnetic_strength": the mean along `axis`, or a slice `at` a coordinate."""
    return field_on(plane_of(snapshot, axis, at, thickness, coarsen), field)


def profile(snapshot: Snapshot, field: str = "density", *, axis: int | str = "x") -> Map:
    """A field along one axis, averaged over the others."""
    if (kept := axis_index(axis)) >= require_snapshot(snapshot).dimensionality:
        raise InputError(f"{snapshot.path} has no {AXES[kept]} axis.")
    return field_on(Plane(snapshot, (kept,)), field)


def movie(
    run: RunLike,
    field: str = "density",
    *,
    axis: int | str = "z",
    at: Depth = None,
    thickness: float | None = None,
    coarsen: int = 1,
) -> Movie:
    """`gas_map` at each snapshot of a run. An automatic slice is chosen in the last."""
    snapshots = snapshots_of(run)
    plane = plane_of(snapshots[-1], axis, at, thickness, coarsen)
    return Movie([field_on(replace(plane, snapshot=snapshot), field) for snapshot in snapshots])


def share_map(
    snapshot: Snapshot,
    species: str,
    *,
    axis: int | str = "z",
    at: Depth = None,
    thickness: float | None = None,
    coarsen: int = 1,
) -> Map:
    """The share of the gas at each place that a species stands for: its tracers' mass over the gas's."""
    require_snapshot(snapshot).species[species]  # an unknown name gets the list of known ones
    return share_on(plane_of(snapshot, axis, at, thickness, coarsen), species)


def field_on(plane: Plane, field: str) -> Map:
    """Amounts per volume are averaged by volume, and all else by mass."""
    gas, quantity = plane.snapshot.gas, field_quantity(field, plane.snapshot.units)
    if field == MAGNETIC:
        strength = np.sqrt(sum(gas[f"magnetic_{name}"] ** 2 for name in AXES))
        in_plane = [plane.mean(gas[f"magnetic_{AXES[axis]}"]) for axis in plane.axes]
        return Map(plane.mean(strength), plane, quantity, field, np.stack(in_plane) if len(in_plane) == 2 else None)
    by_volume = field in ("density", "pressure", "divergence_b") or field.startswith("magnetic_")
    values = plane.mean(gas[field], None if by_volume else gas["density"])
    return Map(values, plane, quantity, "dye" if field.startswith(DYE_PREFIX) else field)


def share_on(plane: Plane, species: str) -> Map:
    snapshot = plane.snapshot
    values = np.zeros(plane.shape)
    if holds(snapshot, species):
        values = plane.total(deposit(snapshot, species, "cell")) / plane.total(snapshot.gas["density"])
    return Map(values, plane, Quantity(f"{species}: share of the gas"), "share")


def cell_volume(snapshot: Snapshot) -> float:
    return math.prod(snapshot.size) / math.prod(snapshot.cells)


def snapshots_of(run: RunLike) -> list[Snapshot]:
    if isinstance(run, str | os.PathLike):
        run = load_run(run)
    snapshots = run.snapshots if isinstance(run, Run) else run
    if not isinstance(snapshots, Sequence) or not all(isinstance(each, Snapshot) for each in snapshots):
        raise InputError(f"Give a run, its directory or a list of its snapshots, not a {type(run).__name__}.")
    if not snapshots:
        raise InputError("The run has no snapshot.")
    for other in snapshots:
        if other.grid != snapshots[0].grid:
            raise InputError(f"{other.path} and {snapshots[0].path} have different grids, so they are not of one run.")
    return list(snapshots)
