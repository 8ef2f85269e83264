"""One unsplit step of a tile, rolling through x with three planes of primitives in cache."""

import numpy as np

from itompi.gas.fallback import flatten_faces
from itompi.gas.measure import finish_measures, measure_row, start_measures
from itompi.gas.rows import gather_changes, predict_faces, read_primitives, solve_faces, update_cells
from itompi.gas.state import GHOSTS, Scheme
from itompi.gas.tile import (
    CHANGES,
    HIGH_X_FACES,
    HIGH_Y_FACES,
    HIGH_Z_FACES,
    PLANE,
    PRIMITIVES,
    ROW,
    X_FLUXES,
    Y_FLUXES,
    Z_FLUXES,
    cell_index,
)
from itompi.mesh import Mesh
from itompi.simd.jit import inline, kernel


@inline
def _primitive_row(plane: int, j: int) -> int:
    return PRIMITIVES + (plane + 3) % 3 * PLANE + (j + GHOSTS) * ROW


@inline
def _face_index(flux: np.ndarray, plane: int, j: int, k: int) -> int:
    return (plane * flux.shape[1] + j) * flux.shape[2] + k


@kernel
def sweep_tile(
    old: np.ndarray, new: np.ndarray, mass_flux: tuple[np.ndarray, np.ndarray, np.ndarray], marked: np.ndarray,
    dt: float, mesh: Mesh, scheme: Scheme, tiles: np.ndarray, tile: int, first: int, last: int,
    scratch: np.ndarray, running: np.ndarray, measures: np.ndarray,
) -> None:  # fmt: skip
    """Advance planes `first` to `last` of a tile from `old` into `new`, and measure them.

    While row j of plane i is predicted, its low faces are solved, and that completes row j of plane i - 1.
    `marked` is empty, or flags the cells whose faces are to be first order.
    """
    first_y, rows, first_z, count = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2], tiles[tile, 3]
    dt_per_h = (dt * mesh.inverse_spacing[0], dt * mesh.inverse_spacing[1], dt * mesh.inverse_spacing[2])
    flux_x, flux_y, flux_z = mass_flux
    has_y = mesh.active[1]
    # A face between two pieces of work is written by the one above it.
    kept = count if flux_x.size else 0
    kept_z = kept + (kept > 0 and first_z + count == mesh.cells[2])
    ring = 0

    for i in range(first - 3, last + 1):
        owned, has_low_face = first <= i < last, i >= first
        margin = has_y if owned else 0
        start_measures(running)
        for j in range(-GHOSTS * has_y, rows + GHOSTS * has_y):
            y = first_y + j
            read_primitives(old, i + 1, y, first_z, count, mesh, scheme, scratch, _primitive_row(i + 1, j))
            if i < first - 1 or not -margin <= j < rows + margin:
                continue

            inside = 0 <= j < rows
            this, previous = (j & 1) * ROW, (~j & 1) * ROW
            high_x, high_y = HIGH_X_FACES + ring * ROW, HIGH_Y_FACES + this
            here = _primitive_row(i, j)
            along_x = (_primitive_row(i - 1, j), here, _primitive_row(i + 1, j))
            upcoming = cell_index(old, i + 1, y + 1, first_z)
            predict_faces(scratch, along_x, has_y * ROW, high_x, high_y, count, dt_per_h, scheme, old, upcoming)
            if marked.size:
                flatten_faces(marked, old, i, y, first_z, count, mesh, scratch, here, high_x, high_y)

            if inside:
                # The ring has one spare row, so the next one holds this row of the last plane.
                ring = ring + 1 if ring < rows else 0
            if inside and has_low_face:
                left, at = HIGH_X_FACES + ring * ROW, _face_index(flux_x, i, y, first_z)
                keep = kept if owned or i == mesh.planes else 0
                solve_faces(scratch, 0, left, X_FLUXES + this, count, dt_per_h[0], scheme, flux_x, at, keep)
            if inside and i > first:
                at = cell_index(old, i - 1, y, first_z)
                update_cells(old, new, at, count, scratch, CHANGES + j * ROW, X_FLUXES + this)
                measure_row(new, at, count, mesh, scheme, running)
            if not owned or j < 0:
                continue

            if inside and mesh.active[2]:
                left, at = HIGH_Z_FACES - 1, _face_index(flux_z, i, y, first_z)
                solve_faces(
                    scratch,
                    2,
                    left,
                    Z_FLUXES + this,
                    count + 1,
                    dt_per_h[2],
                    scheme,
                    flux_z,
                    at,
                    kept_z,
                )
            if has_y:
                left, at = HIGH_Y_FACES + previous, _face_index(flux_y, i, y, first_z)
                keep = kept if inside or y == mesh.cells[1] else 0
                solve_faces(scratch, 1, left, Y_FLUXES + this, count, dt_per_h[1], scheme, flux_y, at, keep)
            if j >= has_y:
                done = previous if has_y else this
                changes = CHANGES + (j - has_y) * ROW
                gather_changes(
                    scratch,
                    X_FLUXES + done,
                    Y_FLUXES + done,
                    Y_FLUXES + this,
                    Z_FLUXES + done,
                    changes,
                    count,
                )
        if i > first:
            finish_measures(running, measures, i - 1, tile)
