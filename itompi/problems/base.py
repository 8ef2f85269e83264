"""What every initial condition provides."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from itompi.case.gas import GasSettings
from itompi.case.values import Settings
from itompi.errors import InputError
from itompi.grid import AXES, Grid
from itompi.spelling import suggestion
from itompi.units import Scales

FIELDS = ("density", "velocity_x", "velocity_y", "velocity_z", "pressure")


@dataclass(frozen=True)
class Setting:
    """The slab of the grid that is to be filled, and what else a problem may need to know."""

    grid: Grid
    start: int
    stop: int
    gas: GasSettings
    seed: int
    dyes: tuple[str, ...] = ()
    scales: Scales | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.stop - self.start, *self.grid.cells[1:], 1, 1)[:3]

    @property
    def field_names(self) -> list[str]:
        """All that an initial condition may give."""
        return [*FIELDS, *(f"scalar_{name}" for name in self.dyes)]

    def centres(self) -> list[np.ndarray]:
        """x, y and z of the cells' centres, shaped to broadcast. An absent axis is at 0.5."""
        spacing, first = (*self.grid.spacing, 1.0, 1.0), (self.start, 0, 0)
        along = [(first[axis] + np.arange(n) + 0.5) * spacing[axis] for axis, n in enumerate(self.shape)]
        return [x + corner for x, corner in zip(np.ix_(*along), (*self.grid.origin, 0.0, 0.0), strict=False)]

    def fractions(self) -> list[np.ndarray]:
        """The centres as fractions of the box."""
        first, cells = (self.start, 0, 0), (*self.grid.cells, 1, 1)
        return list(np.ix_(*((first[axis] + np.arange(n) + 0.5) / cells[axis] for axis, n in enumerate(self.shape))))

    def sound_speed(self, density: float, pressure: float) -> float:
        return self.gas.sound_speed if self.gas.eos == "isothermal" else (self.gas.gamma * pressure / density) ** 0.5


class Problem(Settings):
    problem: str

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        """Values or arrays under the names in FIELDS. Velocities that are left out are zero."""
        raise NotImplementedError

    def check_fits(self, grid: Grid, gas: GasSettings) -> None:
        axis = getattr(self, "axis", None)
        if axis is not None and axis not in AXES[: grid.dimensions]:
            raise InputError(f"initial.axis: the grid has no {axis} axis")


def complete_fields(given: Any, setting: Setting) -> dict[str, np.ndarray]:
    """All of FIELDS over the slab, checked."""
    if not isinstance(given, Mapping):
        raise InputError(f"an initial condition must give a dict with the keys {', '.join(FIELDS)}")
    for name in given:
        if name not in FIELDS:
            raise InputError(f"the initial condition has an unknown field {name!r}; {suggestion(name, FIELDS)}")
    is_ideal = setting.gas.eos == "ideal"
    fields = {}
    for name in FIELDS:
        is_positive = name == "density" or (name == "pressure" and is_ideal)
        if is_positive and name not in given:
            raise InputError(f"the initial condition has no {name}")
        try:
            field = np.broadcast_to(np.asarray(given.get(name, 0.0), np.float64), setting.shape)
        except (ValueError, TypeError):
            raise InputError(f"the initial {name} must be a number or an array shaped like x") from None
        for is_sound, fault in (
            (np.isfinite(field), "NaN or infinite"),
            ((field > 0) | (not is_positive), "not positive"),
        ):
            if not is_sound.all():
                cell = np.add(np.unravel_index(is_sound.argmin(), setting.shape), (setting.start, 0, 0))
                indices = ", ".join(map(str, cell[: setting.grid.dimensions]))
                raise InputError(f"the initial {name} is {fault} in cell ({indices})")
        fields[name] = field
    return fields
