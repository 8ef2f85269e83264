"""The curl of a vector, from any way of taking its derivatives."""

from collections.abc import Callable

import numpy as np

# derivative(axis, component) is that component's derivative along the axis.
Derivative = Callable[[int, int], np.ndarray]


def curl(derivative: Derivative, axis: int) -> np.ndarray:
    """One component, along right-handed axes."""
    second, third = (axis + 1) % 3, (axis + 2) % 3
    return derivative(second, third) - derivative(third, second)


def curl_magnitude(derivative: Derivative) -> np.ndarray:
    return np.sqrt(sum(curl(derivative, axis) ** 2 for axis in range(3)))
