"""The Itô tracers of Moseley, Teyssier & Abel (2026): a drift and a kick with the jump's moments.

The table has a group of columns per axis: mean, variance, skewness, and covariance with the next axis.
"""

from typing import NamedTuple

import numpy as np

from itompi.case.keys.species import Species
from itompi.mesh import PERIODIC, Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.functions import clip
from itompi.simd.jit import HAS_AVX512, inline, keep_registers, kernel, routine
from itompi.simd.lanes import Lanes, to_float32, to_float64, where
from itompi.simd.memory import loader, store, store_columns
from itompi.tracers.block import (
    END,
    FLOAT32,
    NEW_ROWS,
    SPAN,
    START,
    UNIFORM,
    WIDTH,
    Block,
    Group,
    draw_coarse_uniform,
    draw_uniform,
    fetch_ahead,
    load,
    mixed_column,
)
from itompi.tracers.boundaries import displace, even_bounce
from itompi.tracers.flow import Extremes, Flow
from itompi.tracers.interpolation import coefficients, interpolate
from itompi.tracers.jumps import jump_chances, jump_moments
from itompi.tracers.kicks import (
    kick_with_long_end,
    long_end_of,
    ratio_of_ends,
    skew_uniform_kick,
    spread_and_inverse,
    symmetric_kick,
)
from itompi.tracers.methods.base import MOST_SPLITS, STAY_LOCAL, LocalMethod, Plan, TableRows, splits_for_outflow
from itompi.tracers.table import COLUMNS, fill_ghosts_of_row, put_cells

MEAN, VARIANCE, SKEWNESS, COVARIANCE = range(4)
_float32 = FLOAT32.rest()
_KICKS, _SPREAD, _LONG_END = (_float32.take() for _ in range(3))
_WIDE = 4 * WIDTH if HAS_AVX512 else WIDTH
_load_wide = loader(_WIDE)


class Variant(NamedTuple):
    is_skewed: bool
    is_gaussian: bool
    is_nearest: bool


@kernel
def _tabulate(job: TableRows, has_kicks: bool, signs: np.ndarray) -> None:
    part = 1.0 / job.plan.repeats
    kick_part = part if has_kicks else 0.0
    flow, mesh, table, block = job.flow, job.mesh, job.table, job.block
    for row in range(job.first_row, job.last_row):
        plane, j = divmod(row, mesh.cells[1])
        for k in range(0, mesh.cells[2], WIDTH):
            x, y, z = jump_chances(flow, mesh, plane, j, k, job.split, job.plan.splits)
            for axis, this, following in ((0, x, y), (1, y, z), (2, z, x)):
                mean, variance, skewness = jump_moments(this[0], this[1])
                # Jumps along two axes exclude each other.
                covariance = -mean * to_float32(following[1] - following[0])
                moments = (
                    mean * part,
                    variance * kick_part,
                    skewness * part**-0.5,
                    covariance * kick_part,
                )
                store_columns(block.float32, NEW_ROWS + 4 * axis, COLUMNS, moments)
            put_cells(table, block, mesh, plane, j, k)
        fill_ghosts_of_row(table, mesh, plane, j, signs)


@inline
def _unit_kick(
    block: Block, at: int, column: int, stride: int, skewness: Lanes, inverse_spread: Lanes, variant: Variant
) -> Lanes:
    if variant.is_skewed:
        return skew_uniform_kick(load(block.float32, UNIFORM + column * stride + at), skewness, inverse_spread)
    return symmetric_kick(block, at, column, stride, variant.is_gaussian)


@inline
def _move(
    block: Block, mesh: Mesh, axis: int, at: int, moments: tuple[Lanes, ...], kick: Lanes, variant: Variant
) -> None:
    if variant.is_skewed and mesh.low[axis] != PERIODIC:
        ratio = ratio_of_ends(moments[SKEWNESS], spread_and_inverse(moments[VARIANCE])[1])
        kick = even_bounce(block, mesh, axis, at, kick, ratio)
    displace(block, mesh, axis, at, moments[MEAN], kick)


@inline
def _spread_and_long_end(block: Block, axis: int, at: int) -> tuple[Lanes, Lanes]:
    spread, inverse = spread_and_inverse(_load_wide(block.float32, mixed_column(axis, VARIANCE) + at))
    return spread, long_end_of(_load_wide(block.float32, mixed_column(axis, SKEWNESS) + at), inverse)


@inline
def _prepare_skewed_kicks(block: Block, count: int, axis: int) -> None:
    """The formula is one long chain. With too few registers for several vectors side by side, it is cut in two."""
    for at in range(0, 0 if HAS_AVX512 else count, _WIDE):
        spread, long_end = _spread_and_long_end(block, axis, at)
        store(block.float32, _SPREAD + at, spread)
        store(block.float32, _LONG_END + at, long_end)


@inline
def _wide_skewed_kicks(block: Block, axis: int, at: int, draws: int) -> Lanes:
    if HAS_AVX512:
        spread, long_end = _spread_and_long_end(block, axis, at)
    else:
        spread, long_end = _load_wide(block.float32, _SPREAD + at), _load_wide(block.float32, _LONG_END + at)
    skewness = _load_wide(block.float32, mixed_column(axis, SKEWNESS) + at)
    return spread * kick_with_long_end(_load_wide(block.float32, draws + at), skewness, long_end)


@routine
def _kick_freely(block: Block, count: int, axis: int, draws: int) -> None:
    """Itô-3 along a periodic axis."""
    keep_registers()
    _prepare_skewed_kicks(block, count, axis)
    for at in range(0, count, _WIDE):
        for vector in range(at, at + _WIDE, WIDTH):
            fetch_ahead(block, vector, 2 + 2 * axis, 4 + 2 * axis)
        move = _load_wide(block.float32, mixed_column(axis, MEAN) + at) + _wide_skewed_kicks(block, axis, at, draws)
        store(
            block.float64,
            END + axis * SPAN + at,
            _load_wide(block.float64, START + axis * SPAN + at) + to_float64(move),
        )


