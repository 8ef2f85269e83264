"""Making a method's passes over the particles of a store."""

from collections.abc import Callable

import numpy as np

from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.stopwatch import Stopwatch
from itompi.tracers.methods.base import Method, Pass
from itompi.tracers.storage import Passes, Store, finish_moves, resume_kernel
from itompi.tracers.workspace import Workspace


class Mover:
    """All species of a run share one."""

    def __init__(self, team: Team, stopwatch: Stopwatch) -> None:
        self.team, self.space = team, Workspace(team)
        self._passes = Passes(team, self.space.blocks, stopwatch)

    def push(
        self,
        method: Method,
        one: Pass,
        store: Store,
        slabs: Slabs,
        bundles: np.ndarray,
        admit: Callable[[], np.ndarray] | None,
    ) -> np.ndarray:
        """Move every particle, take in the newcomers that `admit` gives, and give the rows that are gone."""
        exited, unfinished = self._passes.run(
            store, slabs, bundles, method.move_block, one.table, one.settings, method.leaves_unfinished
        )
        late = [rows for rows in (unfinished, admit() if admit else None) if rows is not None]
        if not late:
            return exited

        def resume(rows: np.ndarray, strips: np.ndarray) -> None:
            if method.leaves_unfinished:
                arguments = (self.space.blocks[0], slabs.mesh, one.table, one.settings)
                resume_kernel(method.move_block)(rows, strips, store.bins, bundles, *arguments)

        return np.concatenate([exited, finish_moves(store, slabs, np.concatenate(late), resume)])
