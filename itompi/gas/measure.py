"""Sums and extremes over each plane: the diagnostics, the time step and the check on density."""

import numpy as np

from itompi.gas.riemann import sound_speed
from itompi.gas.state import ENERGY, Scheme, primitive_state
from itompi.gas.tile import WIDTH, cell_index, load, load_cells
from itompi.mesh import Mesh
from itompi.simd.jit import inline, keep_registers, kernel, routine
from itompi.simd.lanes import Lanes, first_lanes, maximum, minimum, where
from itompi.simd.memory import peek, poke, store

# The first five measures are the sums of the conserved variables.
SPEED_SQUARED, SOUND_SQUARED, SIGNAL_RATE, LEAST_DENSITY = 5, 6, 7, 8
SUMS, MEASURES = 7, 9


@inline
def _accumulate(running: np.ndarray, measure: int, inside: Lanes, value: Lanes) -> None:
    store(running, measure * WIDTH, load(running, measure * WIDTH) + where(inside, value, 0.0))


@routine
def measure_row(conserved: np.ndarray, at: int, count: int, mesh: Mesh, scheme: Scheme, running: np.ndarray) -> None:
    """Add a row of cells to the running measures, which keep one value per lane."""
    keep_registers()
    per_x, per_y, per_z = mesh.inverse_spacing
    for k in range(0, count, WIDTH):
        cells = load_cells(conserved, at + k)
        inside = first_lanes(cells[0], count - k)
        density, u, v, w, pressure = primitive_state(cells, scheme)
        c = sound_speed(density, pressure, scheme.gamma)
        rate = abs(u) * per_x + abs(v) * per_y + abs(w) * per_z + c * (per_x + per_y + per_z)
        speed_squared = u * u + v * v + w * w
        for variable in range(ENERGY):
            _accumulate(running, variable, inside, cells[variable])
        # Isothermal gas has no energy equation, so its kinetic energy is reported.
        energy = 0.5 * density * speed_squared if scheme.isothermal_speed > 0.0 else cells[ENERGY]
        _accumulate(running, ENERGY, inside, energy)
        _accumulate(running, SPEED_SQUARED, inside, speed_squared)
        _accumulate(running, SOUND_SQUARED, inside, c * c)
        fastest, least = load(running, SIGNAL_RATE * WIDTH), load(running, LEAST_DENSITY * WIDTH)
        store(running, SIGNAL_RATE * WIDTH, where(inside, maximum(rate, fastest), fastest))
        store(running, LEAST_DENSITY * WIDTH, where(inside, minimum(cells[0], least), least))


@routine
def start_measures(running: np.ndarray) -> None:
    for index in range(MEASURES * WIDTH):
        poke(running, index, np.inf if index >= LEAST_DENSITY * WIDTH else 0.0)


@routine
def finish_measures(running: np.ndarray, measures: np.ndarray, plane: int, tile: int) -> None:
    for measure in range(MEASURES):
        value = peek(running, measure * WIDTH)
        for index in range(measure * WIDTH + 1, (measure + 1) * WIDTH):
            other = peek(running, index)
            if measure < SUMS:
                value += other
            elif (other > value) == (measure == SIGNAL_RATE):
                value = other
        measures[plane, tile, measure] = value


@kernel
def measure_tile(
    conserved: np.ndarray,
    mesh: Mesh,
    scheme: Scheme,
    tiles: np.ndarray,
    tile: int,
    first: int,
    last: int,
    running: np.ndarray,
    measures: np.ndarray,
) -> None:
    first_y, rows, first_z, count = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2], tiles[tile, 3]
    for plane in range(first, last):
        start_measures(running)
        for j in range(first_y, first_y + rows):
            measure_row(conserved, cell_index(conserved, plane, j, first_z), count, mesh, scheme, running)
        finish_measures(running, measures, plane, tile)


def combine(measures: np.ndarray, axis: int) -> np.ndarray:
    """Merge measures along an axis, strictly in order, so that sums do not depend on the array's shape."""
    merged = np.add.accumulate(measures, axis).take(-1, axis)
    merged[..., SIGNAL_RATE] = measures[..., SIGNAL_RATE].max(axis)
    merged[..., LEAST_DENSITY] = measures[..., LEAST_DENSITY].min(axis)
    return merged
