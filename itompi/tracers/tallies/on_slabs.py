"""The tallies' values in the cells of a slab."""

import math

import numpy as np

from itompi.case.expressions import Field
from itompi.case.keys.species import Species
from itompi.grid import AXES
from itompi.mesh import slab_shape, storage_order
from itompi.parallel.slabs import Slabs
from itompi.tracers.tallies.formulas import Formulas
from itompi.units import Scales


class Tallies(Formulas):
    def __init__(self, species: Species, slabs: Slabs, scales: Scales | None = None) -> None:
        super().__init__(species, scales)
        self.slabs = slabs

    @property
    def fields(self) -> list[str]:
        """Those of the gas that `values` asks for."""
        return [name for name in self.inputs if name not in tuple(AXES)]

    def values(self, field: Field) -> np.ndarray | None:
        """Indexed [tally, plane, y, z]. Every rank makes the call."""
        if not self.names:
            return None
        shape = slab_shape(self.slabs.mesh)
        fields = {name: field(name).reshape(shape) for name in self.fields}
        fields |= {name: self._centres(AXES.index(name)) for name in self.inputs if name not in fields}
        return self.evaluate(fields.__getitem__, self._of_box, np.empty((len(self.names), *shape)))

    def _centres(self, axis: int) -> np.ndarray:
        grid, mesh = self.slabs.grid, self.slabs.mesh
        stored = storage_order(grid)[axis]
        cells = np.arange(slab_shape(mesh)[stored]) + mesh.start * (stored == 0)
        return (grid.origin[axis] + (cells + 0.5) * grid.spacing[axis]).reshape(np.roll([-1, 1, 1], stored))

    def total(self, values: np.ndarray) -> float:
        """Over all cells. It is summed plane by plane, and so is the same on any ranks."""
        return float(self.slabs.all_planes(self._by_plane(values).cumsum(axis=1)[:, -1]).cumsum()[-1])

    def _by_plane(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, slab_shape(self.slabs.mesh)).reshape(self.slabs.mesh.planes, -1)

    def _of_box(self, kind: str, values: np.ndarray) -> float:
        if kind == "mean":
            return self.total(values) / math.prod(self.slabs.mesh.cells)
        return float(getattr(np, kind)(self.slabs.all_planes(getattr(np, kind)(self._by_plane(values), axis=1))))


def blended(
    first: np.ndarray | None, second: np.ndarray | None, first_density: np.ndarray, second_density: np.ndarray,
    share: float,
) -> np.ndarray | None:  # fmt: skip
    """The values in a blend of two states. They are weighted by mass, so that integrals follow the trapezoid rule."""
    if first is None or second is None or share in (0.0, 1.0):
        return second if share else first
    weight = share * second_density / ((1.0 - share) * first_density + share * second_density)
    return first + weight.reshape(first.shape[1:]) * (second - first)
