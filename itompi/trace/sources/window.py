"""The part of a domain that a trace keeps."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from itompi.errors import InputError, option
from itompi.geometry.domain import Domain
from itompi.spelling import choose

# Files may hold their edges in single precision.
_SLACK = 1e-3


class Window(NamedTuple):
    """The cells from `first` up to `last`, along three axes."""

    first: tuple[int, ...]
    last: tuple[int, ...]

    @classmethod
    def whole(cls, cells: Sequence[int]) -> "Window":
        return cls((0, 0, 0), (*cells, 1, 1)[:3])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(b - a for a, b in zip(self.first, self.last, strict=True))

    def along(self, axis: int, start: int, stop: int) -> "Window":
        """A range of this window's own planes."""
        first, last = list(self.first), list(self.last)
        first[axis], last[axis] = first[axis] + start, first[axis] + stop
        return Window(tuple(first), tuple(last))

    def coarsened(self, halvings: int) -> "Window":
        """The coarser cells that hold these."""
        return Window(tuple(a >> halvings for a in self.first), tuple(((b - 1) >> halvings) + 1 for b in self.last))


def refined(domain: Domain, halvings: int) -> Domain:
    cells = [count << halvings for count in domain.cells]
    return Domain(cells, domain.knots, domain.boundaries, domain.coordinates, domain.axes)


def window_of(box: Any, domain: Domain) -> Window:
    """The fewest whole cells that cover the part of `box` inside the domain."""
    first, last = map(list, Window.whole(domain.cells))
    for axis, (low, high) in ({} if box is None else _ranges(box, domain.axes[: domain.dimensions])).items():
        knots = domain.knots[axis]
        ends = np.interp([low, high], knots, np.linspace(0.0, domain.cells[axis], len(knots)))
        first[axis], last[axis] = math.floor(ends[0] + _SLACK), math.ceil(ends[1] - _SLACK)
        if first[axis] >= last[axis] or low > high:
            raise InputError(
                f"{option('--box')} holds no cell: its {domain.axes[axis]} goes from {low:g} to {high:g}, "
                f"and the source's from {knots[0]:g} to {knots[-1]:g}"
            )
    return Window(tuple(first), tuple(last))


def cut(domain: Domain, window: Window) -> Domain:
    """Faces that cut through the gas are open."""
    knots, faces = [], []
    for axis, (count, kinds) in enumerate(zip(domain.cells, domain.boundaries, strict=True)):
        first, last = window.first[axis], window.last[axis]
        is_cut = (first > 0, last < count)
        is_open = (any(is_cut),) * 2 if kinds[0] == "periodic" else is_cut
        faces.append(["outflow" if flag else kind for kind, flag in zip(kinds, is_open, strict=True)])
        pieces = len(domain.knots[axis]) - 1
        places = np.linspace(first, last, 2 if pieces == 1 else math.ceil(pieces / count) * (last - first) + 1)
        knots.append(domain.coordinate(axis, places) if any(is_cut) else domain.knots[axis])
    return Domain(window.shape[: domain.dimensions], knots, faces, domain.coordinates, domain.axes)


def _ranges(box: Any, axes: Sequence[str]) -> dict[int, tuple[float, float]]:
    try:
        if isinstance(box, str):
            parts = [part.split("=") for part in re.split("[,;]", box)]
            pairs = [(axis.strip(), ends.split(":")) for axis, ends in parts]
        else:
            pairs = list(box.items())
        ranges = {axis: (float(low), float(high)) for axis, (low, high) in pairs}
        if len(ranges) < len(pairs) or np.isnan(list(ranges.values())).any():
            raise ValueError
    except (ValueError, TypeError, AttributeError):
        example = f'"{",".join(f"{axis}=0.2:0.6" for axis in axes[:2])}"'
        raise InputError(
            f"{option('--box')} takes one range for each axis to cut, as in {example}, not {box!r}"
        ) from None
    return {axes.index(choose(f"an axis of {option('--box')}", axis, axes)): ends for axis, ends in ranges.items()}
