"""When a sink forms: at the densest cell of a sphere of bound, collapsing gas that the grid no longer resolves."""

import math
from typing import NamedTuple

import numpy as np

from itompi.gas.fields import Cells
from itompi.gas.slab import GasSlab
from itompi.gas.sources.parcels import plane_size
from itompi.gas.sources.planes import Greatest, Plane, over_own_planes, plane_kernel
from itompi.gas.sources.sinks.particles import Particles
from itompi.gas.sources.sinks.surroundings import GasAround, Spheres
from itompi.gas.state import DENSITY

_JEANS_CELLS = 4.0  # Truelove et al. (1997)
# A peak that cannot become a sink is worth a warning at this many times the threshold: a Jeans length of two cells.
_UNRESOLVED = 4.0
# Gas collapses if its slowest contraction is this share of its fastest. A shock contracts along one direction only.
_ROUNDNESS = 0.02
# A uniform cube has the energy −Gm²/2d, where d is this share of its side.
_SELF_DISTANCE = 0.53


class Rules(NamedTuple):
    """The constants of forming and accreting. The threshold is `density + jeans * c²`, of which one part is 0."""

    constant: float  # G
    radius: float
    cell: float  # its longest side
    volume: float  # of a cell
    density: float
    jeans: float


def make_rules(density: float | None, radius_in_cells: float, spacing: tuple[float, ...], constant: float) -> Rules:
    cell = max(spacing)
    jeans = 0.0 if density else math.pi / (constant * (_JEANS_CELLS * cell) ** 2)
    return Rules(constant, radius_in_cells * cell, cell, math.prod(spacing), density or 0.0, jeans)


@plane_kernel
def _greatest_excess(plane: Plane, rules: Rules) -> list[Greatest]:
    """Of the density over its threshold, times the density."""
    most = Greatest()
    for at, count in plane.vectors():
        density, _, pressure, _ = plane.state(plane.cells(0, at))
        most.take(density * (density - rules.density) - rules.jeans * plane.scheme.gamma * pressure, count)
    return [most]


def _dense_cells(gas: GasSlab, rules: Rules) -> np.ndarray:
    is_dense, size = over_own_planes(gas, 1, _greatest_excess, rules) > 0.0, plane_size(gas)
    found = [np.zeros(0, np.int64)]
    for i in np.flatnonzero(is_dense).tolist():
        plane = Cells(gas.padded, gas.mesh, gas.scheme, slice(i, i + 1))
        threshold = rules.density + rules.jeans * gas.scheme.gamma * plane.temperature()
        found.append(i * size + np.flatnonzero(plane[DENSITY] > threshold))
    return np.concatenate(found)


def _coarsely(density: np.ndarray) -> np.ndarray:
    """In the same order, but equal where only round-off differs. A replay then picks the cell that the run did."""
    return (np.ascontiguousarray(density).view(np.int64) + (1 << 23)) >> 24


def _dense_peaks(gas: GasSlab, sinks: Particles, rules: Rules) -> np.ndarray:
    """The places of all ranks' cells that could hold a new sink, as far as each rank can tell alone."""
    density, cells = gas.conserved[DENSITY], _dense_cells(gas, rules)
    for axis, stride in enumerate((plane_size(gas), gas.mesh.cells[2], 1) if len(cells) else ()):
        along = cells // stride % density.shape[axis]
        here, behind, ahead = (_coarsely(density.take(cells + step, mode="clip")) for step in (0, -stride, stride))
        cells = cells[((here > behind) | (along == 0)) & ((here >= ahead) | (along == density.shape[axis] - 1))]
    places = np.array(np.unravel_index(cells + gas.slabs.start * plane_size(gas), gas.mesh.cells)) + 0.5
    places = places[:, sinks.are_clear_of(places, 2.0 * rules.radius)] if len(cells) else places
    return np.hstack(gas.slabs.ranks.allgather(places))


def form_sinks(gas: GasSlab, sinks: Particles, rules: Rules, time: float) -> None:
    """A new sink has no mass until it first accretes."""
    places = _dense_peaks(gas, sinks, rules)
    if not places.size:
        return
    spheres = Spheres(gas, places, rules.radius)
    around = GasAround(*(values.reshape(*values.shape[:-1], places.shape[1], -1) for values in spheres.gas()))
    size = around.density.shape[1]
    offsets = spheres.offsets[:, :size]
    distances = np.sqrt(((offsets[:, :, None] - offsets[:, None]) ** 2).sum(axis=0))
    np.fill_diagonal(distances, _SELF_DISTANCE * math.cbrt(rules.volume))
    # Of equally dense cells the first wins.
    for peak in np.flatnonzero(_coarsely(around.density).argmax(axis=1) == size // 2):
        density, velocity, sound_squared, alfven_squared = (values[..., peak, :] for values in around)
        masses = density * rules.volume
        drift = (masses * velocity).sum(axis=1, keepdims=True) / masses.sum()
        # Gas with any equation of state pushes outwards with 3P/2.
        support = 1.5 * sound_squared / gas.scheme.gamma + 0.5 * (((velocity - drift) ** 2).sum(0) + alfven_squared)
        binding = 0.5 * rules.constant * (masses[:, None] * masses / distances).sum()
        if (masses * support).sum() < binding and _is_collapsing(offsets, velocity - drift):
            sinks.add(np.zeros(1), places[:, [peak]], drift)
        elif rules.jeans and density[size // 2] > _UNRESOLVED * rules.jeans * sound_squared[size // 2]:
            gas.warn(
                "jeans",
                f"At t = {time:.4g} the Jeans length fell under 2 cells in gas that is not bound or not collapsing, "
                "and so forms no sink. That gas is not resolved, and may fragment where it should not.",
            )


def _is_collapsing(offsets: np.ndarray, velocity: np.ndarray) -> bool:
    """Fit a linear flow to a sphere of cells, and see whether it contracts along every direction."""
    gradient = (velocity[:, None] * offsets).sum(axis=2) / (offsets * offsets).sum(axis=1)
    fastest, _, slowest = np.linalg.eigvalsh(gradient + gradient.T)
    return bool(slowest < _ROUNDNESS * fastest < 0.0)
