"""The parts of an interval, on slabs. Over each, density and mass flux go linearly and obey continuity."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from itompi.grid import AXES
from itompi.parallel.slabs import Slabs
from itompi.trace.between.solver import Forecast, corrected
from itompi.trace.correction import Corrector, reachable
from itompi.trace.stencils import OnFaces, divergence, on_faces

# A solver that ends less than this many cells off is corrected in its last stretch alone.
_SMALL_SHIFT = 2.0


class Station(NamedTuple):
    """The gas at a snapshot or at a time between two. Arrays are indexed [x, y, z]."""

    time: float
    fields: dict[str, np.ndarray]


class Stretch(NamedTuple):
    first: Station
    last: Station
    before: np.ndarray  # the density that tracers follow
    after: np.ndarray
    moved: OnFaces  # through each face
    closing: OnFaces | None  # the part of `moved` that continuity asked for
    change: OnFaces | None = None  # from the start to the end, in the mass that would move at the rate of the moment


def mass_flux(fields: dict[str, np.ndarray], slabs: Slabs) -> OnFaces:
    momenta = (fields["density"] * fields[f"velocity_{axis}"] for axis in AXES[: slabs.grid.dimensions])
    return [on_faces(momentum, slabs, axis, at_wall=-1) for axis, momentum in enumerate(momenta)]


def _added(first: OnFaces, second: OnFaces) -> OnFaces:
    return [a + b for a, b in zip(first, second, strict=True)]


def through(
    stations: Iterable[Station], slabs: Slabs, corrector: Corrector, spares_thin_gas: bool
) -> Iterator[Stretch]:
    """From each state to the next, at the mean of their mass fluxes and with what continuity asks for."""
    before = None
    for (first, early), (last, late) in pairwise((each, mass_flux(each.fields, slabs)) for each in stations):
        before = first.fields["density"] if before is None else before
        after, duration = reachable(before, last.fields["density"], slabs), last.time - first.time
        moved = [0.5 * duration * part for part in _added(early, late)]
        closing = corrector.closing(
            before - after - divergence(moved, slabs), np.minimum(before, after), spares_thin_gas
        )
        change = [duration * (b - a) for a, b in zip(early, late, strict=True)]
        yield Stretch(first, last, before, after, _added(moved, closing), closing, change)
        before = after


def along(
    forecast: Forecast, earlier: Station, later: Station, shift: float, slabs: Slabs, corrector: Corrector
) -> Iterator[Stretch]:
    """By the solver's own mass fluxes. What it misses is put down to a steady force, and so grows with time."""
    duration, reached = later.time - earlier.time, forecast.last.fields
    lags = [later.fields[name] - reached[name] for name in (f"velocity_{a}" for a in AXES[: slabs.grid.dimensions])]
    first, before, solved, done = earlier, earlier.fields["density"], earlier.fields["density"], 0.0
    for number in range(len(forecast)):
        time, fields, moved = sample = forecast.sample(number)
        share, last, after, closing = (time - earlier.time) / duration, later, fields["density"], None
        is_spread = shift > _SMALL_SHIFT
        if sample is not forecast.last:
            last = Station(time, {n: corrected(n, fields[n], reached[n], later.fields[n], share) for n in fields})
        if is_spread or last is later:
            after = reachable(before, last.fields["density"], slabs)
            if is_spread:
                carrier = 0.5 * (before + after)
                gain = carrier / (0.5 * (solved + fields["density"]))
                moved = [part * on_faces(gain, slabs, axis) for axis, part in enumerate(moved)]
            else:
                carrier = np.minimum(after, fields["density"])
            lagged = 0.5 * duration * (share**2 - done**2) * carrier
            moved = _added(moved, [on_faces(lagged * lag, slabs, axis, at_wall=-1) for axis, lag in enumerate(lags)])
            closing = corrector.closing(before - after - divergence(moved, slabs), np.minimum(before, after))
            moved, done = _added(moved, closing), share
        yield Stretch(first, last, before, after, moved, closing)
        first, before, solved = last, after, fields["density"]
