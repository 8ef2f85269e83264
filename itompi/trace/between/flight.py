"""In-between states from letting each cell's gas fly straight, forward from one snapshot and backward from the next.

The flight is along the coordinates, so a disc stays in orbit.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from itompi.grid import AXES
from itompi.trace.between.deposit import LOADS, LOWER, UPPER
from itompi.trace.sources.base import is_per_volume

Fields = Mapping[str, np.ndarray]

# The share of the plain blend in a state, which fills the holes between flights.
_FILLING = 0.03
# When only dense gas flies, half of a cell's does at this many times the geometric mean density.
_DENSE = 1.7
# The gas goes about this many cells from one state to the next.
_REACH, _MOST_STATES = 1.5, 200
_OPEN = ("outflow", "inflow", "diode")


class Cells(ABC):
    """The cells of a slab, or leaves. Fields are flat arrays over them."""

    counts: tuple[int, ...]  # of the root grid
    boundaries: tuple[tuple[str, str], ...]
    volumes: Any
    lengths: list[Any]  # of the cells, along each axis
    count: int
    across: float  # the number of cells along an edge, if the whole mesh were a square or a cube

    @abstractmethod
    def total(self, density: np.ndarray) -> float:
        """The integral over the whole domain."""

    @abstractmethod
    def shifted(self, axis: int, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each cell's two faces are after it has gone some way, in root cells, ignoring the boundaries."""

    @abstractmethod
    def land(self, parcels: np.ndarray) -> np.ndarray:
        """See `deposit`."""

    @property
    def velocity_names(self) -> list[str]:
        return [f"velocity_{axis}" for axis in AXES[: len(self.counts)]]


def _flown(cells: Cells, gas: Fields, names: list[str], duration: float, is_dense_only: bool) -> np.ndarray:
    """The amount of each field per volume, as [field, cell].

    Thin gas often streams round the dense in a pattern that stands still, and is then better left in place.
    """
    parcels, amounts = np.empty((LOADS + len(names), cells.count)), amounts_of(gas, names)
    staying = np.zeros(())
    if is_dense_only:
        typical = math.exp(cells.total(np.log(gas["density"])) / cells.total(np.ones(cells.count)))
        staying = 1.0 / (1.0 + np.square(np.square(gas["density"] / (_DENSE * typical))))
    np.multiply(amounts, (1.0 - staying) * cells.volumes, out=parcels[LOADS:])
    parcels[LOWER:UPPER], parcels[UPPER:LOADS] = 0.0, 1.0
    for axis, (name, count, faces) in enumerate(zip(cells.velocity_names, cells.counts, cells.boundaries, strict=True)):
        distance = duration * gas[name]
        lower, upper = cells.shifted(axis, distance)
        if "reflecting" in faces:
            lower, upper, is_turned = _reflected(lower, upper, count, faces)
            parcels[LOADS + names.index(name), is_turned] *= -1.0
        parcels[LOWER + axis], parcels[UPPER + axis] = lower, upper
        # Gas that goes away from an open face is followed by more of the same.
        for side, end, inward in _entrances(cells, axis, distance / cells.lengths[axis]):
            is_fed = inward > 0.0
            parcels[(LOWER, UPPER)[side] + axis, is_fed] = end
            parcels[LOADS:, is_fed] *= 1.0 + inward[is_fed]
    return cells.land(parcels) / cells.volumes + staying * amounts


