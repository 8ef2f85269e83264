"""How much of each cell a sink takes: what Bondi's flow would carry in or, if more, the bound gas over the threshold.

The rate is read mostly from the sphere's outer cells, where the grid's gravity is not softened and the gas is not
yet drained. The mass comes mostly from the inner ones.
"""

import math

import numpy as np

from itompi.gas.sources.sinks.bondi import BondiFlow, inward_speed
from itompi.gas.sources.sinks.formation import Rules
from itompi.gas.sources.sinks.particles import Particles
from itompi.gas.sources.sinks.surroundings import GasAround, Spheres
from itompi.simd.jit import inline, kernel

# The share of a cell's gas that Bondi's flow may take in one step.
_MOST_TAKEN = 0.5


@inline
def _bondi_rate(
    cells: range, squares: np.ndarray, gas: GasAround, slip: np.ndarray, pull: float, flow: BondiFlow
) -> float:
    """`squares` are the cells' squared distances from the sink, and `pull` is its GM."""
    weight = mass = x = y = z = distances = 0.0
    for n in cells:
        weighted = squares[n] * gas.density[n]
        weight, mass = weight + squares[n], mass + weighted
        distances += math.sqrt(squares[n])
        x, y, z = x + weighted * slip[0, n], y + weighted * slip[1, n], z + weighted * slip[2, n]
    # The wind's speed far away, before it fell towards the sink.
    wind = flow.weight_of_wind * max((x * x + y * y + z * z) / (mass * mass) - 2.0 * pull * distances / weight, 0.0)
    rate = 0.0
    for n in cells:
        if pull * squares[n] > 0.0:
            stiffness = gas.sound_squared[n] + gas.alfven_squared[n] + wind
            speed = inward_speed(flow, pull / math.sqrt(squares[n]), stiffness)
            rate += squares[n] * (4.0 * math.pi * squares[n] * gas.density[n] * speed)
    return rate / weight


@kernel
def _fill_shares(
    firsts: np.ndarray, squares: np.ndarray, gas: GasAround, slip: np.ndarray, masses: np.ndarray,
    rules: Rules, flow: BondiFlow, dt: float, shares: np.ndarray,
) -> None:  # fmt: skip
    for sink in range(len(masses)):
        cells = range(firsts[sink], firsts[sink + 1])
        enclosed, offered = masses[sink], 0.0
        for n in cells:
            shares[n] = 1.0 - squares[n] / rules.radius**2
            enclosed += rules.volume * gas.density[n]
            offered += rules.volume * gas.density[n] * shares[n]
        wanted = dt * _bondi_rate(cells, squares, gas, slip, rules.constant * masses[sink], flow)
        for n in cells:
            shares[n] = min(shares[n] * wanted / offered, _MOST_TAKEN)
            threshold = rules.density + rules.jeans * gas.sound_squared[n]
            if gas.density[n] > threshold:
                kinetic = 0.5 * (slip[0, n] ** 2 + slip[1, n] ** 2 + slip[2, n] ** 2)
                if kinetic * max(math.sqrt(squares[n]), rules.cell) < rules.constant * enclosed or not masses[sink]:
                    shares[n] = max(shares[n], 1.0 - threshold / gas.density[n])


def shares_taken(
    sinks: Particles, spheres: Spheres, gas: GasAround, slip: np.ndarray, rules: Rules, flow: BondiFlow, dt: float
) -> np.ndarray:
    """`slip` is each cell's velocity less its sink's."""
    squares, shares = spheres.distances_squared, np.empty(len(gas.density))
    _fill_shares(spheres.firsts, squares, gas, slip, sinks.masses, rules, flow, dt, shares)
    # A cell in several spheres goes to the sink that pulls it hardest, and among new sinks to the nearest.
    listed = np.flatnonzero(sinks.are_crowded(2.0 * rules.radius)[spheres.sphere])
    pull = sinks.masses[spheres.sphere[listed]] / np.maximum(squares[listed], rules.cell**2)
    order = listed[np.lexsort((squares[listed], -pull, spheres.in_grid[listed]))]
    shares[order[1:][np.diff(spheres.in_grid[order]) == 0]] = 0.0
    return shares
