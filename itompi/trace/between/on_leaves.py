"""In-between states on refined and curved meshes. One process does it all."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from itompi.case.keys.gas import GasSettings
from itompi.geometry.leaves import Leaves
from itompi.grid import Grid
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.trace.between.deposit import LOADS, LOWER, NO_TREE, UPPER, deposit
from itompi.trace.between.flight import (
    Cells,
    Fields,
    amounts_of,
    count_flown_stretches,
    mass_scale,
    state_in_flight,
)
from itompi.trace.between.judge import Judge
from itompi.trace.between.notes import Note
from itompi.trace.between.solver import Breakdown, Solver, corrected
from itompi.trace.sources.base import State, is_per_volume

# The solver's grid may have the first of these many cells for each leaf, or the second while it is small.
_CELLS_A_LEAF, _SMALL_GRID = (2, 8), 1 << 19
# It is taken back to the leaves in this many parts, to spare memory.
_PARTS = 4
_FINEST_SNAP = 1024.0


class LeafCells(Cells):
    def __init__(self, leaves: Leaves) -> None:
        self._leaves, domain = leaves, leaves.domain
        self.counts, self.boundaries, self.count = domain.cells, domain.boundaries, len(leaves)
        self.volumes, self.lengths = leaves.volumes, list(leaves.lengths.T[: domain.dimensions])
        self.across = self.count ** (1 / domain.dimensions)

    def total(self, density: np.ndarray) -> float:
        return float((density * self.volumes).sum())

    def shifted(self, axis: int, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = (self._leaves.coordinate(axis, side) for side in (0.0, 1.0))
        shift = distance * (upper - lower) / self.lengths[axis]
        return self.place(axis, lower + shift), self.place(axis, upper + shift)

    def place(self, axis: int, coordinate: np.ndarray) -> np.ndarray:
        """In root cells. It goes on beyond the domain, round a periodic axis and in a straight line along another."""
        knots, count = self._leaves.domain.knots[axis], self.counts[axis]
        if len(knots) == 2:
            return (coordinate - knots[0]) * (count / (knots[1] - knots[0]))
        places = np.linspace(0.0, count, len(knots))
        if self.boundaries[axis][0] == "periodic":
            turns, rest = np.divmod(coordinate - knots[0], knots[-1] - knots[0])
            return turns * count + np.interp(knots[0] + rest, knots, places)
        below = np.minimum(coordinate - knots[0], 0.0) / (knots[1] - knots[0])
        above = np.maximum(coordinate - knots[-1], 0.0) / (knots[-1] - knots[-2])
        return np.interp(coordinate, knots, places) + (below + above) * places[1]

    def land(self, parcels: np.ndarray) -> np.ndarray:
        return deposit(parcels, self.counts, self.boundaries, (0, self.counts[0]), self._leaves.slots, self.count)


class _SolvedOnGrid:
    """The solver's forecast for Cartesian leaves, made on a uniform grid. What is finer is blended in place."""

    def __init__(
        self, cells: LeafCells, earlier: State, later: State, settings: GasSettings, gone: float, is_asked_for: bool,
        directory: Path | None,
    ) -> None:  # fmt: skip
        self._cells, self._earlier, self._later = cells, earlier, later
        self._grid = grid = _uniform_grid(earlier.leaves)
        given = self._on_grid(earlier.fields)
        self._blurred = self._on_leaves(given)
        solver = Solver(settings, Slabs.even(grid, Ranks()), Team(1), list(given), directory)
        self.forecast = solver.forecast(given, earlier.time, later.time, gone, is_asked_for)
        self.reached = self._on_leaves(self.forecast.last.fields)

    def _on_grid(self, fields: Fields) -> dict[str, np.ndarray]:
        grid, leaves = self._grid, self._earlier.leaves
        parcels, count = _loaded(fields, leaves.volumes), math.prod(grid.cells)
        for axis, (low, h) in enumerate(zip(grid.origin, grid.spacing, strict=True)):
            for row, side in ((LOWER, 0.0), (UPPER, 1.0)):
                parcels[row + axis] = _snapped((leaves.coordinate(axis, side) - low) / h)
        landed = deposit(parcels, grid.cells, grid.boundaries, (0, grid.cells[0]), NO_TREE, count)
        return {name: values.reshape((*grid.cells, 1, 1)[:3]) for name, values in _means(fields, landed).items()}

    def _on_leaves(self, fields: Fields) -> dict[str, np.ndarray]:
        grid, landed = self._grid, np.zeros((len(fields) + 1, self._cells.count))
        edges = [
            _snapped(self._cells.place(axis, low + h * np.arange(count + 1)))
            for axis, (low, h, count) in enumerate(zip(grid.origin, grid.spacing, grid.cells, strict=True))
        ]
        planes = -(-grid.cells[0] // _PARTS)
        for first in range(0, grid.cells[0], planes):
            parcels = _loaded({name: values[first : first + planes] for name, values in fields.items()}, 1.0)
            own = [edges[0][first : first + planes + 1], *edges[1:]]
            for row, side in ((LOWER, slice(-1)), (UPPER, slice(1, None))):
                corners = np.meshgrid(*(each[side] for each in own), indexing="ij", copy=False)
                parcels[row : row + len(own)] = [corner.ravel() for corner in corners]
            landed += self._cells.land(parcels)
        return _means(fields, landed)

    def at(self, number: int) -> tuple[float, dict[str, np.ndarray]]:
        earlier, later, sample = self._earlier, self._later, self.forecast.sample(number)
        share = (sample.time - earlier.time) / (later.time - earlier.time)
        fields = corrected(self._on_leaves(sample.fields), self._blurred, earlier.fields, 1.0 - share, 1.0 - share)
        fields = corrected(fields, self.reached, later.fields, share, share)
        fields["density"] *= mass_scale(self._cells, fields["density"], earlier.fields, later.fields, share)
        return sample.time, fields


def _uniform_grid(leaves: Leaves) -> Grid:
    """The finest that is worth having and that can be afforded."""
    root, (spare, most) = leaves.domain.grid, _CELLS_A_LEAF
    affordable = max(min(most * len(leaves), _SMALL_GRID), spare * len(leaves))
    level = int(math.log2(affordable / math.prod(root.cells)) / root.dimensions)
    level = min(level, leaves.finest_level + (not leaves.domain.is_uniform))
    return Grid([count << level for count in root.cells], root.size, root.boundaries, root.origin)


def _snapped(places: np.ndarray) -> np.ndarray:
    """Round-off would leave a sliver of each box in the next cell."""
    nearest = np.rint(places * _FINEST_SNAP) / _FINEST_SNAP
    return np.where(abs(places - nearest) < 1e-9, nearest, places)


def _loaded(fields: Fields, volumes: np.ndarray | float) -> np.ndarray:
    """Parcels of unit size, with the amount of each field and then their volume."""
    parcels = np.ones((LOADS + len(fields) + 1, fields["density"].size))
    parcels[LOWER:UPPER], parcels[LOADS:-1] = 0.0, amounts_of(fields, list(fields)).reshape(len(fields), -1)
    parcels[LOADS:] *= volumes
    return parcels


def _means(names: Iterable[str], landed: np.ndarray) -> dict[str, np.ndarray]:
    amounts = dict(zip(names, landed[:-1], strict=True))
    return {name: each / (landed[-1] if is_per_volume(name) else amounts["density"]) for name, each in amounts.items()}


class _States(Sequence[State]):
    """Each is made when it is asked for."""

    def __init__(self, like: State, count: int, make: Callable[[int], tuple[float, dict[str, np.ndarray]]]) -> None:
        self._like, self._numbers, self._make = like, range(count), make

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, number: int) -> State:  # type: ignore[override]
        time, fields = self._make(self._numbers[number])
        return replace(self._like, time=time, fields=fields, sinks=None)


