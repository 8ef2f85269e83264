"""Exact paths through a mass flux that is linear across each cell.

With s from 0 to 1 over the move, a particle obeys dξ/ds = M(ξ)/ρ(s) along each axis. That field meets the continuity
equation everywhere, so tracers stay in proportion to the gas. In τ = ∫ds/ρ it reads

    dξ/dτ = M(ξ),    ds/dτ = ρ(s),

and ρ is linear in s as M is in ξ. So time is a fourth axis, whose far face is the end of the move. Where sources
remove a mass R, a particle survives with probability exp(−Rτ): it sets out with a random *life*, and uses up Rτ of it.

Each walker of a block crosses one cell, those that have finished are dropped, and the rest go round again.
../../crossing.py has that crossing, and rates.py the table.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from itompi.mesh import PERIODIC, Mesh
from itompi.simd.arrays import Array, Column, Pointer, scratch
from itompi.simd.control import Variable, as_long_as, either, loop, stage, when
from itompi.simd.elementary import floor, log_mean_reciprocal
from itompi.simd.jit import HAS_AVX512
from itompi.simd.short_loops import short_loops
from itompi.simd.shuffles import gather_rows, scatter_rows, store_kept
from itompi.simd.values import (
    FLOAT32,
    FLOAT64,
    INT32,
    INT64,
    Scalar,
    Vector,
    count_lanes,
    full,
    full_like,
    lane_numbers,
    lanes_between,
    maximum,
    minimum,
    vector_of,
    where,
)
from itompi.tracers.block import BLOCK, WIDTH, Block, Columns, Group, new_column, new_columns
from itompi.tracers.boundaries import just_below
from itompi.tracers.cells import Cells, cell_index, wrapped
from itompi.tracers.crossing import TIME, cross_cell
from itompi.tracers.methods.flux.rates import AXES, ROW, Walk, tabulate_cells
from itompi.tracers.rows import ABSORBED, EXITED, UNFINISHED
from itompi.tracers.table import row_strides, table_row
from itompi.tracers.tallies.visits import Visits, note_visits


class _Walkers(NamedTuple):
    """Those of a block that are still walking, in the precision of the table."""

    # Each particle has a row: its place (ξx, ξy, ξz, s), its cell (planes from the block's, y, z) and its life, which
    # is negative once it is absorbed.
    states: Pointer
    state_rows: Column  # where those of the walkers start
    rate_rows: Column  # and those of their cells in the table
    next_rows: Column  # the same after a round; -1 if the walk is over

    def from_number(self, first: Scalar) -> "_Walkers":
        return _Walkers(self.states, self.state_rows + first, self.rate_rows + first, self.next_rows + first)


def _ends(mesh: Mesh, axis: int, plane: Scalar) -> tuple[Scalar, Scalar]:
    """The first and last cell of the box, as the walkers of a plane count them."""
    is_periodic, first = mesh.low[axis] == PERIODIC, -(mesh.start + plane) if axis == 0 else 0
    return where(is_periodic, -np.inf, first), where(is_periodic, np.inf, first + mesh.cells[axis] - 1)


def _is_outside(cell: Vector, ends: tuple[Scalar, Scalar]) -> Vector:
    return (cell < ends[0]) | (cell > ends[1])


def _row_of(cell: Sequence[Vector], mesh: Mesh, reach: Scalar) -> Vector:
    """Where a cell's rates start. Counting from the first plane within reach keeps that within 32 bits on any slab."""
    strides = row_strides(mesh)
    in_plane = cell_index(cell[1], mesh.cells[1]) * strides[1] + cell_index(cell[2], mesh.cells[2])
    return (cell[0].astype(INT32) * strides[0] + in_plane + table_row(mesh, reach - 1, 0, 0)) * ROW


def _state_rows(at: Scalar) -> Vector:
    return (lane_numbers(WIDTH, INT32) + at) * ROW


