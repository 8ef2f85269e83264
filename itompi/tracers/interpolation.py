"""Bringing the table's coefficients to the particles, by cloud-in-cell or nearest-grid-point weights."""

from typing import Any

import numpy as np

from itompi.mesh import Mesh
from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.lanes import Lanes, filled, floor, to_float32, to_int32, where
from itompi.simd.memory import peek, store
from itompi.tracers.block import (
    FRACTION,
    MIXED,
    SHIFT,
    SPAN,
    START,
    TABLE_ROW,
    WEIGHTS,
    WIDTH,
    Block,
    fetch_ahead,
    load,
    load_columns,
)
from itompi.tracers.cells import wrapped
from itompi.tracers.table import COLUMNS, row_strides, table_row


@inline
def _straddle(block: Block, axis: int, at: int, is_shifted: bool) -> tuple[Lanes, Lanes]:
    """Store the FRACTION. Give the host cell, and whether the particle is before its centre."""
    x = load(block.real, START + axis * SPAN + at)
    cell = floor(x)
    past_centre = to_float32(x - cell) - 0.5
    if is_shifted:
        past_centre += load(block.single, SHIFT + axis * SPAN + at)
    is_before = past_centre < 0.0
    fraction = where(is_before, past_centre + 1.0, past_centre)
    store(block.single, FRACTION + axis * SPAN + at, fraction)
    return cell, is_before


@inline
def _host_row(mesh: Mesh, plane: int, cell_y: Lanes, cell_z: Lanes) -> Lanes:
    along_y = wrapped(cell_y, mesh.cells[1]) * row_strides(mesh)[1]
    return to_int32(along_y + wrapped(cell_z, mesh.cells[2])) + table_row(mesh, plane, 0, 0)


@routine
def locate_corners(block: Block, count: int, mesh: Mesh, plane: int, is_shifted: bool) -> None:
    """Find each particle's lowest corner and its FRACTION. A SHIFT may be up to half a cell."""
    keep_registers()
    strides = row_strides(mesh)
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 3, 6)
        _, before_x = _straddle(block, 0, at, is_shifted)
        if not mesh.active[2]:
            row = filled(load(block.whole, at), table_row(mesh, plane, 0, 0))
            store(block.whole, TABLE_ROW + at, where(before_x, row - strides[0], row))
            continue
        cell_y, before_y = _straddle(block, 1, at, is_shifted)
        cell_z, before_z = _straddle(block, 2, at, is_shifted)
        row = _host_row(mesh, plane, cell_y, cell_z)
        row = where(before_x, row - strides[0], row)
        row = where(before_y, row - strides[1], row)
        store(block.whole, TABLE_ROW + at, where(before_z, row - strides[2], row))


@inline
def corner_offset(strides: tuple[int, int, int], corner: int) -> int:
    return ((corner >> 2) * strides[0] + (corner >> 1 & 1) * strides[1] + (corner & 1) * strides[2]) * COLUMNS


@inline
def _between(low: Lanes, high: Lanes, fraction: float) -> Lanes:
    return low + (high - low) * fraction


@inline
def _along_z(table: np.ndarray, lowest: int, fz: float) -> Lanes:
    return _between(load(table, lowest), load(table, lowest + COLUMNS), fz)


@inline
def _across_plane(table: np.ndarray, lowest: int, y_step: int, weights: tuple[float, ...]) -> Lanes:
    return (
        load(table, lowest) * weights[0]
        + load(table, lowest + COLUMNS) * weights[1]
        + load(table, lowest + y_step) * weights[2]
        + load(table, lowest + y_step + COLUMNS) * weights[3]
    )


@inline
def _lowest_and_x_fraction(block: Block, particle: int) -> tuple[Any, float]:
    return np.int64(peek(block.whole, TABLE_ROW + particle)) * COLUMNS, peek(block.single, FRACTION + particle)


@routine
def mix_corners(block: Block, count: int, mesh: Mesh, table: np.ndarray) -> None:
    """One vector holds all of a cell's coefficients, so a particle takes eight loads."""
    keep_registers()
    single, strides = block.single, row_strides(mesh)
    x_step, y_step = strides[0] * COLUMNS, strides[1] * COLUMNS
    if mesh.active[1]:
        for at in range(0, count, WIDTH):
            fy, fz = load(single, FRACTION + SPAN + at), load(single, FRACTION + 2 * SPAN + at)
            weights = ((1.0 - fy) * (1.0 - fz), (1.0 - fy) * fz, fy * (1.0 - fz), fy * fz)
            for corner in range(4):
                store(single, WEIGHTS + corner * SPAN + at, weights[corner])
        for particle in range(count):
            lowest, fx = _lowest_and_x_fraction(block, particle)
            at = WEIGHTS + particle
            own = (peek(single, at), peek(single, at + SPAN), peek(single, at + 2 * SPAN), peek(single, at + 3 * SPAN))
            behind = _across_plane(table, lowest, y_step, own)
            ahead = _across_plane(table, lowest + x_step, y_step, own)
            store(single, MIXED + particle * COLUMNS, _between(behind, ahead, fx))
    elif mesh.active[2]:
        for particle in range(count):
            lowest, fx = _lowest_and_x_fraction(block, particle)
            fz = peek(single, FRACTION + 2 * SPAN + particle)
            behind, ahead = _along_z(table, lowest, fz), _along_z(table, lowest + x_step, fz)
            store(single, MIXED + particle * COLUMNS, _between(behind, ahead, fx))
    else:
        for particle in range(count):
            lowest, fx = _lowest_and_x_fraction(block, particle)
            behind, ahead = load(table, lowest), load(table, lowest + x_step)
            store(single, MIXED + particle * COLUMNS, _between(behind, ahead, fx))


@routine
def copy_hosts(block: Block, count: int, mesh: Mesh, plane: int, table: np.ndarray) -> None:
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 3, 6)
        y, z = load(block.real, START + SPAN + at), load(block.real, START + 2 * SPAN + at)
        store(block.whole, TABLE_ROW + at, _host_row(mesh, plane, floor(y), floor(z)))
    for particle in range(count):
        host = np.int64(peek(block.whole, TABLE_ROW + particle)) * COLUMNS
        store(block.single, MIXED + particle * COLUMNS, load(table, host))


@inline
def interpolate(block: Block, count: int, mesh: Mesh, plane: int, table: np.ndarray, is_nearest: bool) -> None:
    """Put each particle's coefficients at MIXED."""
    if is_nearest:
        copy_hosts(block, count, mesh, plane, table)
    else:
        locate_corners(block, count, mesh, plane, False)
        mix_corners(block, count, mesh, table)


@inline
def coefficients(block: Block, at: int, group: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """One group of four interpolated columns, for a vector of particles."""
    return load_columns(block.single, MIXED + at * COLUMNS + 4 * group, COLUMNS)
