"""Preparing the way from one snapshot to the next. One rank does it alone, and hands the stages to all."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from itompi.case.expressions import Condition
from itompi.case.keys.gas import GasSettings
from itompi.case.keys.species import Species
from itompi.geometry.faces import Faces
from itompi.geometry.fields import Fields
from itompi.geometry.leaves import Leaves
from itompi.simd.memory import aligned_zeros
from itompi.trace.between.notes import Note
from itompi.trace.between.on_leaves import states_between
from itompi.trace.leaves.births import Newcomers
from itompi.trace.leaves.columns import Columns
from itompi.trace.leaves.exchange import NAMED_CELLS, Exchange, Gains
from itompi.trace.leaves.gas import on_common_leaves
from itompi.trace.leaves.mixing import kick_variance
from itompi.trace.leaves.motion import Balance, Motion, estimate_motion
from itompi.trace.leaves.moves.table import (
    DENSITY,
    FLAGS,
    IS_MERGED,
    KICKS,
    PROGRESS,
    RATES,
    SIZES,
    WIDTHS,
    Links,
    Table,
    make_links,
)
from itompi.trace.sources.base import State
from itompi.tracers.methods.flux.metropolis import MOST_VARIANCE
from itompi.tracers.sampling import is_per_mass
from itompi.units import Scales

_MOST_LEGS = 256


@dataclass(frozen=True)
class Plan:
    """What every interval of a trace has in common."""

    species: Species
    columns: Columns
    scales: Scales | None
    seed: int
    between: str
    is_backward: bool
    tracer_mass: float
    has_newcomers: bool  # all gas that comes in or is added brings tracers
    sinks: Condition | None
    stars: tuple[int, ...]  # whose gas alone brings tracers
    gas: GasSettings | str  # for the solver, or why it cannot run
    directory: Path  # for scratch files


class Sample(NamedTuple):
    """The fields that paths record, indexed [leaf, field]."""

    leaves: Leaves
    values: np.ndarray
    weights: np.ndarray | None  # if they are interpolated


class Stage(NamedTuple):
    """From one state of the gas to the next, in the direction of travel."""

    table: Table
    newcomers: np.ndarray  # their rows, without ids
    takers: Exchange
    balance: Balance
    sample: Sample | None  # at its end


def sample_of(state: State, plan: Plan) -> Sample | None:
    if not plan.species.paths:
        return None
    gas, names = Fields(state.leaves, state.fields, plan.scales), plan.species.paths.fields
    values = np.array([gas(name) for name in names]).reshape(len(names), len(state.leaves)).T
    if not plan.species.paths.interpolate:
        return Sample(state.leaves, values, None)
    return Sample(state.leaves, values, np.where([is_per_mass(name) for name in names], gas("density")[:, None], 1.0))


class End(NamedTuple):
    """A snapshot, some of whose leaves may have been merged."""

    state: State
    is_merged: np.ndarray | None = None
    missed_outflow: float = 0.0  # through open faces in a unit of time, since the leaves there are coarser


class Passage:
    def __init__(self, plan: Plan, number: int, earlier: End, later: End) -> None:
        """The earlier snapshot has this `number`."""
        self._plan, self._number, self._is_merged = plan, number, None
        self._earlier, self._later, in_earlier, in_later = on_common_leaves(earlier.state, later.state)
        self._faces = Faces(self._earlier.leaves)
        if earlier.is_merged is not None and later.is_merged is not None:
            self._is_merged = earlier.is_merged[in_earlier] | later.is_merged[in_later]
        self._missed_outflow = 0.5 * (earlier.missed_outflow + later.missed_outflow)
        self._between, note = states_between(self._earlier, self._later, plan.between, plan.gas, plan.directory)
        self.stage_count = len(self._between) + 1
        states = map(self._state, range(self.stage_count + 1) if plan.columns.tallies.integrals else ())
        rates = {state.time: self._tally_rates(state) for state in states}
        self.note: Note = note.with_tallies(rates) if rates else note

    def _tally_rates(self, state: State) -> dict[str, float]:
        columns, gas = self._plan.columns, Fields(self._faces.leaves, state.fields, self._plan.scales)
        masses = gas("density") * gas.leaves.volumes
        return columns.tallies.rates(columns.values(gas).T, lambda values: float((masses * values).sum()))

    @cached_property
    def _links(self) -> Links:
        links = make_links(self._faces)
        if self._is_merged is not None:
            links.links[self._is_merged, FLAGS] |= 1 << IS_MERGED
        return links

    def stages(self) -> Iterator[Stage]:
        gains, order = Gains.between(self._earlier, self._later), -1 if self._plan.is_backward else 1
        states = map(self._state, range(self.stage_count + 1)[::order])
        for number, pair in enumerate(pairwise(states)):
            earlier, later = pair[::order]
            yield self._stage(earlier, later, gains, f"traced/{self._number}/{number}")

    def _state(self, number: int) -> State:
        return (
            self._earlier if number == 0 else self._later if number == self.stage_count else self._between[number - 1]
        )

    def _stage(self, earlier: State, later: State, gains: Gains | None, purpose: str) -> Stage:
        plan, faces, exchange, is_named = self._plan, self._faces, Exchange.none(), None
        ends = [Fields(faces.leaves, state.fields, plan.scales) for state in (earlier, later)]
        if gains:
            first, last = (
                (s.time - self._earlier.time) / (self._later.time - self._earlier.time) for s in (earlier, later)
            )
            exchange = gains.during(first, last, faces.leaves, earlier.fields["density"] + later.fields["density"])
        if plan.sinks:
            passed = (np.broadcast_to(plan.sinks.evaluate(gas, gas.over_box), len(faces.leaves)) for gas in ends)
            is_named = np.logical_or(*passed)
        motion = estimate_motion(earlier, later, faces, exchange, is_named, self._is_merged)
        missed = self._missed_outflow * (later.time - earlier.time) / float(motion.before.sum())
        takers, givers = (motion.exchange.lots(sign) for sign in ((-1, 1) if plan.is_backward else (1, -1)))
        courant = faces.on_sides(0.5 * (motion.ends[0] + motion.ends[1])) / (0.5 * (motion.before + motion.after))
        legs = _count_legs(courant, motion.before)
        kicks, spreading = _kicks(plan.species, faces, self._links, motion, courant, legs, later.time - earlier.time)
        balance = motion.balance._replace(mass_change=motion.balance.mass_change + missed, spreading_rates=spreading)
        table = Table(
            self._links, _rates(faces, motion), kicks,
            takers.by_leaf(len(faces.leaves)) / motion.before if takers.leaves.size else np.empty(0),
            plan.columns.table(*map(plan.columns.values, ends)), legs, (earlier.time, later.time), plan.is_backward,
        )  # fmt: skip
        newcomers = self._newcomers(Newcomers(table, plan.tracer_mass, plan.seed, purpose), givers, motion.before)
        return Stage(table, newcomers, takers, balance, sample_of(earlier if plan.is_backward else later, plan))

    def _newcomers(self, newcomers: Newcomers, givers: Exchange, first_masses: np.ndarray) -> np.ndarray:
        plan = self._plan
        if not (plan.has_newcomers or plan.stars):
            return plan.columns.new_rows(0)
        is_followed = np.isin(givers.sinks, plan.stars) | plan.has_newcomers
        born, lots = newcomers.in_leaves(givers.leaves, givers.masses * is_followed)
        entered, sides = newcomers.through_faces(first_masses) if plan.has_newcomers else (born[:0], None)
        rows = plan.columns.new_rows(len(born) + len(entered))
        rows[:, : PROGRESS + 1] = np.vstack([born, entered])
        if "entry_face" in plan.columns.names:
            rows[len(born) :, plan.columns["entry_face"]] = sides
        if len(born):
            rows[: len(born), plan.columns["source"]] = np.where(
                givers.sinks[lots] == NAMED_CELLS, len(plan.columns.sources) - 1, givers.sinks[lots]
            )
        return rows


def _count_legs(courant: np.ndarray, masses: np.ndarray) -> int:
    """So that most of the mass, and the gas of most leaves, goes about one cell in each."""
    cells = 0.5 * np.abs(courant[::2] + courant[1::2]).max(axis=0)
    return min(max(math.ceil(max(np.sum(cells * masses) / masses.sum(), np.median(cells))), 1), _MOST_LEGS)


def _rates(faces: Faces, motion: Motion) -> np.ndarray:
    rates = aligned_zeros((len(motion.before), RATES), np.float32)
    by_end = rates.reshape(-1, 2, 2, 4)  # [leaf, end, low or high, axis]
    for end, moved in enumerate(motion.ends):
        sides = (faces.on_sides(moved) / motion.before).reshape(faces.dimensions, 2, -1)
        by_end[:, end, :, : faces.dimensions] = sides.T
    by_end[:, 0, :, 3], by_end[:, 1, :, 3] = 1.0, np.clip(motion.after / motion.before, 1e-15, 1e15)[:, None]
    return rates


def _kicks(
    species: Species, faces: Faces, links: Links, motion: Motion, courant: np.ndarray, legs: int, duration: float
) -> tuple[np.ndarray, list[float]]:
    """And the spreading rates of `kick_variance`."""
    if not species.kick_mixing:
        return np.empty((0, KICKS), np.float32), []
    variance, spreading = kick_variance(species.kick_mixing, faces, courant, motion.before, duration)
    variance /= legs
    if species.kick_mixing == "solver":
        np.minimum(variance, MOST_VARIANCE, out=variance)
    kicks, axes = aligned_zeros((len(motion.before), KICKS), np.float32), slice(faces.dimensions)
    # Only ratios of sizes and of densities matter, and in cgs they would not fit in float32.
    kicks[:, SIZES:][:, axes] = links.boxes[:, WIDTHS:][:, axes] / np.ptp(links.root_faces, axis=1)[axes]
    # A kick that is wider than the domain would only take longer.
    kicks[:, axes] = np.minimum(np.sqrt(3.0 * variance.T), 1.0 / kicks[:, SIZES:][:, axes])
    densest = (motion.before / faces.leaves.volumes).max()
    for column, masses in enumerate((motion.before, motion.after), DENSITY):
        kicks[:, column] = masses / faces.leaves.volumes / densest
    return kicks, spreading
