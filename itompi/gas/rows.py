"""The stages of a MUSCL-Hancock step, each applied to one row of a tile."""

import numpy as np

from itompi.gas.reconstruction import face_state, hancock_half_step, limited_slopes
from itompi.gas.riemann import faster_sound_speed, hllc_flux, two_wave_flux
from itompi.gas.state import GHOSTS, HLLC, MOMENTUM, VARIABLES, Scheme, State, primitive_state
from itompi.gas.tile import (
    FACES_WIDTH,
    FIRST_CELL,
    HIGH_Z_FACES,
    LINE,
    LOW_FACES,
    ROW,
    SPARE_ROW,
    STRIDE,
    WIDTH,
    cell_index,
    load,
    load_cells,
    load_faces,
    load_line,
    load_rotated,
    load_state,
    rotation,
    store_rotated,
    store_state,
    variable_stride,
)
from itompi.mesh import Mesh, source_cell
from itompi.simd.jit import inline, keep_registers, routine
from itompi.simd.memory import address_of, peek, poke, prefetch, store, store_first


@routine
def read_primitives(
    conserved: np.ndarray, plane: int, j: int, first_z: int, count: int, mesh: Mesh, scheme: Scheme,
    scratch: np.ndarray, row: int,
) -> None:  # fmt: skip
    """Copy a row with its ghost cells out of the grid, as primitive variables."""
    source_j, mirror_y = source_cell(mesh, 1, j)
    source = cell_index(conserved, plane, source_j, 0)
    start = row + FIRST_CELL
    for k in range(0, count, WIDTH):
        density, u, v, w, pressure = primitive_state(load_cells(conserved, source + first_z + k), scheme)
        store_state(scratch, start + k, (density, u, v * mirror_y, w, pressure))
    for ghost in range(2 * GHOSTS):
        k = ghost - GHOSTS if ghost < GHOSTS else count + ghost - GHOSTS
        source_k, mirror_z = source_cell(mesh, 2, first_z + k)
        copied = start + source_k - first_z
        if not 0 <= source_k - first_z < count:
            density, u, v, w, pressure = primitive_state(load_cells(conserved, source + source_k), scheme)
            store_state(scratch, SPARE_ROW, (density, u, v * mirror_y, w, pressure))
            copied = SPARE_ROW
        for variable in range(VARIABLES):
            value = peek(scratch, copied + variable * STRIDE)
            poke(
                scratch,
                start + k + variable * STRIDE,
                value * mirror_z if variable == MOMENTUM + 2 else value,
            )


@routine
def predict_faces(
    scratch: np.ndarray, rows_along_x: tuple[int, int, int], y_step: int, high_x: int, high_y: int, count: int,
    dt_per_h: tuple[float, float, float], scheme: Scheme, upcoming: np.ndarray, upcoming_at: int,
) -> None:  # fmt: skip
    """The states on all six faces of cells -1 to `count`, half a step on."""
    keep_registers()
    behind, here, ahead = rows_along_x
    reach = scheme.limiter_reach
    centring = 0.25 / reach if reach > 0.0 else 0.0
    weight = (reach * dt_per_h[0], reach * dt_per_h[1], reach * dt_per_h[2])
    stride = variable_stride(upcoming)
    for k in range(FIRST_CELL - 1, FIRST_CELL + count + 1, WIDTH):
        # This loop is the longest, so it hides the wait for the next row of the grid.
        for variable in range(VARIABLES):
            prefetch(address_of(upcoming, upcoming_at + variable * stride + k - LINE))
        at = here + k
        cell = load_state(scratch, at)
        dx = limited_slopes(load_state(scratch, behind + k), cell, load_state(scratch, ahead + k), centring)
        dy = limited_slopes(load_state(scratch, at - y_step), cell, load_state(scratch, at + y_step), centring)
        dz = limited_slopes(load_state(scratch, at - 1), cell, load_state(scratch, at + 1), centring)
        centre = hancock_half_step(cell, dx, dy, dz, weight, scheme.gamma)
        store_state(scratch, LOW_FACES + k, face_state(centre, dx, -reach, cell[0], scheme))
        store_state(scratch, high_x + k, face_state(centre, dx, reach, cell[0], scheme))
        store_state(scratch, LOW_FACES + ROW + k, face_state(centre, dy, -reach, cell[0], scheme))
        store_state(scratch, high_y + k, face_state(centre, dy, reach, cell[0], scheme))
        store_state(scratch, LOW_FACES + 2 * ROW + k, face_state(centre, dz, -reach, cell[0], scheme))
        store_state(scratch, HIGH_Z_FACES + k, face_state(centre, dz, reach, cell[0], scheme))


@inline
def _scaled(flux: State, factor: float) -> State:
    return flux[0] * factor, flux[1] * factor, flux[2] * factor, flux[3] * factor, flux[4] * factor


@routine
def solve_faces(
    scratch: np.ndarray, axis: int, left_row: int, flux_row: int, count: int, dt_per_h: float, scheme: Scheme,
    mass_flux: np.ndarray, mass_flux_at: int, kept: int,
) -> None:  # fmt: skip
    """What crosses the low faces of a row in one step. The first `kept` mass fluxes go to the tracers."""
    keep_registers()
    order = rotation(axis)
    left_at, right_at = left_row + FIRST_CELL, LOW_FACES + axis * ROW + FIRST_CELL
    is_ideal = scheme.isothermal_speed == 0.0
    heat_capacity = 1.0 / (scheme.gamma - 1.0) if is_ideal else 0.0
    is_hllc = is_ideal and scheme.riemann == HLLC
    # In a loop of their own, the square roots do not hold up what follows them.
    for k in range(0, count * is_hllc, FACES_WIDTH):
        left, right = load_rotated(scratch, left_at + k, order), load_rotated(scratch, right_at + k, order)
        store(scratch, SPARE_ROW + k, faster_sound_speed(left, right, scheme.gamma))
    for k in range(0, count, FACES_WIDTH):
        left, right = load_rotated(scratch, left_at + k, order), load_rotated(scratch, right_at + k, order)
        if is_hllc:
            flux = hllc_flux(left, right, load_faces(scratch, SPARE_ROW + k), heat_capacity)
        else:
            flux = two_wave_flux(left, right, scheme, heat_capacity)
        store_rotated(scratch, flux_row + k, order, _scaled(flux, dt_per_h))
        if kept > k:
            store_first(mass_flux, mass_flux_at + k, flux[0], kept - k)


@routine
def gather_changes(
    scratch: np.ndarray, low_x: int, low_y: int, high_y: int, low_z: int, changes: int, count: int
) -> None:
    """Sum what a row gains through five faces. The sixth is known one plane later."""
    for k in range(0, count, WIDTH):
        for at in range(k, k + ROW, STRIDE):
            along_y = load(scratch, low_y + at) - load(scratch, high_y + at)
            along_z = load(scratch, low_z + at) - load(scratch, low_z + at + 1)
            store(scratch, changes + at, load(scratch, low_x + at) + (along_y + along_z))


@routine
def update_cells(
    old: np.ndarray, new: np.ndarray, at: int, count: int, scratch: np.ndarray, changes: int, high_x: int
) -> None:
    stride = variable_stride(old)
    for k in range(0, count, LINE):
        for variable in range(VARIABLES):
            column, cell = k + variable * STRIDE, at + k + variable * stride
            change = load_line(scratch, changes + column) - load_line(scratch, high_x + column)
            prefetch(address_of(new, cell + new.shape[3]))
            store_first(new, cell, load_line(old, cell) + change, count - k)
