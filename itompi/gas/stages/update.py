"""Adding up what crosses a cell's faces. Five are known when its plane is swept, and the sixth one plane later."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from itompi.gas.stages.scalars import carried, scalar_slots
from itompi.gas.tile import Row, vectors
from itompi.gas.workspace import Sweep
from itompi.simd.control import stage
from itompi.simd.values import rounded


class FiveFluxes(NamedTuple):
    low_x: Row
    low_y: Row
    high_y: Row
    low_z: Row
    high_z: Row


def _cells_and_slots(sweep: Sweep, count: Any, scalars: Any) -> Iterator[tuple[Any, Any]]:
    for k in vectors(count):
        for slot in range(sweep.scheme.fluid):
            yield k, slot
    for slot in scalar_slots(sweep, scalars):
        for k in vectors(count):
            yield k, slot


@stage
def gather_changes(sweep: Sweep, fluxes: FiveFluxes, changes: Row, count: Any) -> None:
    along_x, along_y, along_z = (sweep.dt * per_h for per_h in sweep.mesh.inverse_spacing)
    for k, slot in _cells_and_slots(sweep, count, carried(sweep)):
        low_x, low_y, high_y, low_z, high_z = ((row + k)[slot] for row in fluxes)
        (changes + k)[slot] = rounded(low_x * along_x) + ((low_y - high_y) * along_y + (low_z - high_z) * along_z)


def net_change(sweep: Sweep, changes: Row, high_x: Row, slot: Any) -> Any:
    """Both cells round what crosses the face alike, so that a uniform flux changes nothing."""
    return changes[slot] - rounded(high_x[slot] * (sweep.dt * sweep.mesh.inverse_spacing[0]))


@stage
def add_changes(sweep: Sweep, old: Row, changes: Row, high_x: Row, result: Row, count: Any) -> None:
    for k, slot in _cells_and_slots(sweep, count, sweep.scheme.scalars):
        (result + k)[slot] = (old + k)[slot] + net_change(sweep, changes + k, high_x + k, slot)
