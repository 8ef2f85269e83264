"""The parts of an interval, on slabs. Over each, density and mass flux go linearly and obey continuity.

No stretch depends on the one before, so they can be made in either order.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from itompi.grid import AXES
from itompi.parallel.slabs import Slabs
from itompi.trace.between.solver import Forecast, Sample, corrected
from itompi.trace.correction import reachable
from itompi.trace.stencils import OnFaces, add_to, divergence, on_faces


@dataclass(frozen=True, eq=False)
class Station:
    """The gas at a snapshot or at a time between two. Arrays are indexed [x, y, z]."""

    time: float
    fields: dict[str, np.ndarray]
    slabs: Slabs

    @cached_property
    def mass_flux(self) -> OnFaces:
        fields, slabs = self.fields, self.slabs
        momenta = (fields["density"] * fields[f"velocity_{axis}"] for axis in AXES[: slabs.grid.dimensions])
        return [on_faces(momentum, slabs, axis, at_wall=-1) for axis, momentum in enumerate(momenta)]

    def density_with_mass_of(self, earlier: "Station") -> np.ndarray:
        own = self.fields["density"]
        return own if self is earlier else reachable(earlier.fields["density"], own, self.slabs)


class Stretch(NamedTuple):
    first: Station
    last: Station
    before: np.ndarray  # the density that tracers follow
    after: np.ndarray
    moved: OnFaces  # through each face
    closing: OnFaces  # the part of `moved` that continuity asked for
    is_steady: bool  # whether the flux stays the same, and does not go from one station's to the other's


def moved_at_mean_rate(first: Station, last: Station) -> OnFaces:
    moved = [early + late for early, late in zip(first.mass_flux, last.mass_flux, strict=True)]
    for part in moved:
        part *= 0.5 * (last.time - first.time)
    return moved


Closing = Callable[[np.ndarray, np.ndarray], OnFaces]  # from each cell's surplus and its least density


def _closed(
    ends: tuple[Station, Station],
    before: np.ndarray,
    after: np.ndarray,
    moved: OnFaces,
    close: Closing,
    is_steady: bool,
) -> Stretch:
    closing = close(before - after - divergence(moved, ends[0].slabs), np.minimum(before, after))
    return Stretch(*ends, before, after, add_to(moved, closing), closing, is_steady)


def through(stations: Iterable[Station], earlier: Station, close: Closing) -> Iterator[Stretch]:
    """From each state to the next, at the mean of their mass fluxes. `earlier` is the interval's first snapshot."""
    for pair in pairwise((each, each.density_with_mass_of(earlier)) for each in stations):
        (first, before), (last, after) = pair if pair[0][0].time < pair[1][0].time else pair[::-1]
        yield _closed((first, last), before, after, moved_at_mean_rate(first, last), close, is_steady=False)


def along(forecast: Forecast, earlier: Station, later: Station, close: Closing, order: int) -> Iterator[Stretch]:
    """By the solver's own mass fluxes. What it misses is put down to a steady force."""
    slabs, duration, reached = earlier.slabs, later.time - earlier.time, forecast.last.fields
    lags = [later.fields[name] - reached[name] for name in (f"velocity_{a}" for a in AXES[: slabs.grid.dimensions])]

    @lru_cache(maxsize=2)
    def stop(number: int) -> tuple[Sample, float, Station, np.ndarray]:
        sample = forecast.sample(number) if number >= 0 else Sample(earlier.time, earlier.fields, [])
        share, station = (sample.time - earlier.time) / duration, earlier if number < 0 else later
        if 0 <= number < len(forecast) - 1:
            # Under a steady force the velocity strays in proportion to time, and the place to its square.
            station = Station(sample.time, corrected(sample.fields, reached, later.fields, share, share**2), slabs)
        return sample, share, station, station.density_with_mass_of(earlier)

    for number in range(len(forecast))[::order]:
        stops = [stop(each) for each in (number - 1, number)[::order]]
        (start, begun, first, before), (end, done, last, after) = stops[::order]
        gain = (before + after) / (start.fields["density"] + end.fields["density"])
        lagging = (0.25 * duration * (done**2 - begun**2)) * (before + after)
        moved = [on_faces(lagging * lag, slabs, axis, at_wall=-1) for axis, lag in enumerate(lags)]
        add_to(moved, [part * on_faces(gain, slabs, axis) for axis, part in enumerate(end.moved)])
        yield _closed((first, last), before, after, moved, close, is_steady=True)
