"""Whether tracers mix as the solver's own dye does."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from itompi.analysis.matching import remembered, starting_snapshot
from itompi.analysis.settings import dye_field, open_faces, setting, sources_of
from itompi.errors import InputError
from itompi.io.reading import Run, Snapshot
from itompi.io.reading.cells import cells_of


@dataclass(frozen=True, eq=False)
class TracerDye:
    """A dye as tracers carry it, each keeping the value of the cell that it started in."""

    value: np.ndarray
    """The mean over each cell's tracers, indexed [x, y, z], or [leaf] on a refined mesh. NaN in a cell with none."""
    error: float
    covered: float
    """The share of the gas mass in the cells that `error` is over: those with two or more tracers."""


@functools.singledispatch
def dye_error(labelled: ArrayLike | Snapshot | Run, counts: ArrayLike, dye: ArrayLike, density: ArrayLike) -> float:
    """The r.m.s. difference, by mass, between a dye and the labelled share of each cell's tracers, less their noise.

    `dye_error(labelled, counts, dye, density)` takes arrays of one shape: `labelled` of a cell's `counts` tracers
    started in the dye. `dye_error(snapshot, species, dye, start=None)` takes names, and labels the tracers itself.
    Cells with under two tracers are left out, and the result is NaN if that leaves none.
    """
    arrays = [np.asarray(each, dtype=float) for each in (labelled, counts, dye, density)]
    if len({each.shape for each in arrays}) > 1:
        shapes = ", ".join(str(each.shape) for each in arrays)
        raise InputError(f"labelled, counts, dye and density must have one shape, not {shapes}.")
    labelled, counts, dye, density = arrays
    if not all(np.isfinite(each).all() for each in arrays) or (density < 0).any():
        raise InputError("labelled, counts, dye and density must be finite, and no density negative.")
    if (labelled < 0).any() or (labelled > counts).any() or (labelled != np.rint(labelled)).any():
        raise InputError("`labelled` must be whole numbers of tracers, from 0 to `counts` in each cell.")
    return _compared(counts, labelled, labelled, dye, density).error


@dye_error.register(Snapshot)
@dye_error.register(Run)  # to be told that one of its snapshots is needed
def _dye_error_of_snapshot(snapshot: Snapshot, species: str, dye: str, start: Snapshot | None = None) -> float:
    return tracer_dye(snapshot, species, dye, start).error


def tracer_dye(snapshot: Snapshot, species: str, dye: str, start: Snapshot | None = None) -> TracerDye:
    """Label each tracer with the dye of its cell in `start`, by default its first snapshot, and compare."""
    start = starting_snapshot(snapshot, species, start)
    tracers, field = snapshot.species[species], dye_field(snapshot, dye)
    if not tracers.follows_all_gas:
        raise InputError(f"A dye error needs tracers of all the gas, seeded by mass, and {species!r} is not.")
    before, cells = cells_of(start), cells_of(snapshot)
    initial = before[field]
    # By source; then for a source that has no name, and last for gas that came in.
    joining = np.array(
        [*(_added_dye(start, name, field) for name in tracers.sources), np.nan, _entering_dye(start, initial)]
    )
    counts, sums, squares, unlabelled = np.zeros((4, cells.size))
    with remembered(start.species[species], lambda c: initial.ravel()[before.locate(c.positions), None]) as earlier:
        rows = ((c.ids, np.column_stack([cells.locate(c.positions), sources_of(c)])) for c in tracers.chunks())
        for now, then in earlier.match(rows):
            hosts, is_born = now[:, 0].astype(np.intp), now[:, 1] >= 0
            labels = np.where(
                np.isnan(then[:, 0]), joining[np.clip(now[:, 1], -1, len(joining) - 2).astype(np.intp)], then[:, 0]
            )
            known = np.isfinite(labels)
            # In a closed box, the others are later releases, and the first still samples all the gas.
            np.add.at(unlabelled, hosts[~known & (is_born | bool(open_faces(snapshot)))], 1.0)
            hosts, labels = hosts[known], labels[known]
            for total, values in ((counts, 1.0), (sums, labels), (squares, labels**2)):
                np.add.at(total, hosts, values)
    counts[unlabelled > 0] = 0
    counts, sums, squares = (each.reshape(cells.shape) for each in (counts, sums, squares))
    return _compared(counts, sums, squares, cells[field], cells.masses)


def _added_dye(snapshot: Snapshot, source: str, field: str) -> float:
    """Only an injection's is known."""
    injection = setting(snapshot, "injections", source)
    return (
        math.nan
        if injection is None or snapshot.traced
        else float(dye_field(snapshot, injection.get("scalar", "")) == field)
    )


def _entering_dye(start: Snapshot, dye: np.ndarray) -> float:
    """The dye of gas that comes in later, or NaN if the faces that it may come through differ in it."""
    faces = open_faces(start)
    inlets = [face for face, kind in faces.items() if kind == "inflow"] or list(faces)
    values = np.concatenate([cells_of(start).at_face(dye, axis, end) for axis, end in inlets] or [np.empty(0)])
    return float(values.mean()) if len(values) and np.ptp(values) < 1e-6 else math.nan


def _compared(
    counts: np.ndarray, sums: np.ndarray, squares: np.ndarray, dye: np.ndarray, density: np.ndarray
) -> TracerDye:
    mean = sums / np.where(counts > 0, counts, np.nan)
    used = counts > 1
    mass = density[used]
    if not mass.sum() > 0:
        return TracerDye(mean, math.nan, 0.0)
    # The variance of a mean of n labels. For labels of 0 and 1 it is f(1 − f)/(n − 1).
    noise = (squares[used] / counts[used] - mean[used] ** 2) / (counts[used] - 1)
    excess = np.average((mean[used] - dye[used]) ** 2 - noise, weights=mass)
    return TracerDye(mean, math.sqrt(max(excess, 0.0)), float(mass.sum() / density.sum()))
