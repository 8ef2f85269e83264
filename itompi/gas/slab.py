"""The arrays of one slab of gas: their ghost planes, and the fields that are read from them."""

from typing import Any

import numpy as np

from itompi.gas import fields
from itompi.gas.measure import SIGNAL_RATE, SPEED_SQUARED
from itompi.gas.state import (
    DENSITY,
    ENERGY,
    GHOSTS,
    MOMENTUM,
    SGS_ENERGY,
    VARIABLE_NAMES,
    VARIABLES,
    Scheme,
)
from itompi.grid import AXES
from itompi.mesh import describe_cell, face_shape, slab_shape, storage_order
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.memory import aligned_zeros


class GasSlab:
    """Two copies of the state take turns: a step reads one and writes the other, so it can be redone."""

    scheme: Scheme
    is_ideal: bool
    _totals: np.ndarray
    # By volume, before the latest sweep.
    rms_speed = rms_sound_speed = 0.0

    def __init__(self, slabs: Slabs, team: Team, has_sgs: bool, keeps_fluxes: bool) -> None:
        self.team, self.has_sgs = team, has_sgs
        self._keeps_fluxes = keeps_fluxes or has_sgs
        self._sgs_length = slabs.grid.cell_volume ** (1 / slabs.grid.dimensions)
        self._requests: list[Any] = []
        self.warnings: dict[str, str] = {}
        self._lay_out(slabs)

    def _lay_out(self, slabs: Slabs) -> None:
        self.slabs, self.mesh = slabs, slabs.mesh
        planes, ny, nz = slab_shape(self.mesh)
        shape = (VARIABLES + self.has_sgs, planes + 2 * GHOSTS, ny, nz)
        self._now, self._before = aligned_zeros(shape), aligned_zeros(shape)
        shapes = [face_shape(self.mesh, axis) if self._keeps_fluxes else (0, 0, 0) for axis in range(3)]
        self._mass_flux = tuple(aligned_zeros(shape) for shape in shapes)

    def move_to(self, slabs: Slabs) -> None:
        self.finish_ghosts()
        old_slabs, old_state = self.slabs, self.conserved
        self._lay_out(slabs)
        for new, old in zip(self.conserved, old_state, strict=True):
            new[:] = old_slabs.hand_over(old, slabs)
        self._send_ghosts()

    @property
    def conserved(self) -> np.ndarray:
        """[variable, plane, y, z] without ghost planes."""
        return self._now[:, GHOSTS:-GHOSTS]

    @property
    def padded(self) -> np.ndarray:
        """The contiguous array of which `conserved` is a view. It has GHOSTS more planes at each end."""
        return self._now

    @property
    def padded_shape(self) -> tuple[int, ...]:
        """The slab with GHOSTS more cells at each end of every axis that exists."""
        return tuple(n + 2 * GHOSTS * active for n, active in zip(slab_shape(self.mesh), self.mesh.active, strict=True))

    @property
    def variables(self) -> dict[str, np.ndarray]:
        """What a checkpoint holds, by name."""
        return dict(zip(VARIABLE_NAMES, self.conserved, strict=False))

    @property
    def stored_fields(self) -> list[str]:
        """What a snapshot holds."""
        return ["density", *(f"velocity_{axis}" for axis in AXES), "pressure", *["sgs_energy"] * self.has_sgs]

    def replay_fields(self) -> dict[str, np.ndarray]:
        """What `start_from` needs besides the stored fields to go on as this gas would. Indexed [x, y, z]."""
        return {}

    def note_kick(self, energy: float, speed_squared: float, signal_rate: float) -> None:
        """Add what a source did to the sums over all cells, and to the highest Σ(|u| + c)/h, in place of measuring."""
        self._totals[[ENERGY, SPEED_SQUARED, SIGNAL_RATE]] += energy, speed_squared, signal_rate

    def warn(self, topic: str, message: str) -> None:
        """Tell the user, once a run for each topic. Every rank makes the same call."""
        self.warnings.setdefault(topic, message)

    def _send_ghosts(self) -> None:
        """Start the exchange that the next step needs. It runs while the tracers move."""
        for variable, padded in enumerate(self._now):
            self._requests += self.slabs.start_ghost_exchange(padded, GHOSTS)
            for ghost, source, is_mirrored in self.slabs.boundary_ghosts(GHOSTS):
                padded[ghost] = -padded[source] if is_mirrored and variable == MOMENTUM else padded[source]

    def finish_ghosts(self) -> None:
        self.slabs.ranks.wait(self._requests)

    def _in_users_shape(self, array: np.ndarray) -> np.ndarray:
        return array.reshape([array.shape[axis] for axis in storage_order(self.slabs.grid)])

    def sample(self, name: str, cells: np.ndarray | None = None, before: bool = False) -> np.ndarray:
        """A field in the listed cells, or flat over the slab; now, or before the last step."""
        if name.startswith(fields.NEEDS_NEIGHBOURS):
            self.finish_ghosts()
        state = self._before if before else self._now
        return fields.evaluate(state, self.slabs.grid, self.mesh, self.scheme, name, cells, self.team)

    def field(self, name: str, before: bool = False) -> np.ndarray:
        """A field over the slab, indexed [x, y, z]. The density is a view."""
        if name == "density":
            return self._in_users_shape((self._before if before else self._now)[DENSITY, GHOSTS:-GHOSTS])
        return self._in_users_shape(self.sample(name, None, before).reshape(slab_shape(self.mesh)))

    def mass_flux(self) -> list[np.ndarray]:
        """ρu on the faces in the last step, one array per axis of the grid."""
        order = storage_order(self.slabs.grid)[: self.slabs.grid.dimensions]
        return [self._in_users_shape(self._mass_flux[axis]) for axis in order]

    def sgs_diffusivity(self) -> np.ndarray:
        """κ = h√(2e) before the last step."""
        assert len(self._now) > SGS_ENERGY
        return self._sgs_length * np.sqrt(2.0 * self.field("sgs_energy", before=True))

    def _name_worst(self, badness: np.ndarray) -> str:
        worst = int(badness.argmax())
        candidates = self.slabs.ranks.everyones(
            (float(badness.flat[worst]), describe_cell(self.slabs.grid, self.mesh, worst))
        )
        return max(candidates, key=lambda candidate: candidate[0])[1]

    def fastest_cell(self) -> str:
        """The cell that sets the time step."""
        sound_speed = np.sqrt(self.scheme.gamma * self.field("temperature"))
        axes = zip(AXES, self.slabs.grid.spacing, strict=False)
        return self._name_worst(np.sum([(abs(self.field(f"velocity_{a}")) + sound_speed) / h for a, h in axes], axis=0))
