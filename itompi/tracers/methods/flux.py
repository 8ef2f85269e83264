"""The flux tracer: exact paths through a mass flux that is linear across each cell.

With s from 0 to 1 over the step, a particle obeys dξ/ds = M(ξ)/ρ(s) along each axis. That field meets
the continuity equation everywhere, so tracers stay in proportion to the gas. In τ = ∫ds/ρ the axes
decouple and each is an exponential.

A cell's row of the table is eight float64, all over its first density: M on the low and high face of
each axis, then its last density. A particle's *walk* is (ξx, ξy, ξz, s) and (planes moved, y cell,
z cell, fate).
"""

import numpy as np

from itompi.mesh import PERIODIC, REFLECTING, Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.functions import clip, expm1_ratio, log_mean_reciprocal
from itompi.simd.jit import DOUBLES_PER_REGISTER, inline, keep_registers, kernel, routine
from itompi.simd.lanes import Lanes, filled, floor, maximum, minimum, to_int32, where
from itompi.simd.memory import column_loader, loader, peek, poke, store, store_columns
from itompi.tracers.block import (
    BLOCK,
    ELAPSED,
    END,
    FATE,
    REAL_SPARE,
    SPAN,
    START,
    TABLE_ROW,
    WHOLE_SPARE,
    WIDTH,
    Block,
    fetch_ahead,
    load,
    load_columns,
    pad_block,
)
from itompi.tracers.boundaries import just_below
from itompi.tracers.cells import most_crossings, wrapped
from itompi.tracers.flow import Extremes, Flow, densities, transfers
from itompi.tracers.inflow import Arrivals
from itompi.tracers.methods.base import Method, Plan, TableJob
from itompi.tracers.rows import EXITED, PROGRESS, TARGET, UNFINISHED
from itompi.tracers.storage import Share, current_block, read_block, write_block
from itompi.tracers.table import row_strides, table_row

_ROW = 8
_load_row = loader(_ROW)
_WALK_WIDTH = 2 * DOUBLES_PER_REGISTER
_load_walks = column_loader(_WALK_WIDTH)
_WALKS = REAL_SPARE  # of the whole block
_ACTIVE_WALKS = _WALKS + _ROW * SPAN  # of those that are still walking
_CELLS = _ACTIVE_WALKS + _ROW * SPAN  # their rows of the table
_WALKERS = WHOLE_SPARE  # their places in the block
_WALKING = 1.0  # a fate
_LEAST_FLUX = 1e-100


@kernel
def _tabulate(job: TableJob) -> None:
    flow, mesh, table, block = job.flow, job.mesh, job.table, job.block
    for row in range(job.first_row, job.last_row):
        plane, j = divmod(row, mesh.cells[1])
        for k in range(0, mesh.cells[2], WIDTH):
            before, after = densities(flow, mesh, plane, j, k)
            x, y = transfers(flow, mesh, 0, plane, j, k), transfers(flow, mesh, 1, plane, j, k)
            z, unit = transfers(flow, mesh, 2, plane, j, k), 1.0 / before
            store_columns(block.real, _CELLS, _ROW, (x[0] * unit, x[1] * unit, y[0] * unit, y[1] * unit))
            store_columns(block.real, _CELLS + 4, _ROW, (z[0] * unit, z[1] * unit, after * unit, unit))
            first = table_row(mesh, plane, j, k)
            for cell in range(min(WIDTH, mesh.cells[2] - k)):
                store(table, (first + cell) * _ROW, _load_row(block.real, _CELLS + cell * _ROW))


@inline
def _time_to_face(xi: Lanes, low: Lanes, high: Lanes, cell: Lanes, mesh: Mesh, axis: int) -> tuple[Lanes, Lanes]:
    """M at the particle, and the τ at which it reaches the face ahead; infinite if it never does."""
    flux = low + (high - low) * xi
    is_rising = flux > 0.0
    at_face = where(is_rising, high, -low)
    arrives = (at_face > _LEAST_FLUX) & (abs(flux) > _LEAST_FLUX)
    if mesh.low[axis] == REFLECTING:
        arrives &= is_rising | (cell > 0.0)
    if mesh.high[axis] == REFLECTING:
        arrives &= ~is_rising | (cell < mesh.cells[axis] - 1)
    slowness = log_mean_reciprocal(maximum(abs(flux), _LEAST_FLUX), maximum(at_face, _LEAST_FLUX))
    return flux, where(arrives, where(is_rising, 1.0 - xi, xi) * slowness, np.inf)


