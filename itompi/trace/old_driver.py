"""The driving force of runs with snapshots of format 1, kept so that they can be replayed. Do not improve it.

It draws new noise at every step and solves for the impulse that gives the wanted power. Its state is not in the
snapshots, but follows from the seed and the steps taken since the run began.
"""

import math
from typing import Any

import numpy as np

from itompi.case.keys.sources import Driving
from itompi.gas.modes import Modes
from itompi.gas.slab import GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.state import DENSITY, ENERGY, MOMENTUM
from itompi.mesh import storage_order
from itompi.parallel.slabs import Slabs
from itompi.rng.draws import Substream
from itompi.rng.streams import stream_number
from itompi.trace.stencils import total

_RESPONSE, _MOST_POWER = 0.1, 4.0


class OldDriver(Source):
    name = "old driving"

    def __init__(self, settings: Driving, slabs: Slabs, seed: int) -> None:
        self._settings = settings
        self._modes = Modes(slabs.grid, settings.k_min, settings.k_max, "driving")
        self._length = 2.0 * max(slabs.grid.size) / (settings.k_min + settings.k_max)
        self._random = Substream(stream_number(seed, "/driving"))
        self._amplitudes = self._noise()
        self._steady_power = 0.5

    def _noise(self) -> np.ndarray:
        noise = self._random.complex_normal(len(self._modes), 3)
        return self._modes.project(noise, self._settings.solenoidal_fraction) * self._modes.shell_weights(0.0)

    def _power_and_speed(self, gas: GasSlab, dt: float) -> tuple[float, float]:
        if self._settings.power is not None:
            return self._settings.power, (self._settings.power * self._length) ** (1 / 3)
        assert self._settings.mach is not None
        target = self._settings.mach * gas.rms_sound_speed
        shortfall = 0.5 * (1.0 - (gas.rms_speed / target) ** 2)
        power = self._steady_power + shortfall / _RESPONSE
        if 0.0 < power < _MOST_POWER:
            self._steady_power += shortfall * dt * target / self._length / (2.0 * _RESPONSE) ** 2
        return min(max(power, 0.0), _MOST_POWER) * target**3 / self._length, target

    def apply(self, gas: GasSlab, time: float, dt: float) -> bool:
        power, speed = self._power_and_speed(gas, dt)
        memory = math.exp(-dt / (self._settings.correlation_time or self._length / speed))
        self._amplitudes = memory * self._amplitudes + math.sqrt(1.0 - memory**2) * self._noise()

        slabs, conserved = gas.slabs, gas.conserved
        field = self._modes.field(self._amplitudes, slabs.start, slabs.stop)
        force, density = [field[axis] for axis in storage_order(slabs.grid)], conserved[DENSITY]
        momenta = conserved[MOMENTUM : MOMENTUM + 3]
        mass = total(density, slabs)
        for component in force:
            component -= total(density * component, slabs) / mass
        inertia = density * (force[0] ** 2 + force[1] ** 2 + force[2] ** 2)
        working = force[0] * momenta[0] + force[1] * momenta[1] + force[2] * momenta[2]
        variance, work = total(inertia, slabs) / mass, total(working, slabs) / mass
        if power > 0.0 and variance > 0.0:
            impulse = (math.sqrt(work**2 + 2.0 * variance * power * dt) - work) / variance
            if gas.is_ideal:
                conserved[ENERGY] += impulse * (working + 0.5 * impulse * inertia)
            for momentum, component in zip(momenta, force, strict=True):
                momentum += impulse * density * component
        return True

    def state(self) -> Any:
        return self._amplitudes.copy(), self._random.state.copy(), self._steady_power

    def go_back_to(self, state: Any) -> None:
        self._amplitudes, self._random.state[:], self._steady_power = state
