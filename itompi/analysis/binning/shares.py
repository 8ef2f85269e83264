"""The share of the gas that came from each seeded region, over time."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from itompi.analysis.binning.maps import RunLike, snapshots_of
from itompi.analysis.labels import Quantity, code_unit
from itompi.analysis.matching import Earlier, Rows, holds, remembered
from itompi.analysis.settings import DYE_PREFIX, dye_names, is_repeated, open_faces, sources_of
from itompi.errors import InputError
from itompi.io.reading import Snapshot, Species
from itompi.io.reading.cells import Cells, cells_of

Where = Callable[[Snapshot], ArrayLike | str]


@dataclass(frozen=True, eq=False)
class Shares:
    """Shares of the mass of the chosen gas, by name. NaN before a species is seeded, and where no cell is chosen."""

    time: np.ndarray
    species: dict[str, np.ndarray]
    """Those that were seeded in only part of the gas. Repeated releases may count the same gas more than once."""
    dyes: dict[str, np.ndarray]
    entered: dict[str, np.ndarray]
    """The gas that came in through a face, by each species of all the gas that has such tracers."""
    clock: Quantity


def region_shares(run: RunLike, where: Where | str | None = None) -> Shares:
    """`where` marks each snapshot's cells, as "density > 10" or `lambda s: s.gas["density"] > 10` does."""
    if isinstance(text := where, str):
        return region_shares(run, lambda _: text)
    if where is not None and not callable(where):
        raise InputError(
            "`where` must be a condition, or a function of a snapshot, such as lambda s: s.gas['density'] > 10."
        )
    return shares_of(snapshots_of(run), {"": where})[""]


def density_above(cells: Cells, share: float) -> float:
    """Just under the density that this share of the mass reaches."""
    density = cells["density"].ravel()
    order = np.argsort(density)[::-1]
    masses = cells.masses.ravel()[order]
    return float(density[order[np.searchsorted(masses.cumsum(), share * masses.sum())]] * (1 - 1e-9))


def densest(share: float) -> Where:
    """The densest cells that hold this share of the mass, and any as dense as the last of them."""

    def where(snapshot: Snapshot) -> np.ndarray:
        cells = cells_of(snapshot)
        return cells["density"] >= density_above(cells, share)

    return where


def shares_of(snapshots: list[Snapshot], choices: Mapping[str, Where | None]) -> dict[str, Shares]:
    """Several choices of gas, in one pass over the tracers."""
    # Each table is [snapshot, choice].
    species: dict[str, np.ndarray] = {}
    dyes: dict[str, np.ndarray] = {}
    entered: dict[str, np.ndarray] = {}
    shape = (len(snapshots), len(choices))
    with ExitStack() as stack:
        first_seen: dict[str, Earlier] = {}
        for row, snapshot in enumerate(snapshots):
            cells = cells_of(snapshot)
            gas, everywhere = cells.masses.ravel(), np.ones(cells.size, bool)
            masks = np.stack([cells.mask_of(f(snapshot)) if f else everywhere for f in choices.values()])
            chosen = np.array([gas.sum(where=mask) or np.nan for mask in masks])
            for name in dye_names(snapshot):
                dyed = gas * cells[DYE_PREFIX + name].ravel()
                dyes.setdefault(name, np.full(shape, np.nan))[row] = [dyed.sum(where=m) for m in masks] / chosen
            for name, tracers in snapshot.species.items():
                rows = (_chosen_masses(cells, chunk, masks) for chunk in tracers.chunks())
                if not tracers.follows_all_gas and (len(tracers) or name in species):
                    total = sum((masses.sum(axis=0) for _, masses in rows), np.zeros(len(masks)))
                    species.setdefault(name, np.full(shape, np.nan))[row] = total / chosen
                elif name in first_seen:
                    matched = first_seen[name].match(rows)
                    total = sum((now[np.isnan(then[:, 0])].sum(axis=0) for now, then in matched), np.zeros(len(masks)))
                    entered[name][row] = total / chosen
                elif holds(snapshot, name) and open_faces(snapshot) and not is_repeated(snapshot, name):
                    first_seen[name] = stack.enter_context(remembered(tracers, lambda c: np.zeros((len(c), 1))))
                    entered.setdefault(name, np.full(shape, np.nan))[row] = 0 * chosen
    entered = {name: table for name, table in entered.items() if (table > 0).any()}
    time, clock = np.array([each.time for each in snapshots]), code_unit("Time", "time", snapshots[0].units)

    def column(tables: dict[str, np.ndarray], index: int) -> dict[str, np.ndarray]:
        return {name: table[:, index] for name, table in tables.items()}

    return {
        choice: Shares(time, column(species, index), column(dyes, index), column(entered, index), clock)
        for index, choice in enumerate(choices)
    }


def _chosen_masses(cells: Cells, chunk: Species, masks: np.ndarray) -> Rows:
    """Each tracer's mass under each choice of cells: 0 if it is outside them, or cannot have come in by a face."""
    masses = chunk.masses * (sources_of(chunk) < 0) if chunk.follows_all_gas else chunk.masses
    return chunk.ids, (masks[:, cells.locate(chunk.positions)] * masses).T
