"""In-between states on refined and curved meshes. One process does it all."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.gas import GasSettings
from itompi.errors import InputError, option
from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves, finer_of
from itompi.grid import Grid
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.trace.between.deposit import deposit
from itompi.trace.between.flight import Cells, Fields, count_stretches, is_per_volume, mass_scale, state_in_flight
from itompi.trace.between.judge import Judge
from itompi.trace.between.notes import Note
from itompi.trace.between.solver import NO_PRESSURE, Breakdown, Solver, corrected, gas_settings
from itompi.trace.sources.base import State


# The solver runs on the finest uniform grid that has no more than this many cells for each leaf.
_MOST_CELLS_A_LEAF = 8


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
        return self._place(axis, lower + shift), self._place(axis, upper + shift)

    def _place(self, axis: int, coordinate: np.ndarray) -> np.ndarray:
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
    """The solver's forecast for Cartesian leaves. What is finer than its grid is blended in place."""

    def __init__(
        self, cells: Cells, earlier: State, later: State, settings: GasSettings, gone: float, is_asked_for: bool,
        directory: Path | None, say: Callable[[str], None],
    ) -> None:  # fmt: skip
        self._cells, self._earlier, self._later = cells, earlier, later
        leaves, root = earlier.leaves, earlier.leaves.domain.grid
        level = int(math.log2(_MOST_CELLS_A_LEAF * len(leaves) / math.prod(root.cells)) / root.dimensions)
        level = min(level, leaves.finest_level)
        grid = Grid([count << level for count in root.cells], root.size, root.boundaries, root.origin)
        index = np.indices(grid.cells).reshape(grid.dimensions, -1).T
        pieces, self._leaf, self._cell = finer_of(
            leaves, Leaves(leaves.domain, np.full(len(index), level, np.int8), index)
        )
        self._volumes = pieces.volumes
        given = self._averaged(earlier.fields, self._leaf, self._cell)
        self._blurred = self._averaged(given, self._cell, self._leaf)
        shaped = {name: values.reshape((*grid.cells, 1, 1)[:3]) for name, values in given.items()}
        solver = Solver(settings, Slabs.even(grid, Ranks()), Team(1), list(given), directory, say)
        self.forecast = solver.forecast(shaped, earlier.time, later.time, gone, is_asked_for)
        self.reached = self._averaged(self.forecast.last.fields, self._cell, self._leaf)

    def _averaged(self, fields: Fields, source: np.ndarray, target: np.ndarray) -> dict[str, np.ndarray]:
        """From the leaves to the grid or back, through the pieces that they have in common."""
        weights = {True: self._volumes, False: self._volumes * fields["density"].ravel()[source]}
        sums = {kind: np.bincount(target, each) for kind, each in weights.items()}
        return {
            name: np.bincount(target, values.ravel()[source] * weights[is_per_volume(name)]) / sums[is_per_volume(name)]
            for name, values in fields.items()
        }

    def at(self, number: int) -> tuple[float, dict[str, np.ndarray]]:
        earlier, later, sample = self._earlier, self._later, self.forecast.sample(number)
        share = (sample.time - earlier.time) / (later.time - earlier.time)
        fields = self._averaged(sample.fields, self._cell, self._leaf)
        for name, values in fields.items():
            sharpened = corrected(name, values, self._blurred[name], earlier.fields[name], 1.0 - share)
            fields[name] = corrected(name, sharpened, self.reached[name], later.fields[name], share)
        fields["density"] *= mass_scale(self._cells, fields["density"], earlier.fields, later.fields, share)
        return sample.time, fields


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


def check_choice(
    choice: str, domain: Domain | None = None, fields: Sequence[str] = (), gas: Mapping[str, Any] | None = None
) -> None:
    """Refuse a choice that cannot serve a source with this domain, these fields and these keys of [gas]."""
    if choice == "solver" and not (domain and domain.is_uniform and gas_settings(gas or {}, fields)):
        cause = NO_PRESSURE if domain and domain.is_uniform else "the mesh is curved or stretched"
        raise InputError(f"{option('--between')} cannot be solver, since {cause}; use flight, or leave it at auto")


def states_between(
    earlier: State, later: State, choice: str, gas: Mapping[str, Any] | None = None, directory: Path | None = None,
    say: Callable[[str], None] = lambda line: None,
) -> tuple[Sequence[State], Note]:  # fmt: skip
    """The states strictly between two that share their leaves, in order of time and with all the fields of `earlier`.

    `gas` has the source's keys of [gas], without which the solver is not tried. Its scratch file goes in `directory`.
    """
    domain, cells = earlier.leaves.domain, LeafCells(earlier.leaves)
    judge, solved = Judge(cells, earlier.fields, later.fields, earlier.time, later.time), None

    def run_solver() -> Fields:
        nonlocal solved
        if not (settings := gas_settings(gas or {}, earlier.fields)):
            raise Breakdown(NO_PRESSURE)
        solved = _SolvedOnGrid(cells, earlier, later, settings, judge.gone, choice == "solver", directory, say)
        return solved.reached

    check_choice(choice, domain, list(earlier.fields), gas)
    note = judge.choose(choice, run_solver if domain.is_uniform and gas is not None else None)
    if solved and note.chosen == "solver":
        return _States(earlier, len(solved.forecast) - 1, solved.at), note
    stretches = count_stretches(judge.gone) if note.chosen == "flight" else 1
    make = partial(_in_flight, cells, earlier, later, stretches, judge.is_dense_only)
    return _States(earlier, stretches - 1, make), note
