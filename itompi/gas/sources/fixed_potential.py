"""A potential that does not change: a uniform acceleration, the user's function, or both."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from itompi.gas.state import GHOSTS
from itompi.grid import AXES
from itompi.mesh import in_storage_order
from itompi.parallel.slabs import Slabs
from itompi.simd.memory import aligned_zeros

# From the coordinates along each axis of the grid to the values at all their combinations.
PotentialFunction: TypeAlias = Callable[[list[np.ndarray]], np.ndarray]
# Across a periodic face, a step this many times any other along that axis is a break.
_BREAK = 4.0


class FixedPotential:
    """Its values over a slab and its ghost cells. Making one is collective."""

    def __init__(
        self, slabs: Slabs, acceleration: tuple[float, ...] | None, function: PotentialFunction | None
    ) -> None:
        grid = slabs.grid
        spans = [(slabs.start, slabs.stop), *((0, n) for n in grid.cells[1:])]
        indices = [np.arange(low - GHOSTS, high + GHOSTS) for low, high in spans]
        values = np.zeros([len(along) for along in indices])
        self.fingerprint: list[float] = []
        self.broken_axes: list[str] = []
        if function is not None:
            is_periodic = [faces[0] == "periodic" for faces in grid.boundaries]
            cells = [i % n if wraps else i for i, n, wraps in zip(indices, grid.cells, is_periodic, strict=True)]
            centres = [x + (i + 0.5) * h for x, i, h in zip(grid.origin, cells, grid.spacing, strict=True)]
            with slabs.ranks.sharing_errors():
                values += function(centres)
            self.fingerprint = _fingerprint(values, slabs)
            periodic_axes = np.flatnonzero(is_periodic).tolist()
            self.broken_axes = [AXES[a] for a in periodic_axes if _breaks(values, cells[a], a, slabs)]
        # This part never wraps, so gas can fall through a periodic box.
        for index, h, pull in zip(np.ix_(*indices), grid.spacing, acceleration or (), strict=False):
            values -= pull * h * (index + 0.5)
        self.values = aligned_zeros(in_storage_order(grid, values.shape, 1))
        self.values[:] = values.reshape(self.values.shape)
        varies = slabs.ranks.max([int(np.diff(self.values, axis=axis).any()) for axis in range(3)])
        self.pulling_axes: list[int] = np.flatnonzero(varies).tolist()  # the kernels'

    def has_fingerprint(self, earlier: list[float]) -> bool:
        """Another processor may round the user's function differently."""
        return np.allclose(self.fingerprint, earlier, rtol=0.0, atol=1e-11 * max(earlier, default=0.0))


def _fingerprint(values: np.ndarray, slabs: Slabs) -> list[float]:
    """Σ|φ|, and two sums of φ whose weights have no pattern that a change could share."""
    rows = []
    for plane, cells in enumerate(values[GHOSTS:-GHOSTS].reshape(slabs.mesh.planes, -1), slabs.start):
        phases = np.sqrt(np.arange(cells.size) + plane * cells.size + 0.5) * 1e4
        rows.append([abs(cells).sum(), (cells * np.cos(phases)).sum(), (cells * np.sin(phases)).sum()])
    return np.add.accumulate(slabs.all_planes(np.array(rows)))[-1].tolist()


def _breaks(values: np.ndarray, cells: np.ndarray, axis: int, slabs: Slabs) -> bool:
    steps = np.moveaxis(abs(np.diff(values, axis=axis)), axis, 0)
    is_face = np.diff(cells) != 1
    across, within = slabs.ranks.max([steps[is_face].max(initial=0.0), steps[~is_face].max(initial=0.0)])
    return bool(across > _BREAK * within)
