"""Exact solutions of the Euler equations, to hold hard flows against."""

import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

# Density, velocity and pressure.
Side = tuple[float, float, float]


def _slowing(pressure: float, side: Side, gamma: float) -> float:
    """How much speed towards the contact one side loses as its wave brings it to this pressure."""
    density, _, own = side
    if pressure > own:
        return (pressure - own) * math.sqrt(2 / (density * ((gamma + 1) * pressure + (gamma - 1) * own)))
    c = math.sqrt(gamma * own / density)
    return 2 * c / (gamma - 1) * math.expm1((gamma - 1) / (2 * gamma) * math.log(pressure / own))


def _left_wave(speeds: np.ndarray, side: Side, star_u: float, star_pressure: float, gamma: float) -> np.ndarray:
    density, u, pressure = side
    c, ratio = math.sqrt(gamma * pressure / density), star_pressure / pressure
    if ratio > 1:
        shocked = density * ((gamma + 1) * ratio + gamma - 1) / ((gamma - 1) * ratio + gamma + 1)
        is_ahead = speeds < u - c * math.sqrt(((gamma + 1) * ratio + gamma - 1) / (2 * gamma))
        return np.where(is_ahead, np.array(side)[:, None], np.array([[shocked], [star_u], [star_pressure]]))
    within = np.clip(speeds, u - c, star_u - c * ratio ** ((gamma - 1) / (2 * gamma)))
    cooling = (2 + (gamma - 1) * (u - within) / c) / (gamma + 1)
    thinning = cooling ** (2 / (gamma - 1))
    return np.array([density * thinning, within + c * cooling, pressure * thinning**gamma])


def riemann_solution(speeds: np.ndarray, left: Side, right: Side, gamma: float) -> np.ndarray:
    """Density, velocity and pressure at each x/t, for two states that leave no vacuum between them."""

    def gap(log_pressure: float) -> float:
        return right[1] - left[1] + sum(_slowing(math.exp(log_pressure), side, gamma) for side in (left, right))

    pressure = math.exp(brentq(gap, -200, 200, xtol=1e-14))
    u = left[1] - _slowing(pressure, left, gamma)
    mirrored = _left_wave(-speeds, (right[0], -right[1], right[2]), -u, pressure, gamma) * np.c_[[1, -1, 1]]
    return np.where(speeds < u, _left_wave(speeds, left, u, pressure, gamma), mirrored)


def noh_density(radius: np.ndarray, time: float, dimensions: int, gamma: float) -> np.ndarray:
    """Cold gas of unit density that falls in at unit speed (Noh 1987)."""
    is_shocked = radius < 0.5 * (gamma - 1) * time
    return np.where(is_shocked, ((gamma + 1) / (gamma - 1)) ** dimensions, (1 + time / radius) ** (dimensions - 1))


def sedov_density(radius: np.ndarray, time: float, dimensions: int, gamma: float) -> np.ndarray:
    """Unit energy released in cold gas of unit density: the similarity equations, integrated in from the shock."""
    growth, inside = 2 / (dimensions + 2), np.linspace(1, 0.02, 4000)

    def slopes(x: float, state: np.ndarray) -> np.ndarray:
        # Speeds are over the shock's, and x is the radius over the shock's.
        density, u, pressure = state
        lag, braking = u - x, 1 - 1 / growth
        matrix = [[lag, density, 0], [0, lag, 1 / density], [-gamma * lag / density, 0, lag / pressure]]
        return np.linalg.solve(matrix, [-(dimensions - 1) * density * u / x, -braking * u, -2 * braking])

    behind = [(gamma + 1) / (gamma - 1), 2 / (gamma + 1), 2 / (gamma + 1)]
    density, u, pressure = solve_ivp(slopes, inside[[0, -1]], behind, t_eval=inside, rtol=1e-10, atol=1e-30).y
    energy = (0.5 * density * u**2 + pressure / (gamma - 1)) * inside ** (dimensions - 1)
    core = pressure[-1] / (gamma - 1) * inside[-1] ** dimensions / dimensions
    integral = 0.5 * (energy[1:] + energy[:-1]).sum() * (inside[0] - inside[1]) + core
    shock = (time**2 / ((2, 2 * math.pi, 4 * math.pi)[dimensions - 1] * growth**2 * integral)) ** (growth / 2)
    return np.interp(radius / shock, inside[::-1], density[::-1], right=1.0)


def oblique_shock(gamma, field, mach, is_slow=False):
    """The states ahead of and behind a shock that faces +x, in its own frame. Ahead, P = ρ = 1.

    `mach` is its speed over that of the fast or the slow wave, and a γ of 1 stands for isothermal gas.
    """
    normal, along = field[0], np.asarray(field[1:])
    stiffness = gamma + field @ field
    u = mach * np.sqrt(0.5 * (stiffness + (-1) ** is_slow * np.sqrt(stiffness**2 - 4 * gamma * normal**2)))

    def behind(ratio):
        bent = along * ratio * (u**2 - normal**2) / (u**2 - ratio * normal**2)
        pressure = 1 + u**2 * (1 - 1 / ratio) + 0.5 * (along @ along - bent @ bent)
        return ratio, np.array([-u / ratio, *(normal * (along - bent) / u)]), pressure, np.array([normal, *bent])

    def energy_flux(density, velocity, pressure, b):
        enthalpy = gamma / (gamma - 1) * pressure + 0.5 * density * velocity @ velocity + b @ b
        return enthalpy * velocity[0] - normal * (velocity @ b)

    def miss(ratio):
        found = behind(ratio)[2] - ratio if gamma == 1 else energy_flux(*behind(ratio)) - energy_flux(*behind(1.0))
        return found / (ratio - 1)

    most = (gamma + 1) / (gamma - 1) if gamma > 1 else 1 + 2 * u**2 + field @ field
    if not is_slow and normal:
        most = min(most, u**2 / normal**2)
    names = ("density", "velocity_x", "velocity_y", "velocity_z", "pressure", "magnetic_x", "magnetic_y", "magnetic_z")
    states = behind(1.0), behind(brentq(miss, 1 + 1e-6, most * (1 - 1e-12)))
    return [dict(zip(names, np.hstack(state).tolist(), strict=True)) for state in states]
