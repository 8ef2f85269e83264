"""The sinks themselves, and their mergers."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from itompi.case.keys.mass_sources import Particle
from itompi.grid import AXES, Grid
from itompi.simd.jit import kernel

_ARRAYS = ("ids", "masses", "places", "velocities")


@kernel
def _count_near(
    places: np.ndarray, sinks: np.ndarray, cells: np.ndarray, spacing: np.ndarray, distance: float, counts: np.ndarray
) -> None:
    for n in range(len(counts)):
        count = 0
        for sink in range(sinks.shape[1]):
            squared = 0.0
            for axis in range(3):
                apart = abs(places[axis, n] - sinks[axis, sink])
                squared += (min(apart, cells[axis, 0] - apart) * spacing[axis, 0]) ** 2
            count += squared <= distance * distance
        counts[n] = count


class Particles:
    """Vectors are [axis, sink]. A *place* is a position in cells, from the box's lowest corner."""

    def __init__(self, grid: Grid, initial: Sequence[Particle]) -> None:
        self.spacing, self._cells = np.array(grid.spacing)[:, None], np.array(grid.cells, float)[:, None]
        self._origin = np.array(grid.origin)[:, None]
        self.ids, self.masses = np.zeros(0, np.int64), np.zeros(0)
        self.places, self.velocities = np.zeros((3, 0)), np.zeros((3, 0))
        self.mergers: list[list[float]] = []  # the time, the id that ended, and the id that it joined
        for sink in initial:
            place = (np.array(sink.position)[:, None] - self._origin) / self.spacing
            self.add(np.array([sink.mass]), place, np.array(sink.velocity)[:, None])

    def __len__(self) -> int:
        return len(self.ids)

    def add(self, masses: np.ndarray, places: np.ndarray, velocities: np.ndarray) -> None:
        self.ids = np.append(self.ids, len(self) + len(self.mergers) + np.arange(len(masses)))
        self.masses = np.append(self.masses, masses)
        self.places = np.hstack([self.places, self._wrapped(places)])
        self.velocities = np.hstack([self.velocities, velocities])

    def _wrapped(self, places: np.ndarray) -> np.ndarray:
        places = places % self._cells
        # The remainder of a tiny negative number rounds up.
        return np.ascontiguousarray(np.where(places < self._cells, places, 0.0))

    def move(self, lengths: np.ndarray) -> None:
        self.places = self._wrapped(self.places + lengths / self.spacing)

    def absorb(self, masses: np.ndarray, moments: np.ndarray, momenta: np.ndarray) -> None:
        """Give each sink some mass. Its moment and momentum are measured from that sink's place and velocity."""
        self.masses = self.masses + masses
        self.velocities = self.velocities + momenta / self.masses
        self.move(moments / self.masses)

    def _count_near(self, places: np.ndarray, distance: float) -> np.ndarray:
        counts = np.zeros(places.shape[1], np.int64)
        _count_near(np.ascontiguousarray(places), self.places, self._cells, self.spacing, distance, counts)
        return counts

    def are_crowded(self, distance: float) -> np.ndarray:
        """Whether each sink has another within this distance."""
        return self._count_near(self.places, distance) > 1

    def are_clear_of(self, places: np.ndarray, distance: float) -> np.ndarray:
        """Whether each of some places is further than this from every sink."""
        return self._count_near(places, distance) == 0

    def _pairs_within(self, distance: float) -> Iterator[tuple[int, int]]:
        crowded = np.flatnonzero(self.are_crowded(distance))
        for n, first in enumerate(crowded[:-1].tolist(), 1):
            is_near = (self._offsets(first, crowded[n:]) ** 2).sum(axis=0) <= distance * distance
            yield from ((first, second) for second in crowded[n:][is_near].tolist())

    def _offsets(self, origin: int, others: Any) -> np.ndarray:
        """From one sink to the nearest images of others."""
        apart = self.places[:, others] - self.places[:, [origin]]
        return (apart - self._cells * np.round(apart / self._cells)) * self.spacing

    def merge(self, radius: float, constant: float, time: float) -> None:
        """Join the pairs that are bound and within `radius`. The heavier of each keeps its id."""
        is_left = np.ones(len(self), bool)
        for pair in list(self._pairs_within(radius)):
            heavy, light = sorted(pair, key=lambda number: -self.masses[number])
            offset = self._offsets(heavy, [light])
            slip = self.velocities[:, [light]] - self.velocities[:, [heavy]]
            # The grid's gravity is soft within a cell.
            distance = max(np.sqrt((offset**2).sum()), self.spacing.max())
            is_bound = 0.5 * (slip**2).sum() < constant * (self.masses[heavy] + self.masses[light]) / distance
            if is_bound and is_left[heavy] and is_left[light]:
                gain = np.where(np.arange(len(self)) == heavy, self.masses[light], 0.0)
                self.absorb(gain, gain * offset, gain * slip)
                is_left[light] = False
                self.mergers.append([time, int(self.ids[light]), int(self.ids[heavy])])
        for name in _ARRAYS:
            setattr(self, name, getattr(self, name).compress(is_left, axis=-1))

    def columns(self) -> dict[str, np.ndarray]:
        """In code units."""
        positions = dict(zip(AXES, self._origin + self.places * self.spacing, strict=True))
        velocities = {f"velocity_{axis}": u for axis, u in zip(AXES, self.velocities, strict=True)}
        return {"id": self.ids, "mass": self.masses, **positions, **velocities}

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name).tolist() for name in _ARRAYS} | {"mergers": list(self.mergers)}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in _ARRAYS:
            setattr(self, name, np.array(state[name], getattr(self, name).dtype))
        self.mergers = list(state["mergers"])
