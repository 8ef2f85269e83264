"""What every method provides."""

import math
from abc import ABC, abstractmethod
from importlib import import_module
from typing import NamedTuple

import numpy as np

from itompi.case.species import Species
from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.tracers.block import Block
from itompi.tracers.flow import Extremes, Flow
from itompi.tracers.inflow import Arrivals, drift_in
from itompi.tracers.methods import METHODS
from itompi.tracers.storage import Share
from itompi.tracers.table import COLUMNS

# Only a nearly empty cell that much gas passes through asks for more.
MOST_SPLITS = 100
# The paper's limit on the drift of one sub-step, in cells.
STAY_LOCAL = 0.25


class Plan(NamedTuple):
    """A step is cut into `splits` parts with a table each, and each part into `repeats` moves."""

    splits: int = 1
    repeats: int = 1
    splits_wanted: int = 1  # to keep every cell's outflow within its mass


class TableJob(NamedTuple):
    """A thread's share of the table for one split of a step: a run of the slab's (plane, y) rows."""

    flow: Flow
    mesh: Mesh
    plan: Plan
    split: int
    first_row: int
    last_row: int
    table: np.ndarray
    block: Block


class Method(ABC):
    needs: tuple[str, ...] = ("mass_flux",)
    sits_at_centres = False

    def __init__(self, species: Species) -> None:
        self.species = species
        # What a mirror across each axis does to each column of the table.
        self.mirror_signs = np.ones((3, COLUMNS), np.float32)

    @abstractmethod
    def plan(self, flow: Flow, extremes: Extremes, slabs: Slabs) -> Plan:
        """Choose the sub-steps. Every rank calls this and gets the same answer."""

    @abstractmethod
    def tabulate(self, job: TableJob) -> None:
        """Write the coefficients of one move into the table."""

    @abstractmethod
    def push(self, share: Share, block: Block, mesh: Mesh, table: np.ndarray) -> None:
        """Make one move of every particle in a thread's share."""

    def resume(self, rows: np.ndarray, block: Block, mesh: Mesh, table: np.ndarray) -> None:  # noqa: B027
        """Go on with moves that `push` or `enter` left UNFINISHED. Most methods leave none."""

    def enter(self, rows: np.ndarray, arrivals: Arrivals, mesh: Mesh) -> None:
        """Make the rest of the move of tracers that have just come in through a face."""
        drift_in(rows, arrivals, mesh)

    def chosen_substeps(self, automatic: float) -> int:
        substeps = self.species.substeps
        return min(max(math.ceil(automatic), 1), MOST_SPLITS) if substeps == "auto" else int(substeps)


def splits_for_outflow(extremes: Extremes) -> int:
    """The fewest equal parts in none of which a cell gives away more than it holds."""
    return max(math.ceil(min(max(extremes.outflow, extremes.inflow), 1e15)), 1)


def make_method(species: Species) -> Method:
    module, name = METHODS[species.method].split(":")
    return getattr(import_module(f"itompi.tracers.methods.{module}"), name)(species)
