"""Exact paths through a mass flux that is linear across each cell.

With s from 0 to 1 over the move, a particle obeys dξ/ds = M(ξ)/ρ(s) along each axis. That field meets the continuity
equation everywhere, so tracers stay in proportion to the gas. In τ = ∫ds/ρ it reads

    dξ/dτ = M(ξ),    ds/dτ = ρ(s),

and ρ is linear in s as M is in ξ. So time is a fourth axis, whose far face is the end of the move. Where sources
remove a mass R, a particle survives with probability exp(−Rτ): it sets out with a random *life*, and uses up Rτ of it.

Each walker of a block crosses one cell, those that have finished are dropped, and the rest go round again. A round is
several short loops, since the processor cannot overlap the turns of one long one. Every number has the precision of
the table, which rates.py fills.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from itompi.mesh import PERIODIC, Mesh
from itompi.simd.arrays import Array, Column, Pointer, scratch
from itompi.simd.control import Variable, as_long_as, either, loop, stage, when
from itompi.simd.elementary import floor, log_mean_reciprocal
from itompi.simd.jit import DOUBLES_PER_REGISTER
from itompi.simd.shuffles import gather_rows, scatter_rows, store_kept
from itompi.simd.values import (
    FLOAT64,
    INT32,
    INT64,
    Scalar,
    Vector,
    bit_length,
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
from itompi.tracers.block import BLOCK, WIDTH, Block, Columns, Group, new_column, new_columns, whole_vectors
from itompi.tracers.boundaries import just_below
from itompi.tracers.cells import Cells, cell_index, wrapped
from itompi.tracers.crossing import approach, distance_gone, moved, rate_at, tau_to_face
from itompi.tracers.methods.flux.rates import AXES, ROW, Walk, tabulate_cells
from itompi.tracers.rows import ABSORBED, EXITED, UNFINISHED
from itompi.tracers.table import row_strides, table_row
from itompi.tracers.tallies.visits import Visits, note_visits

# A round takes so many walkers at a time, which leaves room in the nearest cache for their cells.
_TOGETHER = BLOCK // 2
_TIME = 3


class _PerAxis:
    """Scratch with a vector for each of the four axes in turn, so that one long loop can treat them alike."""

    def __init__(self, dtype: Any) -> None:
        self.flat = Column(scratch(dtype, AXES * _TOGETHER), WIDTH)

    def __getitem__(self, at: Scalar) -> list[Vector]:
        return [self.flat[AXES * at + axis * WIDTH] for axis in range(AXES)]

    def __setitem__(self, at: Scalar, vectors: Sequence[Vector]) -> None:
        for axis, vector in enumerate(vectors):
            self.flat[AXES * at + axis * WIDTH] = vector


class _Walkers(NamedTuple):
    """Those of a block that are still walking."""

    # Each particle has a row: its place (ξx, ξy, ξz, s), its cell (planes from the block's, y, z) and its life, which
    # is negative once it is absorbed.
    states: Pointer
    state_rows: Column  # where those of the walkers start
    rate_rows: Column  # and those of their cells in the table
    next_rows: Column  # the same after a round; -1 if the walk is over

    def from_number(self, first: Scalar) -> "_Walkers":
        return _Walkers(self.states, self.state_rows + first, self.rate_rows + first, self.next_rows + first)


class _Round(NamedTuple):
    """What is known of some walkers as they cross one cell."""

    places: _PerAxis
    cells: _PerAxis  # the fourth is the life
    rates: _PerAxis
    slopes: _PerAxis
    to_faces: _PerAxis  # in τ
    tau: Column
    entered: Column  # the s at which they did
    left: Column

    @classmethod
    def make(cls, dtype: Any) -> "_Round":
        columns = (Column(scratch(dtype, _TOGETHER), WIDTH) for _ in range(3))
        return cls(*(_PerAxis(dtype) for _ in range(5)), *columns)  # type: ignore[arg-type]


def _apply(formula: Callable[[Vector, Vector], Vector], first: Column, second: Column, lanes: Scalar) -> None:
    """Replace `first`. Several registers side by side hide the latency of a long formula."""
    width = 4 * DOUBLES_PER_REGISTER * 64 // bit_length(first.dtype)
    for at in loop(0, lanes, width):
        first.wide(width)[at] = formula(first.wide(width)[at], second.wide(width)[at])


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
def _set_out(
    block: Block, group: Group, mesh: Mesh, walk: Walk, source: Columns, survivals: Column, first: Scalar,
    walkers: _Walkers, now: _Round,
) -> None:  # fmt: skip
    """For as many as go _TOGETHER, from the `first`. Their cells are brought into the box."""
    dtype = now.tau.dtype

    def random_life() -> Vector:
        survival = maximum(survivals[at].astype(dtype), 1e-12)
        return (1.0 - survival) * log_mean_reciprocal(survival, full_like(survival, 1.0))

    for at in loop(first, minimum(first + _TOGETHER, group.count), WIDTH):
        x, y, z = positions = [source[axis][at] for axis in range(3)]
        cell = floor(x) - floor(block.start[0][at]), wrapped(floor(y), mesh.cells[1]), wrapped(floor(z), mesh.cells[2])
        now.places[at - first] = [*(x - floor(x) for x in positions), where(group.is_resumed, block.elapsed[at], 0.0)]
        now.cells[at - first] = [*cell, either(walk.removal.size > 0, random_life, lambda: full(WIDTH, 1.0, dtype))]
        walkers.state_rows[at] = _state_rows(at)
        walkers.rate_rows[at] = _row_of([index.astype(dtype) for index in cell], mesh, walk.reach)


@stage
def _look_up_states(walkers: _Walkers, count: Scalar, now: _Round) -> None:
    for at in loop(0, count, WIDTH):
        state = gather_rows(walkers.states, walkers.state_rows.each(at), ROW)
        now.places[at], now.cells[at] = state[:AXES], state[AXES:]


@stage
def _tabulate_visited(walk: Walk, mesh: Mesh, plane: Scalar, count: Scalar, now: _Round, table: Array) -> None:
    """Threads may write a row at the same time, but they write the same numbers."""
    for walker in loop(0, count):
        own = now.cells.flat.scalars + (walker // WIDTH * WIDTH * AXES + walker % WIDTH)
        i, j, k = (own[axis * WIDTH].astype(INT64) for axis in range(3))
        with when((plane + i >= 0) & (plane + i < mesh.planes) | (mesh.planes == mesh.cells[0])):
            cell = Cells.of(mesh, (plane + i) % mesh.planes, j % mesh.cells[1], k % mesh.cells[2])
            tabulate_cells(walk, mesh, cell._replace(length=1), plane + i, table)


@stage
def _find_first_faces(table: Pointer, walkers: _Walkers, count: Scalar, now: _Round) -> None:
    places, rates, slopes, to_faces = (each.flat for each in (now.places, now.rates, now.slopes, now.to_faces))
    speed_ups, lanes = _PerAxis(table.dtype).flat, AXES * whole_vectors(count)
    for at in loop(0, count, WIDTH):
        on_faces = gather_rows(table, walkers.rate_rows.each(at), ROW)
        now.rates[at], now.slopes[at] = on_faces[:AXES], on_faces[AXES:]
    for at in loop(0, lanes, WIDTH):
        place, low, high = places[at], rates[at], slopes[at]
        rates[at], slopes[at] = (rate := rate_at(place, low, high)), high - low
        to_faces[at], speed_ups[at] = approach(place, rate, low, high)
    _apply(tau_to_face, to_faces, speed_ups, lanes)
    for at in loop(0, count, WIDTH):
        x, y, z, s = now.to_faces[at]
        now.tau[at] = minimum(minimum(x, y), minimum(z, s))


@stage
def _use_up_lives(removal: Column, walkers: _Walkers, count: Scalar, now: _Round) -> None:
    for at in loop(0, count, WIDTH):
        rate = vector_of([removal[row // ROW] for row in walkers.rate_rows.each(at)]).astype(now.tau.dtype)
        (*cell, life), tau = now.cells[at], now.tau[at]
        is_absorbed = life / rate < tau
        now.cells[at] = [*cell, where(is_absorbed, -1.0, maximum(life - rate * tau, 0.0))]
        now.tau[at] = where(is_absorbed, life / rate, tau)


def _find_distances(count: Scalar, now: _Round, may_stop_inside: Scalar) -> Columns:
    """A column for each axis. The distance to the face that is reached is known, so time takes its place there."""
    distances, growths = (Columns(_PerAxis(now.tau.dtype).flat.start, whole_vectors(count)) for _ in range(2))
    for at in loop(0, count, WIDTH):
        tau, to_faces, rates, slopes = now.tau[at], now.to_faces[at], now.rates[at], now.slopes[at]
        for axis in range(3):
            distances[axis][at] = where(to_faces[axis] == tau, rates[_TIME], rates[axis]) * tau
            growths[axis][at] = where(to_faces[axis] == tau, slopes[_TIME], slopes[axis]) * tau
        with when(may_stop_inside):
            distances[_TIME][at], growths[_TIME][at] = rates[_TIME] * tau, slopes[_TIME] * tau
    _apply(distance_gone, distances[0], growths[0], where(may_stop_inside, 4, 3) * whole_vectors(count))
    return distances


@stage
def _cross_cells(walk: Walk, mesh: Mesh, plane: Scalar, walkers: _Walkers, count: Scalar, now: _Round) -> None:
    """Save each walker's new state, and give it its next row."""
    distances, ends = _find_distances(count, now, walk.removal.size > 0), [_ends(mesh, n, plane) for n in range(3)]
    in_reach = maximum(ends[0][0], -walk.reach), minimum(ends[0][1], walk.reach)
    for at in loop(0, count, WIDTH):
        place, cell, rates, taken = now.places[at], now.cells[at], now.rates[at], distances[_TIME][at]
        crosses = [to_face == now.tau[at] for to_face in now.to_faces[at]]
        for axis in range(3):
            distance = distances[axis][at]
            place[axis], cell[axis] = moved(place[axis], cell[axis], distance, rates[axis] > 0.0, crosses[axis])
            taken = where(crosses[axis], distance, taken)
        now.entered[at] = place[_TIME]
        now.left[at] = place[_TIME] = where(crosses[_TIME], 1.0, minimum(place[_TIME] + taken, 1.0))
        scatter_rows(walkers.states, walkers.state_rows.each(at), place + cell)
        is_over = crosses[_TIME] | (cell[_TIME] < 0.0) | _is_outside(cell[0], in_reach)
        is_over |= _is_outside(cell[1], ends[1]) | _is_outside(cell[2], ends[2])
        walkers.next_rows[at] = where(is_over, -1, _row_of(cell, mesh, walk.reach))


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


