"""The ghost cells beyond the faces of the box that are not periodic.

Along x they are the slab's ghost planes. Along y and z they are in arrays of their own, which the sweep reads.
"""

from functools import partial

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
_MOST_SCALE_HEIGHTS, _MOST_COOLING = 2.0, 0.8


def _continue_field(scheme: Euler, ghosts: np.ndarray, on_face: np.ndarray, axis: int, is_wall: bool) -> None:
    """Make the normal field meet that on the box's face. Beyond a wall it stays free of divergence."""
    low, high = scheme.fluid + axis, scheme.fluid + 3 + axis
    ghosts[low], ghosts[high] = (
        (2.0 * on_face - ghosts[high], 2.0 * on_face - ghosts[low]) if is_wall else [on_face] * 2
    )


def _weigh_down(
    scheme: Euler, ghosts: np.ndarray, axis: int, kind: str, climb: np.ndarray, temperature: np.ndarray
) -> None:
    """Continue the gas in hydrostatic balance. Gas that streams through a face is not held up."""
    heights = np.clip(climb / temperature, -_MOST_SCALE_HEIGHTS, _MOST_SCALE_HEIGHTS)
    if kind != "reflecting":
        speed = ghosts[MOMENTUM + axis] / np.maximum(ghosts[DENSITY], scheme.density_floor)
        heights *= np.maximum(1.0 - speed**2 / (scheme.gamma * temperature), 0.0)
    if kind == "inflow":
        heights *= abs(climb) < _MOST_SCALE_HEIGHTS * temperature
    # A copy of the gas inside keeps its entropy, or it would lower the bound on that gas's own in every step.
    is_adiabatic = scheme.has_energy and kind != "inflow"
    warming = np.maximum((1.0 / scheme.gamma - 1.0) * heights, -_MOST_COOLING) if is_adiabatic else 0.0
    factor = np.exp(np.log1p(warming) / (scheme.gamma - 1.0) if is_adiabatic else -heights)
    ghosts[: scheme.fluid] *= factor
    ghosts[scheme.first_scalar :] *= factor
    if is_adiabatic:
        gain = ghosts[DENSITY] * temperature * warming
        ghosts[ENERGY] += gain / (scheme.gamma - 1.0)
        if scheme.dual_energy:
            ghosts[scheme.pressure_slot] += gain


class Boundaries:
    def __init__(self, slabs: Slabs, slots: int, inflow: Inflow) -> None:
        self._slabs, self._inflow, self._kinds = slabs, inflow, face_kinds(slabs.grid)
        self.walls = tuple(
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
        temperature = None if climb is None or kind == "outflow" else temperature_of(scheme, ghosts)
        has_magnetic_energy = scheme.has_energy and scheme.face_fields
        if has_magnetic_energy:
            ghosts[ENERGY] -= magnetic_energy(scheme, ghosts)
        if climb is not None and temperature is not None:
            _weigh_down(scheme, ghosts, axis, kind, climb, temperature)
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

    def _fill_ends(self, padded: np.ndarray, scheme: Euler, potential: np.ndarray | None, holds: bool) -> None:
        """Make the ghost planes. Inflow faces take the state that they hold if `holds`, and else a copy."""
        slabs, planes = self._slabs, self._slabs.mesh.planes
        for side, is_here in enumerate((slabs.start == 0, slabs.stop == slabs.grid.cells[0])):
            if is_here and self._is_bounded(0):
                sources, first = self._sources(0, side, planes), side * (planes + GHOSTS)
                held = self._inflow.held(0, side, slabs) if holds and self._kinds[0][side] == "inflow" else None
                copies, climb = padded.take(sources + GHOSTS, 1), self._climb(potential, 0, side, sources)
                padded[:, first : first + GHOSTS] = self._make(scheme, 0, side, copies, held, climb)

    def _held_with_rim(self, scheme: Euler, axis: int, side: int, potential: np.ndarray | None) -> np.ndarray:
        """The gas beyond an inflow face along y or z, continued past the faces that it meets as the gas inside is."""
        held, ny = self._inflow.held(axis, side, self._slabs).repeat(GHOSTS, axis + 1), self._slabs.mesh.cells[1]
        climb = self._climb(potential, axis, side, self._sources(axis, side, self._slabs.mesh.cells[axis]))
        if potential is not None and climb is not None:
            has_rim = axis == 2 and self._slabs.mesh.active[1]
            held = self._make(scheme, axis, side, held, None, climb[:, GHOSTS:-GHOSTS] if has_rim else climb)
            # That of the ghost cells, padded as the whole is.
            potential = potential.take(np.arange(-GHOSTS, 2 * GHOSTS).clip(0, GHOSTS - 1) - side * GHOSTS, axis)
        self._fill_ends(held, scheme, potential, holds=False)
        if axis == 1:
            return held
        if not self._is_bounded(1):
            return held.take(self._rows, 2, mode="wrap")
        low, high = (
            self._make(scheme, 1, end, held[:, :, sources], None, self._climb(potential, 1, end, sources))
            for end, sources in enumerate(self._sources(1, end, ny) for end in (0, 1))
        )
        return np.concatenate([low, held, high], 2)

    def fill(self, padded: np.ndarray, scheme: Euler, potential: np.ndarray | None, team: Team) -> None:
        """Make all the ghost cells, once the ghost planes from other ranks have come."""
        self._fill_ends(padded, scheme, potential, holds=True)
        if self._is_bounded(1) or self._is_bounded(2):
            held = {face: self._held_with_rim(scheme, *face, potential) for face in self._inflow.faces if face[0]}
            fill_sides = partial(self._fill_sides, padded, scheme, potential, held)
            team.run(lambda member: fill_sides(slice(*team.share(member, 0, padded.shape[1]))))

    def _fill_sides(
        self, padded: np.ndarray, scheme: Euler, potential: np.ndarray | None, held: dict[tuple[int, int], np.ndarray],
        planes: slice,
    ) -> None:  # fmt: skip
        for axis, target in ((1, self.y_ghosts), (2, self.z_ghosts)):
            for side in (0, 1) if self._is_bounded(axis) else ():
                sources = self._sources(axis, side, padded.shape[axis + 1])
                copies = padded[:, planes, sources] if axis == 1 else self._columns(padded, planes, sources)
                state = held[axis, side][:, planes] if (axis, side) in held else None
                around = None if potential is None or state is not None else potential[planes]
                climb = self._climb(around, axis, side, sources)
                place = (slice(None), planes, *[slice(None)] * (axis - 1), slice(side * GHOSTS, (side + 1) * GHOSTS))
                target[place] = self._make(scheme, axis, side, copies, state, climb)

    def _columns(self, padded: np.ndarray, planes: slice, columns: np.ndarray) -> np.ndarray:
        """Some columns along y, with their ghost cells."""
        inner = padded[:, planes][..., columns]
        if not self._is_bounded(1):
            return inner.take(self._rows, 2, mode="wrap")
        beyond = self.y_ghosts[:, planes][..., columns]
        return np.concatenate([beyond[:, :, :GHOSTS], inner, beyond[:, :, GHOSTS:]], 2)
