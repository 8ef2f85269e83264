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

import numpy as np

from itompi.mesh import PERIODIC, Mesh
from itompi.simd.functions import expm1_ratio, log_mean_reciprocal
from itompi.simd.jit import DOUBLES_PER_REGISTER, inline, keep_registers, routine
from itompi.simd.lanes import (
    Lanes,
    filled,
    first_lanes,
    floor,
    is_float32,
    lane_numbers,
    maximum,
    minimum,
    to_float64,
    to_int32,
    to_int64,
    to_type_of,
    where,
)
from itompi.simd.masks import count_bits, mask_bits, store_kept
from itompi.simd.memory import one_of_type, peek, poke, register_loader, store
from itompi.simd.octets import octet_gatherer, scatter_octets
from itompi.tracers.block import (
    BLOCK,
    ELAPSED,
    END,
    FATE,
    FLOAT32,
    INT32,
    INT64,
    RUNS,
    SPAN,
    START,
    TABLE_ROW,
    UNIFORM,
    WIDTH,
    Block,
    Group,
    draw_uniform,
    fetch_run,
    load,
)
from itompi.tracers.boundaries import just_below
from itompi.tracers.cells import wrapped
from itompi.tracers.crossing import approach, moved, rate_at, tau_to_face
from itompi.tracers.methods.flux.rates import FREE_FLOAT64, ROW, Walk, tabulate_cells
from itompi.tracers.rows import ABSORBED, EXITED, UNFINISHED
from itompi.tracers.scratch import Scratch
from itompi.tracers.table import row_strides, table_row
from itompi.tracers.tallies.visits import Visits, note_visits

