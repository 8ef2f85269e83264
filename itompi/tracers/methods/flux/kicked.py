"""The flux-Itô tracer: the flux tracer's move, and then a kick that leaves the density as it is.

Backward in time the kick comes first. A variance too large for one kick is shared among several.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from itompi.case.keys.species import Species
from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.arrays import Array, Pointer
from itompi.simd.control import Variable, loop, when
from itompi.tracers.block import Block, Columns, Group
from itompi.tracers.ghosts import fill_ghost_planes
from itompi.tracers.methods.base import MOST_SPLITS, Move, Pass
from itompi.tracers.methods.flux import metropolis
from itompi.tracers.methods.flux.exact import Flux, prepare_walk, wanted_reach
from itompi.tracers.methods.flux.metropolis import kick_block
from itompi.tracers.methods.flux.rates import Walk
from itompi.tracers.methods.flux.sliding import slide_or_walk
from itompi.tracers.workspace import Workspace

# Cells along an axis, beyond which float32 cannot wrap their numbers.
_LONGEST_IN_FLOAT32 = 2**19


class Settings(NamedTuple):
    walk: Walk
    kick_table: Any
    walks: Any
    is_backward: Any


def _move_block(block: Block, group: Group, mesh: Mesh, table: Array, settings: Settings) -> None:
    """Its two turns are a loop so that the walk and the kick are each compiled once."""
    walk, kick_table, walks, is_backward = settings
    source = Variable(block.start.start.address)
    for turn in loop(0, 2):
        is_kicks_turn, positions = (turn == 0) == is_backward, Columns(Pointer(source.value))
        with when(is_kicks_turn & ~(is_backward & group.is_resumed)):
            kick_block(block, group, mesh, kick_table, positions, is_backward)
            source.value = block.end.start.address
        with when(~is_kicks_turn & walks):
            slide_or_walk(block, group, mesh, table, walk, positions)
            source.value = block.end.start.address


def _kick_table(move: Move, reach: int, units: tuple[float, float], slabs: Slabs, space: Workspace) -> np.ndarray:
    mesh, depth = slabs.mesh, reach + metropolis.GHOSTS
    table = space.array("kicks", metropolis.table_shape(mesh, depth))
    variance = np.zeros((3, *move.flow.density.shape), np.float32) if move.variance is None else move.variance

    def fill(rows: tuple[int, int]) -> None:
        metropolis.tabulate_kicks(move.flow, variance, mesh, rows, move.is_backward, units, table)

    space.over_rows(mesh, fill)
    metropolis.fill_side_ghosts(table[depth:-depth], mesh)
    if not slabs.is_periodic:
        table[:depth] = table[-depth:] = -1.0
    fill_ghost_planes(table, slabs)
    return table


class FluxIto(Flux):
    move_block = staticmethod(_move_block)

    def __init__(self, species: Species) -> None:
        super().__init__(species)
        self.needs = ("mass_flux", *["diffusivity"] * species.needs_sgs)
        self.stride_bytes += 12

    def precision(self, mesh: Mesh) -> type:
        """The kick hides the rounding of float32."""
        return np.float32 if self.species.mixing and max(mesh.cells) <= _LONGEST_IN_FLOAT32 else np.float64

    def table_bytes(self, mesh: Mesh, tracers_per_cell: float) -> dict[str, int]:
        kicks = 4 * math.prod(metropolis.table_shape(mesh, self._usual_reach + metropolis.GHOSTS))
        return super().table_bytes(mesh, tracers_per_cell) | {"kicks": kicks}

    def passes(self, move: Move, slabs: Slabs, space: Workspace, counters: Counter[str]) -> Iterator[Pass]:
        flow, largest = move.flow, 0.0 if move.variance is None else move.variance.max()
        reach, densest, largest = slabs.ranks.max([wanted_reach(flow, slabs.mesh), flow.density.max(), largest])
        reach = max(math.ceil(reach), metropolis.GHOSTS)
        wanted = max(math.ceil(min(largest / metropolis.MOST_VARIANCE, 1e15) - 1e-6), 1)
        kicks = min(wanted, MOST_SPLITS)
        counters.update(capped_kicks=wanted > kicks)
        table, walk = prepare_walk(move, reach, slabs, space, self.precision(slabs.mesh) if largest else np.float64)
        # Densities in cgs would underflow in float32.
        kick_table = _kick_table(move, reach, (float(densest), float(kicks)), slabs, space)
        for kick in range(kicks):
            walks = kick == (kicks - 1 if move.is_backward else 0)
            yield Pass(float(walks), table, Settings(walk, kick_table, walks, move.is_backward))
