"""Moves that go on from another plane: those that went beyond the table's reach, and those of newcomers."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.entry import vector_code
from itompi.simd.jit import kernel
from itompi.tracers.bins import Bins, local_strip
from itompi.tracers.block import BLOCK, ELAPSED, END, FATE, SPAN, START, WIDTH, Block, Group
from itompi.tracers.cells import host_cells, most_crossings
from itompi.tracers.rows import ABSORBED, EXITED, PROGRESS, TARGET, UNFINISHED, ids_of
from itompi.tracers.storage.migration import to_owners
from itompi.tracers.storage.store import Store


@cache
def resume_kernel(move_block: Callable[..., None]) -> Callable[..., None]:
    """A kernel that moves rows in place. They are in the order of their `strips`."""
    move = vector_code(move_block)

    def resume(
        rows: np.ndarray, strips: np.ndarray, bins: Bins, bundles: np.ndarray, block: Block, mesh: Mesh,
        table: np.ndarray, settings: Any,
    ) -> None:  # fmt: skip
        columns, first = block.columns, 0
        while first < len(rows):
            strip, count = strips[first], 1
            while count < BLOCK and first + count < len(rows) and strips[first + count] == strip:
                count += 1
            for particle in range(-(-count // WIDTH) * WIDTH):
                row = first + min(particle, count - 1)
                for axis in range(3):
                    columns[START + axis * SPAN + particle] = rows[row, axis]
                columns[FATE + particle], columns[ELAPSED + particle] = 0.0, rows[row, PROGRESS]
            group = Group(count, strip // bins.strips_per_plane, True, bundles, strip, rows[first:])
            move(block, group, mesh, table, settings)
            for particle in range(count):
                for axis in range(3):
                    rows[first + particle, axis] = columns[END + axis * SPAN + particle]
                rows[first + particle, TARGET] = columns[FATE + particle]
                rows[first + particle, PROGRESS] = columns[ELAPSED + particle]
            first += count

    return kernel(resume)


def finish_moves(
    store: Store, slabs: Slabs, rows: np.ndarray, resume: Callable[[np.ndarray, np.ndarray], None]
) -> np.ndarray:
    """Pass unfinished moves from owner to owner until they end. Give the rows that EXITED or were ABSORBED."""
    finished = []
    for _ in range(most_crossings(slabs.mesh)):
        rows = to_owners(rows, slabs)
        # The order of arrival depends on the slabs; that of ids does not.
        strips = local_strip(store.bins, host_cells(slabs.mesh, rows))
        order = np.lexsort((ids_of(rows), strips))
        rows = rows[order]
        resume(rows, strips[order])
        goes_on = rows[:, TARGET] == UNFINISHED
        finished.append(rows[~goes_on])
        rows = rows[goes_on]
        if not slabs.ranks.max(len(rows))[0]:
            break
    rows = np.concatenate([*finished, rows])
    has_exited = np.isin(rows[:, TARGET], (EXITED, ABSORBED))
    staying = to_owners(rows[~has_exited], slabs)
    store.append(staying[np.argsort(ids_of(staying))])
    return rows[has_exited]