@stage
def _arrive(block: Block, group: Group, mesh: Mesh, reach: Scalar, source: Columns, states: Pointer) -> None:
    for at in loop(0, group.count, WIDTH):
        *place, s, i, j, k, life = gather_rows(states + at * ROW, range(0, WIDTH * ROW, ROW), ROW)
        x, y, z = (_is_outside(cell, _ends(mesh, axis, group.plane)) for axis, cell in enumerate((i, j, k)))
        has_left = x | y | z
        for axis, cell in enumerate((i, j, k)):
            first = floor((source if axis else block.start)[axis][at])
            corner = (first - wrapped(first, mesh.cells[axis]) if axis else first) + cell.astype(FLOAT64)
            end = corner + place[axis].astype(FLOAT64)
            # Rounding must not put a particle in a cell that it has not entered.
            block.end[axis][at] = where(has_left, end, minimum(end, just_below(corner + 1.0)))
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
    dtype, has_removal = table.data.dtype, walk.removal.size > 0
    walkers = _Walkers(new_columns(ROW, dtype).start, new_column(INT32), new_column(INT32), new_column(INT32))
    now, walking, crossings = _Round.make(dtype), Variable(group.count), Variable(0)
    survivals = group.draw(has_removal.astype(INT64), 1)[0]
    for _ in as_long_as(lambda: (walking.value > 0) & (crossings.value < walk.most_crossings)):
        for first in loop(0, walking.value, _TOGETHER):
            some, count = walkers.from_number(first), minimum(walking.value - first, _TOGETHER)
            block.fetch_runs(2)
            with when(crossings.value == 0):
                _set_out(block, group, mesh, walk, source, survivals, first, walkers, now)
            with when(crossings.value > 0):
                _look_up_states(some, count, now)
            with when(walk.is_sparse):
                _tabulate_visited(walk, mesh, group.plane, count, now, table)
            _find_first_faces(table.part(group.plane).data, some, count, now)
            with when(has_removal):
                _use_up_lives(walk.removal.part(group.plane).flat(), some, count, now)
            block.fetch_runs()
            _cross_cells(walk, mesh, group.plane, some, count, now)
            with when(walk.exposure.has_tallies):
                visits = Visits(some.state_rows, some.rate_rows, ROW, now.entered, now.left)
                note_visits(walk.exposure, group, visits, count)
        walking.value = _keep_walkers(walkers, walking.value)
        crossings.value += 1
    block.fetch_runs(None)
    _arrive(block, group, mesh, walk.reach, source, walkers.states)