_gather = octet_gatherer(WIDTH)
# Several registers side by side hide the latency of the long formulas.
_REGISTERS, _AXES = 4, 4
_load_wide = register_loader(_REGISTERS)
# In the walk's own precision. Each particle has a row: its place (ξx, ξy, ξz, s), its cell (planes from the block's,
# y, z) and its life, which is negative once it is absorbed.
_COLUMNS = 27
_reals = Scratch(_COLUMNS)
_STATES = _reals.take(ROW)
# A round takes so many walkers at a time, which leaves room in the nearest cache for their cells.
_TOGETHER = BLOCK // 2
# For those that are still walking. These have a vector for each of the four axes in turn,
_PLACE, _CELL = _reals.take(_AXES), _reals.take(_AXES)
_LOW, _HIGH, _TO_FACE, _SPEED_UP = (_reals.take(_AXES * _TOGETHER // BLOCK) for _ in range(4))
# and these just one.
_TAU, _ENTERED, _LEFT = (_reals.take() for _ in range(3))
# To stay in cache, these share the room of others that are needed earlier or later in a round.
_RATE, _SLOPE, _REMOVAL = _LOW, _HIGH, _SPEED_UP
_DISTANCE, _GROWTH = _SPEED_UP, _PLACE + _AXES * _TOGETHER  # only `_arrive` fills all of _PLACE
_float64 = FREE_FLOAT64.rest()
_IN_FLOAT32, _IN_FLOAT64 = FLOAT32.rest().take(_COLUMNS), _float64.take(_COLUMNS)
_TURNS, _STAYS = _float64.take(2), _float64.take(2)
_int64 = INT64.rest()
_VISITORS, _VISITED, _ROW_BITS = _int64.take(), _int64.take(), ROW.bit_length() - 1
FREE_INT32 = INT32.rest()
# For those that are still walking: where their rows start, and those of their next cells. TABLE_ROW has the present.
_WALKERS, _NEXT_ROW = FREE_INT32.take(), FREE_INT32.take()


@inline
def _ends(mesh: Mesh, axis: int) -> tuple[float, float]:
    """The first and last cell of the box."""
    return (-np.inf, np.inf) if mesh.low[axis] == PERIODIC else (0.0, mesh.cells[axis] - 1.0)


@inline
def _is_outside(cell: Lanes, ends: tuple[float, float]) -> Lanes:
    return (cell < ends[0]) | (cell > ends[1])


@inline
def _in_box(cell: Lanes, count: int) -> Lanes:
    """The number of a cell that is not many boxes away, as int32. A power of two needs no division."""
    return to_int32(cell) & (count - 1) if count & (count - 1) == 0 else to_int32(wrapped(cell, count))


@inline
def _row_of(i: Lanes, j: Lanes, k: Lanes, mesh: Mesh, reach: int) -> Lanes:
    """Where a cell's rates start. Counting from the first plane within reach keeps that within 32 bits on any slab."""
    strides = row_strides(mesh)
    in_plane = _in_box(j, mesh.cells[1]) * strides[1] + _in_box(k, mesh.cells[2])
    return (to_int32(i) * strides[0] + in_plane + table_row(mesh, reach - 1, 0, 0)) * ROW


@inline
def _load_axes(reals: np.ndarray, group: int, at: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    at = group + _AXES * at
    return load(reals, at), load(reals, at + WIDTH), load(reals, at + 2 * WIDTH), load(reals, at + 3 * WIDTH)


@inline
def _store_axes(reals: np.ndarray, group: int, at: int, vectors: tuple[Lanes, ...]) -> None:
    for axis in range(_AXES):
        store(reals, group + _AXES * at + axis * WIDTH, vectors[axis])


@inline
def _wide_vectors(reals: np.ndarray, lanes: int) -> range:
    return range(0, lanes, _REGISTERS * DOUBLES_PER_REGISTER * (1 + is_float32(reals)))


@routine
def _look_up_rates(reals: np.ndarray, int32: np.ndarray, count: int, table: np.ndarray) -> None:
    keep_registers()
    for at in range(0, count, WIDTH):
        rates = _gather(table, int32, TABLE_ROW + at)
        _store_axes(reals, _LOW, at, rates[:_AXES])
        _store_axes(reals, _HIGH, at, rates[_AXES:])


@inline
def _put_state(reals: np.ndarray, at: int, state: tuple[Lanes, ...]) -> None:
    _store_axes(reals, _PLACE, at, state[:_AXES])
    _store_axes(reals, _CELL, at, state[_AXES:])


@routine
def _look_up_states(reals: np.ndarray, int32: np.ndarray, count: int) -> None:
    keep_registers()
    for at in range(0, count, WIDTH):
        _put_state(reals, at, _gather(reals, int32, _WALKERS + at))


@routine
def _find_first_faces(reals: np.ndarray, count: int) -> None:
    """This puts the _RATE and _SLOPE in place of the rates on the faces."""
    keep_registers()
    lanes = _AXES * (-(-count // WIDTH) * WIDTH)
    for at in range(0, lanes, WIDTH):
        place, low, high = load(reals, _PLACE + at), load(reals, _LOW + at), load(reals, _HIGH + at)
        rate = rate_at(place, low, high)
        store(reals, _RATE + at, rate)
        store(reals, _SLOPE + at, high - low)
        steady_tau, speed_up = approach(place, rate, low, high)
        store(reals, _TO_FACE + at, steady_tau)
        store(reals, _SPEED_UP + at, speed_up)
    for at in _wide_vectors(reals, lanes):
        store(reals, _TO_FACE + at, tau_to_face(_load_wide(reals, _TO_FACE + at), _load_wide(reals, _SPEED_UP + at)))
    for at in range(0, count, WIDTH):
        x, y, z, s = _load_axes(reals, _TO_FACE, at)
        store(reals, _TAU + at, minimum(minimum(x, y), minimum(z, s)))


@routine
def _use_up_lives(reals: np.ndarray, int32: np.ndarray, count: int, removal: np.ndarray) -> None:
    for index in range(-(-count // WIDTH) * WIDTH):
        poke(reals, _REMOVAL + index, peek(removal, peek(int32, TABLE_ROW + index) // ROW))
    for at in range(0, count, WIDTH):
        rate, life, tau = load(reals, _REMOVAL + at), _load_axes(reals, _CELL, at)[3], load(reals, _TAU + at)
        is_absorbed = life / rate < tau
        store(reals, _CELL + _AXES * at + 3 * WIDTH, where(is_absorbed, -1.0, maximum(life - rate * tau, 0.0)))
        store(reals, _TAU + at, where(is_absorbed, life / rate, tau))


@routine
def _find_distances(reals: np.ndarray, count: int, may_stop_inside: bool) -> None:
    """The _DISTANCE has a column for each axis. That to the face reached is known, so time takes its place there."""
    keep_registers()
    column = -(-count // WIDTH) * WIDTH
    for at in range(0, count, WIDTH):
        tau, to_face = load(reals, _TAU + at), _load_axes(reals, _TO_FACE, at)
        rates, slopes = _load_axes(reals, _RATE, at), _load_axes(reals, _SLOPE, at)
        for axis in range(3):
            crosses = to_face[axis] == tau
            store(reals, _DISTANCE + axis * column + at, where(crosses, rates[3], rates[axis]) * tau)
            store(reals, _GROWTH + axis * column + at, where(crosses, slopes[3], slopes[axis]) * tau)
        if may_stop_inside:
            store(reals, _DISTANCE + 3 * column + at, rates[3] * tau)
            store(reals, _GROWTH + 3 * column + at, slopes[3] * tau)
    for at in _wide_vectors(reals, (3 + may_stop_inside) * column):
        steady, growth = _load_wide(reals, _DISTANCE + at), _load_wide(reals, _GROWTH + at)
        store(reals, _DISTANCE + at, steady * expm1_ratio(growth))


@inline
def _moved_along(reals: np.ndarray, at: int, axis: int, column: int, time_taken: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The new place and cell, and the time taken if this axis has it."""
    tau, distance = load(reals, _TAU + at), load(reals, _DISTANCE + axis * column + at)
    at = _AXES * at + axis * WIDTH
    crosses, is_rising = load(reals, _TO_FACE + at) == tau, load(reals, _RATE + at) > 0.0
    place, cell = moved(load(reals, _PLACE + at), load(reals, _CELL + at), distance, is_rising, crosses)
    return place, cell, where(crosses, distance, time_taken)


@routine
def _cross_cells(reals: np.ndarray, int32: np.ndarray, count: int, mesh: Mesh, plane: int, reach: int) -> None:
    """Save each walker's new state, and give it a _NEXT_ROW; -1 if its walk is over."""
    keep_registers()
    first, last = _ends(mesh, 0)
    planes = max(first - (mesh.start + plane), -reach), min(last - (mesh.start + plane), reach)
    column = -(-count // WIDTH) * WIDTH
    for at in range(0, count, WIDTH):
        x, i, taken = _moved_along(reals, at, 0, column, load(reals, _DISTANCE + 3 * column + at))
        y, j, taken = _moved_along(reals, at, 1, column, taken)
        z, k, taken = _moved_along(reals, at, 2, column, taken)
        in_time = _AXES * at + 3 * WIDTH
        entered, life = load(reals, _PLACE + in_time), load(reals, _CELL + in_time)
        has_ended = load(reals, _TO_FACE + in_time) == load(reals, _TAU + at)
        s = where(has_ended, 1.0, minimum(entered + taken, 1.0))
        store(reals, _ENTERED + at, entered)
        store(reals, _LEFT + at, s)
        scatter_octets(reals, int32, _WALKERS + at, (x, y, z, s, i, j, k, life))
        row = where(has_ended | (life < 0.0) | _is_outside(i, planes), -1, _row_of(i, j, k, mesh, reach))
        if mesh.low[1] != PERIODIC or mesh.low[2] != PERIODIC:
            row = where(_is_outside(j, _ends(mesh, 1)) | _is_outside(k, _ends(mesh, 2)), -1, row)
        store(int32, _NEXT_ROW + at, row)


@inline
def _keep_walkers(int32: np.ndarray, count: int) -> int:
    """Drop those whose walk is over."""
    kept = 0
    for at in range(0, count, WIDTH):
        walkers, rows = load(int32, _WALKERS + at), load(int32, _NEXT_ROW + at)
        goes_on = (rows >= 0) & first_lanes(rows, count - at)
        store_kept(int32, _WALKERS + kept, walkers, goes_on)
        store_kept(int32, TABLE_ROW + kept, rows, goes_on)
        kept += count_bits(mask_bits(goes_on))
    return kept


@inline
def _pad_walkers(int32: np.ndarray, count: int) -> None:
    """Fill the last vector with copies of the last walker."""
    for column in (_WALKERS, TABLE_ROW):
        store(int32, column + count, filled(load(int32, column), peek(int32, column + count - 1)))


@routine
def _tabulate_visited(
    block: Block, reals: np.ndarray, count: int, mesh: Mesh, plane: int, table: np.ndarray, walk: Walk
) -> None:
    """Threads may write a row at the same time, but they write the same numbers."""
    for index in range(count):
        at = _CELL + index // WIDTH * WIDTH * _AXES + index % WIDTH
        i = plane + np.int64(peek(reals, at))
        j, k = np.int64(peek(reals, at + WIDTH)) % mesh.cells[1], np.int64(peek(reals, at + 2 * WIDTH)) % mesh.cells[2]
        if 0 <= i < mesh.planes or mesh.planes == mesh.cells[0]:
            tabulate_cells(walk, mesh, (i, j, k), 1, block, table)


@inline
def _list_particles(int32: np.ndarray, at: int) -> None:
    store(int32, _WALKERS + at, (lane_numbers(load(int32, 0)) + at) * ROW + _STATES)


@inline
def _first_cell(block: Block, reals: np.ndarray, at: int, mesh: Mesh, axis: int, x: Lanes) -> Lanes:
    """It is brought into the box, and what that takes off is kept at _TURNS."""
    cell = wrapped(floor(x), mesh.cells[axis])
    store(block.float64, _TURNS + (axis - 1) * SPAN + at, floor(x) - cell)
    return to_type_of(reals, cell)


@routine
def _set_out(block: Block, group: Group, mesh: Mesh, reals: np.ndarray, walk: Walk, source: int, first: int) -> None:
    """For as many as go _TOGETHER, from the `first`."""
    keep_registers()
    float64, int32, has_removal = block.float64, block.int32, walk.removal.size > 0
    for at in range(first, min(first + _TOGETHER, group.count), WIDTH):
        x, y, z = load(float64, source + at), load(float64, source + SPAN + at), load(float64, source + 2 * SPAN + at)
        life = filled(load(reals, 0), 1.0)
        s = to_type_of(reals, load(float64, ELAPSED + at)) if group.is_resumed else life - life
        if has_removal:
            survival = maximum(to_type_of(reals, load(block.float32, UNIFORM + at)), 1e-12)
            life = (1.0 - survival) * log_mean_reciprocal(survival, life)
        i = to_type_of(reals, floor(x) - floor(load(float64, START + at)))
        j, k = _first_cell(block, reals, at, mesh, 1, y), _first_cell(block, reals, at, mesh, 2, z)
        place = to_type_of(reals, x - floor(x)), to_type_of(reals, y - floor(y)), to_type_of(reals, z - floor(z))
        _list_particles(int32, at)
        _put_state(reals, at - first, (place[0], place[1], place[2], s, i, j, k, life))
        store(int32, TABLE_ROW + at, _row_of(i, j, k, mesh, walk.reach))


@inline
def _end_at(block: Block, at: int, axis: int, first: Lanes, cell: Lanes, place: Lanes, has_left: Lanes) -> None:
    corner = first + to_float64(cell)
    # Rounding must not put a particle in a cell that it has not entered.
    x = corner + to_float64(place)
    store(block.float64, END + axis * SPAN + at, where(has_left, x, minimum(x, just_below(corner + 1.0))))


@routine
def _arrive(block: Block, count: int, mesh: Mesh, reals: np.ndarray, plane: int, reach: int) -> None:
    keep_registers()
    float64, (first, last) = block.float64, _ends(mesh, 0)
    planes = first - (mesh.start + plane), last - (mesh.start + plane)
    for at in range(0, count, WIDTH):
        _list_particles(block.int32, at)
    _look_up_states(reals, block.int32, count)
    for at in range(0, count, WIDTH):
        (x, y, z, s), (i, j, k, life) = _load_axes(reals, _PLACE, at), _load_axes(reals, _CELL, at)
        has_left = _is_outside(i, planes) | _is_outside(j, _ends(mesh, 1)) | _is_outside(k, _ends(mesh, 2))
        _end_at(block, at, 0, floor(load(float64, START + at)), i, x, has_left)
        _end_at(block, at, 1, load(float64, _TURNS + at), j, y, has_left)
        _end_at(block, at, 2, load(float64, _TURNS + SPAN + at), k, z, has_left)
        fate = where(life < 0.0, ABSORBED, where(abs(i) > reach, UNFINISHED, filled(i, 0.0)))
        store(float64, FATE + at, to_float64(where(has_left, EXITED, fate)))
        store(float64, ELAPSED + at, to_float64(s))


@routine
def _note_visits(block: Block, group: Group, reals: np.ndarray, walk: Walk, int32: np.ndarray, count: int) -> None:
    keep_registers()
    exposure, int64, float64, width = walk.exposure, block.int64, block.float64, group.carried.shape[1]
    for at in range(0, count, WIDTH):
        store(int64, _VISITORS + at, to_int64(load(int32, _WALKERS + at) >> _ROW_BITS) * width)
        store(int64, _VISITED + at, to_int64(load(int32, TABLE_ROW + at) >> _ROW_BITS) * exposure.slots)
        store(float64, _STAYS + at, to_float64(load(reals, _ENTERED + at)))
        store(float64, _STAYS + SPAN + at, to_float64(load(reals, _LEFT + at)))
    visits = Visits(int64[_VISITORS:], int64[_VISITED:], float64[_STAYS:], float64[_STAYS + SPAN :])
    note_visits(exposure, group.plane, visits, count, group.carried)


@routine
def note_stays(block: Block, group: Group, mesh: Mesh, table: np.ndarray, walk: Walk) -> None:
    """Give each particle the tallies of a whole move in the cell where it STARTs."""
    reals = one_of_type(table, block.float32[_IN_FLOAT32:], block.float64[_IN_FLOAT64:])
    for at in range(0, group.count, WIDTH):
        j = wrapped(floor(load(block.float64, START + SPAN + at)), mesh.cells[1])
        k = wrapped(floor(load(block.float64, START + 2 * SPAN + at)), mesh.cells[2])
        store(block.int32, TABLE_ROW + at, _row_of(filled(j, 0.0), j, k, mesh, walk.reach))
        _list_particles(block.int32, at)
        store(reals, _ENTERED + at, filled(load(reals, 0), 0.0))
        store(reals, _LEFT + at, filled(load(reals, 0), 1.0))
    _note_visits(block, group, reals, walk, block.int32, group.count)


@routine
def walk_block(block: Block, group: Group, mesh: Mesh, table: np.ndarray, walk: Walk, source: int) -> None:
    """Take a block from the positions at `source`, where the move has run to ELAPSED, to END and its FATE."""
    keep_registers()
    reals = one_of_type(table, block.float32[_IN_FLOAT32:], block.float64[_IN_FLOAT64:])
    walking, fetched, has_removal = group.count, 0, walk.removal.size > 0
    if has_removal:
        draw_uniform(block, group, 1)
    for crossing in range(walk.most_crossings):
        for first in range(0, walking, _TOGETHER):
            int32, count = block.int32[first:], min(walking - first, _TOGETHER)
            fetched = fetch_run(block, fetched)
            if crossing:
                _look_up_states(reals, int32, count)
            else:
                _set_out(block, group, mesh, reals, walk, source, first)
            if walk.is_sparse:
                _tabulate_visited(block, reals, count, mesh, group.plane, table, walk)
            _look_up_rates(reals, int32, count, table[group.plane :])
            fetched = fetch_run(block, fetched)
            _find_first_faces(reals, count)
            if has_removal:
                _use_up_lives(reals, int32, count, walk.removal[group.plane :])
            fetched = fetch_run(block, fetched)
            _find_distances(reals, count, has_removal)
            _cross_cells(reals, int32, count, mesh, group.plane, walk.reach)
            if len(walk.exposure.tallies):
                _note_visits(block, group, reals, walk, int32, count)
        walking = _keep_walkers(block.int32, walking)
        if walking == 0:
            break
        _pad_walkers(block.int32, walking)
    while fetched < RUNS:
        fetched = fetch_run(block, fetched)
    _arrive(block, group.count, mesh, reals, group.plane, walk.reach)
