"""The threads and the scratch memory that moves need. All species of a run share them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from itompi.mesh import Mesh
from itompi.parallel.threads import Team
from itompi.simd.memory import aligned_zeros
from itompi.tracers.block import make_block
from itompi.tracers.cell_flow import survey_rows
from itompi.tracers.flow import Extremes, Flow


class Workspace:
    def __init__(self, team: Team) -> None:
        self.team = team
        self.blocks = [make_block() for _ in range(team.size)]
        self._memory: dict[str, np.ndarray] = {}

    def array(self, purpose: str, shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
        """An array in the memory of the last one for this purpose, so it may hold anything."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if purpose not in self._memory or len(self._memory[purpose]) < size:
            self._memory[purpose] = aligned_zeros(size, np.uint8)
        return self._memory[purpose][:size].view(dtype).reshape(shape)

    def over_rows(self, mesh: Mesh, work: Callable[[tuple[int, int]], None], *planes: tuple[int, int]) -> None:
        """Have each thread `work` on its share of the (plane, y) rows of some runs of planes; by default, all."""

        def own_part(member: int) -> None:
            for first, last in planes or [(0, mesh.planes)]:
                work(self.team.share(member, first * mesh.cells[1], last * mesh.cells[1]))

        self.team.run(own_part)

    def survey(self, flow: Flow, mesh: Mesh) -> np.ndarray:
        """This slab's `Extremes`."""

        def work(member: int) -> np.ndarray:
            extremes = np.zeros(len(Extremes._fields))
            survey_rows(flow, mesh, self.team.share(member, 0, mesh.planes * mesh.cells[1]), extremes)
            return extremes

        return np.max(self.team.run(work), axis=0)
