"""The keys that say what the code units are."""

import math
import re
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from itompi.case.keys.values import Positive, Settings
from itompi.case.quantities import DENSITY, LENGTH, MASS, SPEED, TIME, Dimension, is_quantity, shown
from itompi.units import Scales


def _unit_of(dimension: Dimension) -> BeforeValidator:
    def as_text(value: Any) -> str:
        if not (is_quantity(value) or (isinstance(value, str) and re.match(r"\s*[^\W\d]", value))):
            raise ValueError(f'must be a unit or a quantity, such as "1 {dimension.cgs}", not {value!r}')
        size = dimension.in_cgs(value)
        if size.shape or not 0 < size < math.inf:
            raise ValueError(f"must be one positive quantity, not {shown(value)}")
        with suppress(ValueError):  # the user's own words make the best labels
            if dimension.in_cgs(str(value)) == size:
                return str(value).strip()
        return f"{float(size)!r} {dimension.cgs}"

    return BeforeValidator(as_text)


class Units(Settings):
    length: Annotated[str, _unit_of(LENGTH)]
    """The code unit of length, such as "pc" or "100 pc"."""
    time: Annotated[str, _unit_of(TIME)] | None = None
    """The code unit of time, such as "Myr"."""
    velocity: Annotated[str, _unit_of(SPEED)] | None = None
    """The code unit of speed, in place of `time`."""
    mass: Annotated[str, _unit_of(MASS)] | None = None
    """The code unit of mass, such as "Msun"."""
    density: Annotated[str, _unit_of(DENSITY)] | None = None
    """The code unit of density, in place of `mass`."""
    mean_molecular_weight: Positive = 0.6
    """μ, the mass of a particle in proton masses. It sets the number density, ρ/(μ m_p), and the temperature."""

    @model_validator(mode="after")
    def _fixes_each_unit_once(self) -> Self:
        for first, second in (("time", "velocity"), ("mass", "density")):
            if (getattr(self, first) is None) == (getattr(self, second) is None):
                raise ValueError(f"give one of {first} and {second}")
        try:
            is_in_range = all(1e-90 < unit < 1e90 for unit in self.scales)
        except ArithmeticError:
            is_in_range = False
        if not is_in_range:
            raise ValueError("the units of length, time and mass must lie between 1e-90 and 1e90 in cgs")
        return self

    @cached_property
    def scales(self) -> Scales:
        length = float(LENGTH.in_cgs(self.length))
        time = float(TIME.in_cgs(self.time)) if self.time else length / float(SPEED.in_cgs(self.velocity))
        mass = float(MASS.in_cgs(self.mass)) if self.mass else float(DENSITY.in_cgs(self.density)) * length**3
        return Scales(length, time, mass, self.mean_molecular_weight)
