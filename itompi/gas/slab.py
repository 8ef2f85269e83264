"""The arrays of one slab of gas: their ghost planes, and the fields that are read from them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from itompi.case.keys.gas import GasSettings
from itompi.gas.boundaries import Boundaries
from itompi.gas.equations import EQUATION_SETS
from itompi.gas.fields import Cells
from itompi.gas.inflow import Inflow
from itompi.gas.stages.measure import FIELD_SQUARED, MEASURES, SIGNAL_RATE, SPEED_SQUARED
from itompi.gas.state import DENSITY, ENERGY, GHOSTS, LIMITER_REACH, MOMENTUM, RIEMANN_SOLVERS
from itompi.grid import AXES
from itompi.mesh import describe_cell, face_shape, slab_shape, storage_order
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.memory import aligned_zeros

# Fields are worked out this many cells at a time, so that what NumPy makes on the way stays in cache.
_CHUNK = 1 << 14
# How the names of fields begin that look at a cell's neighbours.
NEED_NEIGHBOURS = ("divergence", "vorticity")
SIDES = ("low", "high")


class GasSlab:
    """Two copies of the state take turns: a step reads one and writes the other, so it can be redone."""

    # By volume, before the latest sweep.
    rms_speed = rms_sound_speed = 0.0
    _earlier_rms_field = 0.0  # the strongest before the latest sweep

    def __init__(
        self, settings: GasSettings, slabs: Slabs, team: Team, scalars: Sequence[str], keeps_fluxes: bool,
        kelvin: float = 1.0,
    ) -> None:  # fmt: skip
        """`scalars` are the names of the fields that ride on the gas, and `kelvin` is the unit of P/ρ."""
        self.settings, self.team, self.scalars = settings, team, list(scalars)
        self.is_ideal, self.has_sgs = settings.eos == "ideal", "sgs_energy" in scalars
        self.scheme = EQUATION_SETS[settings.eos, settings.magnetic](
            gamma=settings.gamma if self.is_ideal else 1.0,
            isothermal_speed=0.0 if self.is_ideal else settings.sound_speed,
            limiter_reach=LIMITER_REACH[settings.reconstruction],
            flattens=settings.reconstruction == "flattened",
            riemann=RIEMANN_SOLVERS[settings.riemann],
            dual_energy=bool(settings.dual_energy) and self.is_ideal,
            scalars=len(scalars),
            density_floor=0.0,
            temperature_floor=0.0,
        )
        self._slot_names = [
            *("density", "momentum_0", "momentum_1", "momentum_2", *["energy"] * self.is_ideal),
            *(f"magnetic_{axis}_{side}" for side in SIDES for axis in range(3) if settings.magnetic),
            *(*scalars, *["pressure"] * self.scheme.dual_energy),
        ]
        self.warnings: dict[str, str] = {}
        self._keeps_fluxes, self._kelvin = keeps_fluxes, kelvin
        self._sgs_length = slabs.grid.cell_volume ** (1 / slabs.grid.dimensions)
        self._requests: list[Any] = []
        self._totals = np.zeros(MEASURES)
        self._inflow = Inflow(slabs, len(self._slot_names))
        self._inflow_fields: dict[str, np.ndarray] = {}
        self._lay_out(slabs)

    def _lay_out(self, slabs: Slabs) -> None:
        self.slabs, self.mesh = slabs, slabs.mesh
        planes, ny, nz = slab_shape(self.mesh)
        shape = (len(self._slot_names), planes + 2 * GHOSTS, ny, nz)
        self._now, self._before = aligned_zeros(shape), aligned_zeros(shape)
        shapes = [face_shape(self.mesh, axis) if self._keeps_fluxes else (0, 0, 0) for axis in range(3)]
        self._mass_flux = tuple(aligned_zeros(shape) for shape in shapes)
        self._boundaries = Boundaries(slabs, shape[0], self._inflow)

    def move_to(self, slabs: Slabs) -> None:
        self.finish_ghosts()
        old_slabs, old_state = self.slabs, self.conserved
        self._lay_out(slabs)
        for new, old in zip(self.conserved, old_state, strict=True):
            new[:] = old_slabs.hand_over(old, slabs)
        self._send_ghosts()

    @property
    def conserved(self) -> np.ndarray:
        """[slot, plane, y, z] without ghost planes."""
        return self._now[:, GHOSTS:-GHOSTS]

    def cells_along_face(self, axis: int, side: int) -> np.ndarray | None:
        """The layer of `conserved` at a face of the box, or None if that is in another slab."""
        if axis == 0 and (self.slabs.start, self.slabs.stop)[side] != side * self.mesh.cells[0]:
            return None
        return self.conserved[(*[slice(None)] * (axis + 1), slice(-1, None) if side else slice(1))]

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
        """What a checkpoint holds, by name. Reading one fills these arrays."""
        self._inflow_fields = self._inflow.as_fields(self.slabs)
        return dict(zip(self._slot_names, self.conserved, strict=True)) | self._inflow_fields

    @property
    def stored_fields(self) -> list[str]:
        """What a snapshot holds."""
        magnetic = [f"magnetic_{axis}" for axis in AXES if self.settings.magnetic]
        return ["density", *(f"velocity_{axis}" for axis in AXES), "pressure", *magnetic, *self.scalars]

    def _replay_slots(self) -> dict[str, int]:
        slots = {"total_energy": ENERGY} if self.scheme.dual_energy else {}
        for axis, name in zip(storage_order(self.slabs.grid), AXES if self.settings.magnetic else "", strict=False):
            slots |= {f"magnetic_{name}_{side}": self._slot_names.index(f"magnetic_{axis}_{side}") for side in SIDES}
        return slots

    def replay_fields(self) -> dict[str, np.ndarray]:
        """What `start_from` needs besides the stored fields to go on as this gas would. Indexed [x, y, z]."""
        fields = {name: self.conserved[slot] for name, slot in self._replay_slots().items()}
        return {
            name: self._in_users_shape(array) for name, array in (fields | self._inflow.as_fields(self.slabs)).items()
        }

    def note_kick(
        self, energy: float, speed_squared: float, signal_rate: float, momentum: Sequence[float] = (0.0,) * 3,
        mass: float = 0.0,
    ) -> None:  # fmt: skip
        """Add what a source did to the sums over all cells, and to the highest Σ(|u| + c)/h, in place of measuring."""
        self._totals[[ENERGY, SPEED_SQUARED, SIGNAL_RATE]] += energy, speed_squared, signal_rate
        self._totals[MOMENTUM:ENERGY] += momentum
        self._totals[DENSITY] += mass

    def warn(self, topic: str, message: str) -> None:
        """Tell the user, once a run for each topic. Every rank makes the same call."""
        self.warnings.setdefault(topic, message)

    def _send_ghosts(self) -> None:
        """Start the exchange that the next step needs. It runs while the tracers move."""
        for padded in self._now:
            self._requests += self.slabs.start_ghost_exchange(padded, GHOSTS)

    def finish_ghosts(self) -> None:
        self.slabs.ranks.wait(self._requests)

    def _rms(self, measure: int) -> float:
        return math.sqrt(self._totals[measure] / math.prod(self.mesh.cells))

    def _strongest_rms_field(self) -> float:
        """So far. The round-off in ∇·B stays behind when the field that made it has left the box."""
        return max(self._earlier_rms_field, self._rms(FIELD_SQUARED))

    def _in_users_shape(self, array: np.ndarray) -> np.ndarray:
        return array.reshape([array.shape[axis] for axis in storage_order(self.slabs.grid)])

    def _formula(self, name: str) -> Callable[[Cells], np.ndarray]:
        if name in self.scalars:
            return lambda cells: cells.per_mass(self._slot_names.index(name))
        vector, _, component = name.rpartition("_")
        if component in tuple(AXES):
            axis = storage_order(self.slabs.grid)[AXES.index(component)]
            # The storage axes of a two-dimensional grid are left-handed.
            handedness = -1.0 if self.slabs.grid.dimensions == 2 else 1.0
            return {
                "velocity": lambda cells: cells.per_mass(MOMENTUM + axis),
                "vorticity": lambda cells: cells.curl(axis) * handedness,
                "magnetic": lambda cells: cells.magnetic(axis),
            }[vector]
        return {
            "density": lambda cells: cells[DENSITY],
            "temperature": lambda cells: cells.temperature() * self._kelvin,
            "divergence_b": lambda cells: cells.magnetic_divergence() / (self._strongest_rms_field() or 1.0),
        }.get(name) or getattr(Cells, name)

    def _chunks(self, first: int, last: int) -> list[slice]:
        stride = max(_CHUNK // math.prod(self.mesh.cells[1:]), 1)
        return [slice(start, min(start + stride, last)) for start in range(first, last, stride)]

    def evaluate(self, formula: Callable[[Cells], np.ndarray], before: bool = False) -> np.ndarray:
        """A formula over the slab, in the kernels' shape. For one that looks at neighbours, `finish_ghosts` first."""
        state, out = self._before if before else self._now, np.empty(slab_shape(self.mesh))

        def work(member: int) -> None:
            for planes in self._chunks(*self.team.share(member, 0, len(out))):
                out[planes] = formula(Cells(state, self.mesh, self.scheme, planes))

        self.team.run(work)
        return out

    def sample(self, name: str, cells: np.ndarray | None = None, before: bool = False) -> np.ndarray:
        """A field in the (3, n) cells, or flat over the slab; now, or before the last step."""
        if name.startswith(NEED_NEIGHBOURS):
            self.finish_ghosts()
        if cells is None:
            return self.evaluate(self._formula(name), before).reshape(-1)
        return self._formula(name)(Cells(self._before if before else self._now, self.mesh, self.scheme, cells))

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
        return self._sgs_length * np.sqrt(2.0 * self.field("sgs_energy", before=True))

    def _name_worst(self, badness: np.ndarray) -> str:
        worst = int(badness.argmax())
        candidates = self.slabs.ranks.allgather(
            (float(badness.flat[worst]), describe_cell(self.slabs.grid, self.mesh, worst))
        )
        return max(candidates, key=lambda candidate: candidate[0])[1]

    def fastest_cell(self) -> str:
        """The cell that sets the time step."""
        return self._name_worst(self.evaluate(Cells.signal_rate))