def _entrances(cells: Cells, axis: int, speed: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """For each open face across an axis: its side, its place, and the inward speed, which is 0 away from it."""
    for side, end in enumerate(_ends(cells.counts[axis], cells.boundaries[axis], _OPEN)):
        if end is not None:
            is_there = np.isclose(cells.shifted(axis, np.zeros(cells.count))[side], end, rtol=1e-12, atol=1e-12)
            yield side, end, is_there * np.maximum((1 - 2 * side) * speed, 0.0)


def _ends(count: int, faces: tuple[str, str], kinds: tuple[str, ...]) -> tuple[int | None, int | None]:
    """The places of those of an axis's two faces that are of these kinds."""
    return 0 if faces[0] in kinds else None, count if faces[1] in kinds else None


def _reflected(
    lower: np.ndarray, upper: np.ndarray, count: int, faces: tuple[str, str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    centre, half = 0.5 * (lower + upper), 0.5 * (upper - lower)
    if faces[0] == faces[1]:
        centre = np.mod(centre, 2.0 * count)
    if faces[1] == "reflecting":
        is_turned = centre > count
        centre = np.where(is_turned, 2.0 * count - centre, centre)
    else:
        is_turned, centre = centre < 0.0, abs(centre)
    low, high = _ends(count, faces, ("reflecting",))
    return np.clip(centre - half, low, high), np.clip(centre + half, low, high), is_turned


def length(vectors: np.ndarray | list[np.ndarray]) -> np.ndarray:
    squares = np.square(vectors[0])
    for part in vectors[1:]:
        squares += np.square(part)
    return np.sqrt(squares, out=squares)


def amounts_of(gas: Fields, names: list[str]) -> np.ndarray:
    amounts = np.empty((len(names), *gas["density"].shape))
    for row, name in zip(amounts, names, strict=True):
        np.multiply(gas[name], 1.0 if is_per_volume(name) else gas["density"], out=row)
    return amounts


def momentum(cells: Cells, gas: Fields) -> np.ndarray:
    return amounts_of(gas, cells.velocity_names)


def flown_momentum(cells: Cells, gas: Fields, duration: float, is_dense_only: bool) -> np.ndarray:
    return _flown(cells, gas, cells.velocity_names, duration, is_dense_only)


def inflow(cells: Cells, gas: Fields) -> np.ndarray:
    """The rate at which mass enters each cell through open faces of the domain."""
    rates = np.zeros(cells.count)
    for axis, name in enumerate(cells.velocity_names):
        for _, _, inward in _entrances(cells, axis, gas[name]):
            rates += inward / cells.lengths[axis]
    return rates * gas["density"] * cells.volumes


def cells_gone(cells: Cells, earlier: Fields, later: Fields, duration: float) -> float:
    """How many of its own cells the gas crosses, as a mean over the mass that moves."""
    passing = weighted = 0.0
    for gas in (earlier, later):
        rate = length([gas[name] / h for name, h in zip(cells.velocity_names, cells.lengths, strict=True)])
        flux = gas["density"] * rate
        passing, weighted = passing + cells.total(flux), weighted + cells.total(flux * rate)
    return duration * weighted / passing if passing else 0.0


def count_stretches(gone: float, reach: float) -> int:
    """Into how many parts to cut an interval in which the gas goes so many cells, so that it goes `reach` in each."""
    return min(max(math.ceil(gone / reach), 1), _MOST_STATES)


def count_flown_stretches(gone: float) -> int:
    return count_stretches(gone, _REACH)


def mass_scale(cells: Cells, density: np.ndarray, earlier: Fields, later: Fields, share: float) -> float:
    """The factor that keeps a state's mass on the line between the snapshots', if no face is open."""
    if any(kind in _OPEN for faces in cells.boundaries for kind in faces):
        return 1.0
    return ((1.0 - share) * cells.total(earlier["density"]) + share * cells.total(later["density"])) / cells.total(
        density
    )


def state_in_flight(
    cells: Cells, earlier: Fields, later: Fields, duration: float, share: float, is_dense_only: bool
) -> dict[str, np.ndarray]:
    """Every field of `earlier`, at a share of the interval."""
    names = list(earlier)
    amounts = np.zeros((len(names), cells.count))
    for gas, weight, time in ((earlier, 1.0 - share, share), (later, share, share - 1.0)):
        amounts += weight * (1.0 - _FILLING) * _flown(cells, gas, names, time * duration, is_dense_only)
    # The thinner of the two fills holes without leaving a ghost of a dense cloud where it was.
    first, second = amounts_of(earlier, names), amounts_of(later, names)
    row = names.index("density")
    filling = np.where(first[row] < second[row], first, second)
    amounts += _FILLING * filling
    amounts *= mass_scale(cells, amounts[row], earlier, later, share)
    return {
        name: each if is_per_volume(name) else each / amounts[row] for name, each in zip(names, amounts, strict=True)
    }
