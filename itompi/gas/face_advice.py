"""Telling the user when a face of the box is of a kind that gets this flow wrong."""

import numpy as np

from itompi.gas.fields import fastest_wave, magnetic_energy, temperature_of
from itompi.gas.inflow import face_kinds
from itompi.gas.slab import SIDES, GasSlab
from itompi.gas.stages.walls import CROSSING
from itompi.gas.state import DENSITY, GHOSTS, MOMENTUM
from itompi.grid import AXES
from itompi.mesh import storage_order

# Gravity matters at a face if the box is this many scale heights long.
_SCALE_HEIGHTS = 0.01
# A diode holds gas back in earnest if that moves inward at this share of its fastest wave's speed.
_HELD_BACK = 0.05
_ADVICE = {
    "outflow": "Gravity acts across the {} face, and an outflow face does not hold the gas up: gas falls in or out "
    'through it without end. Set that face to "diode".',
    "diode": "The diode on the {} face holds back gas that is moving inward, but not the field that crosses it, so the "
    'gas there thins out and the field drifts. Set that face to "outflow".',
}


def _is_unsupported(gas: GasSlab, cells: np.ndarray, axis: int, side: int, potential: np.ndarray | None) -> bool:
    if potential is None:
        return False
    inner = [slice(GHOSTS, -GHOSTS) if d != axis and gas.mesh.active[d] else slice(None) for d in range(3)]
    ends = potential[tuple(inner)].take([-GHOSTS - 1, -GHOSTS] if side else [GHOSTS - 1, GHOSTS], axis)
    heights = abs(np.diff(ends, axis=axis)) * gas.mesh.cells[axis] / temperature_of(gas.scheme, cells)
    outward = (2 * side - 1) * cells[MOMENTUM + axis] / cells[DENSITY]
    return bool(((heights > _SCALE_HEIGHTS) & (outward < fastest_wave(gas.scheme, cells))).any())


def _holds_back_field_lines(gas: GasSlab, cells: np.ndarray, axis: int, side: int) -> bool:
    if not gas.scheme.face_fields:
        return False
    crosses = gas.scheme.centred_field(cells)[axis] ** 2 > 2.0 * CROSSING**2 * magnetic_energy(gas.scheme, cells)
    inward = (1 - 2 * side) * cells[MOMENTUM + axis] / cells[DENSITY]
    return bool((crosses & (inward > _HELD_BACK * fastest_wave(gas.scheme, cells))).any())


def check_faces(gas: GasSlab, potential: np.ndarray | None) -> None:
    for axis, kinds in enumerate(face_kinds(gas.slabs.grid)):
        for side, kind in enumerate(kinds):
            if kind not in _ADVICE or kind in gas.warnings:
                continue
            cells = gas.cells_along_face(axis, side)
            is_wrong = cells is not None and (
                _is_unsupported(gas, cells, axis, side, potential)
                if kind == "outflow"
                else _holds_back_field_lines(gas, cells, axis, side)
            )
            if gas.slabs.ranks.max(int(is_wrong))[0]:
                name = AXES[storage_order(gas.slabs.grid).index(axis)]
                gas.warn(kind, _ADVICE[kind].format(f"{SIDES[side]} {name}"))
