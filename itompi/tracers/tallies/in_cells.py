"""Showing each tracer the gas in its cell.

Reading every particle for this alone would cost half a move. So the values wait in the store, and the next pass over
the particles takes them in as it goes.
"""

from typing import NamedTuple

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.lanes import Lanes, floor
from itompi.simd.memory import peek, poke
from itompi.tracers.cells import cell_index
from itompi.tracers.tallies.kinds import (
    COLUMN,
    EXTREME,
    HAS_TIME,
    INTEGRAL,
    KIND,
    NO_TALLIES,
    SIGN,
    raise_peak,
    raise_to,
)


class CellValues(NamedTuple):
    """The gas at one time. By the trapezoid rule, it stands for half of the step behind and half of the one ahead."""

    tallies: np.ndarray
    values: np.ndarray  # [tally, plane, y, z]
    time: float
    behind: float = 0.0
    ahead: float = 0.0


NO_VALUES = CellValues(NO_TALLIES, np.empty((0, 0, 0, 0)), 0.0)


@inline
def cell_in_plane(y: Lanes, z: Lanes, mesh: Mesh) -> Lanes:
    return cell_index(floor(y), mesh.cells[1]) * mesh.cells[2] + cell_index(floor(z), mesh.cells[2])


@routine
def note_cell_values(shown: CellValues, plane: int, cells: np.ndarray, count: int, carried: np.ndarray) -> None:
    """For the first `count` rows of `carried`, whose tracers are in these `cells` of one plane."""
    keep_registers()
    tallies, time, width = shown.tallies, shown.time, carried.shape[1]
    for tally in range(len(tallies)):
        values, kind, sign = shown.values[tally, plane], tallies[tally, KIND], np.float64(tallies[tally, SIGN])
        first, has_time = width + tallies[tally, COLUMN], tallies[tally, HAS_TIME] > 0
        if kind == INTEGRAL:
            # Two additions, so that the bits are the same if a snapshot or a restart comes between them.
            for duration in (shown.behind, shown.ahead):
                for particle in range(count if duration else 0):
                    at = first + particle * width
                    poke(carried, at, peek(carried, at) + duration * peek(values, peek(cells, particle)))
        elif has_time:
            for particle in range(count):
                raise_peak(carried, first + particle * width, peek(values, peek(cells, particle)), time)
        elif kind == EXTREME:
            for particle in range(count):
                raise_to(carried, first + particle * width, sign, sign * peek(values, peek(cells, particle)))
        else:
            for particle in range(count):
                if peek(values, peek(cells, particle)) >= 0.5:
                    raise_to(carried, first + particle * width, sign, sign * time)
