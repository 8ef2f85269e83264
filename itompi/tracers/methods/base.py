"""What every method provides."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from itompi.case.keys.species import Species
from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.control import loop
from itompi.simd.values import FLOAT32, Vector, full
from itompi.tracers.block import WIDTH
from itompi.tracers.cells import Cells, cells_of_row
from itompi.tracers.flow import Extremes, Flow
from itompi.tracers.inflow import Arrivals, drift_in
from itompi.tracers.methods import METHODS
from itompi.tracers.table import COLUMNS, fill_ghosts_of_row, put_rows, table_row, table_shape
from itompi.tracers.tallies.visits import Exposure
from itompi.tracers.workspace import Workspace

# Only a nearly empty cell that much gas passes through asks for more.
MOST_SPLITS = 100
# The paper's limit on the drift of one sub-step, in cells.
STAY_LOCAL = 0.25


class Move(NamedTuple):
    """What the tracers have to follow."""

    flow: Flow
    most_particles: int  # on all ranks together
    extremes: Extremes | None = None  # if they are known already
    is_long: bool = False  # it may span several gas steps
    variance: np.ndarray | None = None  # of the kick
    is_backward: bool = False  # the flow has been reversed already
    removed: np.ndarray | None = None  # the density that sources take during it
    expose: Callable[[int], Exposure] | None = None  # gives the tallies' table, with so many ghost planes


class Pass(NamedTuple):
    """One displacement of every particle."""

    part: float  # of the move's time
    table: np.ndarray
    settings: Any


class Method(ABC):
    needs: tuple[str, ...] = ("mass_flux",)
    sits_at_centres = False
    # Vector code of (block, group, mesh, table, settings) that takes a block from its start to its end. If it leaves
    # a particle UNFINISHED, it is called again where that has got to, with `elapsed` set.
    move_block: Callable[..., None]
    leaves_unfinished = False
    stride_bytes = 0  # in each cell, for the sums over the steps of a move

    def __init__(self, species: Species) -> None:
        self.species = species

    @abstractmethod
    def passes(self, move: Move, slabs: Slabs, space: Workspace, counters: Counter[str]) -> Iterator[Pass]:
        """Prepare each pass in turn. Every rank yields as many."""

    @abstractmethod
    def table_bytes(self, mesh: Mesh, tracers_per_cell: float) -> dict[str, int]:
        """The memory that it asks of the `Workspace` on a slab, by purpose."""

    def enter(self, rows: np.ndarray, arrivals: Arrivals, mesh: Mesh) -> None:
        """Make the rest of the move of tracers that have just come in through a face."""
        drift_in(rows, arrivals, mesh)


class Plan(NamedTuple):
    """A step is cut into `splits` parts with a table each, and each part into `repeats` passes."""

    splits: int = 1
    repeats: int = 1
    splits_wanted: int = 1  # to keep every cell's outflow within its mass


class TableRows(NamedTuple):
    """A thread's share of the table for one split of a step: a run of the slab's (plane, y) rows."""

    flow: Flow
    mesh: Mesh
    plan: Plan
    split: int
    rows: tuple[int, int]
    table: Any
    mirror_signs: Any

    def fill(self, columns_of: Callable[[Cells], Sequence[Vector]]) -> None:
        """In vector code, write these rows and their ghosts along y and z."""
        for row in loop(*self.rows):
            for cells in cells_of_row(self.mesh, row):
                columns, first = columns_of(cells), table_row(self.mesh, *cells[:3]) * COLUMNS
                unused = [full(WIDTH, 0.0, FLOAT32)] * (COLUMNS - len(columns))
                put_rows(self.table.data + first, [*columns, *unused], cells.length)
            fill_ghosts_of_row(self.table, self.mesh, row, self.mirror_signs)


class LocalMethod(Method):
    """A method that follows each gas step with the coefficients of the cells next to a particle."""

    settings: Any = 0

    def __init__(self, species: Species) -> None:
        super().__init__(species)
        # What a mirror across each axis does to each column of the table.
        self.mirror_signs = np.ones((3, COLUMNS), np.float32)

    @abstractmethod
    def plan(self, flow: Flow, extremes: Extremes, slabs: Slabs) -> Plan:
        """Choose the sub-steps. Every rank calls this and gets the same answer."""

    @abstractmethod
    def tabulate(self, part: TableRows) -> None:
        """Write the coefficients of one pass into the table."""

    def passes(self, move: Move, slabs: Slabs, space: Workspace, counters: Counter[str]) -> Iterator[Pass]:
        extremes = move.extremes or Extremes(*slabs.ranks.max(space.survey(move.flow, slabs.mesh)).tolist())
        plan = self.plan(move.flow, extremes, slabs)
        counters.update(split_steps=plan.splits_wanted > 1, capped_steps=plan.splits_wanted > plan.splits)
        for split in range(plan.splits):
            table = self._table(move.flow, slabs, space, plan, split)
            yield from [Pass(1.0 / (plan.splits * plan.repeats), table, self.settings)] * plan.repeats

    def table_bytes(self, mesh: Mesh, tracers_per_cell: float) -> dict[str, int]:
        return {"table": 4 * math.prod(table_shape(mesh))}

    def _table(self, flow: Flow, slabs: Slabs, space: Workspace, plan: Plan, split: int) -> np.ndarray:
        mesh = slabs.mesh
        table = space.array("table", table_shape(mesh))

        def fill(rows: tuple[int, int]) -> None:
            self.tabulate(TableRows(flow, mesh, plan, split, rows, table, self.mirror_signs))

        # The end planes travel while the interior is worked out.
        space.over_rows(mesh, fill, (0, 1), (max(mesh.planes - 1, 1), mesh.planes))
        requests = slabs.start_ghost_exchange(table, 1)
        if mesh.planes > 2:
            space.over_rows(mesh, fill, (1, mesh.planes - 1))
        for ghost, source, is_mirrored in slabs.boundary_ghosts(1):
            with np.errstate(invalid="ignore"):  # the padding may hold anything
                table[ghost] = table[source] * (self.mirror_signs[0] if is_mirrored else 1)
        slabs.ranks.wait(requests)
        return table

    def chosen_substeps(self, automatic: float) -> int:
        substeps = self.species.substeps
        return min(max(math.ceil(automatic), 1), MOST_SPLITS) if substeps == "auto" else int(substeps)


def splits_for_outflow(extremes: Extremes) -> int:
    """The fewest equal parts in none of which a cell gives away more than it holds."""
    return max(math.ceil(min(max(extremes.outflow, extremes.inflow), 1e15)), 1)


def make_method(species: Species) -> Method:
    module, name = METHODS[species.method].split(":")
    return getattr(import_module(f"itompi.tracers.methods.{module}"), name)(species)
