"""A cold cloud at rest in a hot wind."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from itompi.case.keys.gas import GasSettings
from itompi.case.keys.region import holds_a_cell
from itompi.case.keys.values import DENSITY, KELVIN, LENGTH, Axis, NonNegative, Positive, Vector
from itompi.errors import InputError
from itompi.grid import Grid
from itompi.problems.base import Problem, Setting

_LUMP_WAVES = 12


class CloudWind(Problem):
    """A dense sphere at rest, at the pressure of a wind that blows past it."""

    density: Annotated[Positive, DENSITY] = 1.0
    """The wind's density."""
    temperature: Annotated[Positive, KELVIN] = 1.0
    """The wind's temperature: in kelvin with `[units]`, and otherwise P/ρ."""
    mach: NonNegative = 1.5
    """The wind's speed over its sound speed."""
    axis: Axis = "x"
    """The wind blows up this axis."""
    contrast: Positive = 100.0
    """The cloud's density over the wind's."""
    radius: Annotated[Positive, LENGTH] = 0.1
    """The cloud's radius."""
    center: Annotated[Vector, LENGTH] | None = None
    """The cloud's centre; that of the box if left out."""
    lumpiness: NonNegative = 0.1
    """The r.m.s. of ln ρ in the cloud, in random lumps that break its symmetry."""

    def check_fits(self, grid: Grid, gas: GasSettings) -> None:
        super().check_fits(grid, gas)
        if self.center is not None and len(self.center) != grid.dimensions:
            raise InputError(f"initial.center: give a coordinate for each of the grid's {grid.dimensions} axes")

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        from itompi.rng.draws import Substream
        from itompi.rng.streams import stream_number

        grid = setting.grid
        center = self.center or [corner + 0.5 * side for corner, side in zip(grid.origin, grid.size, strict=True)]
        if not holds_a_cell(grid, center, self.radius):
            raise InputError(
                f"initial.radius: a cloud of radius {self.radius:g} at initial.center has no cell's centre in it, and "
                f"the cells are up to {max(grid.spacing):g} wide. Make it larger, or move it into the box"
            )
        offsets = [(x - middle) / self.radius for x, middle in zip(setting.centres(), center, strict=False)]
        is_cloud = sum(offset**2 for offset in offsets) <= 1.0
        lumps = np.zeros(setting.shape)
        for wave in Substream(stream_number(setting.seed, "/cloud-wind")).complex_normal(_LUMP_WAVES, 4):
            phase = 2.0 * np.pi * sum(k.real * offset for k, offset in zip(wave, offsets, strict=False))
            lumps += np.cos(phase + np.angle(wave[3])) * np.sqrt(2.0 / _LUMP_WAVES)
        pressure = self.density * self.temperature / (setting.scales.temperature if setting.scales else 1.0)
        return {
            "density": self.density * np.where(is_cloud, self.contrast * np.exp(self.lumpiness * lumps), 1.0),
            f"velocity_{self.axis}": np.where(is_cloud, 0.0, self.mach * setting.sound_speed(self.density, pressure)),
            "pressure": pressure,
        }
