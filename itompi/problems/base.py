"""What every initial condition provides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from itompi.case.keys.gas import GasSettings
from itompi.case.keys.values import MAGNETIC, Settings, Vector
from itompi.errors import InputError
from itompi.gas.unknown_fields import cure_for_unknown
from itompi.grid import AXES, Grid
from itompi.units import Scales

FIELDS = ("density", "velocity_x", "velocity_y", "velocity_z", "pressure")
MAGNETIC_FIELDS = tuple(f"{vector}_{axis}" for vector in ("magnetic", "vector_potential") for axis in AXES)
# A snapshot has these too. They take the place of magnetic_x, _y and _z.
FACE_FIELDS = tuple(f"magnetic_{axis}_{side}" for axis in AXES for side in ("low", "high"))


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
    acceleration: tuple[float, ...] = ()  # of uniform gravity
    on_faces: tuple[int, ...] = ()  # the axes along which the points are the cells' faces, not their centres

    @property
    def shape(self) -> tuple[int, ...]:
        cells = (self.stop - self.start, *self.grid.cells[1:], 1, 1)[:3]
        return tuple(n + (axis in self.on_faces) for axis, n in enumerate(cells))

    @property
    def field_names(self) -> list[str]:
        """All that an initial condition may give."""
        magnetic = [*MAGNETIC_FIELDS, *FACE_FIELDS] * self.gas.magnetic
        return [*FIELDS, *(f"scalar_{name}" for name in self.dyes), *magnetic]

    def _in_cells(self) -> list[np.ndarray]:
        first = [self.start * (axis == 0) + 0.5 * (axis not in self.on_faces) for axis in range(3)]
        return list(np.ix_(*(start + np.arange(n) for start, n in zip(first, self.shape, strict=True))))

    def centres(self) -> list[np.ndarray]:
        """x, y and z of the points, shaped to broadcast. An absent axis is at 0.5."""
        spacing, origin = (*self.grid.spacing, 1.0, 1.0), (*self.grid.origin, 0.0, 0.0)
        return [x * h + corner for x, h, corner in zip(self._in_cells(), spacing, origin, strict=False)]

    def fractions(self) -> list[np.ndarray]:
        """The points as fractions of the box."""
        return [x / n for x, n in zip(self._in_cells(), (*self.grid.cells, 1, 1), strict=False)]

    def sound_speed(self, density: float, pressure: float) -> float:
        return self.gas.sound_speed if self.gas.eos == "isothermal" else (self.gas.gamma * pressure / density) ** 0.5


class Problem(Settings):
    problem: str
    # A uniform field, added to the problem's own.
    magnetic: Annotated[Vector, Field(max_length=3), MAGNETIC] | None = None

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        """Values or arrays under the names in FIELDS. Velocities that are left out are zero."""
        raise NotImplementedError

    def check_fits(self, grid: Grid, gas: GasSettings) -> None:
        axis = getattr(self, "axis", None)
        if axis is not None and axis not in AXES[: grid.dimensions]:
            raise InputError(f"initial.axis: the grid has no {axis} axis")


def cure_for_field(name: Any, known: Sequence[str], magnetic: Sequence[str] = MAGNETIC_FIELDS) -> str:
    return "it needs gas.magnetic = true" if name in magnetic else cure_for_unknown(name, known)


def complete_fields(given: Any, setting: Setting) -> dict[str, np.ndarray]:
    """All of FIELDS over the slab, and the other fields that are given, checked."""
    if not isinstance(given, Mapping):
        raise InputError(f"an initial condition must give a dict with the keys {', '.join(FIELDS)}")
    for name in given:
        if name not in setting.field_names:
            raise InputError(
                f"the initial condition has an unknown field {name!r}; {cure_for_field(name, setting.field_names)}"
            )
    is_ideal = setting.gas.eos == "ideal"
    fields = {}
    for name in dict.fromkeys([*FIELDS, *given]):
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
