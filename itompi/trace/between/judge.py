"""Choosing how to bridge an interval, by how well each way predicts the later snapshot's momentum from the earlier."""

import math
from collections.abc import Callable

import numpy as np

from itompi.trace.between.flight import Cells, Fields, cells_gone, flown_momentum, length, momentum
from itompi.trace.between.notes import Note
from itompi.trace.between.solver import Breakdown

# Snapshots are close if the gas that changes is shifted by less than this many cells.
_CLOSE = 1.5
# To be chosen, a way must miss by less than this share of what the blend does.
_MARGINS = {"blend": 1.0, "solver": 0.9, "flight": 0.7}
# A flight that only scatters the gas misses by about 1, since momenta cancel. Above this miss it needs this margin.
_SCATTERED, _WIDE_MARGIN = 0.8, 0.5
# A solver within this margin leaves no doubt, and no flight is tried.
_CLEAR_MARGIN = 0.4
# The dye error for each cell of shift, on a mesh so many cells across. docs/between.md says how they were fitted.
_ERROR_A_CELL, _ACROSS = 0.0085, 64


def _handicapped(way: str, miss: float) -> float:
    return miss / (_WIDE_MARGIN if way == "flight" and miss > _SCATTERED else _MARGINS[way])


class Judge:
    """On slabs, every rank makes the same calls."""

    def __init__(self, cells: Cells, earlier: Fields, later: Fields, start: float, end: float) -> None:
        self._cells, self._earlier, self._later, self._start, self._end = cells, earlier, later, start, end
        first, self._target = momentum(cells, earlier), momentum(cells, later)
        self._size = 0.5 * cells.total(length(first) + length(self._target))
        self._density = 0.5 * (earlier["density"] + later["density"])
        self._mass = cells.total(self._density)
        self.gone = cells_gone(cells, earlier, later, end - start)
        self.misses: dict[str, float] = {}
        self.shifts: dict[str, float] = {}  # how far each miss would take the gas in the interval: r.m.s., in cells
        self.is_dense_only = False  # of the better flight
        self._change = self._score("blend", first)

    @property
    def doubt(self) -> float:
        """How far the gas would stray at either snapshot's momentum from where their mean takes it, in cells."""
        return 0.5 * math.sqrt(self._cells.total(self._change**2) / self._cells.total(self._density**2))

    def _score(self, name: str, predicted: np.ndarray) -> np.ndarray:
        """Keep the miss if it is this way's least. Give the density that it would put through each cell."""
        cells, gap = self._cells, predicted - self._target
        miss = cells.total(length(gap)) / self._size if self._size else 0.0
        for part, h in zip(gap, cells.lengths, strict=True):
            part *= (self._end - self._start) / h
        passing = length(gap)
        if miss < self.misses.get(name, math.inf):
            self.misses[name] = miss
            self.shifts[name] = math.sqrt(cells.total(passing * (passing / self._density)) / self._mass)
        return passing

    @property
    def is_close(self) -> bool:
        return self.shifts["blend"] ** 2 * self._mass <= _CLOSE * self._cells.total(self._change)

    def _try_flights(self) -> None:
        misses = []
        for is_dense_only in (False, True):
            self._score("flight", flown_momentum(self._cells, self._earlier, self._end - self._start, is_dense_only))
            misses.append(self.misses["flight"])
        self.is_dense_only = misses[1] < misses[0]

    def choose(self, asked: str, run_solver: Callable[[], Fields]) -> Note:
        """`run_solver` gives the solver's gas at the end of the interval, or raises `Breakdown`."""
        is_open, remark = asked == "auto" and not self.is_close, ""
        if is_open or asked == "solver":
            try:
                self._score("solver", momentum(self._cells, run_solver()))
            except Breakdown as breakdown:
                remark = breakdown.remark(asked, self._start, self._end)
        misses = self.misses
        if asked == "flight" or (is_open and misses.get("solver", math.inf) > _CLEAR_MARGIN * misses["blend"]):
            self._try_flights()
        best = min(misses, key=lambda name: _handicapped(name, misses[name]))
        chosen = best if asked == "auto" else asked
        error = _ERROR_A_CELL * self.shifts[chosen] * (_ACROSS / self._cells.across) ** (1 / 6)
        return Note(self._start, self._end, chosen, misses, error, self.gone, remark)
