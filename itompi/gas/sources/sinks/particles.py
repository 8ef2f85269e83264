"""The sinks themselves, and their mergers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from itompi.case.mass_sources import Particle
from itompi.grid import AXES, Grid

_ARRAYS = ("ids", "masses", "places", "velocities")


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
        return np.where(places < self._cells, places, 0.0)  # the remainder of a tiny negative number rounds up

    def move(self, lengths: np.ndarray) -> None:
        self.places = self._wrapped(self.places + lengths / self.spacing)

    def absorb(self, masses: np.ndarray, moments: np.ndarray, momenta: np.ndarray) -> None:
        """Give each sink some mass. Its moment and momentum are measured from that sink's place and velocity."""
        self.masses = self.masses + masses
        self.velocities = self.velocities + momenta / self.masses
        self.move(moments / self.masses)

    def _tree(self) -> cKDTree:
        sides = (self._cells * self.spacing)[:, 0]
        return cKDTree((self.places * self.spacing).T % sides, boxsize=sides)

    def pairs_within(self, distance: float) -> list[tuple[int, int]]:
        return sorted(self._tree().query_pairs(distance)) if len(self) > 1 else []

    def are_clear_of(self, places: np.ndarray, distance: float) -> np.ndarray:
        """Whether each of some places is further than this from every sink."""
        if not len(self):
            return np.ones(places.shape[1], bool)
        return self._tree().query((places * self.spacing).T)[0] > distance

    def merge(self, radius: float, constant: float, time: float) -> None:
        """Join the pairs that are bound and within `radius`. The heavier of each keeps its id."""
        is_left = np.ones(len(self), bool)
        for pair in self.pairs_within(radius):
            heavy, light = sorted(pair, key=lambda number: -self.masses[number])
            apart = self.places[:, [light]] - self.places[:, [heavy]]
            offset = (apart - self._cells * np.round(apart / self._cells)) * self.spacing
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
            setattr(self, name, getattr(self, name)[..., is_left])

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
