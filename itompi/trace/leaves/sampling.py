"""The gas along the paths of the watched tracers."""

from itertools import product

import numpy as np

from itompi.trace.leaves.passage import Sample


def values_at(sample: Sample, positions: np.ndarray) -> np.ndarray:
    """Of each position's own leaf, or linear between the centres of the cells of that leaf's level."""
    leaves, domain = sample.leaves, sample.leaves.domain
    homes = leaves.locate(positions)
    if sample.weights is None:
        return sample.values[homes]
    level, axes = leaves.level[homes], range(domain.dimensions)
    places = [np.ldexp(domain.place(axis, positions[:, axis]), level) - 0.5 for axis in axes]
    values, totals = np.zeros((2, len(positions), sample.values.shape[1]))
    for corner in product((0, 1), repeat=domain.dimensions):
        centres, weights = positions.copy(), np.ones(len(positions))
        for axis, place in enumerate(places):
            cell = np.floor(place) + corner[axis]
            weights *= 1.0 - np.abs(place - cell)
            centre = np.ldexp(cell + 0.5, -level)
            is_periodic = domain.boundaries[axis][0] == "periodic"
            centres[:, axis] = domain.coordinate(axis, centre % domain.cells[axis] if is_periodic else centre)
        there = leaves.locate(centres)
        totals += (weighted := weights[:, None] * sample.weights[there])
        values += weighted * sample.values[there]
    return values / totals