@routine
def _kick_along(block: Block, count: int, mesh: Mesh, axis: int, column: int, stride: int, variant: Variant) -> None:
    keep_registers()
    float32 = block.float32
    if variant.is_skewed:
        _prepare_skewed_kicks(block, count, axis)
        for at in range(0, count, _WIDE):
            store(float32, _KICKS + at, _wide_skewed_kicks(block, axis, at, UNIFORM + column * stride))
    else:
        for at in range(0, count, WIDTH):
            spread, _ = spread_and_inverse(coefficients(block, at, axis)[VARIANCE])
            store(float32, _KICKS + at, spread * symmetric_kick(block, at, column, stride, variant.is_gaussian))
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 2 + 2 * axis, 4 + 2 * axis)
        _move(block, mesh, axis, at, coefficients(block, at, axis)[:3], load(float32, _KICKS + at), variant)


@inline
def _cube(x: Lanes) -> Lanes:
    return x * x * x


@inline
def _own_part(variance: Lanes, shared: Lanes, skewness: Lanes, shared_third: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The spread, its inverse and the skewness left for an axis after what it shares with earlier ones."""
    spread, inverse = spread_and_inverse(variance - shared)
    third_moment = skewness * _cube(spread_and_inverse(variance)[0]) - shared_third
    skewness = clip(third_moment * inverse * inverse * inverse, -1e10, 1e10)
    # What is left of a singular covariance is rounding error, and must not be divided by.
    return where(variance - shared > 1e-6 * variance, spread, 0.0), inverse, skewness


@routine
def _kick_with_covariance(block: Block, count: int, mesh: Mesh, stride: int, variant: Variant) -> None:
    """Mix three independent kicks by the Cholesky factor, with skewnesses that keep each axis's own."""
    for at in range(0, count, WIDTH):
        fetch_ahead(block, at, 2, 8)
        x, y, z = coefficients(block, at, 0), coefficients(block, at, 1), coefficients(block, at, 2)
        xx, per_xx = spread_and_inverse(x[VARIANCE])
        skew_x = x[SKEWNESS]
        yx, zx = where(xx > 0.0, x[COVARIANCE] * per_xx, 0.0), where(xx > 0.0, z[COVARIANCE] * per_xx, 0.0)
        yy, per_yy, skew_y = _own_part(y[VARIANCE], yx * yx, y[SKEWNESS], _cube(yx) * skew_x)
        zy = where(yy > 0.0, (y[COVARIANCE] - zx * yx) * per_yy, 0.0)
        shared_third = _cube(zx) * skew_x + _cube(zy) * skew_y
        zz, per_zz, skew_z = _own_part(z[VARIANCE], zx * zx + zy * zy, z[SKEWNESS], shared_third)
        a = _unit_kick(block, at, 0, stride, skew_x, per_xx, variant)
        b = _unit_kick(block, at, 1, stride, skew_y, per_yy, variant)
        c = _unit_kick(block, at, 2, stride, skew_z, per_zz, variant)
        _move(block, mesh, 0, at, x[:3], xx * a, variant)
        _move(block, mesh, 1, at, y[:3], yx * a + yy * b, variant)
        _move(block, mesh, 2, at, z[:3], zx * a + zy * b + zz * c, variant)


@inline
def move_independently(block: Block, group: Group, mesh: Mesh, table: np.ndarray, variant: Variant) -> None:
    axes = mesh.active[0] + mesh.active[1] + mesh.active[2]
    interpolate(block, group.count, mesh, table[group.plane :], variant.is_nearest, False)
    stride = draw_uniform(block, group, 2 * axes) if variant.is_gaussian else draw_coarse_uniform(block, group, axes)
    column = 0
    for axis in range(3):
        if not mesh.active[axis]:
            continue
        if variant.is_skewed and mesh.low[axis] == PERIODIC:
            _kick_freely(block, group.count, axis, UNIFORM + column * stride)
        else:
            _kick_along(block, group.count, mesh, axis, column, stride, variant)
        column += 1


@inline
def _move_with_covariance(block: Block, group: Group, mesh: Mesh, table: np.ndarray, variant: Variant) -> None:
    interpolate(block, group.count, mesh, table[group.plane :], variant.is_nearest, True)
    _kick_with_covariance(
        block, group.count, mesh, draw_uniform(block, group, 6 if variant.is_gaussian else 3), variant
    )


class Ito(LocalMethod):
    def __init__(self, species: Species) -> None:
        super().__init__(species)
        self.move_block = _move_with_covariance if species.covariance == "full" else move_independently
        self.settings = Variant(
            is_skewed=species.method == "ito3",
            is_gaussian=species.kick == "gaussian",
            is_nearest=species.interpolation == "ngp",
        )
        for axis in range(3):
            odd = [
                4 * axis + MEAN,
                4 * axis + SKEWNESS,
                4 * axis + COVARIANCE,
                4 * ((axis - 1) % 3) + COVARIANCE,
            ]
            self.mirror_signs[axis, odd] = -1.0

    def plan(self, flow: Flow, extremes: Extremes, slabs: Slabs) -> Plan:
        wanted = splits_for_outflow(extremes)
        splits = min(wanted, MOST_SPLITS)
        substeps = self.chosen_substeps(extremes.courant / STAY_LOCAL)
        return Plan(splits, -(-substeps // splits), wanted)

    def tabulate(self, job: TableRows) -> None:
        _tabulate(job, not self.species.drift_only, self.mirror_signs)
