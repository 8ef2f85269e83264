"""A turbulent cloud, for self-gravity to pull together."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from itompi.case.keys.region import holds_a_cell
from itompi.case.keys.values import DENSITY, PRESSURE, NonNegative, Positive
from itompi.errors import InputError
from itompi.problems.base import Problem, Setting
from itompi.problems.turbulence import Turbulence


class Collapse(Problem):
    """A round cloud in the middle of the box, with a random solenoidal velocity and one temperature throughout."""

    density: Annotated[Positive, DENSITY] = 1.0
    """The cloud's density."""
    pressure: Annotated[Positive, PRESSURE] = 1.0
    """Its pressure, in ideal gas."""
    contrast: Positive = 10.0
    """Its density over that of the gas around it."""
    radius: Positive = 0.3
    """Its radius, as a fraction of the shortest side of the box."""
    mach: NonNegative = 2.0
    """The r.m.s. speed over the sound speed."""
    k_min: Positive = 2.0
    """The lowest wavenumber of the velocity, in waves per longest side of the box."""
    k_max: Positive = 8.0
    """The highest."""

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        shared = self.model_dump(include={"density", "pressure", "mach", "k_min", "k_max"})
        flow = Turbulence(problem="turbulence", slope=-2.0, **shared).fields(setting)
        grid, size = setting.grid, setting.grid.size
        middle = [corner + 0.5 * side for corner, side in zip(grid.origin, size, strict=True)]
        if not holds_a_cell(grid, middle, self.radius * min(size)):
            raise InputError(f"initial.radius: a cloud of {self.radius:g} of the box has no cell's centre in it")
        squared = sum(((x - 0.5) * side) ** 2 for x, side in zip(setting.fractions(), size, strict=False))
        inside = 0.5 - 0.5 * np.tanh(10.0 * (np.sqrt(squared) / (self.radius * min(size)) - 1.0))
        profile = inside + (1.0 - inside) / self.contrast
        return {**flow, "density": self.density * profile, "pressure": self.pressure * profile}
