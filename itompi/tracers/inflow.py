"""Tracers for the gas that comes in through open faces."""

from typing import NamedTuple

import numpy as np

from itompi.mesh import OUTFLOW, PERIODIC, REFLECTING, Mesh
from itompi.rng.draws import draw_from
from itompi.tracers.bins import local_strip, make_bins
from itompi.tracers.flow import Flow
from itompi.tracers.rows import EXITED, PROGRESS, TARGET
from itompi.tracers.seeding import inside_cells


class Arrivals(NamedTuple):
    positions: np.ndarray  # (n, 3), just inside the face
    drift: np.ndarray  # (n, 3): how far the gas there goes in the whole move, in cells
    when: np.ndarray  # as a share of the move
    axes: np.ndarray  # across which each came in
    is_high: np.ndarray  # whether by the high face
    noise: int  # see `round_at_random`


NOISE_PARTS = 1024


def round_at_random(expected: np.ndarray, bundles: np.ndarray, strips: np.ndarray) -> tuple[np.ndarray, int]:
    """Whole numbers of tracers, and the variance of their total in NOISE_PARTS, which sum alike on any ranks."""
    part = expected % 1.0
    noise = int(np.rint(NOISE_PARTS * part * (1.0 - part)).sum())
    return np.floor(expected + draw_from(bundles, strips)).astype(np.int64), noise


def has_open_faces(mesh: Mesh) -> bool:
    return OUTFLOW in (*mesh.low, *mesh.high)


def draw_arrivals(flow: Flow, mesh: Mesh, dt: float, per_density: float, bundles: np.ndarray) -> Arrivals:
    """The newcomers in a time `dt`, in plane order. `per_density` is a cell's tracers at unit density."""
    found = [np.empty((5, 0))]
    for axis in range(3):
        for inward, kind in ((1, mesh.low[axis]), (-1, mesh.high[axis])):
            is_here = axis > 0 or (mesh.start == 0 if inward > 0 else mesh.start + mesh.planes == mesh.cells[0])
            if kind == OUTFLOW and is_here:
                entering = inward * flow.mass_flux[axis].take([0 if inward > 0 else -1], axis)
                cells = np.array(np.nonzero(entering > 0.0))
                mass = entering[tuple(cells)] * dt * mesh.inverse_spacing[axis]
                cells[axis] = 0 if inward > 0 else flow.density.shape[axis] - 1
                found.append(np.vstack([cells, np.full(len(mass), axis), inward * mass]))
    faces = np.concatenate(found, axis=1)
    faces = faces[:, np.argsort(faces[0], kind="stable")]
    cells, axes, signed_mass = faces[:3].astype(np.int64), faces[3].astype(np.int64), faces[4]
    drift = np.zeros(cells.shape)
    for axis, flux in enumerate(flow.mass_flux):
        if flux.size:
            both_faces = flux[tuple(cells)] + flux[tuple(cells + np.eye(3, dtype=int)[:, [axis]])]
            drift[axis] = np.where(axes == axis, signed_mass, 0.5 * both_faces * dt * mesh.inverse_spacing[axis])
    drift = np.clip(drift / flow.density[tuple(cells)], -1.0, 1.0)
    cells[0] += mesh.start
    strips = local_strip(make_bins(mesh), cells)

    counts, noise = round_at_random(abs(signed_mass) * per_density, bundles, strips)
    face = np.repeat(np.arange(len(counts)), counts)
    offsets = draw_from(bundles, np.broadcast_to(strips[face], (3, len(face))))
    across = (axes[face], np.arange(len(face)))
    when, is_high = offsets[across], signed_mass[face] < 0.0
    offsets[across] = is_high
    return Arrivals(inside_cells(mesh, cells[:, face], offsets), drift.T[face], when, axes[face], is_high, noise)


def drift_in(rows: np.ndarray, arrivals: Arrivals, mesh: Mesh) -> None:
    """Carry newcomers in a straight line for the rest of the move. Near an edge some leave again."""
    start, length = arrivals.positions, np.array(mesh.cells, float)
    move = arrivals.drift * (1.0 - arrivals.when)[:, None]
    kind = np.where(move > 0.0, mesh.high, mesh.low)
    with np.errstate(divide="ignore", invalid="ignore"):
        to_face = np.where((kind == OUTFLOW) & (move != 0.0), ((move > 0.0) * length - start) / move, 1.0)
    share = to_face.min(axis=1, initial=1.0)
    end = start + move * share[:, None]
    end = np.where((kind == REFLECTING) & ((end < 0.0) | (end > length)), 2 * length * (end > 0.0) - end, end)
    rows[:, :3] = np.where(kind == PERIODIC, end, np.clip(end, 0.0, np.nextafter(length, 0.0)))
    rows[:, TARGET] = np.where(share < 1.0, EXITED, 0.0)
    rows[:, PROGRESS] = arrivals.when + share * (1.0 - arrivals.when)
