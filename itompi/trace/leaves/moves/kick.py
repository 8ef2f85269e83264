"""The flux-Itô kick of tracers/methods/flux/metropolis.py, among leaves of any size.

It is uniform in volume coordinates, in which the density that it leaves unchanged is the gas's own.
"""

import numpy as np

from itompi.simd.jit import inline, rarely, routine
from itompi.simd.memory import peek, poke
from itompi.trace.leaves.moves.stepping import OUTSIDE, WALKER, is_uneven, step
from itompi.trace.leaves.moves.table import DENSITY, KICKS, LINKS, NO_SIDE, SIZES, Links, Table


@inline
def _density(kicks: np.ndarray, leaf: int, share: float) -> float:
    return peek(kicks, leaf * KICKS + DENSITY) * (1.0 - share) + peek(kicks, leaf * KICKS + DENSITY + 1) * share


@inline
def _size_ratio(kicks: np.ndarray, leaf: int, there: int, axis: int) -> float:
    return np.float64(peek(kicks, leaf * KICKS + SIZES + axis)) / peek(kicks, there * KICKS + SIZES + axis)


@inline
def _is_accepted(kicks: np.ndarray, leaf: int, there: int, axis: int, share: float, kick: float, chance: float) -> bool:
    """With probability min(1, (ρ′/a′)/(ρ/a)), if the opposite kick could be proposed from there."""
    ratio, new_width = _size_ratio(kicks, leaf, there, axis), peek(kicks, there * KICKS + axis)
    odds = _density(kicks, there, share) * peek(kicks, leaf * KICKS + axis) * ratio
    return (abs(kick) * ratio <= new_width) & (chance * _density(kicks, leaf, share) * new_width <= odds)


@routine
def _kick_far(
    links: Links, kicks: np.ndarray, leaf: int, axis: int, share: float, kick: float, chance: float,
    walkers: np.ndarray, at: int,
) -> int:  # fmt: skip
    """Across several leaves, another level or the domain's edge. The last walker's row is scratch."""
    trial, there, place = walkers.size - WALKER, leaf, peek(walkers, at + axis) + kick
    for column in range(WALKER):
        poke(walkers, trial + column, peek(walkers, at + column))
    while not 0.0 <= place <= 1.0:
        is_high = place > 1.0
        beyond = step(links, there, 2 * axis + is_high, walkers, trial)
        if beyond == OUTSIDE:
            return leaf
        there, place = beyond, (1.0 - is_high) + (place - is_high) * _size_ratio(kicks, there, beyond, axis)
    if not _is_accepted(kicks, leaf, there, axis, share, kick, chance):
        return leaf
    poke(walkers, trial + axis, place)
    for column in range(WALKER):
        poke(walkers, at + column, peek(walkers, trial + column))
    return there


@inline
def kick_along(
    table: Table, leaf: int, axis: int, share: float, draws: tuple[float, float], walkers: np.ndarray, at: int
) -> int:
    """Kick a walker when the interval has run to `share`, and give its leaf. The usual case has no branch."""
    links, kicks, start = table.links, table.kicks, np.float64(peek(walkers, at + axis))
    kick = peek(kicks, leaf * KICKS + axis) * (2.0 * draws[0] - 1.0)
    is_high, is_low = start + kick > 1.0, start + kick < 0.0
    side = NO_SIDE + (is_high | is_low) * (2 * axis + is_high - NO_SIDE)
    if not rarely(is_uneven(links, leaf, side)):
        there = np.int64(peek(links.links, leaf * LINKS + side))
        place = is_low + (start + kick - is_high) * _size_ratio(kicks, leaf, there, axis)
        if not rarely(abs(place - 0.5) > 0.5):
            goes = _is_accepted(kicks, leaf, there, axis, share, kick, draws[1])
            poke(walkers, at + axis, goes * place + (1 - goes) * start)
            return leaf + goes * (there - leaf)
    return _kick_far(links, kicks, leaf, axis, share, kick, draws[1], walkers, at)
