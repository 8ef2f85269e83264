"""One move of all of a species' particles: tabulate, push, migrate."""

import math

import numpy as np

from itompi.parallel.balance import equal_shares
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.memory import aligned_zeros
from itompi.stopwatch import Stopwatch
from itompi.tracers import pages
from itompi.tracers.block import BLOCK, make_block
from itompi.tracers.conveyor import Conveyor, Reach
from itompi.tracers.flow import Extremes, Flow, survey_rows
from itompi.tracers.methods.base import Method, Plan, TableJob
from itompi.tracers.migration import migrate
from itompi.tracers.store import Store, make_desk
from itompi.tracers.table import table_shape


class Mover:
    """The threads and the scratch memory that moves need. All species of a run share one."""

    def __init__(self, team: Team, stopwatch: Stopwatch) -> None:
        self.team = team
        self.blocks = [make_block() for _ in range(team.size)]
        self.table = np.empty(0, np.float32)
        self._timing = stopwatch.phase
        self._outboxes = [np.empty(0) for _ in range(team.size)]

    def survey(self, flow: Flow, slabs: Slabs) -> np.ndarray:
        """This slab's `Extremes`."""

        def work(member: int) -> np.ndarray:
            extremes = np.zeros(len(Extremes._fields))
            survey_rows(
                flow,
                slabs.mesh,
                *self.team.share(member, 0, slabs.mesh.planes * slabs.mesh.cells[1]),
                extremes,
            )
            return extremes

        return np.max(self.team.run(work), axis=0)

    def tabulate(self, method: Method, flow: Flow, slabs: Slabs, plan: Plan, split: int) -> None:
        mesh, ny = slabs.mesh, slabs.mesh.cells[1]
        if self.table.shape != table_shape(mesh):
            self.table = aligned_zeros(table_shape(mesh), np.float32)

        def fill(*runs: tuple[int, int]) -> None:
            def work(member: int) -> None:
                for first, last in runs:
                    rows = self.team.share(member, first * ny, last * ny)
                    method.tabulate(TableJob(flow, mesh, plan, split, *rows, self.table, self.blocks[member]))

            self.team.run(work)

        # The end planes travel while the interior is worked out.
        fill((0, 1), (max(mesh.planes - 1, 1), mesh.planes))
        requests = slabs.start_ghost_exchange(self.table, 1)
        if mesh.planes > 2:
            fill((1, mesh.planes - 1))
        for ghost, source, is_mirrored in slabs.boundary_ghosts(1):
            with np.errstate(invalid="ignore"):  # unused columns may hold anything
                self.table[ghost] = self.table[source] * (method.mirror_signs[0] if is_mirrored else 1)
        slabs.ranks.wait(requests)

    def push(
        self, method: Method, store: Store, slabs: Slabs, bundles: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Move every particle by the table. The result is that of `migrate`."""
        bins = store.bins
        per_strip = store.bin_counts().reshape(-1, bins.per_strip).sum(axis=1)
        shares = equal_shares(per_strip, self.team.size).tolist()
        desks = [make_desk(shares[m] * bins.per_strip, shares[m + 1] * bins.per_strip) for m in range(self.team.size)]
        # A thread reuses the pages that it has read, so it needs just one more per chain that it starts.
        store.reserve(min(int(per_strip.sum()), bins.total) + self.team.size * (BLOCK // pages.PAGE + 2))
        store.forget_watched()
        per_plane, per_row = self.table.strides[:2]
        rows = min(1 << bins.y_bits, slabs.mesh.cells[1])
        reach = Reach(self.table.ctypes.data, per_plane, rows * per_row, (rows + 2 * slabs.mesh.active[1]) * per_row)

        def work(member: int) -> np.ndarray:
            desk, count = desks[member], int(per_strip[shares[member] : shares[member + 1]].sum())
            queue = store.queue(desk[pages.FIRST_BIN], desk[pages.LAST_BIN])
            store.chains[desk[pages.FIRST_BIN] : desk[pages.LAST_BIN]] = 0
            outbox = self._outbox(member, (count, store.row_width))
            carried = np.empty((BLOCK, store.pool.extras.shape[1]))
            conveyor = Conveyor(store.pool, store.chains, bins, bundles, queue, desk, carried, outbox, reach)
            method.push(conveyor, self.blocks[member], slabs.mesh, self.table)
            return outbox[: desk[pages.OUTBOX_LENGTH]]

        with self._timing("push"):
            outboxes = self.team.run(work)
        with self._timing("migration"):
            result = migrate(store, slabs, self.team, desks, outboxes)
            for desk in desks:
                pages.return_spare_pages(store.pool, desk)
        return result

    def _outbox(self, member: int, shape: tuple[int, int]) -> np.ndarray:
        """Room for every particle to leave. Memory that is never written to costs nothing."""
        size = math.prod(shape)
        if self._outboxes[member].size < size:
            self._outboxes[member] = np.empty(size + size // 4)
        return self._outboxes[member][:size].reshape(shape)
