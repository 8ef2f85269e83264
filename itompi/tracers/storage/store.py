"""One species' particles on one rank: the pool of pages, and how it grows and is read."""

from collections.abc import Callable, Iterator

import numpy as np

from itompi.mesh import Mesh, slab_shape
from itompi.tracers.bins import bin_of, make_bins
from itompi.tracers.cells import flat_cells, host_cells
from itompi.tracers.rows import EXTRAS, RECORD, TARGET
from itompi.tracers.storage import columns, pages
from itompi.tracers.storage.extras import show_in_place
from itompi.tracers.storage.growing import GrowingTable
from itompi.tracers.storage.pages import CAPACITY, CHAIN, CURSOR, IN_STOCK, PAGE, WATCHED, Pool
from itompi.tracers.tallies.in_cells import NO_VALUES, CellValues

# Pages read at a time, so that what is made from them stays in cache.
_CHUNK_PAGES, _CHUNK_BINS = 256, 64


def make_progress(first_bin: int = 0, last_bin: int = 0) -> np.ndarray:
    """A thread's counters, padded so that two threads' never share a cache line."""
    progress = np.zeros(24, np.int64)
    progress[pages.FIRST_BIN], progress[pages.LAST_BIN] = first_bin, last_bin
    return progress


class Store:
    def __init__(self, mesh: Mesh, extras: int) -> None:
        self.row_width = EXTRAS + extras
        self._tables = GrowingTable(RECORD), GrowingTable(extras)
        self.pool = Pool(
            records=np.empty((0, RECORD)),
            extras=np.empty((0, extras)),
            links=np.zeros((1, 2), np.int32),
            stock=np.zeros(1, np.int32),
            counters=np.zeros(2, np.int64),
            watched=np.empty((0, RECORD)),
        )
        self._shown, self._is_settled = NO_VALUES, True
        self._lay_out(mesh)
        self.reserve(1)

    def _lay_out(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.bins = make_bins(mesh)
        self.chains = np.zeros((self.bins.total, CHAIN), np.int64)
        self.fronts = np.zeros_like(self.chains)

    def reserve(self, free_pages: int) -> None:
        """Make sure of free pages, which kernels cannot allocate."""
        links, stock, counters, watched = self.pool[2:]
        in_stock, old = counters[IN_STOCK], len(links)
        if in_stock >= free_pages:
            return
        new = max(old + free_pages, old * 3 // 2)
        del self.pool  # memory that has views cannot be given back
        # One page more, because vector loads overshoot.
        records, extras = (table.resized((new + 1) * PAGE) for table in self._tables)
        # Fresh pages go to the bottom of the stack, so they are touched last.
        stock = np.concatenate([np.arange(new - 1, old - 1, -1, dtype=np.int32), stock])
        counters[IN_STOCK] += new - old
        self.pool = Pool(records, extras, np.resize(links, (new, 2)), stock, counters, watched)

    def reserve_for(self, rows: int) -> None:
        self.reserve(rows // PAGE + min(rows, 2 * self.bins.total) + 1)

    def bin_counts(self) -> np.ndarray:
        return self.chains[:, CAPACITY] - (-self.chains[:, CURSOR] & (PAGE - 1))

    def plane_counts(self) -> np.ndarray:
        return self.bin_counts().reshape(self.mesh.planes, -1).sum(axis=1)

    def cell_counts(self) -> np.ndarray:
        counts = np.zeros(slab_shape(self.mesh), np.int64)
        for queue in self.chunks():
            np.add.at(counts.reshape(-1), flat_cells(self.mesh, self.rows(queue)), 1)
        return counts

    def __len__(self) -> int:
        return int(self.bin_counts().sum())

    def queue(self, first_bin: int = 0, last_bin: int | None = None) -> np.ndarray:
        """The pages of a run of bins, in order."""
        last_bin = self.bins.total if last_bin is None else last_bin
        # A chain has at most two pages that are not full.
        room = self.chains[first_bin:last_bin, CAPACITY].sum() // PAGE + last_bin - first_bin
        queue = np.empty((room, pages.QUEUED), np.int32)
        return queue[: pages.queue_pages(self.pool, self.chains, first_bin, last_bin, self.bins.per_strip, queue)]

    def chunks(self) -> Iterator[np.ndarray]:
        """All pages in order, a few at a time."""
        self._settle()
        queue = self.queue()
        for start in range(0, len(queue), _CHUNK_PAGES):
            yield queue[start : start + _CHUNK_PAGES]

    def rows(self, queue: np.ndarray) -> np.ndarray:
        rows = np.zeros((queue[:, pages.QUEUED_FILL].sum(), self.row_width))
        pages.copy_rows(self.pool, queue, rows)
        return rows

    def columns(self, size: tuple[float, float, float]) -> Iterator[np.ndarray]:
        """All particles in order, a few at a time: x, y and z inside a box of this size, the id, the extra values."""
        for queue in self.chunks():
            out = np.empty((RECORD + self.pool.extras.shape[1], queue[:, pages.QUEUED_FILL].sum()))
            columns.read_columns(self.pool, queue, self.mesh, size, out)
            yield out

    def show(self, shown: CellValues) -> None:
        """Have the particles note the gas in their cells, before anything can tell that they have not."""
        if self._shown.time != shown.time or self._shown.values is not shown.values:
            self._settle()
        elif not self._is_settled:
            shown = shown._replace(behind=shown.behind + self._shown.behind)
        self._shown, self._is_settled = shown, False

    @property
    def has_been_shown(self) -> bool:
        return self._shown is not NO_VALUES

    def look_ahead(self, duration: float) -> None:
        """The gas that was last shown also stands for this much of the coming step."""
        if self.has_been_shown:
            self._shown = self._shown._replace(ahead=duration)

    def take_shown(self) -> CellValues:
        """For a pass that will note it."""
        shown = NO_VALUES if self._is_settled and not self._shown.ahead else self._shown
        self._shown, self._is_settled = NO_VALUES, True
        return shown

    def _settle(self) -> None:
        if not self._is_settled:
            show_in_place(self.pool, self.queue(), self.mesh, self.bins.strips_per_plane, self._shown)
            self._shown, self._is_settled = self._shown._replace(behind=0.0), True

    def watch(self, count: int) -> None:
        """Make room for the records of as many watched tracers."""
        if count > len(self.pool.watched):
            held, room = self.watched_records(), np.empty((max(count, len(self.pool.watched) * 3 // 2), RECORD))
            room[: len(held)] = held
            self.pool = self.pool._replace(watched=room)

    def copy(self, new_column: tuple[int, float] | None = None) -> "Store":
        """With a `new_column`, the copy has that value at that place among the extra values."""
        twin = Store(self.mesh, self.pool.extras.shape[1] + bool(new_column))
        twin.watch(len(self.pool.watched))
        for queue in self.chunks():
            rows = self.rows(queue)
            twin.append(np.insert(rows, EXTRAS + new_column[0], new_column[1], axis=1) if new_column else rows)
        twin._shown = self._shown
        return twin

    def append(self, rows: np.ndarray) -> None:
        """Add rows whose positions are in this slab."""
        self._settle()
        rows[:, TARGET] = bin_of(self.bins, host_cells(self.mesh, rows))
        self.reserve_for(len(rows))
        pages.place_rows(
            self.pool, self.chains, self.fronts, make_progress(0, self.bins.total), rows, 0, self.bins.first
        )

    def watched_records(self) -> np.ndarray:
        """The watched tracers that were placed since `forget_watched`."""
        return self.pool.watched[: self.pool.counters[WATCHED]]

    def forget_watched(self) -> None:
        self.pool.counters[WATCHED] = 0

    def _give_up(self, queue: np.ndarray) -> np.ndarray:
        """Free some pages, and give their rows."""
        rows, in_stock = self.rows(queue), self.pool.counters[IN_STOCK]
        self.pool.stock[in_stock : in_stock + len(queue)] = queue[:, pages.QUEUED_PAGE]
        self.pool.counters[IN_STOCK] += len(queue)
        return rows

    def remove(self, cells: np.ndarray, choose: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Take out and give the rows that `choose` marks. It sees, in order, those near the slab's marked `cells`."""
        self._settle()
        is_near = np.zeros(self.bins.total, bool)
        is_near[bin_of(self.bins, np.array(np.nonzero(cells)))] = True
        watched = self.watched_records()
        others = watched[~is_near[bin_of(self.bins, host_cells(self.mesh, watched)) - self.bins.first]]
        watched[: len(others)], self.pool.counters[WATCHED] = others, len(others)
        near, removed = np.flatnonzero(is_near), [np.empty((0, self.row_width))]
        for start in range(0, len(near), _CHUNK_BINS):
            bins = near[start : start + _CHUNK_BINS]
            queue = self.queue(bins[0], bins[-1] + 1)
            rows = self._give_up(queue[is_near[queue[:, pages.QUEUED_BIN]]])
            self.chains[bins] = 0
            is_chosen = choose(rows)
            removed.append(rows[is_chosen])
            self.append(rows[~is_chosen])
        return np.concatenate(removed)

    def move_to(self, mesh: Mesh) -> np.ndarray:
        """Take on another slab, and give up the rows that are outside it."""
        self._settle()
        old, new, old_chains = self.bins, make_bins(mesh), self.chains
        kept_from, kept_to = np.clip([new.first - old.first, new.first + new.total - old.first], 0, old.total)
        rows = self._give_up(np.concatenate([self.queue(0, kept_from), self.queue(kept_to, old.total)]))
        self._shown = NO_VALUES
        self._lay_out(mesh)
        shift = old.first - new.first
        self.chains[kept_from + shift : kept_to + shift] = old_chains[kept_from:kept_to]
        self.forget_watched()
        return rows
