"""What the kernels know of the leaves over one interval, and of the tracers that cross them."""

from typing import NamedTuple

import numpy as np

from itompi.geometry.faces import Faces
from itompi.simd.memory import aligned_zeros

# A tracer's row: its position in volume coordinates, not wrapped; its id; the share of the interval that it has gone
# through; its fate; and then its own values.
ID, PROGRESS, FATE, OWN = 3, 4, 5, 6
# A fate is ALIVE, or LEFT plus the side of the domain that it left by, or ABSORBED plus the leaf that took it.
ALIVE, LEFT, ABSORBED = 0, 1, 7

# A leaf's row of links holds what is beyond each side, a word of flags (two for each side, and one of its own), and
# the leaf itself, as what is beyond NO_SIDE.
LINKS, FLAGS, NO_SIDE = 8, 6, 7
AT_EDGE, AT_OTHER_LEVEL, IS_MERGED = 0, 8, 16
# Its row of boxes holds its lowest corner and its widths, in volume coordinates.
BOX, WIDTHS = 6, 3
# Its row of rates holds, at each end of the interval, four numbers for the low sides and four for the high ones:
# the mass that would cross along each axis, and the leaf's own mass. All are over its first mass.
RATES, HIGH, LATER = 16, 4, 8
# Its row of kicks holds their widths along each axis, in its own; its density at each end; and its own widths.
KICKS, DENSITY, SIZES = 8, 3, 5

PERIODIC, WALL, OPEN = 0, 1, 2


class Links(NamedTuple):
    """How to get from a position to a leaf, and from a leaf to the next."""

    links: np.ndarray
    boxes: np.ndarray
    slots: np.ndarray  # see geometry/tree.py
    middles: np.ndarray  # [node, axis]: where each split cell is cut
    root_faces: np.ndarray  # [axis, face], padded with the last
    cells: tuple[int, ...]  # three
    kinds: tuple[int, ...]  # of the domain's six sides
    dimensions: int


class Tallies(NamedTuple):
    values: np.ndarray  # [leaf, tally, end of the interval]
    kinds: np.ndarray  # see tracers/tallies/kinds.py


class Table(NamedTuple):
    links: Links
    rates: np.ndarray
    kicks: np.ndarray  # empty if the tracers do not mix
    removal: np.ndarray  # the share of each leaf's first mass that is taken in the direction of travel; or empty
    tallies: Tallies
    legs: int
    times: tuple[float, float]  # the earlier and the later
    is_backward: bool


def make_links(faces: Faces) -> Links:
    leaves, dimensions = faces.leaves, faces.dimensions
    domain, slots = leaves.domain, leaves.slots
    boxes = np.empty((len(leaves), BOX))
    boxes[:, :WIDTHS] = domain.to_volume(leaves.lower)
    boxes[:, WIDTHS:] = domain.to_volume(leaves.upper) - boxes[:, :WIDTHS]
    links = aligned_zeros((len(leaves), LINKS), np.int32)
    links[:, NO_SIDE] = np.arange(len(leaves))
    for side, (beyond, at_edge) in enumerate(zip(faces.beyond, faces.at_edge, strict=True)):
        differs = (beyond < 0) | (leaves.level[np.maximum(beyond, 0)] != leaves.level)
        links[:, side] = beyond
        links[:, FLAGS] |= (at_edge << (AT_EDGE + side)) | (differs << (AT_OTHER_LEVEL + side))
    # The middle of a split cell is the lowest corner of its last child.
    corner = slots[int(np.prod(domain.cells)) :].reshape(-1, 2**dimensions)[:, -1].copy()
    while (split := np.flatnonzero(corner < 0)).size:
        corner[split] = slots[-corner[split]]
    places = np.arange(max(domain.cells) + 1.0)
    edges = np.repeat(domain.extent[:1], len(places), axis=0)
    for axis, count in enumerate(domain.cells):
        edges[:, axis] = domain.coordinate(axis, np.minimum(places, count))
    codes = [{"periodic": PERIODIC, "reflecting": WALL}.get(kind, OPEN) for pair in domain.boundaries for kind in pair]
    return Links(
        links, boxes, slots, boxes[corner, :WIDTHS].copy(), domain.to_volume(edges).T.copy(),
        (*domain.cells, 1, 1)[:3], (*codes, *[WALL] * 4)[:6], dimensions,
    )  # fmt: skip
