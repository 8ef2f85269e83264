"""Sod's (1978) shock tube."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from itompi.case.keys.values import DENSITY, PRESSURE, SPEED, Axis, Positive, Real
from itompi.errors import InputError
from itompi.grid import AXES
from itompi.problems.base import Problem, Setting

State = tuple[Annotated[Positive, DENSITY], Annotated[Real, SPEED], Annotated[Positive, PRESSURE]]


class Sod(Problem):
    """Two uniform states that meet in the middle of one axis."""

    axis: Axis = "x"
    """The direction of the tube."""
    left: State = (1.0, 0.0, 1.0)
    """Density, velocity and pressure in the lower half."""
    right: State = (0.125, 0.0, 0.1)
    """The same in the upper half."""

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        if setting.grid.cells[AXES.index(self.axis)] == 1:
            raise InputError(f"grid.cells: with 1 cell along {self.axis}, none holds initial.left")
        is_left = setting.fractions()[AXES.index(self.axis)] < 0.5
        names = ("density", f"velocity_{self.axis}", "pressure")
        return {name: np.where(is_left, self.left[i], self.right[i]) for i, name in enumerate(names)}
