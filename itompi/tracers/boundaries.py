"""What walls and open faces do to a move."""

import numpy as np

from itompi.mesh import OUTFLOW, PERIODIC, REFLECTING, Mesh
from itompi.simd.control import Variable, either, loop, stage, when
from itompi.simd.elementary import floor
from itompi.simd.values import FLOAT32, FLOAT64, Scalar, Vector, clip, full_like, maximum, minimum, pick, where
from itompi.tracers.block import WIDTH, Block
from itompi.tracers.rows import EXITED


def _faces(mesh: Mesh, axis: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The kinds of an axis's low and high faces, and the cells between them."""
    return pick(axis, mesh.low), pick(axis, mesh.high), pick(axis, mesh.cells)


def just_below(edge: Vector) -> Vector:
    return edge - maximum(abs(edge), 1.0) * 2.0**-52


def _fold(x: Vector, length: Scalar) -> Vector:
    """Mirror a position in both faces until it lies between them."""
    in_double_box = x - 2 * length * floor(x * (0.5 / length))
    return where((x < 0.0) | (x > length), length - abs(in_double_box - length), x)


def displace(block: Block, mesh: Mesh, axis: Scalar, at: Scalar, drift: Vector, kick: Vector | None = None) -> None:
    """Move a vector of particles along an axis.

    Kicks bounce off an open face and only the drift carries tracers out. Otherwise the face would
    soak up tracers faster than gas leaves.
    """
    start, (low, high, length) = block.start[axis][at], _faces(mesh, axis)
    block.end[axis][at] = either(
        kick is not None and (low == OUTFLOW) | (high == OUTFLOW),
        lambda: _fold(start + kick.astype(FLOAT64), length) + drift.astype(FLOAT64),  # type: ignore[union-attr]
        lambda: start + (drift if kick is None else drift + kick).astype(FLOAT64),
    )


def even_bounce(block: Block, mesh: Mesh, axis: Scalar, at: Scalar, kick: Vector, up_over_down: Vector) -> Vector:
    """Rescale what a skewed kick overshoots an open face by, so that it comes back as one from outside would."""
    end, (low, high, length) = block.start[axis][at] + kick.astype(FLOAT64), _faces(mesh, axis)
    kick = where(high == OUTFLOW, kick + maximum(end - length, 0.0).astype(FLOAT32) * (1.0 / up_over_down - 1.0), kick)
    return where(low == OUTFLOW, kick + minimum(end, 0.0).astype(FLOAT32) * (up_over_down - 1.0), kick)


def _mirrored(end: Vector, low: Scalar, high: Scalar, length: Scalar) -> Vector:
    in_one_wall = where(
        low == REFLECTING, abs(end), where((end > length) & (high == REFLECTING), 2 * length - end, end)
    )
    return either((low == REFLECTING) & (high == REFLECTING), lambda: _fold(end, length), lambda: in_one_wall)


@stage
def meet_boundaries(block: Block, count: Scalar, mesh: Mesh) -> None:
    """Mirror moves in walls, and end those that cross an open face on that face."""
    for at in loop(0, count, WIDTH):
        soonest = Variable(np.inf, WIDTH)
        for axis in range(3):
            low, high, length = _faces(mesh, axis)
            with when(low != PERIODIC):
                start, end = block.start[axis][at], _mirrored(block.end[axis][at], low, high, length)
                block.end[axis][at] = end
                to_face = (clip(end, 0.0, length) - start) / (end - start)
                soonest.value = where((end < 0.0) | (end > length), minimum(to_face, soonest.value), soonest.value)

        leaves = (block.fate[at] == 0.0) & (soonest.value <= 1.0)
        block.fate[at] = fate = where(leaves, EXITED, block.fate[at])
        block.elapsed[at] = where(leaves, soonest.value, block.elapsed[at])
        for axis in range(3):
            with when(mesh.active[axis] > 0):
                start, end, face = block.start[axis][at], block.end[axis][at], full_like(fate, mesh.cells[axis])
                end = where(leaves, start + soonest.value * (end - start), end)
                inside = clip(end, 0.0, where(fate == EXITED, face, just_below(face)))
                block.end[axis][at] = where(mesh.low[axis] == PERIODIC, end, inside)
