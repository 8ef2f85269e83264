"""One species on one rank: its particles, random states and ids. travel.py makes its moves."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from itompi.case.keys.species import Species
from itompi.errors import InputError
from itompi.parallel.slabs import Slabs
from itompi.rng.draws import Substream, make_bundles
from itompi.rng.streams import stream_number
from itompi.tracers import output
from itompi.tracers.columns import ENTRY_FACE, MASS, SOURCE, declare_columns, named
from itompi.tracers.doubts import Doubts
from itompi.tracers.flow import Extremes, Step
from itompi.tracers.inflow import NOISE_PARTS, has_open_faces
from itompi.tracers.methods.base import Move, make_method
from itompi.tracers.mover import Mover
from itompi.tracers.output import Exits
from itompi.tracers.rows import EXTRAS, ID, PROGRESS, RECORD, ids_of
from itompi.tracers.seeding import Seeds, sample_gas, take_positions
from itompi.tracers.storage import Store, to_owners
from itompi.tracers.stride import Interval, Stride
from itompi.tracers.table import check_offsets
from itompi.tracers.tallies import Tallies
from itompi.tracers.tallies.in_cells import CellValues
from itompi.tracers.travel import travel
from itompi.tracers.watchlist import Watchlist
from itompi.units import Scales

# Ids are kept as float64, and yt reads them so.
ID_LIMIT = 2**53
_SAVED = ("time", "next_id", "batches", "tracer_mass", "stride_start")


class Population:
    """Every rank makes the same calls."""

    def __init__(
        self, name: str, species: Species, slabs: Slabs, mover: Mover, seed: int, scales: Scales | None = None,
        has_entry_faces: bool = False,
    ) -> None:  # fmt: skip
        check_offsets(slabs.mesh)
        self.name, self.species, self.slabs, self.mover, self.seed = name, species, slabs, mover, seed
        self.method = make_method(species)
        self.tallies = Tallies(species, slabs, scales)
        self.stride = Stride(species, slabs, mover.team, self.tallies)
        self.time = 0.0  # of the gas
        self.stride_start = 0.0  # the time of the positions, while the stride holds any steps
        self.next_id = 0
        self.batches = 0
        self.tracer_mass = 0.0  # of the latest batch
        self.sources: list[str] = []  # the names of all that may add or remove mass
        self.counters: Counter[str] = Counter(moves=0, split_steps=0, capped_steps=0)
        self.seen: np.ndarray | None = None  # the tallies' values in the present gas
        self._watchlist = Watchlist(species.paths, stream_number(seed, f"{name}/paths"))
        self._is_masked = False
        self._rounding_noise = 0
        self.followed_sinks: list[int] = []
        self.doubts = Doubts(name, self.tallies)
        self.columns = declare_columns(species, self.tallies.columns, False, has_entry_faces)
        self.store = Store(slabs.mesh, len(self.columns))
        strips = self.store.bins.strips_per_plane
        self.bundles = make_bundles(stream_number(seed, name), slabs.start * strips, slabs.mesh.planes * strips)
        self.no_exits = self.exits_of(np.empty((0, self.store.row_width)))

    def declare_sources(self, names: Sequence[str]) -> None:
        """Name what may add or remove mass. From then on every tracer carries its source."""
        self.sources = list(dict.fromkeys([*self.sources, *names]))
        if self.sources and SOURCE not in self.columns:
            self.columns = declare_columns(self.species, self.tallies.columns, True, ENTRY_FACE in self.columns)
            self.store = self.store.copy(new_column=(self.columns.index(SOURCE), SOURCE.first))
            self.no_exits = self.exits_of(np.empty((0, self.store.row_width)))

    @property
    def takes_newcomers(self) -> bool:
        """Whether gas that flows in or is added brings tracers."""
        species = self.species
        by_default = species.follows_all_gas and not species.repeat_interval and not self._is_masked
        return by_default if species.inflow is None else species.inflow

    @property
    def has_inflow(self) -> bool:
        return has_open_faces(self.slabs.mesh) and self.takes_newcomers

    @property
    def has_exits(self) -> bool:
        return has_open_faces(self.slabs.mesh) or bool(self.sources)

    @property
    def follows_all_gas(self) -> bool:
        """Whether these tracers should be in proportion to the gas everywhere."""
        is_diluted = self.has_exits and not self.takes_newcomers
        return self.species.follows_all_gas and not (is_diluted or self._is_masked)

    @property
    def warnings(self) -> dict[str, str]:
        """What the user should know so far, by topic."""
        return self.doubts.warnings(self.counters)

    def check_tallies(self, density: np.ndarray) -> None:
        """Against the present gas, if the method may be biased. That reads every tracer."""
        may_be_biased = self.follows_all_gas and MASS not in self.columns and not self.species.takes_intervals
        if may_be_biased and self.tallies.integrals and self.seen is not None and self.tracer_mass:
            counts = self.store.cell_counts()
            expected = density.reshape(counts.shape) * (self.slabs.grid.cell_volume / self.tracer_mass)
            self.doubts.check_proportion(self.seen, counts, expected)

    def summary(self) -> dict[str, float]:
        """The counters. `birth_noise` is the variance of the number of newcomers, over that of a Poisson process."""
        newcomers = self.counters["entered"] + self.counters["born"]
        noise = {"birth_noise": min(self._rounding_noise / NOISE_PARTS / newcomers, 1.0)} if newcomers else {}
        return {**self.counters, **noise}

    def seed_from(
        self, density: np.ndarray, positions: Iterable[np.ndarray] | None = None, mask: np.ndarray | None = None
    ) -> int:
        """Add a batch of tracers, and give their number over all ranks. No step may be pending.

        A species with `positions` needs them here, in blocks of rows. Otherwise `mask` may limit the cells to seed.
        """
        assert not self.stride.steps and (positions is None) == (self.species.positions is None)
        shared = Substream(stream_number(self.seed, f"{self.name}/seeding"), self.batches)
        if positions is not None:
            with self.slabs.ranks.sharing_errors():
                batch = take_positions(positions, self.slabs, density)
        else:
            batch = sample_gas(self.species, self.slabs, density, mask, shared, self.bundles)
            self._is_masked |= mask is not None
        self.batches += 1
        if batch.total:
            self.tracer_mass = batch.mean_mass
            if not self.next_id:
                self._watchlist.begin(batch.total, shared)
            first_id = self._take_ids(batch.total)
            # Growing the pool bit by bit would copy it again and again.
            self.store.reserve_for(batch.total // self.slabs.ranks.size)
            for seeds in batch.chunks:
                self.place(self._new_rows(seeds, first_id))
        return batch.total

    def place(self, rows: np.ndarray) -> None:
        if self.method.sits_at_centres:
            rows[:, :3] = np.floor(rows[:, :3]) + 0.5
        self.store.append(rows)

    def follow_sinks(self, ids: Sequence[int], tracer_mass: float, expected_count: int) -> None:
        """In place of a seeding: backward in time, tracers are born with the gas that these sinks took."""
        self.followed_sinks, self.tracer_mass, self._is_masked = [int(sink) for sink in ids], tracer_mass, True
        self._watchlist.begin(max(expected_count, 1), Substream(stream_number(self.seed, f"{self.name}/seeding")))
        self.batches += 1

    def _take_ids(self, count: int) -> int:
        if self.next_id + count > ID_LIMIT:
            raise InputError(f"{self.name} would need more than 2**53 ids")
        self.next_id += count
        self.store.watch(len(self.watched_ids))
        return self.next_id - count

    @property
    def watched_ids(self) -> np.ndarray:
        """The tracers whose records the store keeps at hand, in order. Newcomers add to the end."""
        return self._watchlist.ids(self.next_id)

    def _marked(self, ids: np.ndarray) -> np.ndarray:
        watched = self.watched_ids
        if not watched.size:
            return ids
        return np.where(watched.take(np.searchsorted(watched, ids), mode="clip") == ids, ~ids, ids)

    def _new_rows(self, seeds: Seeds, first_id: int) -> np.ndarray:
        rows = np.zeros((len(seeds.numbers), self.store.row_width))
        rows[:, :3], rows[:, ID] = seeds.positions, self._marked(first_id + seeds.numbers)
        rows[:, EXTRAS:] = [column.first for column in self.columns]
        if MASS in self.columns:
            rows[:, EXTRAS] = seeds.masses
        return rows

    def see(self, field: Callable[[str], np.ndarray]) -> None:
        """Show the tracers the present gas, whose fields over the slab `field` gives by name.

        Within a stride they are not where that gas is, and it only becomes the start of the next step.
        """
        self.seen = self.tallies.values(field)
        if not self.stride.steps:
            self.show(self.seen, self.time)

    def show(self, values: np.ndarray | None, time: float, behind: float = 0.0) -> None:
        if values is not None and not (self.species.takes_intervals and self.tallies.integrals == self.tallies.names):
            self.store.show(CellValues(self.tallies.table, values, float(time), behind))

    def advance(
        self, step: Step, extremes: Extremes | None = None, ends_stride: bool = False, end: float | None = None
    ) -> Exits:
        """Follow one gas step, now or when the stride is over. `end` is the time after it, if that is known exactly."""
        if not self.stride.steps:
            self.stride_start = self.time
        self.time, self.seen = self.time + step.flow.dt if end is None else end, step.values[1]
        if self.species.sums_steps:
            self.stride.add(step, ends_stride)
            exits = self.flush() if self.stride.is_due else self.no_exits
        else:
            exits = self._follow_step(step, self.stride_start, self.time, False, extremes)
        if step.sudden is not None:
            self.seen = step.sudden
        return exits

    def flush(self) -> Exits:
        """Follow the pending steps now."""
        if not self.stride.steps:
            return self.no_exits
        interval = self.stride.interval()
        self.stride.clear()
        return self._follow_interval(interval._replace(values=(None, self.seen)), self.stride_start, self.time, False)

    def preview(self) -> tuple[Self, Exits]:
        """A copy that has followed the pending steps, and those of it that left. These tracers stay as they are."""
        twin = copy.copy(self)
        twin.store, twin.bundles, twin.counters = self.store.copy(), self.bundles.copy(), self.counters.copy()
        twin.stride = copy.copy(self.stride)
        return twin, twin.flush()

    def follow(self, motion: Interval | Step, start: float, end: float, backward: bool = False) -> Exits:
        """Follow the gas from `start` to the later `end`, or back. Only the flux methods take an interval."""
        self.time = start if backward else end
        if isinstance(motion, Interval):
            return self._follow_interval(motion, start, end, backward)
        return self._follow_step(motion, start, end, backward)

    def _follow_step(
        self, step: Step, start: float, end: float, backward: bool, known: Extremes | None = None
    ) -> Exits:
        flow, exchanges, values, sudden = step
        interval = Interval(flow.density, flow.mass_flux, None, flow.dt, (), values, exchanges, sudden=sudden)
        return travel(self, Move(flow, self.next_id, known, is_backward=backward), interval, start, end)

    def _follow_interval(self, interval: Interval, start: float, end: float, backward: bool) -> Exits:
        self.doubts.check_stride(interval)
        move = Move(interval.flow(self.slabs.mesh), self.next_id, None, True, interval.variance, backward)
        return travel(self, move, interval, start, end)

    def numbered_rows(self, positions: np.ndarray, noise: int, counter: str) -> np.ndarray:
        """New tracers, with ids in the order of the ranks."""
        ranks = self.slabs.ranks
        counts, noises = zip(*ranks.allgather((len(positions), noise)), strict=True)
        self._rounding_noise += sum(noises)
        numbers = sum(counts[: ranks.rank]) + np.arange(len(positions))
        self.counters[counter] += sum(counts)
        return self._new_rows(Seeds(positions, numbers, self.tracer_mass), self._take_ids(sum(counts)))

    def exits_of(self, rows: np.ndarray) -> Exits:
        columns = {"mass": np.full(len(rows), self.tracer_mass), **named(self.columns, rows.T[EXTRAS:])}
        columns |= {"sink": np.full(len(rows), -1), "taken_by": np.full(len(rows), -1)} if self.sources else {}
        return Exits.of(ids_of(rows), rows[:, PROGRESS], output.wrapped_lengths(rows, self.slabs.grid), columns)

    def move_to(self, slabs: Slabs) -> None:
        per_plane = self.bundles.reshape(self.slabs.mesh.planes, -1)
        self.bundles = self.slabs.hand_over(per_plane, slabs).reshape(-1, *self.bundles.shape[1:])
        self.tallies.slabs, self.seen = slabs, None
        self.stride.move_to(slabs)
        self.slabs = slabs
        self.store.append(to_owners(self.store.move_to(slabs.mesh), slabs))

    def lengths(self, rows: np.ndarray) -> np.ndarray:
        """The (n, 3) positions of rows in the user's axes and units, not wrapped."""
        return output.lengths(rows, self.slabs.grid)

    def column_chunks(self) -> Iterator[dict[str, np.ndarray]]:
        """This rank's particles in order, as snapshots hold them."""
        return output.column_chunks(self.store, self.slabs.grid, self.tracer_mass, self.columns)

    def saved_rows(self) -> Iterator[np.ndarray]:
        """This rank's particles in order, as a checkpoint holds them: x, y, z in cells, id, extra values."""
        for queue in self.store.chunks():
            rows = self.store.rows(queue)
            rows[:, ID] = ids_of(rows)
            yield np.hstack([rows[:, :RECORD], rows[:, EXTRAS:]])

    def add_saved_rows(self, saved: np.ndarray) -> None:
        rows = np.zeros((len(saved), self.store.row_width))
        rows[:, :RECORD], rows[:, EXTRAS:] = saved[:, :RECORD], saved[:, RECORD:]
        rows[:, ID] = self._marked(ids_of(rows))
        self.store.append(rows)

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs besides the rows, the random states and the stride's arrays."""
        scalars = {key: getattr(self, key) for key in _SAVED}
        return {
            **scalars,
            **self._watchlist.state(),
            "tally": dict(self.counters),
            "stride": self.stride.state(),
            "sources": self.sources,
            "followed_sinks": self.followed_sinks,
            "rounding_noise": self._rounding_noise,
            "is_masked": self._is_masked,
            "decided_by_stride": self.doubts.decided_by_stride,
        }

    def restore(self, state: dict[str, Any]) -> None:
        state = {"stride_start": 0.0, "stride": [0, 0.0, 0.0], **state}  # which format 1 lacks
        for key in _SAVED:
            setattr(self, key, state[key])
        self.counters = Counter(state["tally"])
        self.stride.restore(state["stride"])
        self.declare_sources(state.get("sources", ()))
        self.followed_sinks, self._is_masked = state.get("followed_sinks", []), state.get("is_masked", self._is_masked)
        self._rounding_noise = state.get("rounding_noise", NOISE_PARTS * self.counters["entered"])
        self.doubts.decided_by_stride = state.get("decided_by_stride", [])
        self._watchlist.restore(state)
        self.store.watch(len(self.watched_ids))
