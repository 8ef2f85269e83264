"""One pass over a store's particles, on all threads."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from itompi.mesh import PERIODIC, Mesh
from itompi.parallel.balance import equal_shares
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.entry import vector_code
from itompi.simd.jit import kernel
from itompi.simd.memory import aligned_zeros
from itompi.stopwatch import Stopwatch
from itompi.tracers.block import BLOCK, Block
from itompi.tracers.storage import pages
from itompi.tracers.storage.extras import note_next_extras, show_block
from itompi.tracers.storage.migration import migrate
from itompi.tracers.storage.reading import Portion, TableLayout, current_group, read_block
from itompi.tracers.storage.store import Store, make_progress
from itompi.tracers.storage.writing import write_block


@cache
def pass_kernel(move_block: Callable[..., None]) -> Callable[..., None]:
    move = vector_code(move_block)

    def push(portion: Portion, block: Block, mesh: Mesh, table: np.ndarray, settings: Any) -> None:
        while read_block(portion, block):
            group = current_group(portion)
            if len(portion.shown.tallies):
                show_block(portion.shown, block, group, mesh)
            note_next_extras(portion.pool, block)
            move(block, group, mesh, table, settings)
            write_block(portion, block, group.count, mesh)

    return kernel(push)


class Passes:
    def __init__(self, team: Team, blocks: list[Block], stopwatch: Stopwatch) -> None:
        self._team, self._blocks, self._timing = team, blocks, stopwatch.phase
        self._outboxes = [np.empty(0) for _ in range(team.size)]

    def run(
        self,
        store: Store,
        slabs: Slabs,
        bundles: np.ndarray,
        move_block: Callable[..., None],
        table: np.ndarray,
        settings: Any,
        leaves_unfinished: bool,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Move every particle. The result is that of `migrate`."""
        bins, team, push = store.bins, self._team, pass_kernel(move_block)
        per_strip = store.bin_counts().reshape(-1, bins.per_strip).sum(axis=1)
        cuts = equal_shares(per_strip, team.size).tolist() if team.size > 1 else [0, len(per_strip)]
        all_progress = [make_progress(cuts[m] * bins.per_strip, cuts[m + 1] * bins.per_strip) for m in range(team.size)]
        # A thread reuses the pages that it has read, so it needs just one more per chain that it starts.
        store.reserve(min(int(per_strip.sum()), bins.total) + team.size * (2 * BLOCK // pages.PAGE + 2))
        store.forget_watched()
        shown = store.take_shown()
        has_fates = leaves_unfinished or any(low != PERIODIC for low in slabs.mesh.low)
        per_plane, per_row = table.strides[:2]
        rows = min(1 << bins.y_bits, slabs.mesh.cells[1])
        ghosts = (len(table) - slabs.mesh.planes) // 2
        near = 2 if ghosts > 2 else 1  # most particles go no further, in planes
        address, length = table.ctypes.data + (ghosts - near) * per_plane, (rows + 2 * slabs.mesh.active[1]) * per_row
        layout = TableLayout(address, per_plane, rows * per_row, length, 2 * near + 1)

        def work(member: int) -> np.ndarray:
            progress, count = all_progress[member], int(per_strip[cuts[member] : cuts[member + 1]].sum())
            queue = store.queue(progress[pages.FIRST_BIN], progress[pages.LAST_BIN])
            store.chains[progress[pages.FIRST_BIN] : progress[pages.LAST_BIN]] = 0
            outbox = self._outbox(member, (count, store.row_width))
            carried = aligned_zeros((2 * BLOCK, store.pool.extras.shape[1]))
            portion = Portion(
                store.pool, store.chains, bins, bundles, queue, progress, carried, outbox, layout, shown, has_fates
            )
            push(portion, self._blocks[member], slabs.mesh, table, settings)
            return outbox[: progress[pages.OUTBOX_LENGTH]]

        with self._timing("push"):
            outboxes = team.run(work)
        with self._timing("migration"):
            result = migrate(store, slabs, team, all_progress, outboxes)
            for progress in all_progress:
                pages.return_spare_pages(store.pool, progress)
        return result

    def _outbox(self, member: int, shape: tuple[int, int]) -> np.ndarray:
        """Room for every particle to leave. Memory that is never written to costs nothing."""
        size = math.prod(shape)
        if self._outboxes[member].size < size:
            self._outboxes[member] = np.empty(size + size // 4)
        return self._outboxes[member][:size].reshape(shape)
