"""The Itô tracers of Moseley, Teyssier & Abel (2026): a drift and a kick with the jump's moments.

The table has a group of columns per axis: mean, variance, skewness, and covariance with the next axis.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from itompi.case.keys.species import Species
from itompi.mesh import PERIODIC, Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.arrays import Array, Column
from itompi.simd.control import Variable, either, loop, stage, when
from itompi.simd.elementary import sqrt
from itompi.simd.entry import vector_kernel
from itompi.simd.jit import HAS_AVX512
from itompi.simd.values import FLOAT32, FLOAT64, Scalar, Vector, clip, pick, where
from itompi.tracers.block import WIDTH, Block, Columns, Group, new_column
from itompi.tracers.boundaries import displace, even_bounce
from itompi.tracers.cell_flow import read_flow
from itompi.tracers.cells import Cells
from itompi.tracers.flow import Extremes, Flow
from itompi.tracers.interpolation import coefficients, interpolate, rows_around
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

MEAN, VARIANCE, SKEWNESS, COVARIANCE = range(4)
_WIDE = 4 * WIDTH if HAS_AVX512 else WIDTH  # several registers side by side hide the latency of a long formula


class Variant(NamedTuple):
    is_skewed: Scalar
    is_gaussian: Scalar
    is_nearest: Scalar


@vector_kernel
def _tabulate(part: TableRows, has_kicks: Scalar) -> None:
    share = 1.0 / part.plan.repeats
    kick_share, skew_share = where(has_kicks, share, 0.0), 1.0 / sqrt(share)

    def moments(cells: Cells) -> list[Vector]:
        chances, columns = jump_chances(read_flow(part.flow, part.mesh, cells), part.split, part.plan.splits), []
        for this, (down, up) in zip(chances, chances[1:] + chances[:1], strict=True):
            mean, variance, skewness = jump_moments(*this)
            covariance = -mean * (up - down).astype(FLOAT32)  # jumps along two axes exclude each other
            columns += [mean * share, variance * kick_share, skewness * skew_share, covariance * kick_share]
        return columns

    part.fill(moments)


def _move(
    block: Block, mesh: Mesh, axis: Scalar, at: Scalar, moments: list[Vector], kick: Vector, variant: Variant
) -> None:
    def bounced() -> Vector:
        ratio = ratio_of_ends(moments[SKEWNESS], spread_and_inverse(moments[VARIANCE])[1])
        return even_bounce(block, mesh, axis, at, kick, ratio)

    may_bounce = variant.is_skewed & (pick(axis, mesh.low) != PERIODIC)
    displace(block, mesh, axis, at, moments[MEAN], either(may_bounce, bounced, lambda: kick))


def _skewed_kicks(mixed: Columns, axis: Scalar, uniform: Column, count: Scalar) -> Callable[[Scalar], Vector]:
    """What gives the kicks of _WIDE particles, from one of them on."""
    variance, skewness = (mixed[4 * axis + moment].wide(_WIDE) for moment in (VARIANCE, SKEWNESS))

    def spread_and_long_end(at: Scalar) -> tuple[Vector, Vector]:
        spread, inverse = spread_and_inverse(variance[at])
        return spread, long_end_of(skewness[at], inverse)

    def kicks(at: Scalar) -> Vector:
        spread, long_end = spread_and_long_end(at) if HAS_AVX512 else (spreads[at], long_ends[at])
        return spread * kick_with_long_end(uniform.wide(_WIDE)[at], skewness[at], long_end)

    if not HAS_AVX512:
        # The formula is one long chain. With too few registers for several vectors side by side, it is cut in two.
        spreads, long_ends = new_column(), new_column()
        for at in loop(0, count, _WIDE):
            spreads[at], long_ends[at] = spread_and_long_end(at)
    return kicks


@stage
def _kick_freely(block: Block, count: Scalar, mixed: Columns, axis: Scalar, uniform: Column) -> None:
    """Itô-3 along a periodic axis."""
    kicks = _skewed_kicks(mixed, axis, uniform, count)
    start, end, mean = (column.wide(_WIDE) for column in (block.start[axis], block.end[axis], mixed[4 * axis + MEAN]))
    for at in block.vectors(count, fetching=1, width=_WIDE):
        end[at] = start[at] + (mean[at] + kicks(at)).astype(FLOAT64)


@stage
def _kick_along(
    block: Block, count: Scalar, mesh: Mesh, mixed: Columns, axis: Scalar, draws: Columns, column: Scalar,
    variant: Variant,
) -> None:  # fmt: skip
    kicks = new_column()
    with when(variant.is_skewed):
        skewed_kicks = _skewed_kicks(mixed, axis, draws[column], count)
        for at in loop(0, count, _WIDE):
            kicks.wide(_WIDE)[at] = skewed_kicks(at)
    with when(~variant.is_skewed):
        for at in loop(0, count, WIDTH):
            spread, _ = spread_and_inverse(mixed[4 * axis + VARIANCE][at])
            kicks[at] = spread * symmetric_kick(draws, at, column, variant.is_gaussian)
    for at in block.vectors(count, fetching=1):
        _move(block, mesh, axis, at, coefficients(mixed, at, axis), kicks[at], variant)


@stage
def _kick_independently(block: Block, group: Group, mesh: Mesh, mixed: Columns, variant: Variant) -> None:
    axes, column = sum(mesh.active), Variable(0)
    draws = group.draw(where(variant.is_gaussian, 2 * axes, axes), 6, is_coarse=~variant.is_gaussian)
    for axis in loop(0, 3):
        with when(pick(axis, mesh.active) > 0):
            either(
                variant.is_skewed & (pick(axis, mesh.low) == PERIODIC),
                partial(_kick_freely, block, group.count, mixed, axis, draws[column.value]),
                partial(_kick_along, block, group.count, mesh, mixed, axis, draws, column.value, variant),
            )
            column.value += 1


def move_independently(block: Block, group: Group, mesh: Mesh, table: Array, variant: Variant) -> None:
    mixed = interpolate(block, group.count, mesh, rows_around(table, group, mesh), variant.is_nearest, False)
    _kick_independently(block, group, mesh, mixed, variant)


def _cube(x: Vector) -> Vector:
    return x * x * x


def _own_part(moments: list[Vector], shared: Vector, shared_third: Vector) -> tuple[Vector, Vector, Vector]:
    """The spread, its inverse and the skewness left for an axis after what it shares with earlier ones."""
    variance = moments[VARIANCE]
    spread, inverse = spread_and_inverse(variance - shared)
    third_moment = moments[SKEWNESS] * _cube(spread_and_inverse(variance)[0]) - shared_third
    skewness = clip(third_moment * inverse * inverse * inverse, -1e10, 1e10)
    # What is left of a singular covariance is rounding error, and must not be divided by.
    return where(variance - shared > 1e-6 * variance, spread, 0.0), inverse, skewness


@stage
def _kick_with_covariance(block: Block, group: Group, mesh: Mesh, mixed: Columns, variant: Variant) -> None:
    """Mix three independent kicks by the Cholesky factor, with skewnesses that keep each axis's own."""
    draws = group.draw(where(variant.is_gaussian, 6, 3), 6)

    def unit_kick(column: int, skewness: Vector, inverse_spread: Vector) -> Vector:
        return either(
            variant.is_skewed,
            lambda: skew_uniform_kick(draws[column][at], skewness, inverse_spread),
            lambda: symmetric_kick(draws, at, column, variant.is_gaussian),
        )

    for at in block.vectors(group.count, fetching=4):
        x, y, z = (coefficients(mixed, at, axis) for axis in range(3))
        (xx, per_xx), skew_x = spread_and_inverse(x[VARIANCE]), x[SKEWNESS]
        yx, zx = where(xx > 0.0, x[COVARIANCE] * per_xx, 0.0), where(xx > 0.0, z[COVARIANCE] * per_xx, 0.0)
        yy, per_yy, skew_y = _own_part(y, yx * yx, _cube(yx) * skew_x)
        zy = where(yy > 0.0, (y[COVARIANCE] - zx * yx) * per_yy, 0.0)
        zz, per_zz, skew_z = _own_part(z, zx * zx + zy * zy, _cube(zx) * skew_x + _cube(zy) * skew_y)
        a, b, c = unit_kick(0, skew_x, per_xx), unit_kick(1, skew_y, per_yy), unit_kick(2, skew_z, per_zz)
        _move(block, mesh, 0, at, x, xx * a, variant)
        _move(block, mesh, 1, at, y, yx * a + yy * b, variant)
        _move(block, mesh, 2, at, z, zx * a + zy * b + zz * c, variant)


def _move_with_covariance(block: Block, group: Group, mesh: Mesh, table: Array, variant: Variant) -> None:
    mixed = interpolate(block, group.count, mesh, rows_around(table, group, mesh), variant.is_nearest)
    _kick_with_covariance(block, group, mesh, mixed, variant)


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
            odd = [4 * axis + MEAN, 4 * axis + SKEWNESS, 4 * axis + COVARIANCE, 4 * ((axis - 1) % 3) + COVARIANCE]
            self.mirror_signs[axis, odd] = -1.0

    def plan(self, flow: Flow, extremes: Extremes, slabs: Slabs) -> Plan:
        wanted = splits_for_outflow(extremes)
        splits = min(wanted, MOST_SPLITS)
        substeps = self.chosen_substeps(extremes.courant / STAY_LOCAL)
        return Plan(splits, -(-substeps // splits), wanted)

    def tabulate(self, part: TableRows) -> None:
        _tabulate(part, not self.species.drift_only)
