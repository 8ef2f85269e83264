"""The uniform grid that gas and tracers share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from itompi.errors import InputError
from itompi.spelling import choose

AXES = "xyz"
BOUNDARY_KINDS = ("periodic", "outflow", "reflecting", "inflow", "diode")


@dataclass(frozen=True, init=False)
class Grid:
    """A box of equal cells in one, two or three dimensions.

    `size` is 1 along each axis unless given, and `origin`, the lowest corner, is 0. `boundaries` is one of
    "periodic", "outflow", "reflecting", "inflow" and "diode"; or one entry per axis, in a list or under the
    keys x, y and z. An entry is a kind or a (low face, high face) pair of kinds.
    """

    cells: tuple[int, ...]
    size: tuple[float, ...]
    boundaries: tuple[tuple[str, str], ...]
    origin: tuple[float, ...]

    def __init__(
        self,
        cells: int | Sequence[int],
        size: float | Sequence[float] | None = None,
        boundaries: str | Sequence[Any] | Mapping[str, Any] = "periodic",
        origin: float | Sequence[float] = 0.0,
    ) -> None:
        counts = _numbers("cells", cells)
        if not 1 <= len(counts) <= 3 or any(n < 1 or n != int(n) for n in counts):
            raise InputError(f"cells must be one, two or three positive whole numbers, not {cells!r}")
        lengths = _numbers("size", 1.0 if size is None else size)
        if size is None or isinstance(size, Real):
            lengths *= len(counts)
        if len(lengths) != len(counts) or min(lengths) <= 0:
            raise InputError(f"size must give a positive length for each of {len(counts)} axes, not {size!r}")
        corner = _numbers("origin", origin) * (len(counts) if isinstance(origin, Real) else 1)
        if len(corner) != len(counts):
            raise InputError(f"origin must give a coordinate for each of {len(counts)} axes, not {origin!r}")
        object.__setattr__(self, "origin", corner)
        object.__setattr__(self, "cells", tuple(int(n) for n in counts))
        object.__setattr__(self, "size", lengths)
        object.__setattr__(self, "boundaries", _faces(boundaries, len(counts)))

    @property
    def dimensions(self) -> int:
        return len(self.cells)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / n for length, n in zip(self.size, self.cells, strict=True))

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing)


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    values = list(given) if hasattr(given, "__len__") and not isinstance(given, str) else [given]
    if not all(isinstance(v, Real) and not isinstance(v, bool) and math.isfinite(v) for v in values):
        raise InputError(f"{name} must be finite numbers, not {given!r}")
    return tuple(float(value) for value in values)


def _faces(given: Any, dimensions: int) -> tuple[tuple[str, str], ...]:
    if isinstance(given, str):
        given = [given] * dimensions
    elif isinstance(given, Mapping):
        by_axis = {choose("a boundary's axis", axis, AXES[:dimensions]): kinds for axis, kinds in given.items()}
        given = [by_axis.get(axis, "periodic") for axis in AXES[:dimensions]]
    if not isinstance(given, Sequence) or len(given) != dimensions:
        raise InputError(f"boundaries must be one kind, or an entry for each of {dimensions} axes")
    faces = []
    for axis, kinds in zip(AXES[:dimensions], given, strict=True):
        pair = [kinds, kinds] if isinstance(kinds, str) else kinds
        if not isinstance(pair, Sequence) or len(pair) != 2:
            raise InputError(f"the {axis} boundaries must be one kind or a [low, high] pair, not {kinds!r}")
        low, high = (choose("a boundary", kind, BOUNDARY_KINDS) for kind in pair)
        if (low == "periodic") != (high == "periodic"):
            raise InputError(f"the {axis} boundaries must be periodic on both faces or on neither")
        faces.append((low, high))
    return tuple(faces)