def _in_flight(
    cells: Cells, earlier: State, later: State, stretches: int, is_dense_only: bool, number: int
) -> tuple[float, dict[str, np.ndarray]]:
    share, duration = (number + 1) / stretches, later.time - earlier.time
    fields = state_in_flight(cells, earlier.fields, later.fields, duration, share, is_dense_only)
    return earlier.time + share * duration, fields


def states_between(
    earlier: State, later: State, choice: str, settings: GasSettings | str, directory: Path | None = None
) -> tuple[Sequence[State], Note]:
    """The states strictly between two that share their leaves, in order of time and with all the fields of `earlier`.

    `settings` come from `gas_settings`. The solver's scratch file goes in `directory`.
    """
    cells = LeafCells(earlier.leaves)
    judge, solved = Judge(cells, earlier.fields, later.fields, earlier.time, later.time), None

    def run_solver() -> Fields:
        nonlocal solved
        if isinstance(settings, str):
            raise Breakdown(settings)
        solved = _SolvedOnGrid(cells, earlier, later, settings, judge.gone, choice == "solver", directory)
        return solved.reached

    note = judge.choose(choice, run_solver)
    if solved and note.chosen == "solver":
        return _States(earlier, len(solved.forecast) - 1, solved.at), note
    stretches = count_flown_stretches(judge.gone) if note.chosen == "flight" else 1
    make = partial(_in_flight, cells, earlier, later, stretches, judge.is_dense_only)
    return _States(earlier, stretches - 1, make), note
