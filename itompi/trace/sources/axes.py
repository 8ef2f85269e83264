"""The domain of arrays that come with their coordinates."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.geometry.domain import Domain
from itompi.trace.sources.measures import numbers

NAMES = ("x", "y", "r", "R", "theta", "phi", "z")
KEYS = (*NAMES, *(f"{name}_faces" for name in NAMES), "size", "origin")


def axes_in(item: Mapping[str, Any]) -> list[str]:
    return [name for name in NAMES if name in item or f"{name}_faces" in item]


def length_keys(item: Mapping[str, Any]) -> list[str]:
    return [key for key in KEYS if key in item and not key.startswith(("theta", "phi"))]


def domain_of(item: Mapping[str, Any], label: Path, is_listed: bool) -> tuple[Domain, list[str]]:
    """With walls unless the boundaries are given, and with a warning if its size had to be guessed."""
    names, warnings = axes_in(item), []
    if is_listed and not (names and all(f"{name}_faces" in item for name in names)):
        raise InputError(
            f"{label} lists leaves, so it needs the root grid: give grid=, or x_faces, y_faces and z_faces"
        )
    shape = [len(item[f"{name}_faces"]) - 1 for name in names] if is_listed else list(np.shape(item["density"]))
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    if not 1 <= len(shape) <= 3:
        raise InputError(f"{label}: density must be an array with one, two or three axes, not the shape {tuple(shape)}")
    knots: list[Any]
    if not names:
        size, origin = (numbers(item.get(key, usual), key, label) for key, usual in (("size", 1.0), ("origin", 0.0)))
        if any(each.ndim > 1 or 1 < each.size < len(shape) for each in (size, origin)):
            raise InputError(f"{label}: size and origin must have a number for each of {len(shape)} axes")
        knots = [[a, a + b] for a, b in zip(*(np.resize(each, len(shape)) for each in (origin, size)), strict=True)]
        if "size" not in item:
            warnings.append(
                "The arrays have no coordinates, so the box is taken to be 1 long on each axis. "
                "If it is not, add x, y and z, or size, or from Python give grid=."
            )
    elif len(names) < len(shape):
        raise InputError(f"{label}: density has {len(shape)} axes, but there are coordinates only for {names}")
    else:
        knots = [_faces(item, name, shape, axis, label) for axis, name in enumerate(names[: len(shape)])]
    is_cylindrical = "R" in names or ("r" in names and "theta" not in names and len(names) > 1)
    coordinates = "cylindrical" if is_cylindrical else "spherical" if "r" in names else "cartesian"
    axes = ["R" if is_cylindrical and name == "r" else name for name in names] or None
    try:
        return Domain(shape, knots, _boundaries(item.get("boundaries", "reflecting")), coordinates, axes), warnings
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _boundaries(given: Any) -> Any:
    if isinstance(given, Mapping | list | tuple):
        return given
    kinds = np.asarray(given).astype(str).tolist()
    return kinds.replace(",", " ").split() if isinstance(kinds, str) and set(kinds) & set(", ") else kinds


def _faces(item: Mapping[str, Any], name: str, shape: list[int], axis: int, label: Path) -> np.ndarray:
    key, count = f"{name}_faces" if f"{name}_faces" in item else name, shape[axis]
    given = numbers(item[key], key, label)
    values = given.astype(float)
    if list(values.shape) == shape and values.ndim > 1:
        lines = np.moveaxis(values, axis, 0).reshape(count, -1)
        values = lines[:, 0] if (lines == lines[:, :1]).all() else values
    if str(getattr(item[key], "attrs", {}).get("units", getattr(item[key], "units", ""))).startswith("deg"):
        values = np.radians(values)
    values = values.reshape(-1) if values.size == max(values.shape, default=1) else values
    if values.shape == (count + 1,):
        return values
    if values.shape != (count,) or key != name or count < 2:
        raise InputError(
            f"{label}: {key} has the shape {given.shape}, but density has {count} cells along that axis. "
            f"Arrays are indexed [{', '.join(axes_in(item))}]"
        )
    return _around(values, 4.0 * np.finfo(given.dtype if given.dtype.kind == "f" else float).eps)


def _around(centres: np.ndarray, precision: float) -> np.ndarray:
    """The faces of cells with these centres, exactly if they are evenly spaced or in a geometric series."""
    count, gaps = len(centres), np.diff(centres)
    step = gaps.mean()
    # Text files round to a few digits.
    if abs(gaps - step).max() <= max(precision * abs(centres).max(), 1e-3 * abs(step)) or (gaps <= 0.0).any():
        faces = np.array([centres[0] - 0.5 * step, centres[-1] + 0.5 * step])
        faces[abs(faces) < 1e-3 * abs(step)] = 0.0
        return faces if (gaps > 0.0).all() else centres
    ratios = np.interp(np.arange(count), np.arange(1, count - 1), gaps[1:] / gaps[:-1])
    inner = centres[:-1] + gaps / (1.0 + np.sqrt(ratios[:-1] * ratios[1:]))
    return np.array([2.0 * centres[0] - inner[0], *inner, 2.0 * centres[-1] - inner[-1]])
