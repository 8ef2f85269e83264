"""The colour that gas is given by where it starts."""

import numpy as np

# At (0, 0), (0, 1), (1, 0) and (1, 1). Lightness rises along both axes, so the order survives colour blindness.
_CORNERS = np.array([[0.16, 0.27, 0.85], [0.0, 0.85, 0.72], [0.95, 0.13, 0.42], [1.0, 0.9, 0.15]])
_SQUARES, _SHADE = 8, 0.87
NEWCOMER = np.array([0.13, 0.14, 0.18])


def paint(places: np.ndarray) -> np.ndarray:
    """Shape (3, n), for (n, 1) or (n, 2) coordinates from 0 to 1. A chequer shows how the gas has been deformed."""
    eased = places**2 * (3 - 2 * places)  # keeps more of the box away from the grey in the middle
    u, v = eased[:, 0], eased[:, -1]
    weights = np.stack([(1 - u) * (1 - v), (1 - u) * v, u * (1 - v), u * v])
    is_dark = (places * _SQUARES).astype(np.intp).sum(axis=1) & 1
    return _CORNERS.T @ weights * np.where(is_dark, _SHADE, 1.0)
