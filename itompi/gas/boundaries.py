"""The ghost cells beyond the faces of the box that are not periodic.

Along x they are the slab's ghost planes. Along y and z they are in arrays of their own, which the sweep reads.
"""

import numpy as np

from itompi.gas.equations.euler import Euler
from itompi.gas.fields import magnetic_energy, temperature_of
from itompi.gas.inflow import Inflow, face_kinds
from itompi.gas.state import DENSITY, ENERGY, GHOSTS, MOMENTUM
from itompi.gas.workspace import DIODE, OPEN, WALL
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.memory import aligned_zeros

# Gas whose scale height is under a cell is not being held up, and its ghost cells need not try.
_MOST_SCALE_HEIGHTS = 2.0


def _continue_field(scheme: Euler, ghosts: np.ndarray, on_face: np.ndarray, axis: int, is_wall: bool) -> None:
    """Make the normal field meet that on the box's face. Beyond a wall it stays free of divergence."""
    low, high = scheme.fluid + axis, scheme.fluid + 3 + axis
    ghosts[low], ghosts[high] = (
        (2.0 * on_face - ghosts[high], 2.0 * on_face - ghosts[low]) if is_wall else [on_face] * 2
    )


def _hydrostatic_factor(scheme: Euler, ghosts: np.ndarray, axis: int, kind: str, climb: np.ndarray) -> np.ndarray:
    """What continues the gas in balance at its own temperature. Gas that streams through a face is not held up."""
    temperature = temperature_of(scheme, ghosts)
    heights = np.clip(climb / temperature, -_MOST_SCALE_HEIGHTS, _MOST_SCALE_HEIGHTS)
    if kind != "reflecting":
        speed = ghosts[MOMENTUM + axis] / np.maximum(ghosts[DENSITY], scheme.density_floor)
        heights *= np.maximum(1.0 - speed**2 / (scheme.gamma * temperature), 0.0)
    if kind == "inflow":
        heights *= abs(climb) < _MOST_SCALE_HEIGHTS * temperature
    return np.exp(-heights)


