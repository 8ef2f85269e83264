"""How much the flux-Itô tracer mixes: the variance of its kick along each axis, in cells²."""

import numpy as np

from itompi.case.keys.species import Species
from itompi.errors import InputError
from itompi.mesh import Mesh, slab_shape
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.arrays import Array
from itompi.simd.entry import vector_kernel
from itompi.simd.values import Scalar, Vector, clip
from itompi.tracers.cell_flow import read_flow
from itompi.tracers.cells import cells_of_rows
from itompi.tracers.exchanges import Exchanges, with_gain
from itompi.tracers.flow import Flow
from itompi.tracers.methods.flux.metropolis import MOST_VARIANCE
from itompi.tracers.strain import strain

# `mixing = "solver"` takes these shares of the jumps' variance and of the strain.
JUMP_SHARE, STRAIN_SHARE = 0.08, 0.08


def jump_variance(down: Vector, up: Vector) -> Vector:
    """C₊ − C₋². Only a cell that gives away more than it holds is outside the bounds."""
    return clip(up + down - (up - down) * (up - down), 0.0, 1.0)


def diffusive_variance(diffusivity: np.ndarray | float, duration: float, mesh: Mesh) -> np.ndarray:
    per_area = np.square(mesh.inverse_spacing).reshape(3, 1, 1, 1)
    return 2.0 * duration * per_area * diffusivity


def kick_variance(
    mixing: str | float, summed: np.ndarray, flow: Flow, duration: float, slabs: Slabs, team: Team
) -> np.ndarray:
    """For a whole move. `summed` is over its steps: the jumps' variance, or that of the subgrid diffusivity."""
    if mixing == "solver":
        variance = JUMP_SHARE * summed
        variance += STRAIN_SHARE * strain(flow, slabs, team)
        # Only nearly empty cells ask for more than one kick can give.
        return np.minimum(variance, MOST_VARIANCE, out=variance)
    if isinstance(mixing, str):
        return summed
    variance = np.empty((3, *slab_shape(slabs.mesh)), np.float32)
    variance[:] = diffusive_variance(mixing, duration, slabs.mesh)
    return variance


@vector_kernel
def _outflows(flow: Flow, mesh: Mesh, rows: tuple[Scalar, Scalar], out: Array) -> None:
    """What leaves each cell along each axis, over its mean density."""
    for cells in cells_of_rows(mesh, rows):
        gas = read_flow(flow, mesh, cells)
        per_mass = 2.0 / (gas.before + gas.after)
        for axis, (down, up) in enumerate(gas.outflows):
            (out.part(axis).data + cells.at).store((up + down) * per_mass, count=cells.length)


def variance_between_snapshots(
    species: Species, density: np.ndarray, moved: tuple[np.ndarray, ...], duration: float, slabs: Slabs, team: Team,
    exchanges: Exchanges = (),
) -> np.ndarray | None:  # fmt: skip
    """The variance for an interval whose steps are not known. They are taken to be short, so C₊ − C₋² is C₊."""
    if species.kick_mixing is None:
        return None
    if species.mixing == "sgs":
        raise InputError('mixing = "sgs" needs the subgrid energy at every step; use "solver" or a diffusivity')
    flow = with_gain(Flow(density, (moved[0], moved[1], moved[2]), 1.0), exchanges, slabs.mesh)
    jumps, rows = np.empty((3, *density.shape), np.float32), slabs.mesh.planes * slabs.mesh.cells[1]
    team.run(lambda member: _outflows(flow, slabs.mesh, team.share(member, 0, rows), jumps))
    return kick_variance(species.mixing, jumps, flow, duration, slabs, team)
