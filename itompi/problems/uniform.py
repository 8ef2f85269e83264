"""The same gas everywhere."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from itompi.case.keys.values import DENSITY, PRESSURE, SPEED, Positive, Vector
from itompi.problems.base import FIELDS, Problem, Setting


class Uniform(Problem):
    """The same gas everywhere."""

    density: Annotated[Positive, DENSITY] = 1.0
    """The density."""
    pressure: Annotated[Positive, PRESSURE] = 1.0
    """The pressure."""
    velocity: Annotated[Vector, Field(max_length=3), SPEED] = ()
    """Up to three components; the rest are zero."""

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        velocity = dict(zip(FIELDS[1:4], self.velocity, strict=False))
        return {"density": self.density, "pressure": self.pressure, **velocity}
