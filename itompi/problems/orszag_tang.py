"""The vortex of Orszag & Tang (1979)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from itompi.case.keys.gas import GasSettings
from itompi.errors import InputError
from itompi.grid import Grid
from itompi.problems.base import Problem, Setting


class OrszagTang(Problem):
    """A vortex with ρ = 25/36π and P = 5/12π that winds up two magnetic islands, in the plane of x and y."""

    def check_fits(self, grid: Grid, gas: GasSettings) -> None:
        if grid.dimensions < 2 or not gas.magnetic:
            raise InputError("initial.problem: orszag-tang needs two or three dimensions, and gas.magnetic = true")

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        x, y, _ = (2 * np.pi * fraction for fraction in setting.fractions())
        (width, height), strength = setting.grid.size[:2], (4 * np.pi) ** -0.5
        return {
            "density": 25 / (36 * np.pi),
            "pressure": 5 / (12 * np.pi),
            "velocity_x": -np.sin(y),
            "velocity_y": np.sin(x),
            "vector_potential_z": strength * (width * np.cos(2 * x) / 2 + height * np.cos(y)) / (2 * np.pi),
        }
