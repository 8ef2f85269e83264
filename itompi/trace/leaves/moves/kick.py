"""The flux-Itô kick of tracers/metropolis.py, among leaves of any size.

It is uniform in volume coordinates, in which the density that it leaves unchanged is the gas's own.
"""

import numpy as np

from itompi.simd.jit import inline
from itompi.simd.memory import peek, poke
from itompi.trace.leaves.moves.stepping import OUTSIDE, WALKER, step, width_of
from itompi.trace.leaves.moves.table import DENSITY, KICKS, Table


@inline
def _density(table: Table, leaf: int, share: float) -> float:
    at = leaf * KICKS + DENSITY
    return peek(table.kicks, at) * (1.0 - share) + peek(table.kicks, at + 1) * share


@inline
def kick_along(
    table: Table, leaf: int, axis: int, share: float, draws: tuple[float, float], walkers: np.ndarray, at: int
) -> int:
    """Kick a walker when the interval has run to `share`, and give its leaf. The last walker's row is scratch."""
    links, width = table.links, peek(table.kicks, leaf * KICKS + axis)
    kick = width * (2.0 * draws[0] - 1.0)
    place = peek(walkers, at + axis) + kick / width_of(links, leaf, axis)
    if 0.0 <= place <= 1.0:
        poke(walkers, at + axis, place)
        return leaf
    trial, there = walkers.size - WALKER, leaf
    for column in range(WALKER):
        poke(walkers, trial + column, peek(walkers, at + column))
    while not 0.0 <= place <= 1.0:
        is_high = place > 1.0
        overshoot = (place - is_high) * width_of(links, there, axis)
        there = step(links, there, 2 * axis + is_high, walkers, trial)
        if there == OUTSIDE:
            return leaf
        place = (1.0 - is_high) + overshoot / width_of(links, there, axis)
    new_width = peek(table.kicks, there * KICKS + axis)
    if (
        abs(kick) > new_width
        or draws[1] * _density(table, leaf, share) * new_width > _density(table, there, share) * width
    ):
        return leaf
    poke(walkers, trial + axis, place)
    for column in range(WALKER):
        poke(walkers, at + column, peek(walkers, trial + column))
    return there
