"""Finding a walker's leaf, and the next one.

A *walker* is a tracer of the block that a thread is moving. Its row holds its place in its leaf (ξx, ξy, ξz) and in
the leg (s), and its turns round each periodic axis.
"""

import numpy as np

from itompi.simd.jit import inline, rarely, routine
from itompi.simd.memory import peek, poke
from itompi.trace.leaves.moves.table import AT_EDGE, AT_OTHER_LEVEL, BOX, FLAGS, LINKS, PERIODIC, WIDTHS, Links

WALKER, TIME, TURNS = 8, 3, 4
OUTSIDE = -1


@inline
def width_of(links: Links, leaf: int, axis: int) -> float:
    return peek(links.boxes, leaf * BOX + WIDTHS + axis)


@inline
def _coordinate(links: Links, leaf: int, axis: int, place: float) -> float:
    return peek(links.boxes, leaf * BOX + axis) + place * width_of(links, leaf, axis)


@inline
def _period(links: Links, axis: int) -> float:
    return links.root_faces[axis, links.cells[axis]] - links.root_faces[axis, 0]


@routine
def _settle(links: Links, found: int, point: tuple[float, float, float], walkers: np.ndarray, at: int) -> int:
    """Go down from a slot's content to the leaf that holds a point, and note the place in it."""
    roots = links.cells[0] * links.cells[1] * links.cells[2]
    while found < 0:
        node, child = (-found - roots) >> links.dimensions, 0
        for axis in range(links.dimensions):
            child |= (point[axis] >= peek(links.middles, 3 * node + axis)) << axis
        found = peek(links.slots, child - found)
    for axis in range(3):
        place = (point[axis] - peek(links.boxes, found * BOX + axis)) / width_of(links, found, axis)
        poke(walkers, at + axis, min(max(place, 0.0), 1.0))
    return found


@inline
def _root_cell(links: Links, axis: int, coordinate: float) -> int:
    low, size = 0, links.cells[axis]
    while size > 1:
        half = size >> 1
        low += half * (links.root_faces[axis, low + half] <= coordinate)
        size -= half
    return low


@inline
def _wrapped(links: Links, axis: int, coordinate: float, walkers: np.ndarray, at: int) -> float:
    turns = 0.0
    if links.kinds[2 * axis] == PERIODIC:
        turns = np.floor((coordinate - links.root_faces[axis, 0]) / _period(links, axis))
    poke(walkers, at + TURNS + axis, turns)
    return coordinate - turns * _period(links, axis)


@inline
def enter(links: Links, row: np.ndarray, walkers: np.ndarray, at: int) -> int:
    """Set a walker at a tracer's position, and give its leaf."""
    x, y, z = _wrapped(links, 0, row[0], walkers, at), _wrapped(links, 1, row[1], walkers, at), row[2]
    z = _wrapped(links, 2, z, walkers, at)
    root = (_root_cell(links, 0, x) * links.cells[1] + _root_cell(links, 1, y)) * links.cells[2]
    return _settle(links, np.int64(peek(links.slots, root + _root_cell(links, 2, z))), (x, y, z), walkers, at)


@inline
def leave(links: Links, leaf: int, walkers: np.ndarray, at: int, row: np.ndarray) -> None:
    """Give a tracer its walker's position."""
    for axis in range(links.dimensions):
        turned = peek(walkers, at + TURNS + axis) * _period(links, axis)
        row[axis] = _coordinate(links, leaf, axis, peek(walkers, at + axis)) + turned


@routine
def _step_unevenly(links: Links, leaf: int, side: int, walkers: np.ndarray, at: int) -> int:
    flags, axis, is_high = peek(links.links, leaf * LINKS + FLAGS), side >> 1, side & 1
    if flags >> (AT_EDGE + side) & 1:
        if links.kinds[side] != PERIODIC:
            poke(walkers, at + axis, float(is_high))
            return OUTSIDE
        poke(walkers, at + TURNS + axis, peek(walkers, at + TURNS + axis) + (2.0 * is_high - 1.0))
    beyond = int(peek(links.links, leaf * LINKS + side))
    if not flags >> (AT_OTHER_LEVEL + side) & 1:
        return beyond
    # Along the axis, the walker is at the near end of whatever it enters.
    near = -np.inf if is_high else np.inf
    x = near if axis == 0 else _coordinate(links, leaf, 0, peek(walkers, at))
    y = near if axis == 1 else _coordinate(links, leaf, 1, peek(walkers, at + 1))
    z = near if axis == 2 else _coordinate(links, leaf, 2, peek(walkers, at + 2))
    return _settle(links, beyond, (x, y, z), walkers, at)


@inline
def is_uneven(links: Links, leaf: int, side: int) -> bool:
    """Whether the domain's edge or another level is beyond a side."""
    return peek(links.links, leaf * LINKS + FLAGS) >> side & (1 << AT_EDGE | 1 << AT_OTHER_LEVEL) != 0


@inline
def step(links: Links, leaf: int, side: int, walkers: np.ndarray, at: int) -> int:
    """Take a walker through a side of its leaf. Gives the next leaf, or OUTSIDE at a wall or an open face."""
    poke(walkers, at + (side >> 1), 1.0 - (side & 1))
    if rarely(is_uneven(links, leaf, side)):
        return _step_unevenly(links, leaf, side, walkers, at)
    return int(peek(links.links, leaf * LINKS + side))
