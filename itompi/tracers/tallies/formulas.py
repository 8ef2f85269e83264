"""What each of a species' tallies asks of the gas."""

import math
from collections.abc import Callable

import numpy as np

from itompi.case.expressions import Expression, parse_tally
from itompi.case.keys.species import Species
from itompi.grid import AXES
from itompi.mesh import slab_shape, storage_order
from itompi.parallel.slabs import Slabs
from itompi.tracers.tallies.kinds import EVENT, EXTREME, INTEGRAL, NO_TALLIES
from itompi.units import Scales

_KINDS = {
    **{"time": (INTEGRAL, 1), "integral": (INTEGRAL, 1), "peak": (EXTREME, 1)},
    **{"max": (EXTREME, 1), "min": (EXTREME, -1), "last": (EVENT, 1), "first": (EVENT, -1)},
}
# How many sums a cell keeps for each kind.
SLOTS = {INTEGRAL: 1, EXTREME: 4, EVENT: 4}


class Tallies:
    """`names` has one entry for each tally, and `columns` the name and first value of each that a tracer carries."""

    def __init__(self, species: Species, slabs: Slabs, scales: Scales | None = None) -> None:
        self.slabs = slabs
        self._formulas: dict[str, tuple[str, Expression | str]] = {f"peak_{f}": ("peak", f) for f in species.peaks}
        for name, text in (species.tallies or {}).items():
            self._formulas[f"tally_{name}"] = parse_tally(text, f"tallies.{name}", scales)
        self.names, self.slots = list(self._formulas), 0
        self.columns: list[tuple[str, float]] = []
        rows = []
        for name, (word, _) in self._formulas.items():
            kind, sign = _KINDS[word]
            rows.append([kind, sign, len(self.columns), word == "peak", self.slots])
            self.slots += SLOTS[kind]
            if word == "peak":
                self.columns += [(name, -np.inf), (f"{name}_time", -np.inf)]
            else:
                self.columns += [(name, 0.0 if kind == INTEGRAL else -sign * np.inf)]
        self.table = np.array(rows, np.int64) - [0, 0, len(self.columns), 0, 0] if rows else NO_TALLIES

    @property
    def integrals(self) -> list[str]:
        return [name for name, (word, _) in self._formulas.items() if _KINDS[word][0] == INTEGRAL]

    @property
    def fields(self) -> list[str]:
        """Those of the gas that `values` asks for."""
        named = [[formula] if isinstance(formula, str) else formula.names for _, formula in self._formulas.values()]
        return list(dict.fromkeys(name for names in named for name in names if name not in tuple(AXES)))

    def values(self, field: Callable[[str], np.ndarray]) -> np.ndarray | None:
        """Indexed [tally, plane, y, z]; a condition is 0 or 1. Every rank makes the call."""
        if not self.names:
            return None
        shape = slab_shape(self.slabs.mesh)
        fields = {name: field(name).reshape(shape) for name in self.fields}
        fields |= {name: self._centres(axis) for axis, name in enumerate(AXES[: self.slabs.grid.dimensions])}
        values = np.empty((len(self.names), *shape))
        for row, (_, formula) in zip(values, self._formulas.values(), strict=True):
            row[:] = fields[formula] if isinstance(formula, str) else formula.evaluate(fields.__getitem__, self._of_box)
        return values

    def _centres(self, axis: int) -> np.ndarray:
        grid, mesh = self.slabs.grid, self.slabs.mesh
        stored = storage_order(grid)[axis]
        cells = np.arange(slab_shape(mesh)[stored]) + mesh.start * (stored == 0)
        return (grid.origin[axis] + (cells + 0.5) * grid.spacing[axis]).reshape(np.roll([-1, 1, 1], stored))

    def _of_box(self, kind: str, values: np.ndarray) -> float:
        """Plane by plane, so that a mean is the same on any ranks."""
        mesh = self.slabs.mesh
        by_plane = np.broadcast_to(values, slab_shape(mesh)).reshape(mesh.planes, -1)
        if kind == "mean":
            return float(self.slabs.all_planes(by_plane.cumsum(axis=1)[:, -1]).cumsum()[-1] / math.prod(mesh.cells))
        return float(getattr(np, kind)(self.slabs.all_planes(getattr(np, kind)(by_plane, axis=1))))


def blended(
    first: np.ndarray | None, second: np.ndarray | None, first_density: np.ndarray, second_density: np.ndarray,
    share: float,
) -> np.ndarray | None:  # fmt: skip
    """The values in a blend of two states. They are weighted by mass, so that integrals follow the trapezoid rule."""
    if first is None or second is None or share in (0.0, 1.0):
        return second if share else first
    weight = share * second_density / ((1.0 - share) * first_density + share * second_density)
    return first + weight.reshape(first.shape[1:]) * (second - first)
