"""One species on one rank: its particles, random states and ids, and everything that changes them."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from itompi.case.species import Species
from itompi.errors import InputError
from itompi.grid import AXES
from itompi.mesh import in_storage_order, storage_order
from itompi.parallel.slabs import Slabs
from itompi.rng.draws import Substream, make_bundles
from itompi.rng.streams import stream_number
from itompi.tracers.flow import Extremes, Flow
from itompi.tracers.inflow import draw_arrivals, has_open_faces
from itompi.tracers.methods.base import make_method
from itompi.tracers.mover import Mover
from itompi.tracers.rows import EXTRAS, ID, PROGRESS, RECORD, ids_of
from itompi.tracers.seeding import Batch, Seeds, sample_gas, take_positions
from itompi.tracers.storage import columns
from itompi.tracers.storage.migration import finish_moves, to_owners
from itompi.tracers.storage.pages import PAGE, QUEUED_FILL
from itompi.tracers.storage.store import Store

# Ids are kept as float64, and yt reads them so.
ID_LIMIT = 2**53


class Exits(NamedTuple):
    """The tracers that left through an open face during a step."""

    ids: np.ndarray
    times: np.ndarray
    positions: np.ndarray


class Population:
    def __init__(self, name: str, species: Species, slabs: Slabs, mover: Mover, seed: int) -> None:
        self.name, self.species, self.slabs, self.mover, self.seed = name, species, slabs, mover, seed
        self.method = make_method(species)
        self.time = 0.0
        self.next_id = 0
        self.batches = 0
        self.tracer_mass = 0.0  # of the latest batch
        self.watched_ids = np.empty(0, np.int64)
        self.tally: Counter[str] = Counter()
        self._has_own_masses = bool(species.positions or species.repeat_interval or species.weighting != "mass")
        self.extra_names = ["mass"] * self._has_own_masses
        self.extra_names += [f"peak_{field}{part}" for field in species.peaks for part in ("", "_time")]
        wants_inflow = species.follows_all_gas and not species.repeat_interval
        self.has_inflow = has_open_faces(slabs.mesh) and (wants_inflow if species.inflow is None else species.inflow)
        self.store = Store(slabs.mesh, len(self.extra_names))
        strips = self.store.bins.strips_per_plane
        self.bundles = make_bundles(stream_number(seed, name), slabs.start * strips, slabs.mesh.planes * strips)

    @property
    def follows_all_gas(self) -> bool:
        """Whether these tracers should be in proportion to the gas everywhere."""
        is_diluted = has_open_faces(self.slabs.mesh) and not self.has_inflow
        return self.species.follows_all_gas and not is_diluted

    def seed_from(self, density: np.ndarray, positions: np.ndarray | None = None) -> int:
        """Add a batch of tracers, and give their number over all ranks."""
        shared = Substream(stream_number(self.seed, f"{self.name}/seeding"), self.batches)
        if self.species.positions:
            from itompi.io.positions import read_positions

            with self.slabs.ranks.together():
                blocks = read_positions(Path(self.species.positions), self.slabs.grid.dimensions)
                batch = take_positions(blocks if positions is None else iter([positions]), self.slabs, density)
        else:
            batch = sample_gas(self.species, self.slabs, density, shared, self.bundles)
        self.batches += 1
        if batch.total:
            self.tracer_mass = batch.mean_mass
            first_id = self._take_ids(batch.total)
            if first_id == 0 and self.species.paths:
                self.watch(_chosen_ids(self.species, batch, shared))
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
        return self.next_id - count

    def watch(self, ids: np.ndarray) -> None:
        """Choose the tracers that `watched` finds. They must not have been placed yet."""
        self.watched_ids = ids
        self.store.pool = self.store.pool._replace(watched=np.empty((len(ids), RECORD)))

    def _marked(self, ids: np.ndarray) -> np.ndarray:
        if not self.watched_ids.size:
            return ids
        return np.where(self.watched_ids.take(np.searchsorted(self.watched_ids, ids), mode="clip") == ids, ~ids, ids)

    def _new_rows(self, seeds: Seeds, first_id: int) -> np.ndarray:
        rows = np.zeros((len(seeds.numbers), self.store.row_width))
        rows[:, :3], rows[:, ID] = seeds.positions, self._marked(first_id + seeds.numbers)
        rows[:, EXTRAS:] = -np.inf
        if self._has_own_masses:
            rows[:, EXTRAS] = seeds.masses
        return rows

    def advance(self, flow: Flow, extremes: Extremes) -> Exits:
        plan = self.method.plan(flow, extremes, self.slabs)
        moves = plan.splits * plan.repeats
        self.tally.update(
            moves=moves, split_steps=plan.splits_wanted > 1, capped_steps=plan.splits_wanted > plan.splits
        )
        exits = []
        for move in range(moves):
            if move % plan.repeats == 0:
                self.mover.tabulate(self.method, flow, self.slabs, plan, move // plan.repeats)
            exits.append(self._move(flow, flow.dt / moves))
            exits[-1][:, PROGRESS] = self.time + (move + exits[-1][:, PROGRESS]) * (flow.dt / moves)
        self.time += flow.dt
        rows = np.concatenate(exits)
        return Exits(ids_of(rows), rows[:, PROGRESS], self.wrapped_lengths(rows))

    def _move(self, flow: Flow, dt: float) -> np.ndarray:
        exited, unfinished = self.mover.push(self.method, self.store, self.slabs, self.bundles)
        if self.has_inflow and self.tracer_mass:
            rows = self._admit(flow, dt)
            unfinished = rows if unfinished is None else np.concatenate([unfinished, rows])
        if unfinished is None:
            return exited
        block, mesh, table = self.mover.blocks[0], self.slabs.mesh, self.mover.table
        late = finish_moves(self.store, self.slabs, unfinished, lambda r: self.method.resume(r, block, mesh, table))
        return np.concatenate([exited, late])

    def _admit(self, flow: Flow, dt: float) -> np.ndarray:
        ranks, per_density = self.slabs.ranks, self.slabs.grid.cell_volume / self.tracer_mass
        arrivals = draw_arrivals(flow, self.slabs.mesh, dt, per_density, self.bundles)
        counts = ranks.everyones(len(arrivals.when))
        numbers = sum(counts[: ranks.rank]) + np.arange(counts[ranks.rank])
        rows = self._new_rows(Seeds(arrivals.positions, numbers, self.tracer_mass), self._take_ids(sum(counts)))
        self.tally.update(entered=sum(counts))
        self.method.enter(rows, arrivals, self.slabs.mesh)
        return rows

    def raise_peaks(self, field_name: str, field: np.ndarray) -> None:
        team, store = self.mover.team, self.store
        column = self.extra_names.index(f"peak_{field_name}")
        parts = np.array_split(store.queue(), team.size)
        team.run(
            lambda m: columns.raise_peaks(
                store.pool, parts[m], store.mesh, field, column, self.time, np.empty(PAGE, np.int32)
            )
        )

    def move_to(self, slabs: Slabs) -> None:
        per_plane = self.bundles.reshape(self.slabs.mesh.planes, -1)
        self.bundles = self.slabs.hand_over(per_plane, slabs).reshape(-1, *self.bundles.shape[1:])
        self.slabs = slabs
        self.store.append(to_owners(self.store.move_to(slabs.mesh), slabs))

    def lengths(self, rows: np.ndarray) -> np.ndarray:
        """The (n, 3) positions of rows in the user's axes and units, not wrapped."""
        grid = self.slabs.grid
        return rows[:, list(storage_order(grid))] * (*grid.spacing, 1.0, 1.0)[:3]

    def wrapped_lengths(self, rows: np.ndarray) -> np.ndarray:
        positions, grid = self.lengths(rows), self.slabs.grid
        for axis, length in enumerate(grid.size):
            if grid.boundaries[axis][0] == "periodic":
                positions[:, axis] = np.minimum(positions[:, axis] % length, np.nextafter(length, 0.0))
            else:
                positions[:, axis] = np.clip(positions[:, axis], 0.0, length)
        return positions

    @property
    def column_names(self) -> list[str]:
        return list(dict.fromkeys(["index", *(f"position_{axis}" for axis in AXES), "mass", *self.extra_names]))

    def column_chunks(self) -> Iterator[dict[str, np.ndarray]]:
        """This rank's particles in order, under `column_names`."""
        grid = self.slabs.grid
        for queue in self.store.chunks():
            out = np.empty((RECORD + len(self.extra_names), queue[:, QUEUED_FILL].sum()))
            columns.read_columns(self.store.pool, queue, self.store.mesh, in_storage_order(grid, grid.size, 1.0), out)
            yield {
                "index": out[ID].astype(np.int64),
                **{f"position_{axis}": out[stored] for axis, stored in zip(AXES, storage_order(grid), strict=True)},
                "mass": np.full(out.shape[1], self.tracer_mass),
                **dict(zip(self.extra_names, out[RECORD:], strict=True)),
            }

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
        """What a checkpoint needs besides the rows and the random states."""
        scalars = {key: getattr(self, key) for key in ("time", "next_id", "batches", "tracer_mass")}
        return {**scalars, "watched_ids": self.watched_ids.tolist(), "tally": dict(self.tally)}

    def restore(self, state: dict[str, Any]) -> None:
        self.time, self.next_id, self.batches = state["time"], state["next_id"], state["batches"]
        self.tracer_mass, self.tally = state["tracer_mass"], Counter(state["tally"])
        self.watch(np.array(state["watched_ids"], np.int64))


def _chosen_ids(species: Species, batch: Batch, shared: Substream) -> np.ndarray:
    """The listed ids, or one at random from each of `count` equal runs of the first batch."""
    assert species.paths is not None
    if species.paths.count is None:
        return np.unique(np.array(species.paths.ids, np.int64))
    count = min(species.paths.count, batch.total)
    edges = np.array([run * batch.total // count for run in range(count + 1)])
    return edges[:-1] + (shared.uniform(count) * np.diff(edges)).astype(np.int64)
