"""The cells that a trace starts from, and those that its tracers are in."""

import math
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from itompi.case.expressions import Condition, Field, OverBox
from itompi.errors import InputError, option
from itompi.grid import AXES
from itompi.parallel.slabs import Slabs
from itompi.trace.series import Frame
from itompi.trace.stencils import largest, total
from itompi.tracers.population import Population
from itompi.units import Scales


def select(condition: Condition, frame: Frame, slabs: Slabs) -> np.ndarray:
    """Which of this rank's cells pass. Some cell of some rank must."""
    grid, shape = slabs.grid, frame.stored["density"].shape

    def field(name: str) -> np.ndarray:
        if name not in tuple(AXES):
            return frame.field(name)
        axis = AXES.index(name)
        centres = grid.origin[axis] + (np.arange(shape[axis]) + slabs.start * (axis == 0) + 0.5) * grid.spacing[axis]
        return centres.reshape([-1 if d == axis else 1 for d in range(3)])

    def over_box(kind: str, values: np.ndarray) -> float:
        values = np.broadcast_to(values, shape)
        if slabs.ranks.max(int(not np.isfinite(values).all()))[0]:
            raise InputError(f"{option('--where')}: the argument of {kind} is not finite in every cell")
        if kind == "mean":
            return total(values, slabs) / math.prod(grid.cells)
        return largest(values, slabs) if kind == "max" else -largest(-values, slabs)

    mask = np.broadcast_to(condition.evaluate(field, over_box), shape).copy()
    if not slabs.ranks.max(int(mask.any()))[0]:
        refuse_empty(condition, frame.time, field, over_box)
    return mask


def ids_and_cells(population: Population) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Of this rank's tracers, a few at a time. Cells are numbered in C order from the slab's first."""
    grid, start, stop = population.slabs.grid, population.slabs.start, population.slabs.stop
    for columns in population.column_chunks():
        cells = np.zeros(len(columns["index"]))
        for axis, count in enumerate(grid.cells):
            first, last = (start, stop) if axis == 0 else (0, count)
            index = (columns[f"position_{AXES[axis]}"] - grid.origin[axis]) / grid.spacing[axis]
            cells *= count
            cells += np.floor(index.clip(first, last - 1, out=index), out=index)
        yield columns["index"], cells.astype(np.int64) - start * math.prod(grid.cells[1:])


def counts_in_cells(population: Population) -> np.ndarray:
    slabs = population.slabs
    counts = np.zeros((slabs.stop - slabs.start, *(*slabs.grid.cells, 1, 1)[1:3]))
    for _, cells in ids_and_cells(population):
        np.add.at(counts.reshape(-1), cells, 1.0)
    return counts


def refuse_empty(condition: Condition, time: float, field: Field, over_box: OverBox) -> NoReturn:
    ranges = [
        f"; {name} goes from {over_box('min', field(name)):.4g} to {over_box('max', field(name)):.4g}"
        for name in condition.names
    ]
    raise InputError(f"no cell passes {condition.label} {condition.text!r} at t = {time:.6g}{''.join(ranges)}")


def all_pass_warning(condition: Condition, scales: Scales | None) -> str:
    hint = ' A bare number is in code units; a quantity is written as in density > "1e-19 g/cm**3".'
    return f"Every cell passes {option('--where')} {condition.text!r}, so all the gas is traced." + hint * bool(scales)
