"""The keys of a part of the box."""

from typing import Annotated, Self

from pydantic import model_validator

from itompi.case.values import Axis, Positive, Real, Settings, Vector, one_of

_SHAPE_KEYS = {
    "box": ("low", "high"),
    "sphere": ("center", "radius"),
    "sheet": ("axis", "position", "thickness"),
}


class Region(Settings):
    shape: Annotated[str, one_of(*_SHAPE_KEYS)]
    """The kind of region. Along a periodic axis it may reach round the box."""
    low: Vector | None = None
    """A box's lowest corner."""
    high: Vector | None = None
    """A box's highest corner."""
    center: Vector | None = None
    """A sphere's centre."""
    radius: Positive | None = None
    """A sphere's radius."""
    axis: Axis | None = None
    """The axis that crosses a sheet."""
    position: Real | None = None
    """Where the middle of a sheet is on that axis."""
    thickness: Positive | None = None
    """A sheet's thickness; one cell if left out."""

    @model_validator(mode="after")
    def _has_its_own_keys(self) -> Self:
        own = _SHAPE_KEYS[self.shape]
        given = {key for key, value in self if value is not None} - {"shape"}
        if not set(own[:2]) <= given <= set(own):
            raise ValueError(f"a {self.shape} takes {', '.join(own)}, but got {', '.join(sorted(given)) or 'none'}")
        if self.low and self.high and any(a >= b for a, b in zip(self.low, self.high, strict=False)):
            raise ValueError("a box's high corner must be above its low one along every axis")
        return self
