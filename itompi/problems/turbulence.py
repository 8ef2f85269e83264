"""Uniform gas with a random solenoidal velocity field."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from itompi.case.keys.values import DENSITY, PRESSURE, NonNegative, Positive, Real
from itompi.problems.base import Problem, Setting


class Turbulence(Problem):
    """Uniform gas with a random solenoidal velocity. A seed gives the same field at any resolution."""

    mach: NonNegative = 15.0
    """The r.m.s. speed over the sound speed."""
    density: Annotated[Positive, DENSITY] = 1.0
    """The density."""
    pressure: Annotated[Positive, PRESSURE] = 1.0
    """The pressure."""
    k_min: Positive = 1.0
    """The lowest wavenumber, in waves per longest side of the box."""
    k_max: Positive = 5.0
    """The highest wavenumber; at most 32 in a cube. The band must hold a wave along every axis."""
    slope: Real = -5 / 3
    """The slope of the energy spectrum."""

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        from itompi.gas.modes import Modes
        from itompi.rng.draws import Substream
        from itompi.rng.streams import stream_number

        modes = Modes(setting.grid, self.k_min, self.k_max, "initial")
        if self.mach > 0.0:
            modes.check_every_axis_varies()
        noise = Substream(stream_number(setting.seed, "/turbulence")).complex_normal(len(modes), 3)
        amplitudes = modes.project(noise, solenoidal_fraction=1.0) * modes.shell_weights(self.slope)
        speed = self.mach * setting.sound_speed(self.density, self.pressure)
        amplitudes *= speed / np.sqrt(0.5 * np.sum(abs(amplitudes) ** 2))
        u, v, w = modes.field(amplitudes, setting.start, setting.stop).reshape(3, *setting.shape)
        return {
            "density": self.density,
            "velocity_x": u,
            "velocity_y": v,
            "velocity_z": w,
            "pressure": self.pressure,
        }
