"""Reading snapshots and preparing intervals side by side, each on its own rank."""

from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple, cast

import numpy as np

from itompi.geometry.fields import Fields
from itompi.grid import AXES
from itompi.io.snapshot import LeafGas
from itompi.parallel.ranks import Ranks
from itompi.stopwatch import Stopwatch
from itompi.trace.between.notes import Note
from itompi.trace.leaves.gas import means, outflow_rate
from itompi.trace.leaves.passage import End, Passage, Plan, Stage
from itompi.trace.leaves.reach import Reach, Survey
from itompi.trace.sources.base import Sinks, Source, State

# Stages that a rank makes before its turn has come. It makes any others while the other ranks wait.
_AHEAD = 3


class Outlook(NamedTuple):
    """Where the tracers were at some time, which tells what they can reach."""

    reach: Reach
    occupied: np.ndarray
    time: float


class Arrival(NamedTuple):
    """What a trace writes of the gas."""

    gas: LeafGas
    totals: dict[str, float]

    @classmethod
    def of(cls, whole: State, shown: State) -> "Arrival":
        leaves, fields = whole.leaves, whole.fields
        masses, shape = fields["density"] * leaves.volumes, (*leaves.domain.cells, 1, 1)[:3]
        on_root = {name: values.reshape(shape) for name, values in means(whole, leaves.root_cells).items()}
        momenta = {f"momentum_{a}": float(np.sum(masses * fields.get(f"velocity_{a}", 0.0))) for a in AXES}
        return cls(LeafGas(shown.leaves, shown.fields, on_root), {"mass": float(masses.sum()), **momenta})


class Way(NamedTuple):
    """To one snapshot. Every rank takes all the stages; only the rank that made them has the arrival."""

    number: int
    worker: int
    note: Note
    stages: Iterator[Stage]
    arrival: Arrival | None


class Relay:
    """Every rank makes the same calls."""

    def __init__(self, source: Source, plan: Plan, span: range, ranks: Ranks, stopwatch: Stopwatch) -> None:
        self._source, self._plan, self._span, self._ranks, self._stopwatch = source, plan, span, ranks, stopwatch
        self._holder = 0
        self.latest: State | None = None
        """The snapshot that the tracers are at, on the one rank that holds it. It begins on rank 0."""
        self.survey: Survey | None = None  # of that snapshot

    def release(self) -> None:
        """Let go of the last snapshot, to make room for reading the results."""
        self.latest = self.survey = None

    def ways(self, numbers: range, outlook: Outlook | None) -> Iterator[Way]:
        size = self._ranks.size
        if outlook and self._plan.stars:
            # A star may be missing from the earlier snapshots, while its gas is not.
            around = self._ranks.broadcast_from(self.latest and self._around_sinks(outlook, self.latest), self._holder)
            outlook = outlook._replace(occupied=outlook.occupied | around)
        for first in range(0, len(numbers), size):
            yield from self._round(numbers[first : first + size], outlook)

    def _round(self, numbers: range, outlook: Outlook | None) -> Iterator[Way]:
        ranks, phase = self._ranks, self._stopwatch.phase
        workers = [(self._holder + turn) % ranks.size for turn in range(len(numbers))]
        own = dict(zip(workers, numbers, strict=True)).get(ranks.rank)
        with phase("reading"), ranks.sharing_errors():
            target = None if own is None else self._source.read(own)
        origin = self.latest
        for giver, taker in pairwise(workers):
            received = ranks.pass_on(target, giver, taker)
            origin = received if ranks.rank == taker else origin
        self._holder, self.latest = workers[-1], target if ranks.rank == workers[-1] else None
        heading, stages, arrival = None, iter(list[Stage]()), None
        with phase("gas"), ranks.sharing_errors():
            if own is not None and origin and target:
                passage, arrival = self._prepare(own, origin, target, outlook)
                heading, stages = (passage.note, passage.stage_count), passage.stages()
                stages = chain(_emptied(list(islice(stages, _AHEAD if ranks.size > 1 else 0))), stages)
                del passage
        del origin, target
        self.survey = self.survey if self.latest else None
        for number, worker in zip(numbers, workers, strict=True):
            note, count = ranks.broadcast_from(cast(tuple[Note, int], heading), worker)
            yield Way(
                number, worker, note, self._handed_out(stages, count, worker), arrival if ranks.rank == worker else None
            )

    def _prepare(self, number: int, origin: State, target: State, outlook: Outlook | None) -> tuple[Passage, Arrival]:
        ends = [End(origin), End(target)]
        if outlook:
            occupied = outlook.occupied | self._around_sinks(outlook, origin) | self._around_sinks(outlook, target)
            known = self.survey if self.survey and self.survey.whole is origin else outlook.reach.survey(origin)
            self.survey = outlook.reach.survey(target)
            kept = outlook.reach.keep((known, self.survey), occupied, abs(target.time - outlook.time))
            ends = [
                End(state, is_merged, outflow_rate(whole) - outflow_rate(state))
                for whole, (state, is_merged) in zip((origin, target), kept, strict=True)
            ]
        arrival = Arrival.of(target, target if number == self._span[-1] else ends[1].state)
        return Passage(self._plan, min(number, number - self._span.step), *ends[:: self._span.step]), arrival

    def _around_sinks(self, outlook: Outlook, state: State) -> np.ndarray:
        """The stars that are followed, and the named cells, which a condition could not find once they were merged."""
        stars, named = state.sinks or Sinks.of(), self._plan.sinks
        places = stars.positions[np.isin(stars.ids, self._plan.stars)]
        if named:
            gas = Fields(state.leaves, state.fields, self._plan.scales)
            if (passes := np.broadcast_to(named.evaluate(gas, gas.over_box), len(state.leaves))).any():
                places = np.vstack([places, state.leaves.part(passes).centres])
        return outlook.reach.occupied(places)

    def _handed_out(self, stages: Iterator[Stage], count: int, worker: int) -> Iterator[Stage]:
        for _ in range(count):
            with self._stopwatch.phase("gas"):
                with self._ranks.sharing_errors():
                    stage = next(stages) if self._ranks.rank == worker else None
                stage = self._ranks.broadcast_from(stage, worker)
            yield cast(Stage, stage)
            del stage


def _emptied(stages: list[Stage]) -> Iterator[Stage]:
    while stages:
        yield stages.pop(0)
