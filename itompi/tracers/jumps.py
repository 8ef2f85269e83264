"""The Monte-Carlo jump that the mass fluxes imply, and its moments."""

from itompi.simd.elementary import rsqrt
from itompi.simd.values import FLOAT32, Scalar, Vector, maximum, rounded, where
from itompi.tracers.cell_flow import CellFlow

# Below this variance a cell's outflow is round-off, as at a wall. Its skewness would be enormous and of either
# sign, and would swamp its neighbours' when interpolated.
_STAGNANT = 1e-10


def jump_chances(gas: CellFlow, split: Scalar, splits: Scalar) -> list[tuple[Vector, Vector]]:
    """The chances of a jump (down, up) along each axis, in one of `splits` equal parts of the step."""
    # The outflow is the larger only if the number of splits was capped.
    outflow = sum(down + up for down, up in gas.outflows)
    per_mass = 1.0 / maximum(gas.before * (splits - split) + gas.after * split, outflow)
    return [(rounded(down * per_mass), rounded(up * per_mass)) for down, up in gas.outflows]


def jump_moments(down: Vector, up: Vector) -> tuple[Vector, Vector, Vector]:
    """The mean, variance and skewness of a jump of one cell, as float32."""
    plus, minus = up + down, up - down
    variance = (plus - minus * minus).astype(FLOAT32)
    third_moment = (minus * (1.0 - 3.0 * plus + 2.0 * minus * minus)).astype(FLOAT32)
    inverse = rsqrt(maximum(variance, _STAGNANT))
    skewness = third_moment * inverse * inverse * inverse
    return minus.astype(FLOAT32), maximum(variance, 0.0), where(variance > _STAGNANT, skewness, 0.0)
