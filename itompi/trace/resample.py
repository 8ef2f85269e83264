"""Putting the cells of a refined mesh on a uniform grid, conserving what they hold."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from itompi.errors import InputError, option
from itompi.grid import AXES
from itompi.spelling import choose

# Files may hold their edges in single precision.
_SLACK = 1e-3


class Window(NamedTuple):
    """The cells from `first` up to `last` of a uniform grid that covers the source's whole domain."""

    corner: tuple[float, ...]  # of the domain
    spacing: tuple[float, ...]
    first: tuple[int, ...]
    last: tuple[int, ...]

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(b - a for a, b in zip(self.first, self.last, strict=True))

    def edge(self, indices: Sequence[int]) -> np.ndarray:
        return np.add(self.corner, np.multiply(self.spacing, indices))

    def planes(self, start: int, stop: int) -> "Window":
        offset = self.first[0]
        return self._replace(first=(offset + start, *self.first[1:]), last=(offset + stop, *self.last[1:]))

    def cut_to(self, box: str | Mapping[str, Any]) -> "Window":
        """The fewest whole cells that cover the part of `box` inside this window."""
        first, last = list(self.first), list(self.last)
        for axis, (low, high) in _ranges(box, len(first)).items():
            ends = np.clip((np.array([low, high]) - self.corner[axis]) / self.spacing[axis], first[axis], last[axis])
            first[axis], last[axis] = math.floor(ends[0] + _SLACK), math.ceil(ends[1] - _SLACK)
            if first[axis] >= last[axis]:
                raise InputError(
                    f"{option('--box')} holds no cell: its {AXES[axis]} goes from {low:g} to {high:g}, "
                    f"and the source's from {self.edge(self.first)[axis]:g} to {self.edge(self.last)[axis]:g}"
                )
        return self._replace(first=tuple(first), last=tuple(last))


def _ranges(box: Any, dimensions: int) -> dict[int, tuple[float, float]]:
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
        example = '"x=0.2:0.6,y=0:0.5"'
        raise InputError(
            f"{option('--box')} takes one range for each axis to cut, as in {example}, not {box!r}"
        ) from None
    return {
        AXES.index(choose(f"an axis of {option('--box')}", axis, AXES[:dimensions])): ends
        for axis, ends in ranges.items()
    }


class Resampler:
    """Takes leaf cells in any number of batches. Finer ones are averaged, and coarser ones are shared out evenly."""

    def __init__(self, window: Window, quantities: int) -> None:
        self._window, self._quantities = window, quantities
        # By how many of the window's cells a leaf spans along each axis: sums on a grid that coarse.
        self._sums: dict[tuple[int, ...], np.ndarray] = {}

    def add(self, centres: np.ndarray, widths: np.ndarray, densities: Sequence[np.ndarray]) -> None:
        """`centres` and `widths` are [axis, cell]. `densities` are amounts per volume."""
        corner, spacing, first, last = (np.array(part)[:, None] for part in self._window)
        ratios = widths / spacing
        spans, parts = np.maximum(np.rint(ratios), 1.0), np.maximum(np.rint(1.0 / ratios), 1.0)
        if (abs(ratios * parts / spans - 1.0) > 50 * _SLACK).any():
            raise ValueError("its cells are stretched, or are not whole parts or multiples of each other")
        indices = np.floor((centres - corner) / (spacing * spans)).astype(np.int64)
        volumes = 1.0 / parts.prod(axis=0)
        for size in np.unique(spans[0]):
            is_taken = spans[0] == size
            span = spans[:, [is_taken.argmax()]].astype(np.int64)
            local, shape = indices - first // span, (last - 1) // span - first // span + 1
            is_taken &= ((local >= 0) & (local < shape)).all(axis=0)
            key, cells = tuple(span.ravel().tolist()), tuple(shape.ravel().tolist())
            if key not in self._sums:
                self._sums[key] = np.zeros((1 + self._quantities, *cells))
            flat, volume = np.ravel_multi_index(tuple(local[:, is_taken]), cells), volumes[is_taken]
            amounts = [volume, *(density[is_taken] * volume for density in densities)]
            for total, amount in zip(self._sums[key], amounts, strict=True):
                # One at a time and in order, so the bits do not depend on where batches or slabs end.
                np.add.at(total.reshape(-1), flat, amount)

    def result(self) -> np.ndarray:
        """[quantity, x, …]."""
        window = self._window
        totals = np.zeros((1 + self._quantities, *window.cells))
        for span in sorted(self._sums):
            parents = [np.arange(a, b) // s - a // s for a, b, s in zip(window.first, window.last, span, strict=True)]
            for total, sums in zip(totals, self._sums.pop(span), strict=True):
                total += sums[np.ix_(*parents)]
        if (abs(totals[0] - 1.0) > 1e-9).any():
            raise ValueError("its cells do not cover the box exactly once; it may be a slice, or hold ghost cells")
        return totals[1:]
