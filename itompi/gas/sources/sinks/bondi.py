"""Bondi's steady, spherical flow onto a point mass, read from the gas at one radius and not from that far away."""

import math

import numpy as np

_STIFFEST = 5.0 / 3.0  # stiffer gas has no such flow, and is given this one


def bondi_factor(gamma: float) -> float:
    """λ in Ṁ = 4πλ(GM)²ρ/c³, with the density and the sound speed far away."""
    if gamma == 1.0:
        return 0.25 * math.exp(1.5)
    room = 5.0 - 3.0 * gamma
    return 0.25 * (2.0 / room) ** (0.5 * room / (gamma - 1.0)) if room > 1e-12 else 0.25


class BondiFlow:
    def __init__(self, gamma: float) -> None:
        """Tabulate the flow, in units of GM and of the sound speed and the density far away."""
        gamma = min(gamma, _STIFFEST)
        self.factor, radii = bondi_factor(gamma), np.logspace(-3.0, 12.0, 601)
        log_flux = np.log(self.factor / radii**2)
        # Bernoulli's equation has a root on each side of the sonic density. The denser one holds further out.
        near = 2.0 * log_flux / (gamma + 1.0)
        far = near + np.where(radii > 0.25 * (5.0 - 3.0 * gamma), 80.0, -20.0)
        for _ in range(60):
            log_density = 0.5 * (near + far)
            enthalpy = np.expm1((gamma - 1.0) * log_density) / (gamma - 1.0) if gamma > 1.0 else log_density
            is_past = 0.5 * np.exp(2.0 * (log_flux - log_density)) + enthalpy > 1.0 / radii
            near, far = np.where(is_past, near, log_density), np.where(is_past, log_density, far)
        # ln(rc²/GM) and ln(u/√(2GM/r)). Gas that is colder than any in the table has cooled, and falls freely.
        warmth = np.log(radii) + (gamma - 1.0) * near
        self._warmth = np.append(warmth[0] - 2.0, warmth)
        self._share_of_free_fall = np.append(0.0, log_flux - near + 0.5 * np.log(0.5 * radii))

    def speed(self, depth: np.ndarray, sound_squared: np.ndarray) -> np.ndarray:
        """The inward speed where GM/r is `depth` and the gas has this sound speed."""
        warmth = np.log(sound_squared / np.maximum(depth, 1e-30 * sound_squared))
        return np.sqrt(2.0 * depth) * np.exp(np.interp(warmth, self._warmth, self._share_of_free_fall))
