"""When a sink forms, and how much gas it takes."""

import math

import numpy as np

from itompi.case.mass_sources import Sinks
from itompi.gas.slab import GasSlab
from itompi.gas.sources.parcels import plane_size
from itompi.gas.sources.sinks.bondi import BondiFlow
from itompi.gas.sources.sinks.particles import Particles
from itompi.gas.sources.sinks.surroundings import GasAround, Spheres
from itompi.gas.state import DENSITY
from itompi.grid import Grid

_JEANS_CELLS = 4.0  # Truelove et al. (1997)
# The gas around a sink is read as Bondi's flow at this share of the sink's radius, where its weighted mean pull is.
_MEAN_RADIUS = 0.55
# The share of a cell's gas that this flow may take in one step.
_MOST_TAKEN = 0.5
# Gas collapses if its slowest contraction is this share of its fastest. A shock contracts along one direction only.
_ROUNDNESS = 0.02
# A uniform cube has the energy −Gm²/2d, where d is this share of its side.
_SELF_DISTANCE = 0.53


class Rules:
    def __init__(self, settings: Sinks, grid: Grid, constant: float, gamma: float) -> None:
        self._density, self._constant, self._volume = settings.density, constant, grid.cell_volume
        self._cell = max(grid.spacing)
        self.radius, self._bondi = settings.radius_in_cells * self._cell, BondiFlow(gamma)
        self._jeans = math.pi / (constant * (_JEANS_CELLS * self._cell) ** 2)

    def _threshold(self, sound_squared: np.ndarray | float) -> np.ndarray | float:
        return self._density or self._jeans * sound_squared

    def _dense_peaks(self, gas: GasSlab, sinks: Particles) -> np.ndarray:
        """The places of all ranks' cells that could hold a new sink, as far as each rank can tell alone."""
        density, gamma = gas.conserved[DENSITY], gas.scheme.gamma
        if self._density or not gas.is_ideal:
            cells = np.flatnonzero(density > self._threshold(gas.settings.sound_speed**2))
        else:
            excess = gas.evaluate(lambda some: some[DENSITY] - self._threshold(gamma * some.temperature()))
            cells = np.flatnonzero(excess > 0.0)
        for axis, stride in enumerate((plane_size(gas), gas.mesh.cells[2], 1)):
            along = cells // stride % density.shape[axis]
            here, behind, ahead = (density.take(cells + step, mode="clip") for step in (0, -stride, stride))
            cells = cells[((here > behind) | (along == 0)) & ((here >= ahead) | (along == density.shape[axis] - 1))]
        places = np.array(np.unravel_index(cells + gas.slabs.start * plane_size(gas), gas.mesh.cells)) + 0.5
        places = places[:, sinks.are_clear_of(places, 2.0 * self.radius)] if len(cells) else places
        return np.hstack(gas.slabs.ranks.everyones(places))

    def form(self, gas: GasSlab, sinks: Particles) -> None:
        """Add a sink with no mass yet to each cell that is the densest of a sphere of bound, collapsing gas."""
        places = self._dense_peaks(gas, sinks)
        if not places.size:
            return
        spheres = Spheres(gas, places, self.radius)
        around = GasAround(*(values.reshape(*values.shape[:-1], places.shape[1], -1) for values in spheres.gas()))
        size = around.density.shape[1]
        offsets = spheres.offsets[:, :size]
        distances = np.sqrt(((offsets[:, :, None] - offsets[:, None]) ** 2).sum(axis=0))
        np.fill_diagonal(distances, _SELF_DISTANCE * math.cbrt(self._volume))
        # Of equally dense cells the first wins.
        for peak in np.flatnonzero(around.density.argmax(axis=1) == size // 2):
            density, velocity, sound_squared, alfven_squared = (values[..., peak, :] for values in around)
            masses = density * self._volume
            drift = (masses * velocity).sum(axis=1, keepdims=True) / masses.sum()
            # Gas with any equation of state pushes outwards with 3P/2.
            support = 1.5 * sound_squared / gas.scheme.gamma + 0.5 * (((velocity - drift) ** 2).sum(0) + alfven_squared)
            binding = 0.5 * self._constant * (masses[:, None] * masses / distances).sum()
            if (masses * support).sum() < binding and _is_collapsing(offsets, velocity - drift):
                sinks.add(np.zeros(1), places[:, [peak]], drift)

    def shares_taken(self, sinks: Particles, spheres: Spheres, around: GasAround, dt: float) -> np.ndarray:
        """Of each cell: what Bondi's flow would carry in or, if that is more, the bound gas above the threshold."""
        density, sink, distances_squared = around.density, spheres.sphere, spheres.distances_squared
        weights = 1.0 - distances_squared / self.radius**2
        weighted = weights * density
        slip = around.velocity - sinks.velocities.take(sink, axis=1)
        wind = spheres.sums(weighted * slip) / spheres.sums(weighted)
        # A fast wind then gives the rate of Hoyle and Lyttleton, 4π(GM)²ρ/u³.
        stiffness = (self._bondi.factor ** (2 / 3) * (wind * wind).sum(axis=0))[sink]
        stiffness += around.sound_squared + around.alfven_squared
        radius = _MEAN_RADIUS * self.radius
        speed = self._bondi.speed((self._constant / radius * sinks.masses)[sink], stiffness)
        area_by_volume = 4.0 * math.pi * radius**2 / (self._volume * spheres.sums(weights))
        shares = np.minimum(weights * speed * (area_by_volume * dt)[sink], _MOST_TAKEN)

        softened = np.maximum(distances_squared, self._cell**2)
        enclosed = sinks.masses + self._volume * spheres.sums(density)
        is_bound = 0.5 * (slip * slip).sum(axis=0) * np.sqrt(softened) < self._constant * enclosed[sink]
        excess = 1.0 - self._threshold(around.sound_squared) / density
        shares = np.maximum(shares, np.where(is_bound | (sinks.masses[sink] == 0.0), excess, 0.0))
        if sinks.pairs_within(2.0 * self.radius):
            # A cell in several spheres goes to the sink that pulls it hardest, and among new sinks to the nearest.
            order = np.lexsort((distances_squared, -sinks.masses[sink] / softened, spheres.in_grid))
            shares[order[1:][np.diff(spheres.in_grid[order]) == 0]] = 0.0
        return shares


def _is_collapsing(offsets: np.ndarray, velocity: np.ndarray) -> bool:
    """Fit a linear flow to a sphere of cells, and see whether it contracts along every direction."""
    gradient = (velocity[:, None] * offsets).sum(axis=2) / (offsets * offsets).sum(axis=1)
    fastest, _, slowest = np.linalg.eigvalsh(gradient + gradient.T)
    return bool(slowest < _ROUNDNESS * fastest < 0.0)
