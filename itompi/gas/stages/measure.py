"""Sums and extremes over each plane: the diagnostics, the time step, and the counts of cells that need attention."""

import math
from typing import Any

import numpy as np

from itompi.gas.stages.reading import unfloored_state, with_floor
from itompi.gas.stages.scalars import FAR_ABOVE, FAR_BELOW, bound, scalar_slots
from itompi.gas.state import DENSITY, ENERGY
from itompi.gas.tile import WIDTH, Row, vectors
from itompi.gas.workspace import Sweep
from itompi.simd.arrays import Pointer
from itompi.simd.control import Variable, stage, when
from itompi.simd.elementary import dot, rsqrt, squared
from itompi.simd.jit import kernel
from itompi.simd.values import any_lane, lanes_between, lanes_of, maximum, minimum, rounded, where

# The first five measures are the sums of mass, momentum and energy. The last two are kept by the predictor.
SPEED_SQUARED, SOUND_SQUARED, SIGNAL_RATE, LEAST_DENSITY, FIELD_SQUARED = range(5, 10)
FLOORED_DENSITIES, FLOORED_PRESSURES, DOUBTFUL_CELLS, STRAY_SCALARS, FLOORED_FACES, HAS_SHOCKS, MEASURES = range(10, 17)
_MERGES = {SIGNAL_RATE: maximum, LEAST_DENSITY: minimum}


def add_to(running: Pointer, measure: int, amounts: Any) -> None:
    place = running + measure * WIDTH
    place.store(place.load(WIDTH) + amounts, WIDTH)


def count_cells(running: Pointer, measure: int, cells: Any) -> None:
    add_to(running, measure, where(cells, 1.0, 0.0))


def _measures(sweep: Sweep, cells: Row, inside: Any, running: Pointer, speeds: Row) -> dict[int, Any]:
    scheme, per_h = sweep.scheme, sweep.mesh.inverse_spacing
    raw = unfloored_state(scheme, cells)
    state = with_floor(scheme, raw)
    is_thin, is_cold = inside & (cells[DENSITY] < state.density), inside & (raw.pressure < state.pressure)
    with when(any_lane(is_thin | is_cold), likely=False):
        count_cells(running, FLOORED_DENSITIES, is_thin)
        count_cells(running, FLOORED_PRESSURES, is_cold)
    volume = 1.0 / state.density
    speeds[0] = scheme.stiffness(state) * volume
    speeds[1] = dot(map(abs, state.velocity), per_h)
    return {
        **{slot: cells[slot] for slot in range(ENERGY)},
        # Isothermal gas has no energy equation, so its kinetic and magnetic energy is reported.
        ENERGY: cells[ENERGY] if scheme.has_energy else scheme.total_energy(state),
        SPEED_SQUARED: squared(state.velocity),
        SOUND_SQUARED: scheme.gamma * state.pressure * volume,
        LEAST_DENSITY: cells[DENSITY],
        **({FIELD_SQUARED: squared(state.field)} if scheme.face_fields else {}),
    }


@stage
def measure_row(sweep: Sweep, cells: Row, count: Any, running: Pointer, speeds: Row, new: Row | None = None) -> None:
    """Add a row to the running measures, which keep one value per lane, and copy it to `new`."""
    scheme = sweep.scheme
    kept = range(FIELD_SQUARED + bool(scheme.face_fields))
    totals = [Variable((running + measure * WIDTH).load(WIDTH)) for measure in kept]
    for k in vectors(count):
        inside = lanes_between(0, count - k, WIDTH)
        for measure, value in _measures(sweep, cells + k, inside, running, speeds + k).items():
            total = totals[measure].value
            merged = _MERGES[measure](value, total) if measure in _MERGES else total + rounded(value)
            totals[measure].value = where(inside, merged, total)
        if new is not None:
            _copy(cells + k, new + k, range(scheme.first_scalar), count - k)
    # In a loop of their own, the square roots do not wait for the divisions.
    for k in vectors(count):
        wave_squared, drift, highest = (speeds + k)[0], (speeds + k)[1], totals[SIGNAL_RATE].value
        rate = wave_squared * sum(sweep.mesh.inverse_spacing) * rsqrt(wave_squared) + drift
        totals[SIGNAL_RATE].value = maximum(where(lanes_between(0, count - k, WIDTH), rate, 0.0), highest)
    for measure, variable in enumerate(totals):
        (running + measure * WIDTH).store(variable.value, WIDTH)


def _copy(cells: Row, new: Row, slots: Any, count: Any) -> None:
    values = [(slot, cells[slot]) for slot in slots]
    for limit, condition in ((None, count >= WIDTH), (count, count < WIDTH)):
        with when(condition):
            for slot, value in values:
                new.put(slot, value, limit)


@stage
def write_scalars(sweep: Sweep, cells: Row, new: Row, count: Any, running: Pointer) -> None:
    """Copy the slots after the fluid's to `new`, and count the cells in which a scalar has left its bounds."""
    for slot in scalar_slots(sweep, sweep.scheme.scalars):
        least, most = bound(sweep, slot, FAR_BELOW), bound(sweep, slot, FAR_ABOVE)
        for k in vectors(count):
            (new + (k + sweep.mesh.cells[2])).prefetch(slot)
            _copy(cells + k, new + k, [slot], count - k)
            amount, density = (cells + k)[slot], (cells + k)[DENSITY]
            has_strayed = (amount < least * density) | (amount > most * density)
            count_cells(running, STRAY_SCALARS, has_strayed & lanes_between(0, count - k, WIDTH))
    with when(sweep.scheme.dual_energy):
        for k in vectors(count):
            (new + (k + sweep.mesh.cells[2])).prefetch(sweep.scheme.pressure_slot)
            _copy(cells + k, new + k, [sweep.scheme.pressure_slot], count - k)


def measures_of(sweep: Sweep, plane: Any, tile: Any) -> Pointer:
    return sweep.measures.data + (plane * sweep.measures.shape[1] + tile) * MEASURES


def start_measures(running: Pointer) -> None:
    for measure in range(FLOORED_FACES):
        (running + measure * WIDTH).store(np.inf if measure == LEAST_DENSITY else 0.0, WIDTH)


@stage
def finish_measures(running: Pointer, measures: Pointer) -> None:
    for measure in range(FLOORED_FACES):
        lanes = lanes_of((running + measure * WIDTH).load(WIDTH))
        (measures + measure).store(_MERGES[measure](*lanes) if measure in _MERGES else sum(lanes))


@kernel
def _merge(groups: np.ndarray, merged: np.ndarray) -> None:
    for group in range(len(groups)):
        for column in range(groups.shape[2]):
            measure, total = column % MEASURES, groups[group, 0, column]
            for member in range(1, groups.shape[1]):
                value = groups[group, member, column]
                if measure == LEAST_DENSITY:
                    total = np.minimum(total, value)
                else:
                    total = np.maximum(total, value) if measure in (SIGNAL_RATE, HAS_SHOCKS) else total + value
            merged[group, column] = total


def combine(groups: np.ndarray) -> np.ndarray:
    """Merge the members of [group, member, ..., measure] strictly in order, so that sums do not depend on the shape."""
    merged = np.empty((len(groups), *groups.shape[2:]))
    width = math.prod(groups.shape[2:])
    _merge(np.ascontiguousarray(groups).reshape(*groups.shape[:2], width), merged.reshape(len(groups), width))
    return merged
