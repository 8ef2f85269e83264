"""Cooling curves, and the built-in ones."""

from typing import NamedTuple

import numpy as np


class Curve(NamedTuple):
    temperatures: np.ndarray  # in kelvin, rising
    efficiencies: np.ndarray  # Λ in erg cm³/s, positive
    convention: str


def _solar(t: np.ndarray) -> np.ndarray:
    x = np.log10(t)
    pieces = [-21.25 - 1.3 * (x - 5.25) ** 2, -22.8 + 0.7 * (x - 7.1) ** 2]
    return 10.0 ** np.select([x < 5.895, x < 7.395], pieces, 0.45 * x - 26.065)


def _koyama_inutsuka(t: np.ndarray) -> np.ndarray:
    return 2e-26 * (1e7 * np.exp(-1.184e5 / (t + 1000.0)) + 1.4e-2 * np.sqrt(t) * np.exp(-92.0 / t))


# The formula, the range of log₁₀ T, and the convention.
_BUILT_IN = {
    "solar": (_solar, 4.0, 10.0, "n-n"),
    "koyama-inutsuka": (_koyama_inutsuka, 1.0, 4.5, "n-n"),
    "bremsstrahlung": (lambda t: 1.68e-27 * np.sqrt(t), 4.0, 10.0, "ne-ni"),
}


def built_in_curve(name: str) -> Curve:
    formula, lowest, highest, convention = _BUILT_IN[name]
    temperatures = np.logspace(lowest, highest, round(100 * (highest - lowest)) + 1)
    return Curve(temperatures, formula(temperatures), convention)
