"""What walls and open faces do to a move."""

import numpy as np

from itompi.mesh import OUTFLOW, PERIODIC, REFLECTING, Mesh
from itompi.simd.functions import clip
from itompi.simd.jit import inline, routine
from itompi.simd.lanes import Lanes, filled, floor, maximum, minimum, to_float32, to_float64, where
from itompi.simd.memory import store
from itompi.tracers.block import ELAPSED, END, FATE, SPAN, START, WIDTH, Block, load
from itompi.tracers.rows import EXITED


@inline
def just_below(edge: Lanes) -> Lanes:
    return edge - maximum(abs(edge), 1.0) * 2.0**-52


@inline
def _fold(x: Lanes, length: int) -> Lanes:
    """Mirror a position in both faces until it lies between them."""
    in_double_box = x - 2 * length * floor(x * (0.5 / length))
    return where((x < 0.0) | (x > length), length - abs(in_double_box - length), x)


@inline
def displace(block: Block, mesh: Mesh, axis: int, at: int, drift: Lanes, kick: Lanes) -> None:
    """Move a vector of particles along an axis.

    Kicks bounce off an open face and only the drift carries tracers out. Otherwise the face would
    soak up tracers faster than gas leaves.
    """
    start = load(block.float64, START + axis * SPAN + at)
    if mesh.low[axis] == OUTFLOW or mesh.high[axis] == OUTFLOW:
        kicked = start + to_float64(kick)
        store(block.float64, END + axis * SPAN + at, _fold(kicked, mesh.cells[axis]) + to_float64(drift))
    else:
        store(block.float64, END + axis * SPAN + at, start + to_float64(drift + kick))


@inline
def even_bounce(block: Block, mesh: Mesh, axis: int, at: int, kick: Lanes, up_over_down: Lanes) -> Lanes:
    """Rescale what a skewed kick overshoots an open face by, so that it comes back as one from outside would."""
    end = load(block.float64, START + axis * SPAN + at) + to_float64(kick)
    if mesh.high[axis] == OUTFLOW:
        kick += to_float32(maximum(end - mesh.cells[axis], 0.0)) * (1.0 / up_over_down - 1.0)
    if mesh.low[axis] == OUTFLOW:
        kick += to_float32(minimum(end, 0.0)) * (up_over_down - 1.0)
    return kick


@routine
def meet_boundaries(float64: np.ndarray, count: int, mesh: Mesh) -> None:
    """Mirror moves in walls, and end those that cross an open face on that face."""
    for at in range(0, count, WIDTH):
        fate = load(float64, FATE + at)
        elapsed = filled(fate, np.inf)
        for axis in range(3):
            if mesh.low[axis] == PERIODIC:
                continue
            length = mesh.cells[axis]
            start, end = load(float64, START + axis * SPAN + at), load(float64, END + axis * SPAN + at)
            if mesh.low[axis] == mesh.high[axis] == REFLECTING:
                end = _fold(end, length)
            elif mesh.low[axis] == REFLECTING:
                end = abs(end)
            elif mesh.high[axis] == REFLECTING:
                end = where(end > length, 2 * length - end, end)
            store(float64, END + axis * SPAN + at, end)
            to_face = (clip(end, 0.0, length) - start) / (end - start)
            elapsed = where((end < 0.0) | (end > length), minimum(to_face, elapsed), elapsed)

        leaves = (fate == 0.0) & (elapsed <= 1.0)
        fate = where(leaves, EXITED, fate)
        store(float64, FATE + at, fate)
        store(float64, ELAPSED + at, where(leaves, elapsed, load(float64, ELAPSED + at)))
        for axis in range(3):
            if not mesh.active[axis]:
                continue
            start, end = load(float64, START + axis * SPAN + at), load(float64, END + axis * SPAN + at)
            end = where(leaves, start + elapsed * (end - start), end)
            if mesh.low[axis] != PERIODIC:
                face = filled(end, mesh.cells[axis])
                end = clip(end, 0.0, where(fate == EXITED, face, just_below(face)))
            store(float64, END + axis * SPAN + at, end)
