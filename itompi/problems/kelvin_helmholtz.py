"""Two smooth shear layers with one seeded mode."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from itompi.case.keys.gas import GasSettings
from itompi.case.keys.values import DENSITY, PRESSURE, SPEED, Count, Positive, Real
from itompi.errors import InputError
from itompi.grid import Grid
from itompi.problems.base import Problem, Setting


class KelvinHelmholtz(Problem):
    """A dense stream along x in the middle half of y, against gas that moves the other way."""

    density: Annotated[Positive, DENSITY] = 1.0
    """The density outside the stream."""
    contrast: Positive = 2.0
    """How many times denser the stream is."""
    velocity: Annotated[Real, SPEED] = 0.5
    """The speed of each side."""
    pressure: Annotated[Positive, PRESSURE] = 2.5
    """The pressure."""
    width: Positive = 0.02
    """The width of each shear layer, as a fraction of the box."""
    amplitude: Annotated[Real, SPEED] = 0.01
    """The speed of the seeded wave, across the layers."""
    waves: Count = 2
    """How many of its wavelengths fit along x."""

    def check_fits(self, grid: Grid, gas: GasSettings) -> None:
        if grid.dimensions < 2:
            raise InputError("initial.problem: kelvin-helmholtz needs two or three dimensions")

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        x, y, _ = setting.fractions()
        stream = 0.5 * (np.tanh((y - 0.25) / self.width) - np.tanh((y - 0.75) / self.width))
        return {
            "density": self.density * (1.0 + (self.contrast - 1.0) * stream),
            "velocity_x": self.velocity * (2.0 * stream - 1.0),
            "velocity_y": self.amplitude * np.sin(2 * np.pi * self.waves * x),
            "pressure": self.pressure,
        }
