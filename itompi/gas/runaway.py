"""Watching for a cell that becomes far hotter or faster than the gas around it.

Such a cell sets the time step, so the watch costs nothing until the sweeps have shortened that by a third.
"""

import numpy as np

from itompi.gas.fields import Cells, signal_rate
from itompi.gas.slab import GasSlab
from itompi.mesh import PERIODIC, describe_cell

# The cell that sets the step is looked at once the sweeps have raised its Σ(|u| + c)/h by this factor.
SUSPECT_GROWTH = 1.5
# It has run away if that is this many times what all the cells have that are one step from it, or two.
_LEAD = 2.0
_TOPIC = "runaway"

HeldStates = dict[tuple[int, int], np.ndarray]


def _fastest_around(gas: GasSlab, index: np.ndarray, distance: int, held: HeldStates) -> float:
    mesh, rates = gas.mesh, []
    cell, place = Cells(gas.padded, mesh, gas.scheme, index[:, None]), np.add(index, (mesh.start, 0, 0))
    for axis, count in enumerate(mesh.cells):
        for side, step in enumerate((-distance, distance) if count > distance else ()):
            if mesh.low[axis] == PERIODIC or 0 <= place[axis] + step < count:
                rates.append(cell.moved(axis, step).signal_rate()[0])
            elif (axis, side) in held:
                rates.append(signal_rate(gas.scheme, mesh, held[axis, side]).max())
    return float(max(rates, default=np.inf))


def look_for_runaway(gas: GasSlab, time: float, held: HeldStates) -> None:
    """`held` has the state of each inflow face, by axis and side. The ghost planes must be up to date."""
    rates = gas.evaluate(Cells.signal_rate)
    worst = int(rates.argmax())
    rate, index = float(rates.flat[worst]), np.array(np.unravel_index(worst, rates.shape))
    lead = rate / min(_fastest_around(gas, index, distance, held) for distance in (1, 2))
    found = gas.slabs.ranks.allgather((rate, lead, describe_cell(gas.slabs.grid, gas.mesh, worst)))
    _, lead, place = max(found, key=lambda candidate: candidate[0])
    if lead > _LEAD:
        slopes = "minmod" if gas.scheme.flattens else "flattened"
        gas.warn(
            _TOPIC,
            f"At t = {time:.4g} the gas ran away in {place}: its speed plus its sound speed was {lead:.3g} times that "
            "of the gas around it. Do not trust the highest temperatures and speeds from then on. "
            f'Set gas.reconstruction = "{slopes}", or a lower gas.cfl.',
        )
