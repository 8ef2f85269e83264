"""The paper's trivial tracer: one velocity and one diffusivity everywhere."""

import math
from collections.abc import Sequence

import numpy as np

from itompi.case.keys.species import Species
from itompi.mesh import in_storage_order, slab_shape
from itompi.parallel.slabs import Slabs
from itompi.tracers.flow import Extremes, Flow
from itompi.tracers.methods.base import STAY_LOCAL, LocalMethod, Plan, TableRows
from itompi.tracers.methods.ito import MEAN, VARIANCE, Variant, move_independently
from itompi.tracers.table import COLUMNS


def _means(fields: Sequence[np.ndarray], slabs: Slabs) -> np.ndarray:
    """Over the whole grid, leaving out the last face of a flux; 0 for an absent field."""
    planes, ny, nz = slab_shape(slabs.mesh)
    parts = [field[:planes, :ny, :nz] if field.size else np.zeros(planes) for field in fields]
    sums = np.stack([part.reshape(planes, -1).cumsum(axis=1)[:, -1] for part in parts], axis=1)
    return slabs.all_planes(sums).cumsum(axis=0)[-1] / math.prod(slabs.mesh.cells)


class Constant(LocalMethod):
    move_block = staticmethod(move_independently)

    def __init__(self, species: Species) -> None:
        super().__init__(species)
        self.needs = ("mass_flux",) if species.velocity is None else ()
        self.settings = Variant(False, species.kick == "gaussian", is_nearest=True)
        self._cell = np.zeros(COLUMNS, np.float32)

    def plan(self, flow: Flow, extremes: Extremes, slabs: Slabs) -> Plan:
        per_h = np.array(slabs.mesh.inverse_spacing)
        if self.species.velocity is not None:
            velocity = np.array(in_storage_order(slabs.grid, self.species.velocity, 0.0))
        elif flow.velocity[0].size:
            velocity = _means(flow.velocity, slabs)
        else:
            means = _means([*flow.mass_flux, flow.density], slabs)
            velocity = means[:3] / means[3]
        diffusivity = self.species.diffusivity
        if diffusivity is None and flow.diffusivity.size:
            diffusivity = _means([flow.diffusivity], slabs)[0]
        courant = velocity * flow.dt * per_h
        if diffusivity is None:
            variance = np.maximum(abs(courant) * (1.0 - abs(courant)), 0.0)  # first-order upwind
        else:
            variance = 2.0 * diffusivity * flow.dt * per_h**2
        repeats = self.chosen_substeps(abs(courant).max() / STAY_LOCAL)
        self._cell[MEAN:12:4], self._cell[VARIANCE:12:4] = courant / repeats, variance / repeats
        return Plan(repeats=repeats)

    def tabulate(self, part: TableRows) -> None:
        plane, j = np.divmod(np.arange(*part.rows), part.mesh.cells[1])
        part.table[plane + 1, j + part.mesh.active[1]] = self._cell
