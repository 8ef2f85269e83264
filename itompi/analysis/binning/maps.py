"""Maps and profiles of the gas and of its dyes, at one time or over a run."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from itompi.analysis.axes import own_axis
from itompi.analysis.binning.plane import Depth, Plane, line_of, plane_of
from itompi.analysis.labels import Quantity, field_quantity
from itompi.analysis.matching import holds
from itompi.analysis.settings import DYE_PREFIX
from itompi.case.keys.values import TIME
from itompi.errors import InputError
from itompi.grid import AXES
from itompi.io.reading import Run, Snapshot, load_run
from itompi.io.reading.snapshot import require_snapshot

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


def profile(snapshot: Snapshot, field: str = "density", *, axis: int | str = 0) -> Map:
    """A field along one axis, averaged over the others."""
    if (kept := own_axis(require_snapshot(snapshot), axis)) >= snapshot.dimensionality:
        raise InputError(f"{snapshot.path} has no {snapshot.domain.axes[kept]} axis.")
    return field_on(line_of(snapshot, kept), field)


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
    gas, quantity = plane.cells, field_quantity(field, plane.snapshot.units, plane.snapshot.redshift is not None)
    if field == MAGNETIC:
        strength = np.sqrt(sum(gas[f"magnetic_{name}"] ** 2 for name in AXES))
        in_plane = [plane.mean(gas[f"magnetic_{AXES[axis]}"]) for axis in plane.axes if not plane.canvas.is_bent]
        return Map(plane.mean(strength), plane, quantity, field, np.stack(in_plane) if len(in_plane) == 2 else None)
    by_volume = field in ("density", "pressure", "divergence_b") or field.startswith("magnetic_")
    values = plane.mean(gas[field], None if by_volume else gas.masses)
    return Map(values, plane, quantity, "dye" if field.startswith(DYE_PREFIX) else field)


def share_on(plane: Plane, species: str, ids: ArrayLike | None = None) -> Map:
    cells = plane.cells
    carried = cells.gathered(species, ids, by_mass=True) if holds(plane.snapshot, species) else np.zeros(cells.shape)
    with np.errstate(invalid="ignore"):
        values = plane.total(carried) / plane.total(cells.masses)
    return Map(values, plane, Quantity(f"{species}: share of the gas"), "share")


def snapshot_at(snapshots: list[Snapshot], name: str, time: float | str | None, default: int) -> Snapshot:
    """The nearest to the time that the argument `name` gives, or without one the snapshot of index `default`."""
    if time is None:
        return snapshots[default]
    try:
        wanted = float(TIME.in_code_units(time, snapshots[0].units))
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` must be a time, not {time!r} ({error}).") from None
    times = np.array([snapshot.time for snapshot in snapshots])
    slack = 0.5 * np.diff(times).max(initial=0)
    if not times[0] - slack <= wanted <= times[-1] + slack:
        raise InputError(f"`{name}` is {wanted:g}, but the snapshots go from t = {times[0]:g} to {times[-1]:g}.")
    return snapshots[abs(times - wanted).argmin()]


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
