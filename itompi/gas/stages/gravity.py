"""The pull of a potential. Its work comes from the mass fluxes, so that E + ρφ is conserved if it is fixed."""

from typing import Any

from itompi.gas.state import DENSITY, ENERGY, GHOSTS, MOMENTUM
from itompi.gas.tile import WIDTH, Row, Stencil, vectors
from itompi.gas.workspace import EXTRA_RISE, Sweep
from itompi.mesh import Mesh
from itompi.simd.arrays import Array
from itompi.simd.control import Variable, stage, when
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
    with when(sweep.potential.shape[0] > 0):
        fall.value = sum(map(abs, potential_rises(potential, k)))
    return fall.value


@stage
def add_work(sweep: Sweep, potential: Stencil, faces: list[tuple[Row, int, int]], energy: Row, count: Any) -> None:
    """Add the work on the gas that crosses some faces, each given by its fluxes, its axis and its side, 0 or 1."""
    for k in vectors(count):
        gain, here = (energy + k)[ENERGY], (potential.here + k)[0]
        for flux, axis, side in faces:
            climb = (potential.ahead[axis] + k)[0] - here if side else here - (potential.behind[axis] + k)[0]
            gain -= (flux + k)[DENSITY] * climb * (0.5 * sweep.dt * sweep.mesh.inverse_spacing[axis])
        (energy + k)[ENERGY] = gain


@stage
def add_weight(sweep: Sweep, potential: Stencil, notes: Row, old: Row, result: Row, count: Any) -> None:
    for k in vectors(count):
        out = result + k
        twice_density = (old + k)[DENSITY] + out[DENSITY]
        for axis, (rise, per_h) in enumerate(
            zip(potential_rises(potential, k), sweep.mesh.inverse_spacing, strict=True)
        ):
            rise += where(sweep.is_balanced, (notes + k)[EXTRA_RISE + axis], 0.0)
            out[MOMENTUM + axis] -= twice_density * rise * (0.25 * sweep.dt * per_h)
