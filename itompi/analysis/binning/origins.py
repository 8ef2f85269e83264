"""Where the gas that is now at each place started, and how many origins meet there."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from itompi.analysis.binning.maps import Map
from itompi.analysis.binning.paint import NEWCOMER, paint
from itompi.analysis.binning.plane import Depth, Plane, plane_of
from itompi.analysis.binning.starts import Starts, starts_of
from itompi.analysis.labels import Quantity
from itompi.analysis.matching import starting_snapshot
from itompi.errors import InputError
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import cells_of

# The mean number of tracers in an occupied pixel that each picture is coarsened to reach.
TRACERS_FOR_ORIGINS, TRACERS_FOR_MIXING = 2, 16
MOST_PIXELS = 1 << 17
_FEWEST_PIXELS_ACROSS = 8
_FEWEST_FOR_MIXING = 4
_USUAL_ORIGINS, _CELLS_PER_ORIGIN = 64, 16
_MOST_COUNTERS = 1 << 26


@dataclass(frozen=True, eq=False)
class OriginMap:
    """Means over each pixel's tracers, by mass. They are NaN in a pixel that has none."""

    position: np.ndarray
    """Where they were in `start`, with x, y and z, or R and z, on the last axis. Newcomers are left out."""
    spread: np.ndarray
    """The standard deviation of that position, by axis. It is circular along a periodic axis that they filled."""
    newcomers: np.ndarray
    """The share that `start` does not hold, because it came in through a face or was released later."""
    colours: np.ndarray
    """Red, green and blue, as if the gas had been painted by its position in `start`."""
    mass: np.ndarray
    """The tracers' total, which is 0 where there are none."""
    plane: Plane
    species: str
    start: Snapshot

    @property
    def edges(self) -> tuple[np.ndarray, ...]:
        return self.plane.edges

    @property
    def pattern(self) -> float:
        """The covariance of neighbouring pixels' colours, to which noise and newcomers add nothing."""
        stayed = np.nan_to_num(1 - self.newcomers)[..., np.newaxis]
        painted = np.nan_to_num(self.colours - self.newcomers[..., np.newaxis] * NEWCOMER)
        if not stayed.any():
            return 0.0
        offsets = painted - stayed * painted.reshape(-1, 3).sum(axis=0) / stayed.sum()
        pairs = np.count_nonzero(self.mass[1:] * self.mass[:-1])
        return float((offsets[1:] * offsets[:-1]).sum() / max(int(pairs), 1))


def origin_map(
    snapshot: Snapshot,
    species: str,
    start: Snapshot | None = None,
    *,
    axis: int | str = "z",
    at: Depth = "auto",
    thickness: float | None = None,
    coarsen: int | None = None,
) -> OriginMap:
    """Where the gas of each pixel was in `start`, by default the first snapshot that holds the species.

    In three dimensions `at="auto"` gives a slice for a species of all the gas, and the whole depth for any other.
    """
    start = starting_snapshot(snapshot, species, start)
    is_everywhere = snapshot.species[species].follows_all_gas
    plane = plane_of(snapshot, axis, None if at == "auto" and not is_everywhere else at, thickness, _given(coarsen))
    if coarsen is None and is_everywhere:
        plane = filled(plane, cells_of(snapshot).gathered(species), TRACERS_FOR_ORIGINS)
    with starts_of(start, species) as starts:
        return origins_on(plane, starts)


def mixing_map(
    snapshot: Snapshot,
    species: str,
    start: Snapshot | None = None,
    *,
    origins: int | None = None,
    axis: int | str = "z",
    at: Depth = "auto",
    thickness: float | None = None,
    coarsen: int | None = None,
) -> Map:
    """How many origins meet in each pixel: one over the chance that two of its tracers have the same.

    What the species filled in `start` is cut into about `origins` equal tiles, and newcomers are one origin more.
    """
    start = starting_snapshot(snapshot, species, start)
    if origins is not None and (not isinstance(origins, Integral) or origins < 1):
        raise InputError(f"`origins` must be a whole number of at least 1, not {origins!r}.")
    counts = cells_of(snapshot).gathered(species)
    plane = plane_of(snapshot, axis, at, thickness, _given(coarsen), counts)
    if coarsen is None:
        plane = filled(plane.within(MOST_PIXELS), counts, TRACERS_FOR_MIXING)
    with starts_of(start, species) as starts:
        return mixing_on(plane, starts, origins)


def filled(plane: Plane, counts: np.ndarray, wanted: float) -> Plane:
    """The plane with pixels just large enough to hold `wanted` tracers on average, where they hold any."""
    while max(plane.shape) >= 2 * _FEWEST_PIXELS_ACROSS:
        seen = plane.total(counts)
        if seen.sum() >= wanted * max(1, int(np.count_nonzero(seen))):
            break
        plane = plane.coarser(math.ceil(1.2 * plane.coarsen))
    return plane


