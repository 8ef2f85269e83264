"""Fields that follow from the stored ones, by the solver's own formulas, in a range of x-planes."""

import math
from collections.abc import Callable, Collection
from functools import cached_property, partial

import numpy as np

from itompi.geometry.curl import curl, curl_magnitude
from itompi.grid import AXES, Grid
from itompi.units import Scales

# read(dataset name, first plane, end plane)
ReadPlanes = Callable[[str, int, int], np.ndarray]

REPLAY_PREFIX = "replay_"
_CURLS = ("vorticity", *(f"vorticity_{axis}" for axis in AXES))
_BLOCK_CELLS = 1 << 18


def _face_field(axis: int, side: str) -> str:
    return f"{REPLAY_PREFIX}magnetic_{AXES[axis]}_{side}"


class DerivedFields:
    """`names` are those that follow from the `stored` datasets. `read` gives planes indexed [x, y, z].

    `strongest_rms_field` gives the strongest of the run so far, if that is known.
    """

    def __init__(
        self, grid: Grid, scales: Scales | None, stored: Collection[str], read: ReadPlanes,
        strongest_rms_field: Callable[[], float] = float,
    ) -> None:  # fmt: skip
        self._strongest_rms_field = strongest_rms_field
        self._grid, self._scales, self._stored, self._read = grid, scales, stored, read
        self._axes, self._spacing, self._cells = range(grid.dimensions), grid.spacing, (*grid.cells, 1, 1)[:3]
        velocities = [f"velocity_{AXES[axis]}" for axis in self._axes]
        needs = {
            "temperature": ["pressure"],
            **dict.fromkeys(("divergence", *_CURLS), velocities),
            "divergence_b": [_face_field(axis, side) for axis in self._axes for side in ("low", "high")],
        }
        self.names = tuple(name for name in needs if name not in stored and set(needs[name]) <= set(stored))

    def planes(self, name: str, start: int, stop: int) -> np.ndarray:
        if name == "temperature":
            unit = self._scales.temperature if self._scales else 1.0
            return self._read("pressure", start, stop) / self._read("density", start, stop) * unit
        if name == "divergence":
            return sum(self._derivative(axis, axis, start, stop) for axis in self._axes)  # type: ignore[return-value]
        if name == "divergence_b":
            return self._magnetic_divergence(start, stop)
        derivative = partial(self._derivative, start=start, stop=stop)
        return curl_magnitude(derivative) if name == "vorticity" else curl(derivative, AXES.index(name[-1]))

    def _derivative(self, axis: int, component: int, start: int, stop: int) -> np.ndarray:
        """The centred derivative of a component of the velocity along an axis."""
        name = f"velocity_{AXES[component]}"
        # Another code may store no velocity along an absent axis.
        if axis not in self._axes or name not in self._stored:
            return np.zeros((stop - start, *self._cells[1:]))
        first, last = (start, stop) if axis == 0 else (0, self._cells[axis])
        values = np.moveaxis(self._read(name, start, stop), axis, 0)
        ends = []
        for index in (first - 1, last):
            source, is_mirrored = self._source_cell(axis, index)
            layer = self._read(name, source, source + 1) if axis == 0 else values[source : source + 1]
            ends.append(-layer if is_mirrored and component == axis else layer)
        padded = np.concatenate([ends[0], values, ends[1]])
        return np.ascontiguousarray(np.moveaxis((padded[2:] - padded[:-2]) / (2 * self._spacing[axis]), 0, axis))

    def _source_cell(self, axis: int, index: int) -> tuple[int, bool]:
        """The cell that stands at `index`, at most one beyond a face, and whether as its mirror image."""
        count = self._cells[axis]
        kind = self._grid.boundaries[axis][index >= 0]
        if 0 <= index < count or kind == "periodic":
            return index % count, False
        return (0 if index < 0 else count - 1), kind == "reflecting"

    def _magnetic_divergence(self, start: int, stop: int) -> np.ndarray:
        total = np.zeros((stop - start, *self._cells[1:]))
        for axis in self._axes:
            low, high = (self._read(_face_field(axis, side), start, stop) for side in ("low", "high"))
            total += (high - low) / self._spacing[axis]
        return total * (min(self._spacing) / self._rms_magnetic) if self._rms_magnetic else total

    @cached_property
    def _rms_magnetic(self) -> float:
        """The run's strongest, or else that of this box, read in blocks."""
        if strongest := self._strongest_rms_field():
            return strongest
        planes, *rest = self._cells
        stride = max(_BLOCK_CELLS // math.prod(rest), 1)
        blocks = (
            self._read(f"magnetic_{a}", i, min(i + stride, planes)) for a in AXES for i in range(0, planes, stride)
        )
        return math.sqrt(sum(np.square(block).sum() for block in blocks) / math.prod(self._cells))
