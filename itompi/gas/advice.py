"""Telling the user when the flow is one that the chosen scheme gets wrong."""

from collections.abc import Callable

import numpy as np

from itompi.gas.fields import Cells
from itompi.gas.reconstruction import FLATTENING, STRONG_SHOCK
from itompi.gas.slab import GasSlab
from itompi.gas.stages.dual_energy import OF_RISES
from itompi.gas.state import CONTACT, DENSITY, MOMENTUM

_TOPIC = "scheme"
_EVERY = 64  # steps
# Heat under this share of the kinetic energy is lost to rounding.
_ROUNDING = 1e-12


def is_due(steps: int) -> bool:
    """Often at first, so that a short run is looked at too."""
    return steps % _EVERY == 0 or steps & (steps - 1) == 0


def _closing_mach(gas: GasSlab, cells: Cells, temperature: np.ndarray, axis: int) -> np.ndarray:
    field = sum(part * part for part in gas.scheme.centred_field(cells))
    return -cells.rise(axis, axis) / np.sqrt(gas.scheme.gamma * temperature + field / cells[DENSITY])


def _faults(gas: GasSlab) -> dict[tuple[str, str], Callable[[Cells], np.ndarray]]:
    """By what goes wrong and its cure, the tests for what this scheme has no cure for."""
    scheme, axes = gas.scheme, [axis for axis in range(3) if gas.mesh.active[axis]]

    def collides(cells: Cells) -> np.ndarray:
        temperature = cells.temperature()
        return np.max([_closing_mach(gas, cells, temperature, axis) for axis in axes], 0) > FLATTENING[1]

    def is_strongly_shocked(cells: Cells) -> np.ndarray:
        ahead = [np.minimum(cells.moved(axis, -1).pressure(), cells.moved(axis, 1).pressure()) for axis in axes]
        machs = [_closing_mach(gas, cells, p / cells[DENSITY], axis) for axis, p in zip(axes, ahead, strict=True)]
        return np.max(machs, 0) > STRONG_SHOCK

    def is_cold(cells: Cells) -> np.ndarray:
        rises = sum(cells.rise(axis, component) ** 2 for axis in axes for component in range(3))
        for component in range(3) if scheme.face_fields else ():
            jumps = (cells.moved(d, 1).magnetic(component) - cells.moved(d, -1).magnetic(component) for d in axes)
            rises += sum(jump**2 for jump in jumps) / cells[DENSITY]
        motion = sum(cells.per_mass(MOMENTUM + axis) ** 2 for axis in range(3))
        return cells.temperature() < 0.5 * (scheme.gamma - 1.0) * (OF_RISES * rises + _ROUNDING * motion)

    faults: dict[tuple[str, str], Callable[[Cells], np.ndarray]] = {}
    if gas.settings.reconstruction in ("moncen", "minmod"):
        faults["colliding flows pile up in too few cells", 'gas.reconstruction = "flattened"'] = collides
    if scheme.riemann == CONTACT and len(axes) > 1:
        faults["the fronts of strong shocks break into stripes", 'gas.riemann = "hybrid"'] = is_strongly_shocked
    if scheme.has_energy and not scheme.dual_energy:
        faults["cold gas gets a wrong temperature", "gas.dual_energy = true"] = is_cold
    return faults


def check_scheme(gas: GasSlab) -> None:
    faults = _faults(gas)
    if not faults or _TOPIC in gas.warnings:
        return
    gas.finish_ghosts()
    found = gas.slabs.ranks.max([int(gas.evaluate(test).any()) for test in faults.values()])
    if found.any():
        risks = [risk for (risk, _), is_found in zip(faults, found, strict=True) if is_found]
        cures = ", ".join(cure for _, cure in faults)
        gas.warn(_TOPIC, f"With this scheme and a flow as violent as this, {', and '.join(risks)}. Set {cures}.")
