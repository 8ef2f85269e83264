"""The mass that crosses each face between two states of the gas on the same leaves.

As on slabs, it goes linearly from the rate of one state to that of the other, and each is corrected to obey continuity.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from itompi.geometry.faces import Faces
from itompi.grid import AXES
from itompi.trace.between.speeds import speed_factor
from itompi.trace.leaves.closing import TOLERANCE, Closer
from itompi.trace.leaves.exchange import Exchange, in_named_cells
from itompi.trace.sources.base import State

_EASE_OF_MERGED = 1000.0


class Balance(NamedTuple):
    """How well the estimate went. It holds plain numbers."""

    correction: float  # by mass, the r.m.s. distance that it adds to the gas's way, over that way
    doubt: float  # half the r.m.s. difference of the two ways, in cells
    mass_change: float  # the share of the mass that nothing accounts for
    place: list[float]  # where most of that is
    closing_error: float  # over the tolerance
    speed_factor: float
    spreading_rates: Sequence[float] = ()  # by the kick, across a shear along the grid


class Motion(NamedTuple):
    before: np.ndarray  # each leaf's mass
    after: np.ndarray
    ends: list[np.ndarray]  # the mass that would cross each face at the rate of each state
    exchange: Exchange
    balance: Balance


def _moved(state: State, faces: Faces, duration: float) -> np.ndarray:
    density = state.fields["density"] * duration
    return faces.crossing([density * state.fields[f"velocity_{axis}"] for axis in AXES[: faces.dimensions]])


def estimate_motion(
    earlier: State,
    later: State,
    faces: Faces,
    exchange: Exchange,
    is_named: np.ndarray | None,
    is_merged: np.ndarray | None,
) -> Motion:
    """`exchange` is what the stars are known to take. The cells that are named may lose or gain any mass."""
    leaves, count = faces.leaves, len(faces.leaves)
    before, after = (state.fields["density"] * leaves.volumes for state in (earlier, later))
    guesses = [_moved(state, faces, later.time - earlier.time) for state in (earlier, later)]
    guess, density = 0.5 * (guesses[0] + guesses[1]), 0.5 * (before + after) / leaves.volumes
    allowed, loss = TOLERANCE * np.minimum(before, after), before - after - exchange.by_leaf(count)
    if is_merged is not None:
        # The fluxes among merged leaves are the least sure, so the correction is made to fall on them.
        density *= np.where(is_merged, _EASE_OF_MERGED, 1.0)
    if is_named is not None and is_named.any():
        moved = Closer(faces, density, allowed, free=is_named).close(guess, loss)
        named = in_named_cells(faces, is_named, loss - faces.outflow(moved))
        exchange, loss = exchange.joined(named), loss - named.by_leaf(count)
    carried = faces.outflow(guess)
    surplus, factor = loss - carried, speed_factor(loss, carried, before + after)
    if leaves.domain.is_closed:
        # Tracers then follow each leaf's share of the mass.
        made_up = after * (loss.sum() / after.sum())
        after, loss = after + made_up, loss - made_up
    change = -float(surplus.sum() / before.sum())
    place = _heart_of(-math.copysign(1.0, change) * surplus, faces)

    def in_cells(moved: np.ndarray) -> float:
        squares = sum((moved[number] * share) ** 2 for number, share in zip(faces.number, faces.share, strict=True))
        return math.sqrt(np.sum(squares / (before + after)) / before.sum())

    doubt, closer = in_cells(0.5 * (guesses[1] - guesses[0])), Closer(faces, density, allowed)
    del surplus, carried, density
    ends = [closer.close(guesses.pop(0), loss) for _ in range(2)]
    correction = in_cells(0.5 * (ends[0] + ends[1]) - guess) / max(in_cells(guess), 1e-3)
    return Motion(before, after, ends, exchange, Balance(correction, doubt, change, place, closer.worst_error, factor))


def _heart_of(masses: np.ndarray, faces: Faces) -> list[float]:
    """Where most of some mass is. Smoothing removes the errors of the fluxes, which come in opposite pairs."""
    leaves, domain = faces.leaves, faces.leaves.domain
    by_root = np.bincount(leaves.root_cells, masses).reshape(domain.cells)
    modes = ["wrap" if low == "periodic" else "constant" for low, _ in domain.boundaries]
    cell = np.unravel_index(ndimage.gaussian_filter(by_root, 1.5, mode=modes).argmax(), domain.cells)
    return [float(domain.coordinate(axis, index + 0.5)) for axis, index in enumerate(cell)]
