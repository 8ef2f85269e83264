"""The pull of a potential. Its work comes from the mass fluxes, so that E + ρφ is conserved if it is fixed."""

from collections.abc import Iterable
from typing import Any

from itompi.gas.state import DENSITY, ENERGY, GHOSTS, MOMENTUM
from itompi.gas.tile import WIDTH, Row, Stencil
from itompi.gas.workspace import EXTRA_RISE, Sweep
from itompi.mesh import Mesh
from itompi.simd.arrays import Array
from itompi.simd.control import Variable, when
from itompi.simd.values import where


def potential_around(potential: Array, mesh: Mesh, plane: Any, y: Any, z: Any) -> Stencil:
    (_, ny, nz), (_, has_y, has_z) = potential.shape, mesh.active
    here = Row(potential.data + (((plane + GHOSTS) * ny + y + GHOSTS * has_y) * nz + z + GHOSTS * has_z))
    steps = (ny * nz, nz * has_y, has_z)
    return Stencil(here, tuple(here + -step for step in steps), tuple(here + step for step in steps))


def fetch_next_row(sweep: Sweep, potential: Stencil, k: Any) -> None:
    """The plane ahead is still in memory, so it is asked for a row earlier than the others."""
    step = sweep.potential.shape[2]
    (potential.ahead[0] + (k + 2 * step)).prefetch(0)
    for row in (potential.behind[0], potential.ahead[0], potential.ahead[1]):
        (row + (k + step)).prefetch(0, level=1)


def potential_rises(potential: Stencil, k: Any) -> list[Any]:
    return [(ahead + k)[0] - (behind + k)[0] for behind, ahead in zip(potential.behind, potential.ahead, strict=True)]


def fall_across(sweep: Sweep, potential: Stencil, k: Any) -> Any:
    """Σ|Δφ| between a cell's neighbours, or 0 without gravity."""
    fall = Variable(0.0, WIDTH)
    with when(sweep.has_gravity):
        fall.value = sum(map(abs, potential_rises(potential, k)))
    return fall.value


def add_work(sweep: Sweep, potential: Stencil, faces: Iterable[tuple[Row, int, int]], cells: Row) -> None:
    """Add the work on the gas that crosses some faces, each given by its fluxes, its axis and its side, 0 or 1."""
    energy, here = cells[ENERGY], potential.here[0]
    for flux, axis, side in faces:
        climb = potential.ahead[axis][0] - here if side else here - potential.behind[axis][0]
        energy -= flux[DENSITY] * climb * (0.5 * sweep.dt * sweep.mesh.inverse_spacing[axis])
    cells[ENERGY] = energy


def add_weight(sweep: Sweep, potential: Stencil, notes: Row, old: Row, result: Row) -> None:
    twice_density = old[DENSITY] + result[DENSITY]
    for axis, (rise, per_h) in enumerate(zip(potential_rises(potential, 0), sweep.mesh.inverse_spacing, strict=True)):
        rise += where(sweep.is_balanced, notes[EXTRA_RISE + axis], 0.0)
        result[MOMENTUM + axis] -= twice_density * rise * (0.25 * sweep.dt * per_h)
