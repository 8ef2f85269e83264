"""Stirring by an Ornstein-Uhlenbeck force (Eswaran & Pope 1988) whose strength is set by the power it gives."""

import math
from typing import Any

import numpy as np

from itompi.case.sources import Driving
from itompi.gas.modes import Modes
from itompi.gas.slab import GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.state import DENSITY, ENERGY, GHOSTS, MOMENTUM
from itompi.mesh import storage_order
from itompi.parallel.slabs import Slabs
from itompi.rng.draws import Substream
from itompi.rng.streams import stream_number
from itompi.simd.jit import kernel

# The columns of a plane's sums, for a force f: ρ, ρf², ρu·f, and the vectors ρf and ρu.
_MASS, _FORCE_SQUARED, _WORK, _FORCE, _MOMENTUM, _SUMS = 0, 1, 2, 3, 6, 9
# The Mach controller answers in this share of a turnover, with up to this many times u³/L.
_RESPONSE, _MOST_POWER = 0.1, 4.0


@kernel
def _sum_planes(
    conserved: np.ndarray, force: np.ndarray, first: int, order: tuple[int, int, int], sums: np.ndarray
) -> None:
    for i in range(force.shape[1]):
        for d in range(3):
            mass = squared = work = push = momentum = 0.0
            for j in range(force.shape[2]):
                for k in range(force.shape[3]):
                    density, m = (
                        conserved[DENSITY, first + i, j, k],
                        conserved[MOMENTUM + d, first + i, j, k],
                    )
                    f = force[order[d], i, j, k]
                    mass, push, momentum = mass + density, push + density * f, momentum + m
                    squared, work = squared + density * f * f, work + m * f
            sums[i, _MASS], sums[i, _FORCE + d], sums[i, _MOMENTUM + d] = mass, push, momentum
            sums[i, _FORCE_SQUARED] += squared
            sums[i, _WORK] += work


@kernel
def _accelerate(
    conserved: np.ndarray, force: np.ndarray, first: int, order: tuple[int, int, int], mean: np.ndarray, impulse: float,
    has_energy: bool,
) -> None:  # fmt: skip
    for i in range(force.shape[1]):
        for j in range(force.shape[2]):
            density, energy = conserved[DENSITY, first + i, j], conserved[ENERGY, first + i, j]
            for d in range(3):
                momentum, f = conserved[MOMENTUM + d, first + i, j], force[order[d], i, j]
                for k in range(len(f)):
                    gain = impulse * (f[k] - mean[d])
                    if has_energy:
                        energy[k] += gain * (momentum[k] + 0.5 * density[k] * gain)
                    momentum[k] += density[k] * gain


class Driver(Source):
    """Every rank holds the same few modes and advances them from the same stream."""

    name = "driving"

    def __init__(self, settings: Driving, slabs: Slabs, seed: int) -> None:
        self._settings = settings
        self._modes = Modes(slabs.grid, settings.k_min, settings.k_max, "driving")
        self._length = 2.0 * max(slabs.grid.size) / (settings.k_min + settings.k_max)
        self._random = Substream(stream_number(seed, "/driving"))
        self._amplitudes = self._fresh_amplitudes()
        self._steady_power = 0.5  # the controller's estimate of the losses, over u³/L

    def _fresh_amplitudes(self) -> np.ndarray:
        """Every shell of wavenumbers gets about the same power."""
        noise = self._modes.project(
            self._random.complex_normal(len(self._modes), 3), self._settings.solenoidal_fraction
        )
        return noise * self._modes.shell_weights(0.0)

    def _power_and_speed(self, dt: float, speed: float, sound_speed: float) -> tuple[float, float]:
        if self._settings.mach is None:
            assert self._settings.power is not None
            return self._settings.power, (self._settings.power * self._length) ** (1 / 3)
        target = self._settings.mach * sound_speed
        shortfall = 0.5 * (1.0 - (speed / target) ** 2)
        power = self._steady_power + shortfall / _RESPONSE
        if 0.0 < power < _MOST_POWER:
            self._steady_power += shortfall * dt * target / self._length / (2.0 * _RESPONSE) ** 2
        return min(max(power, 0.0), _MOST_POWER) * target**3 / self._length, target

    def apply(self, gas: GasSlab, time: float, dt: float) -> bool:
        """Add one step's kinetic energy and no net momentum."""
        conserved, slabs, team, has_energy = gas.padded, gas.slabs, gas.team, gas.is_ideal
        speed, sound_speed = gas.rms_speed, gas.rms_sound_speed
        power, typical_speed = self._power_and_speed(dt, speed, sound_speed)
        memory = math.exp(-dt / (self._settings.correlation_time or self._length / typical_speed))
        self._amplitudes = memory * self._amplitudes + math.sqrt(1.0 - memory**2) * self._fresh_amplitudes()

        order, sums = storage_order(slabs.grid), np.zeros((slabs.mesh.planes, _SUMS))

        def force_on_share(member: int) -> tuple[np.ndarray, int]:
            first, last = team.share(member, 0, slabs.mesh.planes)
            force = self._modes.field(self._amplitudes, slabs.start + first, slabs.start + last)
            _sum_planes(conserved, force, GHOSTS + first, order, sums[first:last])
            return force, GHOSTS + first

        forces = team.run(force_on_share)
        totals = slabs.all_planes(sums).cumsum(axis=0)[-1]
        means = totals / totals[_MASS]
        mean_force = means[_FORCE:_MOMENTUM]
        variance = means[_FORCE_SQUARED] - (mean_force**2).sum()
        work = means[_WORK] - (mean_force * means[_MOMENTUM:]).sum()
        if power > 0.0 and variance > 0.0:
            # The positive root of impulse * work + impulse² * variance/2 = power * dt.
            impulse = (math.sqrt(work**2 + 2.0 * variance * power * dt) - work) / variance
            team.run(lambda m: _accelerate(conserved, *forces[m], order, mean_force, impulse, has_energy))
        return True

    def state(self) -> dict[str, Any]:
        return {
            "amplitudes": self._amplitudes.view(np.float64).tolist(),
            "random": self._random.state.tolist(),
            "steady_power": self._steady_power,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._amplitudes = np.array(state["amplitudes"]).view(complex)
        self._random.state[:] = state["random"]
        self._steady_power = state["steady_power"]
