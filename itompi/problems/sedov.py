"""The point explosion of Sedov and Taylor."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo

from itompi.case.keys.gas import GasSettings
from itompi.case.keys.values import DENSITY, PRESSURE, Dimension, Positive, Real
from itompi.errors import InputError
from itompi.grid import Grid
from itompi.problems.base import Problem, Setting


def _energy(value: Any, info: ValidationInfo) -> Any:
    context = info.context or {}
    dimension = Dimension(length=context.get("dimensions", 3) - 1, time=-2, mass=1)
    return dimension.in_code_units(value, context.get("scales"))


class Sedov(Problem):
    """Heat released in the middle of cold gas at rest."""

    energy: Annotated[Positive, BeforeValidator(_energy)] = 1.0
    """The energy released; per unit length in two dimensions and per unit area in one, also as a quantity."""
    density: Annotated[Positive, DENSITY] = 1.0
    """The density."""
    pressure: Annotated[Positive, PRESSURE] = 1e-5
    """The pressure of the cold gas."""
    radius_in_cells: Annotated[Real, Field(ge=1, le=64)] = 2.5
    """The radius of the hot spot, in the widest cell spacing."""

    def check_fits(self, grid: Grid, gas: GasSettings) -> None:
        if gas.eos != "ideal":
            raise InputError('initial.problem: sedov releases heat, so it needs gas.eos = "ideal"')

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        grid = setting.grid
        radius = self.radius_in_cells * max(grid.spacing)
        offsets = [(np.arange(n) + 0.5 - n / 2) * h for n, h in zip(grid.cells, grid.spacing, strict=True)]

        def is_hot(along_axes: list[np.ndarray]) -> np.ndarray:
            return np.asarray(sum(offset**2 for offset in np.ix_(*along_axes)) <= radius**2)

        hot_cells = is_hot([offset[abs(offset) <= radius] for offset in offsets]).sum()
        heating = (setting.gas.gamma - 1.0) * self.energy / (hot_cells * grid.cell_volume)
        hot_here = is_hot([offsets[0][setting.start : setting.stop], *offsets[1:]]).reshape(setting.shape)
        return {"density": self.density, "pressure": self.pressure + heating * hot_here}