@stage
def _set_out(block: Block, group: Group, mesh: Mesh, walk: Walk, source: Columns, walkers: _Walkers) -> None:
    """Bring their cells into the box. What that takes off waits in `block.end`, which `source` may be.

    Until the first round, the states of each vector lie by columns.
    """
    dtype, has_removal = walkers.states.dtype, walk.removal.size > 0
    survivals, no_risk = group.draw(has_removal.astype(INT64), 1)[0], full(WIDTH, 1.0, dtype)

    def random_life() -> Vector:
        survival = maximum(survivals[at].astype(dtype), 1e-12)
        return (1.0 - survival) * log_mean_reciprocal(survival, full_like(survival, 1.0))

    for at in loop(0, group.count, WIDTH):
        corners = [floor(source[axis][at]) for axis in range(3)]
        place = [source[axis][at] - corners[axis] for axis in range(3)]
        cell = [corners[0] - floor(block.start[0][at]), *(wrapped(corners[n], mesh.cells[n]) for n in (1, 2))]
        for axis in range(3):
            block.end[axis][at] = corners[axis] - cell[axis]
        s, life = where(group.is_resumed, block.elapsed[at], 0.0), either(has_removal, random_life, lambda: no_risk)
        for number, column in enumerate((*place, s, *cell, life)):
            (walkers.states + (at * ROW + number * WIDTH)).store(column)
        walkers.state_rows[at] = _state_rows(at)
        walkers.rate_rows[at] = _row_of([index.astype(dtype) for index in cell], mesh, walk.reach)


