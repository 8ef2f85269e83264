"""The mass that sources add to the gas and remove from it, for the tracers to follow."""

from typing import Literal, NamedTuple

import numpy as np

from itompi.mesh import Exchange


class Transfer(NamedTuple):
    """An `Exchange` in a list of cells, since most sources touch few and a run without tracers never asks."""

    name: str
    kind: Literal["added", "removed"]
    cells: np.ndarray  # flat indices in the slab, none twice
    density: np.ndarray | float
    owner: np.ndarray | None = None

    def over_slab(self, shape: tuple[int, ...]) -> Exchange:
        density, owner = np.zeros(shape), None
        density.reshape(-1)[self.cells] = self.density
        if self.owner is not None:
            owner = np.full(shape, -1, np.int64)
            owner.reshape(-1)[self.cells] = self.owner
        return Exchange(self.name, self.kind, density, owner)
