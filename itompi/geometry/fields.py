"""What a condition or a tally can ask of the gas on leaves: its own fields, those that follow, and where it is."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from itompi.errors import InputError
from itompi.geometry import coordinates
from itompi.geometry.curl import curl, curl_magnitude
from itompi.geometry.domain import Domain
from itompi.geometry.faces import Faces
from itompi.geometry.leaves import Leaves
from itompi.grid import AXES
from itompi.units import Scales

_CURLS = tuple(f"vorticity_{axis}" for axis in AXES)


def derived_names(stored: Mapping[str, object] | list[str]) -> tuple[str, ...]:
    names = ["temperature"] * ("pressure" in stored) + ["divergence", "vorticity", *_CURLS]
    return tuple(name for name in names if name not in stored)


def coordinate_names(domain: Domain) -> tuple[str, ...]:
    if domain.coordinates == "cartesian":
        return domain.axes[: domain.dimensions]
    return (*AXES, "R", "r", "theta", "phi")


def coordinate_at(name: str, positions: np.ndarray, domain: Domain) -> np.ndarray:
    """One of the `coordinate_names`, at positions in the domain's own."""
    if name in domain.axes:
        return positions[..., domain.axes.index(name)]
    return coordinates.from_cartesian(domain.to_cartesian(positions))[name]


class Fields:
    """Call it with a name. Components x, y and z are those along the domain's first, second and third axis."""

    def __init__(self, leaves: Leaves, stored: Mapping[str, np.ndarray], scales: Scales | None) -> None:
        self.leaves, self._stored, self._scales = leaves, stored, scales

    @cached_property
    def _faces(self) -> Faces:
        return Faces(self.leaves)

    def __call__(self, name: str) -> np.ndarray:
        if name in self._stored:
            return self._stored[name]
        if name == "temperature":
            return self("pressure") / self("density") * (self._scales.temperature if self._scales else 1.0)
        if name == "divergence":
            velocity = [self._velocity(axis) for axis in range(self._faces.dimensions)]
            return self._faces.outflow(self._faces.crossing(velocity)) / self.leaves.volumes
        if name == "vorticity":
            return curl_magnitude(self._turning)
        if name in _CURLS:
            return curl(self._turning, _CURLS.index(name)) * (1.0 if self.leaves.domain.is_right_handed else -1.0)
        if name in (axes := self.leaves.domain.axes):
            return 0.5 * (self.leaves.coordinate(axes.index(name), 0.0) + self.leaves.coordinate(axes.index(name), 1.0))
        return coordinate_at(name, self.leaves.centres, self.leaves.domain)

    def over_box(self, kind: str, values: np.ndarray) -> float:
        """The "min", the "max", or the "mean" by volume."""
        values, volumes = np.broadcast_to(values, len(self.leaves)), self.leaves.volumes
        if not np.isfinite(values).all():
            raise InputError(f"the argument of {kind} is not finite in every cell")
        return float(np.sum(values * volumes) / volumes.sum() if kind == "mean" else getattr(values, kind)())

    def _velocity(self, axis: int) -> np.ndarray:
        name = f"velocity_{AXES[axis]}"
        return self._stored[name] if name in self._stored else np.zeros(len(self.leaves))

    def _turning(self, along: int, component: int) -> np.ndarray:
        """The term of the curl that a component of the velocity gives by changing along an axis."""
        domain = self.leaves.domain
        if along >= domain.dimensions:
            return np.zeros(len(self.leaves))
        scale = coordinates.scale_factor(domain.axes[component], domain.by_axis(self.leaves.centres))
        return self._faces.slope(along, scale * self._velocity(component)) / scale
