"""Keeping dyes between the least and the most that they started with.

Upwinding does that, except in a cell that a step nearly empties: what stays there magnifies any slope in what left.
Such a cell is light, so its neighbours can take its excess and hardly change.
"""

import numpy as np

from itompi.gas.state import GHOSTS
from itompi.mesh import PERIODIC
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs

# As a share of the dye's range.
_TOLERANCE = 0.005
_MOST_ROUNDS = 20


def bounds_of(dye: np.ndarray, ranks: Ranks) -> list[float]:
    """A row of `Sweep.bounds`."""
    least, most = ranks.max([-dye.min(), dye.max()]) * [-1.0, 1.0]
    slack = _TOLERANCE * (most - least) + 1e-9 * max(-least, most)
    return [least, most, least - slack, most + slack]


def _strays(amount: np.ndarray, density: np.ndarray, bounds: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """The (3, n) cells of these planes that are too far out."""
    amount, density = amount[planes], density[planes]
    cells = np.array(np.nonzero((amount < bounds[2] * density) | (amount > bounds[3] * density)))
    cells[0] = planes[cells[0]]
    return cells


def _share_out(amount: np.ndarray, density: np.ndarray, bounds: np.ndarray, cells: np.ndarray, slabs: Slabs) -> None:
    mesh, here = slabs.mesh, tuple(cells)
    limit = np.where(amount[here] > bounds[1] * density[here], bounds[1], bounds[0])
    excess = amount[here] - limit * density[here]
    places, rooms = [], []
    for axis, step in ((axis, step) for axis in range(3) for step in (-1, 1) if mesh.active[axis]):
        there = cells.copy()
        there[axis] += step
        index = there[axis] + (mesh.start - GHOSTS) * (axis == 0)
        exists = (mesh.low[axis] == PERIODIC) | ((index >= 0) & (index < mesh.cells[axis]))
        there[1:] %= np.array(mesh.cells[1:])[:, None]
        room = np.sign(excess) * (limit * density[tuple(there)] - amount[tuple(there)])
        places.append(tuple(there))
        # Where no neighbour has room, the excess goes by mass, and thins out.
        rooms.append(np.where(exists, np.maximum(room, 0.0) + (bounds[3] - bounds[1]) * density[tuple(there)], 0.0))
    total = sum(rooms)
    for place, room in zip(places, rooms, strict=True):
        moved = excess * np.divide(room, total, out=np.zeros_like(room), where=total > 0.0)
        amount[here] -= moved
        amount[place] += moved


def return_to_bounds(
    amount: np.ndarray, density: np.ndarray, bounds: np.ndarray, suspects: np.ndarray, slabs: Slabs
) -> None:
    """Mend ρc in an array with ghost planes. `suspects` marks the planes of the whole grid that may have strays."""
    ranks, planes = slabs.ranks, np.arange(slabs.start - 1, slabs.stop + 1)
    # A stray next to this slab is mended on both ranks alike.
    planes = planes if slabs.is_periodic else planes[(planes >= 0) & (planes < len(suspects))]
    ranks.wait(slabs.start_ghost_exchange(density, GHOSTS))
    for _ in range(_MOST_ROUNDS):
        ranks.wait(slabs.start_ghost_exchange(amount, GHOSTS))
        cells = _strays(amount, density, bounds, planes[suspects[planes % len(suspects)]] - slabs.start + GHOSTS)
        has_strays = np.zeros(len(amount), np.int64)
        has_strays[cells[0]] = 1
        suspects = slabs.all_planes(has_strays[GHOSTS:-GHOSTS]) > 0
        if not suspects.any():
            return
        _share_out(amount, density, bounds, cells, slabs)
        suspects = suspects | np.roll(suspects, 1) | np.roll(suspects, -1)