@inline
def _slide(xi: Lanes, cell: Lanes, flux: Lanes, gradient: Lanes, tau: Lanes, crosses: Lanes) -> tuple[Lanes, Lanes]:
    """The place in the cell and the cell after τ."""
    xi = clip(xi + flux * tau * expm1_ratio(gradient * tau), 0.0, 1.0)
    step = where(flux > 0.0, filled(xi, 1.0), -1.0)
    return where(crosses, 0.5 - 0.5 * step, xi), where(crosses, cell + step, cell)


@inline
def _is_outside(cell: Lanes, mesh: Mesh, axis: int) -> Lanes:
    return ((cell < 0.0) | (cell >= mesh.cells[axis])) & (mesh.low[axis] != PERIODIC)


@routine
def _cross_one_cell(real: np.ndarray, count: int, mesh: Mesh, plane: int) -> None:
    """Take each active walk to the first face that it reaches, or to the end of the step."""
    keep_registers()
    first_x = mesh.start + plane
    for at in range(0, count * _ROW, _WALK_WIDTH * _ROW):
        x, y, z, s = _load_walks(real, _ACTIVE_WALKS + at, _ROW)
        moved, j, k, _ = _load_walks(real, _ACTIVE_WALKS + at + 4, _ROW)
        low_x, high_x, low_y, high_y = _load_walks(real, _CELLS + at, _ROW)
        low_z, high_z, last_density, _ = _load_walks(real, _CELLS + at + 4, _ROW)

        density = (1.0 - s) + last_density * s
        to_end = (1.0 - s) * log_mean_reciprocal(density, last_density)
        flux_x, to_x = _time_to_face(x, low_x, high_x, moved + first_x, mesh, 0)
        flux_y, to_y = _time_to_face(y, low_y, high_y, j, mesh, 1)
        flux_z, to_z = _time_to_face(z, low_z, high_z, k, mesh, 2)
        tau = minimum(minimum(to_x, to_y), minimum(to_z, to_end))
        # At an edge or corner one face is crossed now, and the others next in no time.
        crosses = tau < to_end
        crosses_x = crosses & (to_x == tau)
        crosses_y = crosses & (to_y == tau) & ~crosses_x
        x, moved = _slide(x, moved, flux_x, high_x - low_x, tau, crosses_x)
        y, j = _slide(y, j, flux_y, high_y - low_y, tau, crosses_y)
        z, k = _slide(z, k, flux_z, high_z - low_z, tau, crosses & ~(crosses_x | crosses_y))
        s = minimum(s + density * tau * expm1_ratio((last_density - 1.0) * tau), 1.0)

        # The table reaches one plane each way on any slab. Beyond that, the plane's owner takes over.
        fate = where(abs(moved) > 1.0, UNFINISHED, where(crosses, filled(s, _WALKING), 0.0))
        has_left = _is_outside(moved + first_x, mesh, 0) | _is_outside(j, mesh, 1) | _is_outside(k, mesh, 2)
        store_columns(real, _ACTIVE_WALKS + at, _ROW, (x, y, z, s))
        store_columns(real, _ACTIVE_WALKS + at + 4, _ROW, (moved, j, k, where(has_left, EXITED, fate)))


@routine
def _fetch_cells(block: Block, count: int, mesh: Mesh, plane: int, table: np.ndarray) -> None:
    strides = row_strides(mesh)
    for at in range(0, count, WIDTH):
        moved, j, k, _ = load_columns(block.real, _ACTIVE_WALKS + at * _ROW + 4, _ROW)
        row = moved * strides[0] + wrapped(j, mesh.cells[1]) * strides[1] + wrapped(k, mesh.cells[2])
        store(block.whole, TABLE_ROW + at, to_int32(row) + table_row(mesh, plane, 0, 0))
    for walker in range(count):
        row_at = np.int64(peek(block.whole, TABLE_ROW + walker)) * _ROW
        store(block.real, _CELLS + walker * _ROW, _load_row(table, row_at))


