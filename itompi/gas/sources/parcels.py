"""Adding gas to some cells of a slab, and taking it from them. The field stays as it is.

Cells are flat indices in the slab, none twice, in an order that does not depend on the slabs.
Vectors are along the kernels' axes.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from itompi.gas.fields import magnetic_energy, temperature_of
from itompi.gas.slab import GasSlab
from itompi.gas.sources.planes import sum_in_order
from itompi.gas.state import DENSITY, ENERGY, GHOSTS, MOMENTUM

if TYPE_CHECKING:
    from itompi.gas.solver import Gas


def plane_size(gas: GasSlab) -> int:
    return gas.mesh.cells[1] * gas.mesh.cells[2]


def _flat(gas: GasSlab) -> np.ndarray:
    """A view of `gas.conserved` as [slot, cell]."""
    ghosts = GHOSTS * plane_size(gas)
    return gas.padded.reshape(len(gas.padded), -1)[:, ghosts:-ghosts]


def read_cells(gas: GasSlab, cells: np.ndarray) -> np.ndarray:
    """A copy, as [slot, cell]."""
    return gas.padded.reshape(len(gas.padded), -1).take(cells + GHOSTS * plane_size(gas), axis=1)


def heat_per_mass(gas: GasSlab, stored: np.ndarray) -> np.ndarray:
    """Of cells from `read_cells`. Isothermal gas keeps no account of its heat."""
    if not gas.is_ideal:
        return np.zeros(stored.shape[1:])
    return temperature_of(gas.scheme, stored) / (gas.scheme.gamma - 1.0)


def add_heat(gas: GasSlab, cells: np.ndarray, heat: Any) -> None:
    """`heat` is an energy per volume. `energy` in the diagnostics rises by as much."""
    _flat(gas)[ENERGY, cells] += heat
    _raise_pressure(gas, cells, heat)


def _raise_pressure(gas: GasSlab, cells: np.ndarray, heat: Any) -> None:
    if gas.scheme.dual_energy:
        _flat(gas)[gas.scheme.pressure_slot, cells] += (gas.scheme.gamma - 1.0) * heat


def add_gas(
    gas: GasSlab, cells: np.ndarray, density: Any, velocity: np.ndarray, heat: Any, dyes: Mapping[str, Any]
) -> np.ndarray:
    """Mix new gas in, and give the energy that each cell gains. The motion that the mixing stops becomes heat."""
    state, old = _flat(gas), read_cells(gas, cells)
    slip = velocity - old[MOMENTUM:ENERGY] / old[DENSITY]
    dissipated = 0.5 * old[DENSITY] * density / (old[DENSITY] + density) * (slip * slip).sum(axis=0)
    kinetic = 0.5 * density * (velocity * velocity).sum(axis=0) + np.zeros(len(cells))
    state[DENSITY, cells] += density
    state[MOMENTUM:ENERGY, cells] += density * velocity
    for name, fraction in dyes.items():
        state[gas.scheme.first_scalar + gas.scalars.index(name), cells] += density * fraction
    if not gas.is_ideal:
        return kinetic - dissipated
    state[ENERGY, cells] += kinetic + heat
    _raise_pressure(gas, cells, heat + dissipated)
    return kinetic + heat


def admit_dyes(gas: "Gas", dyes: Mapping[str, Any]) -> None:
    """Let the dyes take the values of some new gas, which has none of those left out. Every rank makes this call."""
    for name in gas.scalars[gas.has_sgs :]:
        gas.admit_dye(name, dyes.get(name, 0.0))


def remove_gas(gas: GasSlab, cells: np.ndarray, share: np.ndarray, keeps_entropy: bool = False) -> np.ndarray:
    """Take a share of each cell's gas, and give the energy lost.

    The rest keeps its velocity and its dyes, and either its temperature or its entropy.
    """
    scheme, stored = gas.scheme, read_cells(gas, cells)
    if gas.is_ideal:
        lost = share * (stored[ENERGY] - magnetic_energy(scheme, stored))
        if keeps_entropy:
            cooling = (1.0 - share) ** (scheme.gamma - 1.0)
            lost += (1.0 - share) * stored[DENSITY] * heat_per_mass(gas, stored) * (1.0 - cooling)
            if scheme.dual_energy:
                stored[scheme.pressure_slot] *= cooling
        stored[ENERGY] -= lost
    else:
        lost = share * 0.5 * (stored[MOMENTUM:ENERGY] ** 2).sum(axis=0) / stored[DENSITY]
    stored[:ENERGY] *= 1.0 - share
    stored[scheme.first_scalar :] *= 1.0 - share
    for slot, values in zip(_flat(gas), stored, strict=True):
        slot[cells] = values
    return lost


def sums_over(gas: GasSlab, cells: np.ndarray, *values: Any) -> list[float]:
    """Over the cells of all ranks, with the same bits on any slabs. Every rank makes this call."""
    planes = cells // plane_size(gas)
    sums = [np.bincount(planes, np.broadcast_to(each, cells.shape), gas.mesh.planes) for each in values]
    return sum_in_order(gas.slabs.all_planes(np.column_stack(sums).astype(float)))


class Budget:
    """The mass and the energy that a source has added to the gas since the run began."""

    def __init__(self, label: str) -> None:
        self._label, self.mass, self.energy = label, 0.0, 0.0

    def add(self, gas: GasSlab, cells: np.ndarray, density: Any, energy: Any) -> tuple[float, float]:
        """Count some cells' gains per volume, and give their sums. Every rank makes this call."""
        mass, energy = sums_over(gas, cells, density, energy)
        self.mass += mass * gas.slabs.grid.cell_volume
        self.energy += energy * gas.slabs.grid.cell_volume
        return mass, energy

    def totals(self) -> dict[str, float]:
        return {f"mass_{self._label}": self.mass, f"energy_{self._label}": self.energy}

    def state(self) -> dict[str, Any]:
        return {"mass": self.mass, "energy": self.energy}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.mass, self.energy = state.get("mass", 0.0), state["energy"]


def is_on_any_rank(gas: GasSlab, cells: np.ndarray) -> bool:
    return bool(gas.slabs.ranks.max(len(cells))[0])
