"""How many new tracers each cell gets: its expected number, rounded up or down.

The cells' weights are laid end to end beside a ruler, and each gets a tracer for every tick that falls on it: a
systematic sample. Where the weights repeat from row to row so does the rounding, which would leave stripes. The cells
of each plane are then laid out in random order.
"""

from typing import NamedTuple

import numpy as np

from itompi.mesh import slab_shape
from itompi.parallel.slabs import Slabs
from itompi.rng.draws import draw_from
from itompi.tracers.bins import local_strip, make_bins

# Tracers are counted in these parts, since only sums of whole numbers are the same on any number of ranks.
_PARTS = 2**20


class Ruler(NamedTuple):
    plane_starts: np.ndarray  # the weight before each of this slab's planes, and after the last
    per_weight: float
    phase: float
    count: int  # type: ignore[assignment]  # hides tuple.count

    def tracers_below(self, weight: np.ndarray) -> np.ndarray:
        return np.minimum(np.floor(weight * self.per_weight + self.phase), self.count).astype(np.int64)

    def counts(self, weight: np.ndarray) -> np.ndarray:
        """For the [plane, cell] weights in their order."""
        starts, stops = self.plane_starts[:-1, None], self.plane_starts[1:, None]
        running = weight.cumsum(axis=1)
        # In any order, a plane must end exactly where the next begins.
        ends = np.where(running == running[:, -1:], stops, np.minimum(starts + running, stops))
        return np.diff(self.tracers_below(ends), axis=1, prepend=self.tracers_below(starts))


def _has_stripes(counts: np.ndarray, expected: np.ndarray, slabs: Slabs) -> bool:
    """Whether some kind of line or plane of cells is further off than with random seeding, or one is 3σ off."""
    mesh, ranks = slabs.mesh, slabs.ranks
    both = np.stack([counts * _PARTS, np.rint(expected * _PARTS).astype(np.int64)]).reshape(2, *slab_shape(mesh))
    along_x = ranks.sum(both.sum(axis=1))
    # Lines along z and planes across x are within one tracer as they are.
    kinds = [along_x, along_x.sum(axis=1), along_x.sum(axis=2), both.sum(axis=2)] if mesh.active[1] else [along_x]
    excesses = []
    for found, wanted in kinds:
        squared_error, variance = ((found - wanted) / _PARTS) ** 2, wanted / _PARTS
        excesses += [np.rint(16 * (squared_error - variance)).sum(), (squared_error > 9 * variance + 1).sum()]
    return bool((ranks.sum(np.array(excesses, np.int64)) > 0).any())


def cell_counts(weight: np.ndarray, ruler: Ruler, slabs: Slabs, bundles: np.ndarray) -> np.ndarray:
    counts = ruler.counts(weight)
    if slabs.grid.dimensions > 1 and _has_stripes(counts, weight * ruler.per_weight, slabs):
        mesh, seeded = slabs.mesh, np.flatnonzero(weight)
        cells = np.array(np.unravel_index(seeded, slab_shape(mesh))) + np.array([[mesh.start], [0], [0]])
        keys = np.zeros(weight.shape)
        keys.flat[seeded] = draw_from(bundles, local_strip(make_bins(mesh), cells))
        order = np.argsort(keys, axis=1, kind="stable")
        np.put_along_axis(counts, order, ruler.counts(np.take_along_axis(weight, order, axis=1)), axis=1)
    return counts
