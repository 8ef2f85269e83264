"""Adding up what crosses a cell's faces. Five are known when its plane is swept, and the sixth one plane later."""

from typing import Any, NamedTuple

from itompi.gas.stages.fallback import flag_nearly_emptied
from itompi.gas.stages.gravity import add_weight, add_work
from itompi.gas.stages.scalars import carried, scalar_slots
from itompi.gas.tile import Row, Stencil, vectors
from itompi.gas.workspace import Sweep
from itompi.simd.control import stage, when
from itompi.simd.values import rounded


class FiveFluxes(NamedTuple):
    low_x: Row
    low_y: Row
    high_y: Row
    low_z: Row
    high_z: Row


class Completion(NamedTuple):
    """The rows that go into one whose sixth face is now known, and its `result`."""

    old: Row
    before: Stencil  # the primitives
    potential: Stencil
    notes: Row
    changes: Row
    high_x: Row
    result: Row


def _five_faces(sweep: Sweep, fluxes: FiveFluxes, k: Any, slot: Any) -> Any:
    along_x, along_y, along_z = (sweep.dt * per_h for per_h in sweep.mesh.inverse_spacing)
    low_x, low_y, high_y, low_z, high_z = ((row + k)[slot] for row in fluxes)
    return rounded(low_x * along_x) + ((low_y - high_y) * along_y + (low_z - high_z) * along_z)


@stage
def gather_changes(sweep: Sweep, fluxes: FiveFluxes, potential: Stencil, changes: Row, count: Any) -> None:
    for k in vectors(count):
        for slot in range(sweep.scheme.fluid):
            (changes + k)[slot] = _five_faces(sweep, fluxes, k, slot)
        if sweep.scheme.has_energy:
            with when(sweep.has_gravity):
                faces = zip((flux + k for flux in fluxes), (0, 1, 1, 2, 2), (0, 0, 1, 0, 1), strict=True)
                add_work(sweep, potential.shifted(k), faces, changes + k)
    for slot in scalar_slots(sweep, carried(sweep)):
        for k in vectors(count):
            (changes + k)[slot] = _five_faces(sweep, fluxes, k, slot)


def net_change(sweep: Sweep, rows: Completion, k: Any, slot: Any) -> Any:
    """Both cells round what crosses the face alike, so that a uniform flux changes nothing."""
    return (rows.changes + k)[slot] - rounded((rows.high_x + k)[slot] * (sweep.dt * sweep.mesh.inverse_spacing[0]))


def update_fluid(sweep: Sweep, rows: Completion, k: Any) -> None:
    """Write one vector of the result. This mostly waits for memory, so it goes in the loop that first needs that."""
    old, result = rows.old + k, rows.result + k
    for slot, value in enumerate([old[slot] + net_change(sweep, rows, k, slot) for slot in range(sweep.scheme.fluid)]):
        result[slot] = value
    with when(sweep.scheme.flattens):
        flag_nearly_emptied(old, rows.before.shifted(k), result)
    with when(sweep.has_gravity):
        add_weight(sweep, rows.potential.shifted(k), rows.notes + k, old, result)
        if sweep.scheme.has_energy:
            add_work(sweep, rows.potential.shifted(k), [(rows.high_x + k, 0, 1)], result)


@stage
def update_row(sweep: Sweep, rows: Completion, count: Any) -> None:
    for k in vectors(count):
        update_fluid(sweep, rows, k)


@stage
def update_scalars(sweep: Sweep, rows: Completion, count: Any) -> None:
    for slot in scalar_slots(sweep, sweep.scheme.scalars):
        for k in vectors(count):
            (rows.result + k)[slot] = (rows.old + k)[slot] + net_change(sweep, rows, k, slot)
