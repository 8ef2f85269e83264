"""The first snapshot of a trace on leaves: which gas to follow, and the tracers that stand for it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from itompi.case.keys.species import Species
from itompi.errors import InputError, option
from itompi.geometry.fields import Fields, coordinate_names
from itompi.io.positions import read_positions
from itompi.trace.leaves.births import apportion, inside, uniform
from itompi.trace.leaves.columns import Columns
from itompi.trace.leaves.moves.table import ID
from itompi.trace.request import Request
from itompi.trace.selection import refuse_empty
from itompi.trace.settings import NO_TRACERS, default_count
from itompi.trace.sources.base import Source, State

_CHUNK = 1 << 17


class Selection(NamedTuple):
    """The sites to seed. A site is a leaf, or one of the user's positions."""

    boxes: np.ndarray  # in volume coordinates
    weights: np.ndarray
    masses: np.ndarray
    values: np.ndarray  # that the tallies begin with
    cells: int
    mass: float
    tracers: int
    is_everything: bool  # whether all cells passed


def select(state: State, source: Source, request: Request, species: Species, columns: Columns) -> Selection:
    leaves, domain, gas = state.leaves, source.domain, Fields(state.leaves, state.fields, source.scales)
    is_fixed = request.sinks and set(request.sinks.names) <= set(coordinate_names(domain))
    if request.sinks and is_fixed and not request.sinks.evaluate(gas, gas.over_box).any():
        refuse_empty(request.sinks, state.time, gas, gas.over_box)
    if request.stars:
        count = default_count(1) if species.count is None else species.count
        nothing = np.empty((0, 6)), np.empty(0), np.empty(0), np.empty((0, len(columns.tallies.names)))
        return Selection(*nothing, 0, _mass_of_stars(state, request), count, False)
    masses, values = state.fields["density"] * leaves.volumes, columns.values(gas)
    if species.positions:
        positions = _listed_positions(Path(species.positions), source)
        homes = leaves.locate(positions)
        boxes, shared = (
            np.hstack([domain.to_volume(positions), 0.0 * positions]),
            masses[homes] / np.bincount(homes)[homes],
        )
        return Selection(
            boxes,
            np.ones(len(homes)),
            shared,
            values[homes],
            int(np.count_nonzero(np.bincount(homes))),
            float(shared.sum()),
            len(homes),
            False,
        )
    passes = np.ones(len(leaves), bool)
    if request.where:
        passes &= request.where.evaluate(gas, gas.over_box)
        if not passes.any():
            refuse_empty(request.where, state.time, gas, gas.over_box)
    is_everything = bool(passes.all())
    if species.min_density is not None:
        passes &= state.fields["density"] > species.min_density
    if species.region:
        passes &= species.region.contains(domain.grid, *leaves.centres.T)
    chosen = np.flatnonzero(passes)
    if not chosen.size:
        raise InputError(NO_TRACERS)
    part = leaves.part(chosen)
    lower, weights = (
        domain.to_volume(part.lower),
        masses[chosen] if species.weighting == "mass" else leaves.volumes[chosen],
    )
    is_given = any(key in request.keys for key in ("count", "per_cell"))
    given = round((species.per_cell or 0) * len(chosen)) or species.count or 0
    count = given if is_given else default_count(len(chosen))
    return Selection(
        np.hstack([lower, domain.to_volume(part.upper) - lower]), weights, masses[chosen], values[chosen], len(chosen),
        float(masses[chosen].sum()), count, is_everything,
    )  # fmt: skip


def _mass_of_stars(state: State, request: Request) -> float:
    flag, ids = option("--star", "stars"), np.empty(0, np.int64) if state.sinks is None else state.sinks.ids
    for missing in np.setdiff1d(request.stars, ids):
        listed = f"{', '.join(map(str, ids[:10]))}{', …' * (len(ids) > 10)}" or "none"
        raise InputError(f"{flag}: the snapshot at t = {state.time:.6g} has no star or sink {missing}; it has {listed}")
    assert state.sinks is not None
    for outside in np.intersect1d(request.stars, ids[~state.leaves.domain.contains(state.sinks.positions)]):
        raise InputError(f"{flag}: star {outside} is outside the box at t = {state.time:.6g}")
    return float(state.sinks.masses[np.isin(ids, request.stars)].sum())


def _listed_positions(path: Path, source: Source) -> np.ndarray:
    domain, axes = source.domain, source.domain.dimensions
    given = np.concatenate([block.reshape(len(block), -1) for block in read_positions(path, axes, source.scales)])
    if not axes <= given.shape[1] <= 3 or given.dtype.kind not in "fiu":
        raise InputError(f"positions must be numbers in {axes} columns, not shaped {given.shape}")
    (lows, highs), slack = domain.extent, 1e-12 * np.abs(domain.extent).max(axis=0)
    positions = np.tile(0.5 * (lows + highs), (len(given), 1))
    positions[:, :axes] = given[:, :axes]
    for row, axis in np.argwhere(~((positions >= lows - slack) & (positions <= highs + slack)))[:1]:
        raise InputError(
            f"position {row + 1} has {domain.axes[axis]} = {positions[row, axis]}, "
            f"outside the box of {lows[axis]:g} to {highs[axis]:g}"
        )
    return np.clip(positions, lows, highs)


def seeded_rows(
    selection: Selection, numbers: range, columns: Columns, dimensions: int, seed: int, time: float
) -> np.ndarray:
    """Of the tracers with some ids, from the start of a block."""
    rows, each = columns.new_rows(len(numbers)), selection.weights.sum() / selection.tracers
    phase = uniform(seed, "traced/seeding/phase", 0, 1)[0, 0]
    for first in range(0, len(rows), _CHUNK):
        part = rows[first : first + _CHUNK]
        part[:, ID] = numbers.start + first + np.arange(len(part))
        sites = apportion(selection.weights, each, phase, part[:, ID])
        part[:, :3] = inside(
            selection.boxes[sites], uniform(seed, "traced/seeding", numbers.start + first, len(part)), dimensions
        )
        if "mass" in columns.names:
            part[:, columns["mass"]] = each * selection.masses[sites] / selection.weights[sites]
        columns.begin(part, selection.values[sites], time)
    return rows
