"""Heavy gas on top of light gas."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from itompi.case.keys.gas import GasSettings
from itompi.case.keys.values import DENSITY, PRESSURE, SPEED, Count, Positive, Real
from itompi.errors import InputError
from itompi.grid import AXES, Grid
from itompi.problems.base import Problem, Setting


class RayleighTaylor(Problem):
    """Heavy gas above light gas, in balance under `gravity.acceleration`, with waves seeded where they meet."""

    density: Annotated[Positive, DENSITY] = 1.0
    """The density of the lower half."""
    contrast: Positive = 2.0
    """The upper half's density over that."""
    pressure: Annotated[Positive, PRESSURE] = 2.5
    """The pressure where they meet."""
    width: Positive = 0.002
    """The width of that layer, as a fraction of the box's height."""
    amplitude: Annotated[Real, SPEED] = 0.005
    """The r.m.s. vertical speed there."""
    k_min: Count = 1
    """The fewest waves across the box."""
    k_max: Annotated[Count, Field(le=64)] = 1
    """The most. Each wave has a random phase."""

    def check_fits(self, grid: Grid, gas: GasSettings) -> None:
        if grid.dimensions < 2 or gas.eos != "ideal":
            raise InputError("initial.problem: rayleigh-taylor needs ideal gas in two or three dimensions")
        if self.k_max < self.k_min:
            raise InputError("initial.k_max: must be at least k_min")

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        from itompi.rng.draws import Substream
        from itompi.rng.streams import stream_number

        if np.count_nonzero(setting.acceleration) != 1:
            raise InputError("initial.problem: rayleigh-taylor needs a gravity.acceleration along one axis")
        grid, fractions = setting.grid, setting.fractions()
        vertical = int(np.flatnonzero(setting.acceleration)[0])
        gravity, up = abs(setting.acceleration[vertical]), -np.sign(setting.acceleration[vertical])
        height, width = up * (fractions[vertical] - 0.5) * grid.size[vertical], self.width * grid.size[vertical]
        mean, step = 0.5 * self.density * (self.contrast + 1.0), 0.5 * self.density * (self.contrast - 1.0)
        log_cosh = np.logaddexp(height / width, -height / width) - np.log(2.0)
        fields = {
            "density": mean + step * np.tanh(height / width),
            "pressure": self.pressure - gravity * (mean * height + step * width * log_cosh),
            **{f"velocity_{axis}": np.zeros(setting.shape) for axis in AXES},
        }
        if (fields["pressure"] <= 0.0).any():
            raise InputError("initial.pressure: is too low to bear the weight of the upper half")

        across = [axis for axis in range(grid.dimensions) if axis != vertical and grid.cells[axis] > 1]
        numbers = itertools.product(range(-self.k_max, self.k_max + 1), repeat=len(across))
        waves = [n for n in numbers if n > (0,) * len(n) and self.k_min <= np.linalg.norm(n) <= self.k_max]
        shifts = Substream(stream_number(setting.seed, "/rayleigh-taylor")).uniform(len(waves))
        # Each wave is a flow with no divergence that dies away from the layer, as the growing mode does.
        for wave, shift in zip(waves, shifts, strict=True):
            phase = 2.0 * np.pi * (sum(n * fractions[axis] for n, axis in zip(wave, across, strict=True)) + shift)
            k = 2.0 * np.pi * np.array([n / grid.size[axis] for n, axis in zip(wave, across, strict=True)])
            speed = self.amplitude * np.sqrt(2.0 / len(waves)) * np.exp(-np.linalg.norm(k) * width * log_cosh)
            fields[f"velocity_{AXES[vertical]}"] += up * speed * np.cos(phase)
            for axis, share in zip(across, k / np.linalg.norm(k), strict=True):
                fields[f"velocity_{AXES[axis]}"] += share * speed * np.tanh(height / width) * np.sin(phase)
        return fields