def origins_on(plane: Plane, starts: Starts) -> OriginMap:
    size, wraps = math.prod(plane.shape), starts.wraps
    mass, matched = np.zeros((2, size))
    colours = np.zeros((3, size))
    # The sums of u and u², or of the cosine and sine of 2πu where u wraps round.
    first, second = np.zeros((2, len(wraps), size))
    for pixels, masses, places in starts.seen_on(plane):
        mass += np.bincount(pixels, masses, size)
        known = ~np.isnan(places[:, 0])
        pixels, masses, places = pixels[known], masses[known], places[known]
        matched += np.bincount(pixels, masses, size)
        for total, channel in zip(colours, paint(places[:, plane.axes]), strict=True):
            total += np.bincount(pixels, masses * channel, size)
        for axis, u in enumerate(places.T):
            moments = (np.cos(2 * np.pi * u), np.sin(2 * np.pi * u)) if wraps[axis] else (u, u * u)
            first[axis] += np.bincount(pixels, masses * moments[0], size)
            second[axis] += np.bincount(pixels, masses * moments[1], size)

    first, second = ((each / np.where(matched > 0, matched, np.nan)).T for each in (first, second))
    mean = np.where(wraps, np.arctan2(second, first) / (2 * np.pi) % 1, first)
    circular = -np.log(np.clip(first**2 + second**2, 1e-300, 1)) / (2 * np.pi) ** 2
    spread = np.sqrt(np.abs(np.where(wraps, circular, second - first**2))) * starts.width * starts.spacing
    absent = 3 - len(wraps)
    position = np.column_stack([starts.coordinates(mean), *[0 * mean[:, 0] + 0.5] * absent])
    spread = np.column_stack([spread, *[0 * mean[:, 0]] * absent])
    whole = np.where(mass > 0, mass, np.nan)
    newcomers = np.clip(1 - matched / whole, 0, 1)
    mixed = np.clip((colours / whole).T + newcomers[:, np.newaxis] * NEWCOMER, 0, 1)
    arrays = (each.reshape(*plane.shape, *each.shape[1:]) for each in (position, spread, newcomers, mixed, mass))
    position, spread, newcomers, mixed, mass = arrays
    return OriginMap(position, spread, newcomers, mixed, mass, plane, starts.species, starts.snapshot)


def tiling(starts: Starts, origins: int | None = None) -> np.ndarray:
    """The number of tiles along each axis: near to cubes, and no smaller than a cell."""
    origins = origins or min(_USUAL_ORIGINS, max(2, int(starts.width.prod()) // _CELLS_PER_ORIGIN))
    tiles, lengths = np.ones(len(starts.width), int), starts.width * starts.spacing
    while (tiles < starts.width).any():
        finer = tiles.copy()
        finer[np.argmax(np.where(tiles < starts.width, lengths / tiles, 0))] += 1
        if finer.prod() > origins:
            break
        tiles = finer
    return tiles


def mixing_on(plane: Plane, starts: Starts, origins: int | None = None) -> Map:
    tiles, size = tiling(starts, origins), math.prod(plane.shape)
    kinds = int(tiles.prod()) + 1
    if size * kinds > _MOST_COUNTERS:
        raise InputError(f"{size:,} pixels by {kinds - 1:,} origins is too many. Raise `coarsen` or lower `origins`.")
    by_origin = np.zeros((size, kinds))
    counts, squares = np.zeros((2, size))
    for pixels, masses, places in starts.seen_on(plane):
        known = ~np.isnan(places[:, 0])
        origin = np.full(len(pixels), kinds - 1)
        # Tiles are whole cells, so that gas that has not moved has one origin in each.
        cells = (places[known] * starts.width).astype(np.intp)
        origin[known] = np.ravel_multi_index(tuple((cells * tiles // starts.width).T), tuple(tiles))
        np.add.at(by_origin.ravel(), pixels * kinds + origin, masses)
        counts += np.bincount(pixels, minlength=size)
        squares += np.bincount(pixels, masses**2, size)
    # Leaving out each tracer's pair with itself makes the chance unbiased.
    pairs = by_origin.sum(axis=1) ** 2 - squares
    alike = np.einsum("ij,ij->i", by_origin, by_origin) - squares
    measured = (counts >= _FEWEST_FOR_MIXING) & (pairs > 0)
    most = np.minimum(counts, kinds - (not by_origin[:, -1].any()))[measured]
    values = np.full(size, np.nan)
    values[measured] = np.maximum(pairs[measured] / np.maximum(alike[measured], pairs[measured] / most), 1)
    return Map(values.reshape(plane.shape), plane, Quantity(f"Origins that meet, of {kinds - 1}"), "mixing")


def _given(coarsen: int | None) -> int:
    return 1 if coarsen is None else coarsen
