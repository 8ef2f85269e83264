"""Quantities derived from the stored variables, in any cells of a slab. Vectors are along the kernels' axes."""

from typing import Any

import numpy as np

from itompi.gas.equations.euler import Euler
from itompi.gas.state import DENSITY, ENERGY, GHOSTS, MOMENTUM
from itompi.geometry.curl import curl, curl_magnitude
from itompi.mesh import PERIODIC, REFLECTING, Mesh


def magnetic_energy(scheme: Euler, stored: Any) -> Any:
    """Of anything that gives cells' values by slot."""
    return 0.5 * sum(part * part for part in scheme.centred_field(stored))


def temperature_of(scheme: Euler, stored: Any) -> np.ndarray:
    """P/ρ."""
    density = np.maximum(stored[DENSITY], scheme.density_floor)
    if not scheme.has_energy:
        return np.full(density.shape, scheme.isothermal_speed**2)
    if scheme.dual_energy:
        return np.maximum(stored[scheme.pressure_slot] / density, scheme.temperature_floor)
    heat = (stored[ENERGY] - magnetic_energy(scheme, stored)) / density
    for slot in range(MOMENTUM, ENERGY):
        heat -= 0.5 * (stored[slot] / density) ** 2
    return np.maximum((scheme.gamma - 1.0) * heat, scheme.temperature_floor)


def fastest_wave(scheme: Euler, stored: Any) -> np.ndarray:
    """Its speed in any direction, in the frame of the gas."""
    alfven_squared = 2.0 * magnetic_energy(scheme, stored) / np.maximum(stored[DENSITY], scheme.density_floor)
    return np.sqrt(scheme.gamma * temperature_of(scheme, stored) + alfven_squared)


def signal_rate(scheme: Euler, mesh: Mesh, stored: Any) -> np.ndarray:
    """Σ(|u| + c)/h."""
    c, density = fastest_wave(scheme, stored), np.maximum(stored[DENSITY], scheme.density_floor)
    return np.sum([(abs(stored[MOMENTUM + d] / density) + c) * mesh.inverse_spacing[d] for d in range(3)], 0)


def neighbours(mesh: Mesh, axis: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """For each cell of the slab along an axis: where its neighbour is stored, and -1 if that is a mirror image."""
    count, first = mesh.cells[axis], mesh.start * (axis == 0)
    index = first + np.arange(mesh.planes if axis == 0 else count) + step
    kind, sign = (mesh.low if step < 0 else mesh.high)[axis], np.ones(len(index))
    if kind != PERIODIC:
        sign[(index < 0) | (index >= count)] = -1.0 if kind == REFLECTING else 1.0
        index = index.clip(0, count - 1)
    return (index - first + GHOSTS if axis == 0 else index % count), sign


class Cells:
    """Some cells of an array with ghost planes: a run of whole planes, or a (3, n) list. `cells[slot]` reads them."""

    def __init__(
        self, padded: np.ndarray, mesh: Mesh, scheme: Euler, which: slice | np.ndarray, move: tuple[int, int] = (0, 0)
    ) -> None:
        """`move` is an axis and a step along it, to the cells that are read in their place."""
        self._padded, self._mesh, self._scheme, self._which, self._move = padded, mesh, scheme, which, move

    def __getitem__(self, slot: int) -> np.ndarray:
        (axis, step), which, stored = self._move, self._which, self._padded[slot]
        if not step:
            return stored[GHOSTS:][which if isinstance(which, slice) else tuple(which)]
        index, sign = neighbours(self._mesh, axis, step)
        if isinstance(which, slice):
            along = which if axis == 0 else slice(None)
            values = (stored if axis == 0 else stored[GHOSTS:][which]).take(index[along], axis)
            sign = sign[along].reshape([-1 if d == axis else 1 for d in range(3)])
        else:
            place = [which[0] + GHOSTS, which[1], which[2]]
            place[axis] = index[which[axis]]
            values, sign = stored[tuple(place)], sign[which[axis]]
        return values * sign if slot == MOMENTUM + axis else values

    def moved(self, axis: int, step: int) -> "Cells":
        return Cells(self._padded, self._mesh, self._scheme, self._which, (axis, step))

    def per_mass(self, slot: int) -> np.ndarray:
        return self[slot] / np.maximum(self[DENSITY], self._scheme.density_floor)

    def temperature(self) -> np.ndarray:
        return temperature_of(self._scheme, self)

    def pressure(self) -> np.ndarray:
        return self.temperature() * self[DENSITY]

    def signal_rate(self) -> np.ndarray:
        return signal_rate(self._scheme, self._mesh, self)

    def magnetic(self, axis: int) -> np.ndarray:
        return 0.5 * (self[self._scheme.fluid + axis] + self[self._scheme.fluid + 3 + axis])

    def rise(self, axis: int, component: int) -> np.ndarray:
        """The difference in a component of the velocity between each cell's two neighbours along an axis."""
        return self.moved(axis, 1).per_mass(MOMENTUM + component) - self.moved(axis, -1).per_mass(MOMENTUM + component)

    def derivative(self, axis: int, component: int) -> np.ndarray:
        return self.rise(axis, component) * (0.5 * self._mesh.inverse_spacing[axis])

    def divergence(self) -> np.ndarray:
        return self.derivative(0, 0) + self.derivative(1, 1) + self.derivative(2, 2)

    def curl(self, axis: int) -> np.ndarray:
        return curl(self.derivative, axis)

    def vorticity(self) -> np.ndarray:
        return curl_magnitude(self.derivative)

    def magnetic_divergence(self) -> np.ndarray:
        """Times the least spacing."""
        low, per_h = self._scheme.fluid, self._mesh.inverse_spacing
        x, y, z = ((self[low + 3 + axis] - self[low + axis]) * (per_h[axis] / max(per_h)) for axis in range(3))
        return x + y + z
