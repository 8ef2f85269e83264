"""Watching for a cell that becomes far hotter or faster than the gas around it.

Such a cell sets the time step, so the watch costs nothing until the sweeps have shortened that by a third.
"""

import numpy as np

from itompi.gas.fields import Cells
from itompi.gas.slab import GasSlab
from itompi.mesh import PERIODIC, describe_cell

# The cell that sets the step is looked at once the sweeps have raised its Σ(|u| + c)/h by this factor.
SUSPECT_GROWTH = 1.5
# It has run away if that is this many times each of its neighbours'.
_ABOVE_NEIGHBOURS = 2.0
_TOPIC = "runaway"


def _lead(gas: GasSlab, cell: Cells, index: np.ndarray) -> float:
    mesh, rates = gas.mesh, []
    for axis, count in enumerate(mesh.cells):
        for step in (-1, 1) if count > 1 else ():
            if mesh.low[axis] == PERIODIC or 0 <= index[axis] + mesh.start * (axis == 0) + step < count:
                rates.append(cell.moved(axis, step).signal_rate()[0])
    return float(cell.signal_rate()[0] / max(rates, default=np.inf))


def look_for_runaway(gas: GasSlab, time: float) -> None:
    """The ghost planes must be up to date."""
    rates = gas.evaluate(Cells.signal_rate)
    worst = int(rates.argmax())
    index = np.array(np.unravel_index(worst, rates.shape))
    lead = _lead(gas, Cells(gas.padded, gas.mesh, gas.scheme, index[:, None]), index)
    found = gas.slabs.ranks.everyones((float(rates.flat[worst]), lead, describe_cell(gas.slabs.grid, gas.mesh, worst)))
    _, lead, place = max(found, key=lambda candidate: candidate[0])
    if lead > _ABOVE_NEIGHBOURS:
        slopes = "minmod" if gas.scheme.flattens else "flattened"
        gas.warn(
            _TOPIC,
            f"At t = {time:.4g} the gas ran away in {place}: its speed plus its sound speed was {lead:.3g} times that "
            "of any neighbour. Do not trust the highest temperatures and speeds from then on. "
            f'Set gas.reconstruction = "{slopes}", or a lower gas.cfl.',
        )
