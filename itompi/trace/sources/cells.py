"""From a code's blocks to the leaves within a window of root cells."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from itompi.trace.sources.output import Blocks, Cells
from itompi.trace.sources.window import Window

# Unwanted blocks of this many cells, between wanted ones, cost less to read than to step over.
_CHEAP_GAP = 1 << 14


class NotTiled(Exception):
    """The cells leave a gap or overlap."""


class _Piece(NamedTuple):
    """What is read in one go."""

    group: Blocks
    blocks: slice
    cells: Cells
    is_kept: np.ndarray | None  # [block, x, y, z]

    def kept(self, values: np.ndarray) -> np.ndarray:
        shape = (self.blocks.stop - self.blocks.start, *(part.stop - part.start for part in self.cells))
        values = np.broadcast_to(values, shape)
        return values.reshape(-1) if self.is_kept is None else values[self.is_kept]

    def levels(self) -> np.ndarray:
        return self.group.level[self.blocks, None, None, None]

    def indices(self, axis: int) -> np.ndarray:
        within = np.arange(self.cells[axis].start, self.cells[axis].stop).reshape(-1, *(1,) * (2 - axis))
        return self.group.first[self.blocks, axis, None, None, None] + within


class WindowLeaves:
    """`level` and `index` are those of the leaves, counted from the window's corner.

    Cells that are all of the root grid come in C order, and others in the order of the file.
    """

    def __init__(self, groups: Sequence[Blocks], window: Window, dimensions: int, has_overlaps: bool) -> None:
        self._window, self._dimensions = window, dimensions
        pieces = (piece for group in groups for piece in self._pieces_of(group))
        self._pieces = list(_uncovered(pieces, groups, dimensions) if has_overlaps else pieces)
        levels = [piece.kept(piece.levels().astype(np.int8)) for piece in self._pieces]
        self.level = np.concatenate([np.empty(0, np.int8), *levels])
        self._ends = np.cumsum([0, *map(len, levels)])
        counts = enumerate(np.bincount(self.level).tolist())
        if (
            sum(count << dimensions * (64 - level) for level, count in counts)
            != math.prod(window.shape) << 64 * dimensions
        ):
            raise NotTiled
        self._places: np.ndarray | None = None
        if not self.level.any():
            self._places = self._along(0)
            for axis in range(1, dimensions):
                self._places *= window.shape[axis]
                self._places += self._along(axis)
            is_filled = np.zeros(len(self.level), bool)
            is_filled[self._places] = True
            if not is_filled.all():
                raise NotTiled

    @property
    def is_root(self) -> bool:
        return self._places is not None

    @property
    def index(self) -> np.ndarray:
        if self.is_root:
            return np.indices(self._window.shape).reshape(3, -1).T
        index = np.zeros((len(self.level), 3), np.int64, order="F")
        for axis in range(self._dimensions):
            index[:, axis] = self._along(axis)
        return index

    def values(self, name: str) -> np.ndarray:
        values = np.empty(len(self.level))
        for piece, start, stop in zip(self._pieces, self._ends, self._ends[1:], strict=False):
            where = slice(start, stop) if self._places is None else self._places[start:stop]
            values[where] = piece.kept(piece.group.read(name, piece.blocks, piece.cells))
        return values

    def _along(self, axis: int) -> np.ndarray:
        corner = self._window.first[axis]
        return np.concatenate([piece.kept(piece.indices(axis) - (corner << piece.levels())) for piece in self._pieces])

    def _pieces_of(self, group: Blocks) -> Iterator[_Piece]:
        shifts = group.level[:, None] * (np.arange(3) < self._dimensions)
        low, high = (np.clip((np.array(corner) << shifts) - group.first, 0, group.shape) for corner in self._window)
        is_wanted = (low < high).all(axis=1)
        wanted = np.flatnonzero(is_wanted)
        breaks = np.flatnonzero((np.diff(wanted) - 1) * math.prod(group.shape) > _CHEAP_GAP) + 1
        for run in np.split(wanted, breaks) if wanted.size else ():
            blocks = slice(int(run[0]), int(run[-1]) + 1)
            cells = tuple(map(slice, low[run].min(axis=0).tolist(), high[run].max(axis=0).tolist()))
            is_kept = None if group.is_leaf is None else group.is_leaf[(blocks, *cells)]
            if not is_wanted[blocks].all() or np.ptp(low[run], axis=0).any() or np.ptp(high[run], axis=0).any():
                for axis, part in enumerate(cells):
                    within = np.arange(part.start, part.stop).reshape(-1, *(1,) * (2 - axis))
                    start, stop = (ends[blocks, axis, None, None, None] for ends in (low, high))
                    is_kept = (start <= within) & (within < stop) & (True if is_kept is None else is_kept)
            yield _Piece(group, blocks, cells, is_kept)


def _uncovered(pieces: Iterator[_Piece], groups: Sequence[Blocks], dimensions: int) -> Iterator[_Piece]:
    """Without the cells that lie beneath the next finer level. Each piece is one patch."""
    level = np.concatenate([group.level for group in groups])
    first = np.concatenate([group.first for group in groups])
    last = np.concatenate([group.first + group.shape for group in groups])
    present, covers = np.unique(level).tolist(), {}
    for coarse, fine in pairwise(present):
        shifts = (fine - coarse) * (np.arange(3) < dimensions)
        covers[coarse] = (first[level == fine] >> shifts, last[level == fine] >> shifts)
    for piece in pieces:
        if (own := int(piece.group.level[0])) in covers:
            corner = piece.group.first[0] + [part.start for part in piece.cells]
            shape = [part.stop - part.start for part in piece.cells]
            low, high = (np.clip(ends - corner, 0, shape) for ends in covers[own])
            is_kept = np.ones((1, *shape), bool)
            for patch in np.flatnonzero((low < high).all(axis=1)):
                is_kept[0][tuple(map(slice, low[patch], high[patch]))] = False
            piece = piece._replace(is_kept=is_kept)
        if piece.is_kept is None or piece.is_kept.any():
            yield piece
