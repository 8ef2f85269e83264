"""One move of all of a species' particles: tabulate, push, migrate."""

import numpy as np

from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.memory import aligned_zeros
from itompi.stopwatch import Stopwatch
from itompi.tracers.block import make_block
from itompi.tracers.flow import Extremes, Flow, survey_rows
from itompi.tracers.methods.base import Method, Plan, TableJob
from itompi.tracers.storage import Share
from itompi.tracers.storage.passes import Passes
from itompi.tracers.storage.store import Store
from itompi.tracers.table import table_shape


class Mover:
    """The threads and the scratch memory that moves need. All species of a run share one."""

    def __init__(self, team: Team, stopwatch: Stopwatch) -> None:
        self.team = team
        self.blocks = [make_block() for _ in range(team.size)]
        self.table = np.empty(0, np.float32)
        self._passes = Passes(team, stopwatch)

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

        def push(member: int, share: Share) -> None:
            method.push(share, self.blocks[member], slabs.mesh, self.table)

        return self._passes.run(store, slabs, bundles, self.table, push)