@stage
def _tabulate_visited(walk: Walk, mesh: Mesh, plane: Scalar, rows: Column, count: Scalar, table: Array) -> None:
    """Threads may write a row at the same time, but they write the same numbers."""
    for walker in loop(0, count):
        i, in_plane = divmod(rows.scalars[walker] // ROW, row_strides(mesh)[0])
        (j, k), own = divmod(in_plane, table.shape[2]), plane + i - walk.reach
        with when((own >= 0) & (own < mesh.planes) | (mesh.planes == mesh.cells[0])):
            cell = Cells.of(mesh, own % mesh.planes, j - mesh.active[1], k - mesh.active[2])
            tabulate_cells(walk, mesh, cell._replace(length=1), own, table)


def _together(dtype: Any) -> int:
    """A round takes so many walkers at a time, which leaves room in the nearest cache for their cells."""
    return BLOCK if HAS_AVX512 and dtype == FLOAT32 else BLOCK // 2


def _cross_cells(
    block: Block, walk: Walk, mesh: Mesh, plane: Scalar, table: Array, walkers: _Walkers, count: Scalar,
    is_first: Scalar, stays: Visits,
) -> None:  # fmt: skip
    """Save each walker's new state, and give it its next row."""
    rates, removal, has_removal = table.part(plane).data, walk.removal.part(plane).flat(), walk.removal.size > 0
    ends = [_ends(mesh, axis, plane) for axis in range(3)]
    in_reach = maximum(ends[0][0], -walk.reach), minimum(ends[0][1], walk.reach)
    has_sides = (mesh.low[1] != PERIODIC) | (mesh.low[2] != PERIODIC)
    lives = Column(scratch(rates.dtype, _together(rates.dtype)), WIDTH)

    def use_up_lives(tau: Vector) -> Vector:
        rate = vector_of([removal[row // ROW] for row in walkers.rate_rows.each(at)]).astype(tau.dtype)
        is_absorbed, span = lives[at] / rate < tau, lives[at] / rate
        lives[at] = where(is_absorbed, -1.0, maximum(lives[at] - rate * tau, 0.0))
        return where(is_absorbed, span, tau)

    with short_loops(count, _together(rates.dtype), WIDTH) as (at, split):
        *place, i, j, k, lives[at] = either(
            is_first,
            lambda: [(walkers.states + walkers.state_rows.scalars[at] + n * WIDTH).load(WIDTH) for n in range(ROW)],
            lambda: gather_rows(walkers.states, walkers.state_rows.each(at), ROW),
        )
        split()
        on_faces = gather_rows(rates, walkers.rate_rows.each(at), ROW)
        split()
        new_place, steps, has_ended = cross_cell(
            place, on_faces[:AXES], on_faces[AXES:], split, has_removal, use_up_lives
        )
        block.fetch(pairs=2)
        cell = [index + step for index, step in zip((i, j, k), steps, strict=True)]
        stays.entered[at], stays.left[at] = place[TIME], new_place[TIME]
        is_over = has_ended | (lives[at] < 0.0) | _is_outside(cell[0], in_reach)
        walkers.next_rows[at] = where(is_over, -1, _row_of(cell, mesh, walk.reach))
        with when(has_sides):
            has_left = _is_outside(cell[1], ends[1]) | _is_outside(cell[2], ends[2])
            walkers.next_rows[at] = where(has_left, -1, walkers.next_rows[at])
        scatter_rows(walkers.states, walkers.state_rows.each(at), [*new_place, *cell, lives[at]])


def _keep_walkers(walkers: _Walkers, count: Scalar) -> Scalar:
    """Drop those whose walk is over, and fill the last vector with copies of the last walker."""
    kept, columns = Variable(0), (walkers.state_rows, walkers.rate_rows)
    for at in loop(0, count, WIDTH):
        goes_on = (walkers.next_rows[at] >= 0) & lanes_between(0, count - at, WIDTH)
        store_kept([each + kept.value for each in columns], [walkers.state_rows[at], walkers.next_rows[at]], goes_on)
        kept.value += count_lanes(goes_on)
    for column in columns:
        column[kept.value] = column.scalars[maximum(kept.value - 1, 0)]
    return kept.value


def _end(corner: Vector, place: Vector, has_left: Vector) -> Vector:
    """Rounding must not put a particle in a cell that it has not entered."""
    if place.dtype == FLOAT32:
        return corner + where(has_left, place, minimum(place, 1.0 - 2.0**-24)).astype(FLOAT64)
    return where(has_left, corner + place, minimum(corner + place, just_below(corner + 1.0)))


@stage
def _arrive(block: Block, group: Group, mesh: Mesh, reach: Scalar, states: Pointer) -> None:
    for at in loop(0, group.count, WIDTH):
        *place, s, i, j, k, life = gather_rows(states + at * ROW, range(0, WIDTH * ROW, ROW), ROW)
        x, y, z = (_is_outside(cell, _ends(mesh, axis, group.plane)) for axis, cell in enumerate((i, j, k)))
        has_left = x | y | z
        for axis, cell in enumerate((i, j, k)):
            block.end[axis][at] = _end(block.end[axis][at] + cell.astype(FLOAT64), place[axis], has_left)
        fate = where(life < 0.0, ABSORBED, where(abs(i) > reach, UNFINISHED, full_like(i, 0.0)))
        block.fate[at], block.elapsed[at] = where(has_left, EXITED, fate), s


def note_stays(block: Block, group: Group, mesh: Mesh, walk: Walk) -> None:
    """Give each particle the tallies of a whole move in the cell where it starts."""
    visits = Visits(new_column(INT32), new_column(INT32), ROW, new_column(), new_column())
    for at in loop(0, group.count, WIDTH):
        cell = full(WIDTH, 0.0), floor(block.start[1][at]), floor(block.start[2][at])
        visits.tracers[at], visits.cells[at] = _state_rows(at), _row_of(cell, mesh, walk.reach)
        visits.entered[at], visits.left[at] = 0.0, 1.0
    note_visits(walk.exposure, group, visits, group.count)


@stage
def walk_block(block: Block, group: Group, mesh: Mesh, table: Array, walk: Walk, source: Columns) -> None:
    """Take a block from the positions `source`, where a resumed move has run to `elapsed`, to its end and its fate."""
    dtype = table.data.dtype
    walkers = _Walkers(new_columns(ROW, dtype).start, new_column(INT32), new_column(INT32), new_column(INT32))
    walking, crossings, entered, left = Variable(group.count), Variable(0), new_column(dtype), new_column(dtype)
    _set_out(block, group, mesh, walk, source, walkers)
    for _ in as_long_as(lambda: (walking.value > 0) & (crossings.value < walk.most_crossings)):
        for first in loop(0, walking.value, _together(dtype)):
            some, count = walkers.from_number(first), minimum(walking.value - first, _together(dtype))
            visits = Visits(some.state_rows, some.rate_rows, ROW, entered, left)
            with when(walk.is_sparse):
                _tabulate_visited(walk, mesh, group.plane, some.rate_rows, count, table)
            _cross_cells(block, walk, mesh, group.plane, table, some, count, crossings.value == 0, visits)
            with when(walk.exposure.has_tallies):
                note_visits(walk.exposure, group, visits, count)
        walking.value = _keep_walkers(walkers, walking.value)
        crossings.value += 1
    block.fetch_the_rest()
    _arrive(block, group, mesh, walk.reach, walkers.states)
