"""Holding the field that crosses an inflow face, where gas comes in.

That field changes by what passes the face's edges, and they also feel the gas inside. So flux from beside a nozzle
would creep into it. After each step the excess is spread out of the inflowing cells, which keeps ∇·B as it was.
"""

import numpy as np

from itompi.gas.fields import fastest_wave, magnetic_energy
from itompi.gas.inflow import face_kinds
from itompi.gas.slab import GasSlab
from itompi.gas.state import DENSITY, ENERGY, MOMENTUM

# Gas comes in where the held state has this share of its fastest wave's speed.
_INFLOWING = 1e-3
_ROUND_OFF = 1e-12
# The excess diffuses in this many turns, each of which evens out this share of a difference between neighbours.
_TURNS, _SHARE = 12, 0.2
# Flux may also leave across the rim of the face, where the box has one of these.
_LETS_FLUX_OUT = ("outflow", "diode")


def _spread(excess: np.ndarray, is_held: np.ndarray, ends: dict[int, tuple[str, str]]) -> dict[int, np.ndarray]:
    """For each axis along the face, how much of the excess moves up it across each edge."""
    moved: dict[int, np.ndarray] = {}
    for _ in range(_TURNS):
        level = excess * is_held
        for axis, kinds in ends.items():
            first, last = level.take([0], axis), level.take([-1], axis)
            if kinds[0] == "periodic":
                first, last = last, first
            beyond = [end * (kind not in _LETS_FLUX_OUT) for end, kind in zip((first, last), kinds, strict=True)]
            move = -_SHARE * np.diff(level, axis=axis, prepend=beyond[0], append=beyond[1])
            moved[axis], excess = moved.get(axis, 0.0) + move, excess - np.diff(move, axis=axis)
    return moved


def _restore(gas: GasSlab, axis: int, side: int, held: np.ndarray) -> bool:
    scheme, slabs, mesh, inward = gas.scheme, gas.slabs, gas.mesh, 1.0 - 2.0 * side
    wave, layer, normal = fastest_wave(scheme, held), gas.cells_along_face(axis, side), scheme.fluid + 3 * side + axis
    is_held = inward * held[MOMENTUM + axis] > _INFLOWING * held[DENSITY] * wave
    if layer is None or not is_held.any():
        return False
    excess = (slabs.all_planes(layer[normal]) if axis else layer[normal]) - held[normal]
    if not (is_held & (abs(excess) > _ROUND_OFF * wave * np.sqrt(held[DENSITY]))).any():
        return False

    before = magnetic_energy(scheme, layer)
    ends = {d: kinds for d, kinds in enumerate(face_kinds(slabs.grid)) if d != axis and mesh.cells[d] > 1}
    for along, moved in _spread(excess, is_held, ends).items():
        planes = slice(slabs.start, slabs.stop) if axis else slice(None)
        low, high = np.delete(moved, -1, along)[planes], np.delete(moved, 0, along)[planes]
        layer[normal] -= high - low
        for slot, across in ((scheme.fluid + along, low), (scheme.fluid + 3 + along, high)):
            layer[slot] -= across * (inward * mesh.inverse_spacing[axis] / mesh.inverse_spacing[along])
    if scheme.has_energy:
        layer[ENERGY] += magnetic_energy(scheme, layer) - before
    return True


def restore_held_fields(gas: GasSlab, faces: dict[tuple[int, int], np.ndarray]) -> bool:
    """`faces` has the state that each inflow face holds, by axis and side. Say whether any rank changed a cell."""
    if not (gas.scheme.face_fields and faces and gas.slabs.grid.dimensions > 1):
        return False
    changes = [_restore(gas, *face, held) for face, held in faces.items()]
    return bool(gas.slabs.ranks.max(int(any(changes)))[0])
