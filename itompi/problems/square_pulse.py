"""A contact discontinuity carried round a periodic box."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from itompi.case.keys.values import DENSITY, PRESSURE, SPEED, Axis, Positive, Real
from itompi.errors import InputError
from itompi.grid import AXES
from itompi.problems.base import Problem, Setting


class SquarePulse(Problem):
    """Denser gas in the middle third of one axis, at uniform pressure and velocity."""

    axis: Axis | None = None
    """The direction of the flow; the grid's last axis if left out."""
    density: Annotated[Positive, DENSITY] = 1.0
    """The density outside the pulse."""
    contrast: Positive = 2.0
    """How many times denser the pulse is."""
    pressure: Annotated[Positive, PRESSURE] = 1.0
    """The pressure."""
    velocity: Annotated[Real, SPEED] = 1.0
    """The velocity along the axis."""

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        axis = self.axis or AXES[setting.grid.dimensions - 1]
        if setting.grid.cells[AXES.index(axis)] == 2:
            raise InputError(f"grid.cells: with 2 cells along {axis}, none has its centre in the pulse")
        along = setting.fractions()[AXES.index(axis)]
        density = self.density * np.where((along > 1 / 3) & (along < 2 / 3), self.contrast, 1.0)
        return {"density": density, f"velocity_{axis}": self.velocity, "pressure": self.pressure}
