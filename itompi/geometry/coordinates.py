"""Cartesian, cylindrical and spherical coordinates, one named axis at a time.

In *volume coordinates* (x; R²/2, φ, z; r³/3, 1 − cos θ, φ) the volume of a cell is the product of its three widths.
"""

import math
from collections.abc import Mapping

import numpy as np

AXES_OF = {"cartesian": ("x", "y", "z"), "cylindrical": ("R", "phi", "z"), "spherical": ("r", "theta", "phi")}

ByAxis = Mapping[str, np.ndarray]


def absent_extent(axis: str, coordinates: str) -> tuple[float, float]:
    """What an axis spans where the mesh lacks it. Positions sit in the middle."""
    line = (0.0, 1.0) if coordinates == "cartesian" else (-0.5, 0.5)
    return {"phi": (-math.pi, math.pi), "theta": (0.0, math.pi)}.get(axis, line)


def to_volume(axis: str, q: np.ndarray) -> np.ndarray:
    if axis == "theta":
        return 2.0 * np.sin(0.5 * q) ** 2
    return q * q / 2.0 if axis == "R" else q * q * q / 3.0 if axis == "r" else q


def from_volume(axis: str, v: np.ndarray) -> np.ndarray:
    if axis == "theta":
        return 2.0 * np.arcsin(np.sqrt(np.clip(0.5 * v, 0.0, 1.0)))
    return np.sqrt(2.0 * v) if axis == "R" else np.cbrt(3.0 * v) if axis == "r" else v


def scale_factor(axis: str, at: ByAxis) -> np.ndarray | float:
    """The length of one unit of the coordinate."""
    if axis == "phi":
        return at["R"] if "R" in at else at["r"] * np.sin(at["theta"])
    return at["r"] if axis == "theta" else 1.0


def face_area(axis: str, face: np.ndarray, lower: ByAxis, upper: ByAxis) -> np.ndarray:
    """Of the faces across `axis` at the coordinate `face`, for cells between two corners."""

    def width(name: str, measure: str) -> np.ndarray:
        return to_volume(measure, upper[name]) - to_volume(measure, lower[name])

    if "r" in lower and axis != "r":
        return width("r", "R") * (np.sin(face) * width("phi", "phi") if axis == "theta" else width("theta", "phi"))
    if axis == "phi":
        return width("R", "x") * width("z", "z")
    first, second = (width(name, name) for name in lower if name != axis)
    return first * second * (face * face if axis == "r" else face if axis == "R" else 1.0)


def to_cartesian(at: ByAxis) -> np.ndarray:
    if "phi" not in at:
        return np.stack([at["x"], at["y"], at["z"]], axis=-1)
    radius = scale_factor("phi", at)
    height = at["z"] if "z" in at else at["r"] * np.cos(at["theta"])
    return np.stack([radius * np.cos(at["phi"]), radius * np.sin(at["phi"]), height], axis=-1)


def from_cartesian(xyz: np.ndarray) -> dict[str, np.ndarray]:
    """Every coordinate of every system, with φ from −π to π."""
    x, y, z = np.moveaxis(xyz, -1, 0)
    radius = np.hypot(x, y)
    curved = {"R": radius, "phi": np.arctan2(y, x), "r": np.hypot(radius, z), "theta": np.arctan2(radius, z)}
    return {"x": x, "y": y, "z": z, **curved}
