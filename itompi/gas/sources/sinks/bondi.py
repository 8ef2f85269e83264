"""Bondi's steady, spherical flow onto a point mass, read from the gas at one radius and not from that far away."""

import math
from typing import NamedTuple

import numpy as np

from itompi.simd.jit import inline

_STIFFEST = 5.0 / 3.0  # stiffer gas has no such flow, and is given this one
# The table's first ln(rc²/GM), its rows to a unit of that, and its length.
_COLDEST, _ROWS_PER_UNIT, _ROWS = -9.0, 50.0, 1800


class BondiFlow(NamedTuple):
    # A wind's u² counts as this much of c², so a fast one gives the rate of Hoyle and Lyttleton, 4π(GM)²ρ/u³.
    weight_of_wind: float
    share_of_free_fall: np.ndarray  # u/√(2GM/r)


def _bondi_factor(gamma: float) -> float:
    """λ in Ṁ = 4πλ(GM)²ρ/c³, with the density and the sound speed far away."""
    if gamma == 1.0:
        return 0.25 * math.exp(1.5)
    room = 5.0 - 3.0 * gamma
    return 0.25 * (2.0 / room) ** (0.5 * room / (gamma - 1.0)) if room > 1e-12 else 0.25


def bondi_flow(gamma: float) -> BondiFlow:
    """Solve for the flow in units of GM, and of the sound speed and the density far away."""
    gamma = min(gamma, _STIFFEST)
    factor, radii = _bondi_factor(gamma), np.logspace(-3.0, 12.0, 601)
    log_flux = np.log(factor / radii**2)
    # Bernoulli's equation has a root on each side of the sonic density. The denser one holds further out.
    near = 2.0 * log_flux / (gamma + 1.0)
    far = near + np.where(radii > 0.25 * (5.0 - 3.0 * gamma), 80.0, -20.0)
    for _ in range(60):
        log_density = 0.5 * (near + far)
        enthalpy = np.expm1((gamma - 1.0) * log_density) / (gamma - 1.0) if gamma > 1.0 else log_density
        is_past = 0.5 * np.exp(2.0 * (log_flux - log_density)) + enthalpy > 1.0 / radii
        near, far = np.where(is_past, near, log_density), np.where(is_past, log_density, far)
    warmth, log_share = np.log(radii) + (gamma - 1.0) * near, log_flux - near + 0.5 * np.log(0.5 * radii)
    # Gas that is colder than any in the flow has cooled, and falls freely.
    rows = _COLDEST + np.arange(_ROWS) / _ROWS_PER_UNIT
    table = np.interp(rows, np.append(warmth[0] - 2.0, warmth), np.append(0.0, log_share))
    return BondiFlow(factor ** (2 / 3), np.exp(table))


@inline
def inward_speed(flow: BondiFlow, depth: float, sound_squared: float) -> float:
    """Where GM/r is `depth` and the gas has this sound speed."""
    place = min(max((math.log(sound_squared / depth) - _COLDEST) * _ROWS_PER_UNIT, 0.0), _ROWS - 2.0)
    row = int(place)
    below, above = flow.share_of_free_fall[row], flow.share_of_free_fall[row + 1]
    return math.sqrt(2.0 * depth) * (below + (place - row) * (above - below))
