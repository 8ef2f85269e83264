"""Bondi's (1952) and Shu's (1977) flows onto a point, solved without the sinks' own tables. Cases name this file."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

# Bondi's values, by γ, of λ in Ṁ = 4πλ(GM)²ρ/c³.
BONDI_FACTORS = {1.0: 1.120, 1.4: 0.625, 5 / 3: 0.250}
# The density far away. The sink then gains next to nothing, and the gas has no gravity of its own.
THIN = 1e-9
# The singular sphere's radius in a unit box, and the share of its density that goes on outside.
_EDGE, _OUTSIDE = 0.4, 0.01


def _bondi_density(radius: float, gamma: float) -> float:
    flux = BONDI_FACTORS[gamma] * (1.0 - 1e-6) / radius**2

    def bernoulli(density: float) -> float:
        enthalpy = np.log(density) if gamma == 1.0 else (density ** (gamma - 1.0) - 1.0) / (gamma - 1.0)
        return float(0.5 * (flux / density) ** 2 + enthalpy - 1.0 / radius)

    sonic = flux ** (2.0 / (gamma + 1.0))
    return float(brentq(bernoulli, sonic, sonic * (1e9 if radius > (5.0 - 3.0 * gamma) / 4.0 else 1e-3)))


def _bondi(x: np.ndarray, y: np.ndarray, z: np.ndarray, *, gamma: float) -> dict[str, np.ndarray]:
    """With GM = 1 at the origin, and a sound speed of 1 far away."""
    cell, radius = y[0, 1, 0] - y[0, 0, 0], np.sqrt(x * x + y * y + z * z)
    radii = cell * np.geomspace(0.7, y.shape[1], 200)
    densities = np.array([_bondi_density(r, gamma) for r in radii])
    density, speed = (np.interp(radius, radii, f) for f in (densities, BONDI_FACTORS[gamma] / radii**2 / densities))
    velocity = {f"velocity_{axis}": -speed * along / radius for axis, along in zip("xyz", (x, y, z), strict=True)}
    return {"density": THIN * density, "pressure": THIN * density**gamma / gamma, **velocity}


bondi_isothermal: Callable[..., object] = partial(_bondi, gamma=1.0)
bondi_diatomic: Callable[..., object] = partial(_bondi, gamma=1.4)
bondi_monatomic: Callable[..., object] = partial(_bondi, gamma=5 / 3)


def singular_sphere(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> dict[str, np.ndarray]:
    """Shu's ρ = Ac²/4πGr² at rest, for G = 1 and c² = 1/A."""
    squared = x * x + y * y + z * z
    return {"density": np.where(squared < _EDGE**2, 1.0, _OUTSIDE) / (4.0 * np.pi * squared)}


def pull_of_mean_density(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The potential that a periodic box leaves out of that sphere's own."""
    return 2.0 / 3.0 * np.pi * _EDGE * (x * x + y * y + z * z)


def shu_factor(overdensity: float) -> float:
    """ṀG/c³ for A above 2, from the similarity equations in x = r/ct."""

    def slopes(x: float, state: np.ndarray) -> list[float]:
        alpha, v = state
        common = (x - v) / ((x - v) ** 2 - 1.0)
        return [alpha * (alpha - 2.0 * (x - v) / x) * common, (alpha * (x - v) - 2.0 / x) * common]

    far, near = 1e3, 1e-5
    start = [overdensity / far**2, (2.0 - overdensity) / far]
    alpha, v = solve_ivp(slopes, (far, near), start, rtol=1e-9, atol=1e-14).y[:, -1]
    return float(near**2 * alpha * (near - v))
