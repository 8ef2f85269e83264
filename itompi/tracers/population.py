"""One species on one rank: its particles, random states and ids, and everything that changes them."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

import numpy as np

from itompi.case.species import Species
from itompi.errors import InputError
from itompi.grid import AXES
from itompi.mesh import slab_shape
from itompi.parallel.slabs import Slabs
from itompi.rng.draws import Substream, make_bundles
from itompi.rng.streams import stream_number
from itompi.tracers import output
from itompi.tracers.flow import Extremes, Flow, reversed_flow
from itompi.tracers.inflow import draw_arrivals, has_open_faces
from itompi.tracers.methods.base import Move, make_method
from itompi.tracers.mover import Mover
from itompi.tracers.output import Exits
from itompi.tracers.rows import EXTRAS, ID, PROGRESS, RECORD, ids_of
from itompi.tracers.seeding import Seeds, sample_gas, take_positions
from itompi.tracers.storage import Store, to_owners
from itompi.tracers.stride import Interval, Stride
from itompi.tracers.table import check_offsets
from itompi.tracers.watchlist import Watchlist

# Ids are kept as float64, and yt reads them so.
ID_LIMIT = 2**53
_SAVED = ("time", "next_id", "batches", "tracer_mass", "stride_start")


class Population:
    """Every rank makes the same calls."""

    def __init__(self, name: str, species: Species, slabs: Slabs, mover: Mover, seed: int) -> None:
        check_offsets(slabs.mesh)
        self.name, self.species, self.slabs, self.mover, self.seed = name, species, slabs, mover, seed
        self.method = make_method(species)
        self.stride = Stride(species, slabs, mover.team)
        self.time = 0.0  # of the gas
        self.stride_start = 0.0  # the time of the positions, while the stride holds any steps
        self.next_id = 0
        self.batches = 0
        self.tracer_mass = 0.0  # of the latest batch
        self._watchlist = Watchlist(species.paths, stream_number(seed, f"{name}/paths"))
        self.counters: Counter[str] = Counter(moves=0, split_steps=0, capped_steps=0)
        self._is_masked = False
        self._has_own_masses = bool(species.positions or species.repeat_interval or species.weighting != "mass")
        self.extra_names = ["mass"] * self._has_own_masses
        self.extra_names += [f"peak_{field}{part}" for field in species.peaks for part in ("", "_time")]
        self.store = Store(slabs.mesh, len(self.extra_names))
        strips = self.store.bins.strips_per_plane
        self.bundles = make_bundles(stream_number(seed, name), slabs.start * strips, slabs.mesh.planes * strips)
        self._no_exits = self._exits(np.empty((0, self.store.row_width)))

    @property
    def tally(self) -> Counter[str]:
        return self.counters

    @property
    def has_inflow(self) -> bool:
        species = self.species
        by_default = species.follows_all_gas and not species.repeat_interval and not self._is_masked
        return has_open_faces(self.slabs.mesh) and (by_default if species.inflow is None else species.inflow)

    @property
    def follows_all_gas(self) -> bool:
        """Whether these tracers should be in proportion to the gas everywhere."""
        is_diluted = has_open_faces(self.slabs.mesh) and not self.has_inflow
        return self.species.follows_all_gas and not (is_diluted or self._is_masked)

    @property
    def capped_kicks_warning(self) -> str:
        """For when the counters have any `capped_kicks`."""
        return (
            f"{self.name!r} mixes less than asked: somewhere a move would need a variance of over 133 cells², "
            "which is 100 kicks. Lower `every`, the step or the diffusivity"
        )

    def seed_from(
        self, density: np.ndarray, positions: Iterable[np.ndarray] | None = None, mask: np.ndarray | None = None
    ) -> int:
        """Add a batch of tracers, and give their number over all ranks. No step may be pending.

        A species with `positions` needs them here, in blocks of rows. Otherwise `mask` may limit the cells to seed.
        """
        assert not self.stride.steps and (positions is None) == (self.species.positions is None)
        shared = Substream(stream_number(self.seed, f"{self.name}/seeding"), self.batches)
        if positions is not None:
            with self.slabs.ranks.together():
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
            for seeds in batch.chunks:
                rows = self._new_rows(seeds, first_id)
                if self.method.sits_at_centres:
                    rows[:, :3] = np.floor(rows[:, :3]) + 0.5
                self.store.append(rows)
        return batch.total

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
        rows[:, EXTRAS:] = -np.inf
        if self._has_own_masses:
            rows[:, EXTRAS] = seeds.masses
        return rows

    def advance(self, flow: Flow, extremes: Extremes | None = None) -> Exits:
        """Follow one gas step, now or when the stride is over."""
        if not self.stride.steps:
            self.stride_start = self.time
        self.time += flow.dt
        if not self.species.sums_steps:
            return self._make(Move(flow, self.next_id, extremes), self.stride_start, flow.dt)
        self.stride.add(flow)
        return self.flush() if self.stride.is_due else self._no_exits

    def flush(self) -> Exits:
        """Follow the pending steps now."""
        if not self.stride.steps:
            return self._no_exits
        interval = self.stride.interval()
        self.stride.clear()
        move = Move(interval.flow(), self.next_id, is_long=True, variance=interval.variance)
        return self._make(move, self.stride_start, interval.duration)

    def preview(self) -> tuple[Self, Exits]:
        """A copy that has followed the pending steps, and those of it that left. These tracers stay as they are."""
        twin = copy.copy(self)
        twin.store, twin.bundles, twin.counters = self.store.copy(), self.bundles.copy(), self.counters.copy()
        twin.stride = copy.copy(self.stride)
        return twin, twin.flush()

    def move(self, interval: Interval, backward: bool = False) -> Exits:
        """Follow the gas through an interval, or back from its end to its start. For the flux methods."""
        flow = reversed_flow(interval.flow(), self.slabs.mesh) if backward else interval.flow()
        move = Move(flow, self.next_id, is_long=True, variance=interval.variance, is_backward=backward)
        start, duration = self.time, -interval.duration if backward else interval.duration
        self.time += duration
        return self._make(move, start, duration)

    def _make(self, move: Move, start: float, duration: float) -> Exits:
        exited, done = [], 0.0
        for one in self.method.passes(move, self.slabs, self.mover.space, self.counters):
            is_fed = self.has_inflow and self.tracer_mass and one.part
            admit = (lambda part=one.part: self._admit(move.flow, move.flow.dt * part)) if is_fed else None
            rows = self.mover.push(self.method, one, self.store, self.slabs, self.bundles, admit)
            rows[:, PROGRESS] = start + (done + rows[:, PROGRESS] * one.part) * duration
            exited.append(rows)
            done += one.part
        self.counters.update(moves=len(exited))
        return self._exits(np.concatenate(exited)) if any(map(len, exited)) else self._no_exits

    def _exits(self, rows: np.ndarray) -> Exits:
        columns = {
            "mass": np.full(len(rows), self.tracer_mass),
            **dict(zip(self.extra_names, rows.T[EXTRAS:], strict=True)),
        }
        return Exits.of(ids_of(rows), rows[:, PROGRESS], output.wrapped_lengths(rows, self.slabs.grid), columns)

    def _admit(self, flow: Flow, dt: float) -> np.ndarray:
        ranks, per_density = self.slabs.ranks, self.slabs.grid.cell_volume / self.tracer_mass
        arrivals = draw_arrivals(flow, self.slabs.mesh, dt, per_density, self.bundles)
        counts = ranks.everyones(len(arrivals.when))
        numbers = sum(counts[: ranks.rank]) + np.arange(counts[ranks.rank])
        rows = self._new_rows(Seeds(arrivals.positions, numbers, self.tracer_mass), self._take_ids(sum(counts)))
        self.counters.update(entered=sum(counts))
        self.method.enter(rows, arrivals, self.slabs.mesh)
        return rows

    def raise_peaks(self, field: Callable[[str], np.ndarray]) -> None:
        """Show the tracers the present gas, whose fields over the slab `field` gives by name.

        Within a stride they are not where that gas is, and nothing happens.
        """
        if self.species.peaks and not self.stride.steps:
            self.store.note_peaks(
                [field(name).reshape(slab_shape(self.slabs.mesh)) for name in self.species.peaks], self.time
            )

    def move_to(self, slabs: Slabs) -> None:
        per_plane = self.bundles.reshape(self.slabs.mesh.planes, -1)
        self.bundles = self.slabs.hand_over(per_plane, slabs).reshape(-1, *self.bundles.shape[1:])
        self.stride.move_to(slabs)
        self.slabs = slabs
        self.store.append(to_owners(self.store.move_to(slabs.mesh), slabs))

    def lengths(self, rows: np.ndarray) -> np.ndarray:
        """The (n, 3) positions of rows in the user's axes and units, not wrapped."""
        return output.lengths(rows, self.slabs.grid)

    @property
    def column_names(self) -> list[str]:
        return list(dict.fromkeys(["index", *(f"position_{axis}" for axis in AXES), "mass", *self.extra_names]))

    def column_chunks(self) -> Iterator[dict[str, np.ndarray]]:
        """This rank's particles in order, under `column_names`."""
        return output.column_chunks(self.store, self.slabs.grid, self.tracer_mass, self.extra_names)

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
        }

    def restore(self, state: dict[str, Any]) -> None:
        state = {"stride_start": 0.0, "stride": (0, 0.0, 0.0), **state}  # which format 1 lacks
        for key in _SAVED:
            setattr(self, key, state[key])
        self.counters = Counter(state["tally"])
        self.stride.restore(state["stride"])
        self._watchlist.restore(state)
        self.store.watch(len(self.watched_ids))
