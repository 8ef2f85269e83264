"""Tracers for the gas that comes in through open faces."""

from typing import NamedTuple

import numpy as np

from itompi.mesh import OUTFLOW, Mesh
from itompi.rng.draws import draw_from
from itompi.tracers.bins import local_strip, make_bins
from itompi.tracers.flow import Flow
from itompi.tracers.seeding import inside_cells


class Arrivals(NamedTuple):
    positions: np.ndarray  # (n, 3), just inside the face
    axis: np.ndarray
    depth: np.ndarray  # how far the gas moves in, in cells, signed
    when: np.ndarray  # as a share of the move


def has_open_faces(mesh: Mesh) -> bool:
    return OUTFLOW in (*mesh.low, *mesh.high)


def draw_arrivals(flow: Flow, mesh: Mesh, dt: float, per_density: float, bundles: np.ndarray) -> Arrivals:
    """The newcomers in a time `dt`, in plane order. `per_density` is a cell's tracers at unit density."""
    found = [np.empty((5, 0))]
    for axis in range(3):
        for inward, kind in ((1, mesh.low[axis]), (-1, mesh.high[axis])):
            is_here = axis > 0 or (
                mesh.start == 0 if inward > 0 else mesh.start + mesh.planes == mesh.cells[0]
            )
            if kind == OUTFLOW and is_here:
                entering = inward * flow.mass_flux[axis].take([0 if inward > 0 else -1], axis)
                cells = np.array(np.nonzero(entering > 0.0))
                mass = entering[tuple(cells)] * dt * mesh.inverse_spacing[axis]
                cells[axis] = 0 if inward > 0 else flow.density.shape[axis] - 1
                found.append(np.vstack([cells, np.full(len(mass), axis), inward * mass]))
    faces = np.concatenate(found, axis=1)
    faces = faces[:, np.argsort(faces[0], kind="stable")]
    cells, axes, signed_mass = faces[:3].astype(np.int64), faces[3].astype(np.int64), faces[4]
    depth = np.clip(signed_mass / flow.density[tuple(cells)], -1.0, 1.0)
    cells[0] += mesh.start
    strips = local_strip(make_bins(mesh), cells)

    counts = np.floor(abs(signed_mass) * per_density + draw_from(bundles, strips)).astype(np.int64)
    face = np.repeat(np.arange(len(counts)), counts)
    offsets = draw_from(bundles, np.broadcast_to(strips[face], (3, len(face))))
    across = (axes[face], np.arange(len(face)))
    when = offsets[across]
    offsets[across] = depth[face] < 0.0
    return Arrivals(inside_cells(mesh, cells[:, face], offsets), axes[face], depth[face], when)
