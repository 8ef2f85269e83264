"""A least density, held by adding cold, undyed gas that moves with the cell."""

from typing import TYPE_CHECKING, Any

import numpy as np

from itompi.gas.sources.base import Source
from itompi.gas.sources.exchange import Transfer
from itompi.gas.sources.parcels import Budget, add_gas, admit_dyes, is_on_any_rank, read_cells
from itompi.gas.state import DENSITY, ENERGY, MOMENTUM

if TYPE_CHECKING:
    from itompi.gas.solver import Gas

# The share of the gas's mass from which a floor shapes the flow.
_NOTABLE = 0.01


class DensityFloor(Source):
    name = "density_floor"
    exchange_names = (name,)

    def __init__(self, least: float) -> None:
        self._least, self._budget = least, Budget("floor")

    def finish(self, gas: "Gas", time: float, dt: float) -> bool:
        cells = np.flatnonzero(gas.conserved[DENSITY] < self._least)
        if not is_on_any_rank(gas, cells):
            return False
        old = read_cells(gas, cells)
        # A little over, so that rounding leaves no cell under the floor.
        added = self._least * (1.0 + 1e-15) - old[DENSITY]
        energy = add_gas(gas, cells, added, old[MOMENTUM:ENERGY] / old[DENSITY], 0.0, {})
        self._budget.add(gas, cells, added, energy)
        self.transfers = [Transfer(self.name, "added", cells, added)]
        admit_dyes(gas, {})
        if self._budget.mass > _NOTABLE * gas.diagnostics()["mass"]:
            gas.warn(
                self.name,
                f"By t = {time + dt:.4g}, gas.density_floor had added over {_NOTABLE:.0%} of the mass in the box. "
                "mass_floor in diagnostics.csv has the amount; a lower floor adds less.",
            )
        return True

    def totals(self) -> dict[str, float]:
        return self._budget.totals()

    def state(self) -> dict[str, Any]:
        return self._budget.state()

    def restore(self, state: dict[str, Any]) -> None:
        self._budget.restore(state)