@routine
def _walk_block(block: Block, count: int, mesh: Mesh, plane: int, table: np.ndarray, limit: int) -> None:
    """Move a block from START, where the step has run to ELAPSED, to END and its FATE."""
    real, whole = block.real, block.whole
    for at in range(0, count, WIDTH):
        x, y, z = load(real, START + at), load(real, START + SPAN + at), load(real, START + 2 * SPAN + at)
        place = (x - floor(x), y - floor(y), z - floor(z), load(real, ELAPSED + at))
        store_columns(real, _ACTIVE_WALKS + at * _ROW, _ROW, place)
        store_columns(real, _ACTIVE_WALKS + at * _ROW + 4, _ROW, (filled(x, 0.0), floor(y), floor(z), x))
    for particle in range(count):
        poke(whole, _WALKERS + particle, particle)

    walking = count
    for _ in range(limit):
        _fetch_cells(block, walking, mesh, plane, table)
        _cross_one_cell(real, walking, mesh, plane)
        going_on = 0
        for walker in range(walking):
            particle, walk = peek(whole, _WALKERS + walker), _load_row(real, _ACTIVE_WALKS + walker * _ROW)
            is_walking = peek(real, _ACTIVE_WALKS + walker * _ROW + _ROW - 1) == _WALKING
            store(real, _WALKS + particle * _ROW, walk)
            store(real, _ACTIVE_WALKS + going_on * _ROW, walk)
            poke(whole, _WALKERS + going_on, particle)
            going_on += is_walking
        walking = going_on
        if walking == 0:
            break

    for at in range(0, count, WIDTH):
        x, y, z, s = load_columns(real, _WALKS + at * _ROW, _ROW)
        moved, j, k, fate = load_columns(real, _WALKS + at * _ROW + 4, _ROW)
        for axis, cell, xi in ((0, floor(load(real, START + at)) + moved, x), (1, j, y), (2, k, z)):
            # Rounding must not put a particle in a cell that it has not entered.
            inside = minimum(cell + xi, just_below(cell + 1.0))
            store(real, END + axis * SPAN + at, where(fate == EXITED, cell + xi, inside))
        store(real, FATE + at, minimum(fate, 0.0))
        store(real, ELAPSED + at, s)


@kernel
def _push(share: Share, block: Block, mesh: Mesh, table: np.ndarray, limit: int) -> None:
    while read_block(share, block):
        count, plane = current_block(share)
        for at in range(0, count, WIDTH):
            fetch_ahead(block, at, 3, 12)
            store(block.real, ELAPSED + at, filled(load(block.real, at), 0.0))
        _walk_block(block, count, mesh, plane, table, limit)
        write_block(share, block, count, mesh)


@kernel
def _resume(rows: np.ndarray, block: Block, mesh: Mesh, table: np.ndarray, limit: int) -> None:
    real, first = block.real, 0
    while first < len(rows):
        plane, count = np.int64(np.floor(rows[first, 0])) % mesh.cells[0], 0
        while count < BLOCK and first + count < len(rows):
            if np.int64(np.floor(rows[first + count, 0])) % mesh.cells[0] != plane:
                break
            for axis in range(3):
                real[START + axis * SPAN + count] = rows[first + count, axis]
            real[ELAPSED + count] = rows[first + count, PROGRESS]
            count += 1
        pad_block(real, count)
        _walk_block(block, count, mesh, plane - mesh.start, table, limit)
        for particle in range(count):
            for axis in range(3):
                rows[first + particle, axis] = real[END + axis * SPAN + particle]
            rows[first + particle, TARGET] = real[FATE + particle]
            rows[first + particle, PROGRESS] = real[ELAPSED + particle]
        first += count


class Flux(Method):
    def plan(self, flow: Flow, extremes: Extremes, slabs: Slabs) -> Plan:
        return Plan()

    def tabulate(self, job: TableJob) -> None:
        _tabulate(job._replace(table=job.table.view(np.float64)))

    def push(self, share: Share, block: Block, mesh: Mesh, table: np.ndarray) -> None:
        _push(share, block, mesh, table.view(np.float64), most_crossings(mesh))

    def resume(self, rows: np.ndarray, block: Block, mesh: Mesh, table: np.ndarray) -> None:
        _resume(rows, block, mesh, table.view(np.float64), most_crossings(mesh))

    def enter(self, rows: np.ndarray, arrivals: Arrivals, mesh: Mesh) -> None:
        rows[:, TARGET], rows[:, PROGRESS] = UNFINISHED, arrivals.when