class Boundaries:
    def __init__(self, slabs: Slabs, slots: int, inflow: Inflow) -> None:
        self._slabs, self._inflow, self._kinds = slabs, inflow, face_kinds(slabs.grid)
        self.seals = tuple(
            tuple({"reflecting": WALL, "diode": DIODE}.get(kind, OPEN) for kind in pair) for pair in self._kinds
        )
        (_, ny, nz), planes = slabs.mesh.cells, slabs.mesh.planes + 2 * GHOSTS
        self._rows = np.arange(ny + 2 * GHOSTS * slabs.mesh.active[1]) - GHOSTS * slabs.mesh.active[1]
        shapes = {1: (slots, planes, 2 * GHOSTS, nz), 2: (slots, planes, len(self._rows), 2 * GHOSTS)}
        self.y_ghosts, self.z_ghosts = (
            aligned_zeros(shape if self._is_bounded(axis) else (0, 0, 0, 0)) for axis, shape in shapes.items()
        )

    def _is_bounded(self, axis: int) -> bool:
        return self._kinds[axis][0] != "periodic"

    def _sources(self, axis: int, side: int, count: int) -> np.ndarray:
        """The cell that each of a face's ghost cells is made from, in order of position."""
        depths = np.minimum(np.arange(GHOSTS), count - 1) * (self._kinds[axis][side] == "reflecting")
        return count - 1 - depths if side else depths[::-1]

    def _make(
        self, scheme: Euler, axis: int, side: int, copies: np.ndarray, held: np.ndarray | None, climb: np.ndarray | None
    ) -> np.ndarray:
        """Turn copies of the cells inside a face into its ghost cells. `climb` is the potential's rise to them."""
        kind, ghosts = self._kinds[axis][side], copies
        on_face = copies[scheme.fluid + 3 * side + axis].take([side - 1], axis) if scheme.face_fields else None
        if held is not None:
            ghosts[:] = held
        if kind == "reflecting":
            ghosts[MOMENTUM + axis] *= -1.0
        factor = None if climb is None or kind == "outflow" else _hydrostatic_factor(scheme, ghosts, axis, kind, climb)
        has_magnetic_energy = scheme.has_energy and scheme.face_fields
        if has_magnetic_energy:
            ghosts[ENERGY] -= magnetic_energy(scheme, ghosts)
        if factor is not None:
            ghosts[: scheme.fluid] *= factor
            ghosts[scheme.first_scalar :] *= factor
        if on_face is not None:
            _continue_field(scheme, ghosts, on_face, axis, kind == "reflecting")
        if has_magnetic_energy:
            ghosts[ENERGY] += magnetic_energy(scheme, ghosts)
        return ghosts

    def _climb(self, potential: np.ndarray | None, axis: int, side: int, sources: np.ndarray) -> np.ndarray | None:
        if potential is None:
            return None
        ghosts = np.arange(GHOSTS) + side * (potential.shape[axis] - GHOSTS)
        climb = potential.take(ghosts, axis) - potential.take(sources + GHOSTS, axis)
        # The ghost cells of later axes are made later.
        inner = [slice(GHOSTS, -GHOSTS) if d > axis and self._slabs.mesh.active[d] else slice(None) for d in range(3)]
        return climb[tuple(inner)]

    def _held(self, axis: int, side: int) -> np.ndarray | None:
        return self._inflow.held(axis, side, self._slabs) if self._kinds[axis][side] == "inflow" else None

    def fill(self, padded: np.ndarray, scheme: Euler, potential: np.ndarray | None, team: Team) -> None:
        """Make all the ghost cells, once the ghost planes from other ranks have come."""
        slabs, planes = self._slabs, self._slabs.mesh.planes
        for side, is_here in enumerate((slabs.start == 0, slabs.stop == slabs.grid.cells[0])):
            if is_here and self._is_bounded(0):
                sources, first = self._sources(0, side, planes), side * (planes + GHOSTS)
                copies, climb = padded.take(sources + GHOSTS, 1), self._climb(potential, 0, side, sources)
                padded[:, first : first + GHOSTS] = self._make(scheme, 0, side, copies, self._held(0, side), climb)
        if self._is_bounded(1) or self._is_bounded(2):
            team.run(lambda m: self._fill_sides(padded, scheme, potential, slice(*team.share(m, 0, padded.shape[1]))))

    def _fill_sides(self, padded: np.ndarray, scheme: Euler, potential: np.ndarray | None, planes: slice) -> None:
        for axis, target in ((1, self.y_ghosts), (2, self.z_ghosts)):
            for side in (0, 1) if self._is_bounded(axis) else ():
                sources, held = self._sources(axis, side, padded.shape[axis + 1]), self._held(axis, side)
                copies = padded[:, planes, sources] if axis == 1 else self._columns(padded, planes, sources)
                if held is not None:
                    rows = np.arange(1) if axis == 1 else self._rows
                    held = held[:, planes].take(rows, 2, mode="clip" if self._is_bounded(1) else "wrap")
                climb = self._climb(None if potential is None else potential[planes], axis, side, sources)
                place = (slice(None), planes, *[slice(None)] * (axis - 1), slice(side * GHOSTS, (side + 1) * GHOSTS))
                target[place] = self._make(scheme, axis, side, copies, held, climb)

    def _columns(self, padded: np.ndarray, planes: slice, columns: np.ndarray) -> np.ndarray:
        """Some columns along y, with their ghost cells."""
        inner = padded[:, planes][..., columns]
        if not self._is_bounded(1):
            return inner.take(self._rows, 2, mode="wrap")
        beyond = self.y_ghosts[:, planes][..., columns]
        return np.concatenate([beyond[:, :, :GHOSTS], inner, beyond[:, :, GHOSTS:]], 2)
