"""Stirring by a random force whose pattern depends on the seed and the time alone."""

import math
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from itompi.case.keys.sources import Driving
from itompi.gas.modes import Modes, Waves, field_in_plane, scratch_for
from itompi.gas.slab import GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.sources.kicks import KICK_COLUMNS, Kicks, note_kicks
from itompi.gas.sources.planes import Plane, Sum, over_planes, plane_kernel, sum_in_order
from itompi.gas.sources.random_force import RandomForce
from itompi.gas.sources.strength import Strength
from itompi.gas.state import DENSITY
from itompi.grid import Grid
from itompi.simd.arrays import Array

# The force's clock ticks this often in a correlation time or a sound crossing, but at most so often in a turnover.
_TICKS, _MOST_TICKS = 16, 1024
_LEAST_STEPS = 32  # in a turnover
# For the first guess of the force. Eddies and sound dissipate this many u³/L, and sound takes a force less well.
_EDDY_LOSSES, _SOUND_LOSSES, _SOUND_UPTAKE = 0.35, 0.7, 0.45
_NOTABLE_HEATING = 1.25  # of the sound speed


@plane_kernel
def _weigh(plane: Plane, terms: Array, waves: Waves, scratch: Array) -> list[Sum]:
    """Sum the density, and the density times the field."""
    sums = [Sum() for _ in range(4)]
    for y, z, field in field_in_plane(terms, waves, scratch, plane.mesh.start + plane.number):
        density = plane.cells(y, z)[DENSITY]
        for total, values in zip(sums, (density, *(density * part for part in field)), strict=True):
            total.take(values, plane.mesh.cells[2] - z)
    return sums


@plane_kernel
def _stir(plane: Plane, terms: Array, waves: Waves, scratch: Array) -> list[Sum]:
    """Add the field to the velocity."""
    kicks = Kicks(plane)
    for y, z, field in field_in_plane(terms, waves, scratch, plane.mesh.start + plane.number):
        kicks.give(plane.cells(y, z), field, plane.mesh.cells[2] - z)
    return kicks.columns


class Driver(Source):
    """Every rank holds the same few modes and advances them from the same stream."""

    name = "driving"

    def __init__(self, settings: Driving, grid: Grid, seed: int) -> None:
        self._settings, self._seed, self._side = settings, seed, max(grid.size)
        self._modes = Modes(grid, settings.k_min, settings.k_max, "driving")
        self._length = 2.0 * self._side / (settings.k_min + settings.k_max)
        self._end = math.inf if settings.end is None else settings.end
        self._saved: dict[str, Any] = {}

    def restore(self, state: dict[str, Any] | None) -> None:
        self._saved = state or {}

    def start(self, gas: GasSlab, time: float) -> None:
        settings, saved = self._settings, self._saved
        self._saved = {}
        # The target stays with the sound speed at the start, or gas that the stirring heats would run away.
        self._sound_speed = saved.get("sound_speed") or _rms_sound_speed(gas)
        if settings.mach is not None:
            self._speed = settings.mach * self._sound_speed
        else:
            self._speed = ((settings.power or 0.0) * self._length) ** (1 / 3)
        self._turnover = self._length / self._speed
        memory, crossing = settings.correlation_time or self._turnover, self._length / self._sound_speed
        tick = min(max(memory / _TICKS, self._turnover / _MOST_TICKS), crossing / _TICKS, self._turnover)
        self._force = RandomForce(self._modes, settings.solenoidal_fraction, self._seed, memory, tick)
        self._first_guess = self._guess_acceleration(max(memory, 0.5 * tick))
        self._strength = Strength(**saved.get("strength", {"age": time / self._turnover}))
        self._owed, self._energy = saved.get("owed", 0.0), saved.get("energy", 0.0)
        if saved:
            self._force.restore(saved, time)

    def _guess_acceleration(self, memory: float) -> float:
        """A force a gives a power of a² times the time for which the flow follows it. Sound turns back sooner."""
        following = 1.0 / (1.0 / memory + 2.0 / self._turnover)
        frequencies = 2.0 * np.pi * self._modes.wavenumbers * self._sound_speed / self._side
        shares = self._modes.shell_weights(0.0)[:, 0] ** 2
        compressive = _SOUND_UPTAKE * np.average(1.0 / (1.0 + (frequencies * following) ** 2), weights=shares)
        fraction = self._settings.solenoidal_fraction
        losses = fraction * _EDDY_LOSSES + (1.0 - fraction) * _SOUND_LOSSES
        power = self._settings.power or losses * self._speed**3 / self._length
        return math.sqrt(power / (following * (fraction + (1.0 - fraction) * compressive)))

    def longest_dt(self, gas: GasSlab, time: float) -> float:
        return self._turnover / _LEAST_STEPS if time < self._end else math.inf

    def apply(self, gas: GasSlab, time: float, dt: float) -> bool:
        """Kick the gas, and add no net momentum."""
        dt = min(dt, self._end - time)
        if dt <= 0.0:
            return False
        acceleration = self._first_guess * math.exp(self._strength.level)
        terms, waves = self._modes.terms(acceleration * self._force.integral(time, dt)), self._modes.waves
        scratch = partial(scratch_for, terms)
        mass, *push = sum_in_order(over_planes(gas, 4, _weigh, terms, waves, scratch=scratch))
        terms[0, 0, :3] -= np.divide(push, mass)  # the constant wave
        energy = note_kicks(gas, over_planes(gas, KICK_COLUMNS, _stir, terms, waves, scratch=scratch))
        self._energy += energy * gas.slabs.grid.cell_volume
        self._strength.adjust(self._shortfall(gas, dt, energy / mass), dt / self._turnover)
        return False

    def _shortfall(self, gas: GasSlab, dt: float, specific_energy: float) -> float:
        if self._settings.power is not None:
            self._owed += self._settings.power * dt - specific_energy
            return 2.0 * self._owed / self._speed**2
        if gas.rms_sound_speed > _NOTABLE_HEATING * self._sound_speed:
            gas.warn(
                "driving",
                f"The gas has heated, so its Mach number falls short of driving.mach: the driving holds a speed of "
                f"{self._speed:.4g}, from the sound speed at the start. Isothermal gas keeps its Mach number.",
            )
        return 1.0 - (gas.rms_speed / self._speed) ** 2

    def totals(self) -> dict[str, float]:
        return {"energy_driving": self._energy}

    def state(self) -> dict[str, Any]:
        own = {"sound_speed": self._sound_speed, "owed": self._owed, "energy": self._energy}
        return {**own, "strength": asdict(self._strength), **self._force.state()}


def _rms_sound_speed(gas: GasSlab) -> float:
    temperatures = gas.field("pressure") / gas.field("density")
    rows = gas.slabs.all_planes(np.array([[plane.mean()] for plane in temperatures]))
    return math.sqrt(gas.scheme.gamma * sum_in_order(rows)[0] / len(rows))
