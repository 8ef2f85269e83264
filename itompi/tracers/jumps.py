"""The Monte-Carlo jump that the mass fluxes imply, and its moments."""

from itompi.mesh import Mesh
from itompi.simd.functions import quick_rsqrt
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, filled, maximum, to_float32, where
from itompi.tracers.flow import Flow, densities, transfers

# Below this variance a cell's outflow is round-off, as at a wall. Its skewness would be enormous and of either
# sign, and would swamp its neighbours' when interpolated.
_STAGNANT = 1e-10


@inline
def jump_chances(
    flow: Flow, mesh: Mesh, plane: int, j: int, k: int, split: int, splits: int
) -> tuple[tuple[Lanes, Lanes], ...]:
    """The chances of a jump (down, up) along each axis, in one of `splits` equal parts of the step."""
    before, after = densities(flow, mesh, plane, j, k)
    x, y, z = (
        transfers(flow, mesh, 0, plane, j, k),
        transfers(flow, mesh, 1, plane, j, k),
        transfers(flow, mesh, 2, plane, j, k),
    )
    outflow = filled(before, 0.0)
    for low, high in (x, y, z):
        outflow += maximum(-low, 0.0) + maximum(high, 0.0)
    # The outflow is the larger only if the number of splits was capped.
    per_mass = 1.0 / maximum(before * (splits - split) + after * split, outflow)
    return (
        (maximum(-x[0], 0.0) * per_mass, maximum(x[1], 0.0) * per_mass),
        (maximum(-y[0], 0.0) * per_mass, maximum(y[1], 0.0) * per_mass),
        (maximum(-z[0], 0.0) * per_mass, maximum(z[1], 0.0) * per_mass),
    )


@inline
def jump_moments(down: Lanes, up: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The mean, variance and skewness of a jump of one cell, as float32."""
    plus, minus = up + down, up - down
    variance = to_float32(plus - minus * minus)
    third_moment = to_float32(minus * (1.0 - 3.0 * plus + 2.0 * minus * minus))
    inverse = quick_rsqrt(maximum(variance, _STAGNANT))
    skewness = third_moment * inverse * inverse * inverse
    return to_float32(minus), maximum(variance, 0.0), where(variance > _STAGNANT, skewness, 0.0)
