"""The pattern of the driving force: an Ornstein-Uhlenbeck process (Eswaran & Pope 1988) on a clock of its own."""

import math
from typing import Any

import numpy as np

from itompi.gas.modes import Modes
from itompi.rng.draws import Substream
from itompi.rng.streams import stream_number


class RandomForce:
    """New amplitudes are drawn at every tick and joined by straight lines, so the gas's steps change none of them."""

    def __init__(self, modes: Modes, solenoidal_fraction: float, seed: int, memory: float, tick: float) -> None:
        self._modes, self._solenoidal_fraction, self._tick = modes, solenoidal_fraction, tick
        self._kept = math.exp(-tick / memory)
        # Every shell of wavenumbers gets about the same power.
        self._weights = modes.shell_weights(0.0)
        self._expected_rms = math.sqrt(0.5 * (self._weights**2).sum())
        self._random = Substream(stream_number(seed, "/driving"))
        self._ticks = 0
        self._earlier = self._noise()
        self._later = self._after(self._earlier)

    def _noise(self) -> np.ndarray:
        noise = self._random.complex_normal(len(self._modes), 3)
        return self._modes.project(noise, self._solenoidal_fraction) * self._weights

    def _after(self, amplitudes: np.ndarray) -> np.ndarray:
        return self._kept * amplitudes + math.sqrt(1.0 - self._kept**2) * self._noise()

    def integral(self, start: float, length: float) -> np.ndarray:
        """The amplitudes of a force with an r.m.s. of 1, integrated over time. `start` never goes back."""
        total = np.zeros_like(self._earlier)
        while True:
            offset = start - self._ticks * self._tick
            span = min(max(self._tick - offset, 0.0), length)
            if span > 0.0:
                total += span * (self._earlier + (offset + 0.5 * span) / self._tick * (self._later - self._earlier))
            start, length = start + span, length - span
            if length <= 0.0:
                return total / self._expected_rms
            self._ticks += 1
            self._earlier, self._later = self._later, self._after(self._later)

    def state(self) -> dict[str, Any]:
        return {
            "ticks": self._ticks,
            "amplitudes": self._earlier.view(np.float64).tolist(),
            "next_amplitudes": self._later.view(np.float64).tolist(),
            "random": self._random.state.tolist(),
        }

    def restore(self, state: dict[str, Any], time: float) -> None:
        """Format 1 had no clock. Its amplitudes hold until the next tick."""
        self._ticks = state.get("ticks", int(time / self._tick))
        self._earlier = np.array(state["amplitudes"]).view(complex)
        self._later = np.array(state.get("next_amplitudes", state["amplitudes"])).view(complex)
        self._random.state[:] = state["random"]
