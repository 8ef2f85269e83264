"""Fixed gravity and self-gravity. The sweep feels their potential and does its work."""

import math
from typing import Any

import numpy as np

from itompi.case.keys.sources import Gravity
from itompi.errors import InputError
from itompi.gas.slab import GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.sources.fixed_potential import FixedPotential, PotentialFunction
from itompi.gas.sources.kicks import KICK_COLUMNS, Kicks, in_cells, note_kicks
from itompi.gas.sources.planes import Greatest, Plane, Sum, over_planes, plane_kernel, sum_in_order
from itompi.gas.stages.gravity import potential_around, potential_rises
from itompi.gas.state import DENSITY, GHOSTS
from itompi.gas.tile import Stencil, vectors
from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.arrays import Array
from itompi.simd.control import loop
from itompi.simd.memory import aligned_zeros
from itompi.simd.values import Scalar, Vector, rounded

# In a step, gas at rest falls this share of a cell at most, and √(4πGρ) dt is at most this.
_LONGEST_FALL, _LONGEST_COLLAPSE = 0.1, 0.15
# A plane's columns after those of its kicks: Σρφ, and the highest Σ|g|/h, ρ and ρ²/P.
_ENERGY, _PULL, _COLUMNS = KICK_COLUMNS, KICK_COLUMNS + 1, KICK_COLUMNS + 4


def _pull(potential: Stencil, mesh: Mesh, z: Scalar) -> list[Vector]:
    rises = zip(potential_rises(potential, z), mesh.inverse_spacing, strict=True)
    return [rounded(rise * (-0.5 * per_h)) for rise, per_h in rises]


@plane_kernel
def _sum_energy(plane: Plane, potential: Array) -> list[Sum]:
    energy, (_, ny, nz) = Sum(), plane.mesh.cells
    for y in loop(0, ny):
        row = potential_around(potential, plane.mesh, plane.number, y, 0).here
        for z in vectors(nz):
            energy.take(plane.cells(y, z)[DENSITY] * (row + z)[0], nz - z)
    return [energy]


@plane_kernel
def _centre_kick(plane: Plane, old: Array, new: Array, dt: Scalar) -> list[Sum]:
    """The sweep used the old pull for the whole step. Give the second half the new one."""
    mesh, kicks, columns = plane.mesh, Kicks(plane), [Sum(), Greatest(), Greatest(), Greatest()]
    for y in loop(0, mesh.cells[1]):
        before, after = (potential_around(potential, mesh, plane.number, y, 0) for potential in (old, new))
        for z in vectors(mesh.cells[2]):
            cells, count = plane.cells(y, z), mesh.cells[2] - z
            (density, _, pressure, _), was, now = plane.state(cells), _pull(before, mesh, z), _pull(after, mesh, z)
            measures = density * (after.here + z)[0], in_cells(now, mesh), density, density * density / pressure
            for column, values in zip(columns, measures, strict=True):
                column.take(values, count)
            kicks.give(cells, [0.5 * dt * (b - a) for a, b in zip(was, now, strict=True)], count)
    return kicks.columns + columns


class Gravitation(Source):
    """The potential after one step is that before the next, so self-gravity takes one solve a step."""

    name = "gravity"
    jeans_cells: float = 4  # Truelove et al. (1997)

    def __init__(self, settings: Gravity, slabs: Slabs, constant: float, function: PotentialFunction | None) -> None:
        self._settings, self._constant, self._function = settings, constant, function
        self._fixed = self._fixed_over(slabs)
        # Self-gravity alone keeps the plain pull, with which it conserves momentum.
        if self._fixed:
            self.balanced_axes = (
                np.flatnonzero(slabs.mesh.active).tolist() if settings.self else self._fixed.pulling_axes
            )
        self._first_energy: float | None = None  # until gravity acts
        self._energy, self._longest_dt = 0.0, math.inf

    def _fixed_over(self, slabs: Slabs) -> FixedPotential | None:
        acceleration = self._settings.acceleration
        return FixedPotential(slabs, acceleration, self._function) if acceleration or self._function else None

    def start(self, gas: GasSlab, time: float) -> None:
        if self._fixed and self._fixed.broken_axes:
            gas.warn(
                "potential",
                f"gravity.potential jumps across the periodic {' and '.join(self._fixed.broken_axes)} faces, and kicks "
                "the gas there. Use other boundaries, or gravity.acceleration for a uniform pull.",
            )
        if self._first_energy is not None:
            self._prepare(gas)
        elif self._settings.start <= time:
            self._switch_on(gas, time)

    def lay_out(self, gas: GasSlab) -> None:
        self._fixed = self._fixed_over(gas.slabs)
        if self._first_energy is not None:
            self._prepare(gas)

    def _prepare(self, gas: GasSlab) -> None:
        if self._settings.self:
            from itompi.gas.sources.poisson import PeriodicPoisson  # scipy is slow to import

            self._poisson = PeriodicPoisson(gas.slabs, gas.team, self._constant)
            self._potential, self._spare = aligned_zeros(gas.padded_shape), aligned_zeros(gas.padded_shape)
            self._solve(gas)
        elif self._fixed:
            self._potential = self._fixed.values

    def _switch_on(self, gas: GasSlab, time: float) -> None:
        self._prepare(gas)
        self._finish_step(gas, self._potential, time, 0.0)
        self._first_energy = self._energy

    def _solve(self, gas: GasSlab) -> None:
        """Keep the last potential as the spare."""
        self._potential, self._spare = potential, _ = self._spare, self._potential
        inside = tuple(slice(GHOSTS, -GHOSTS) if active else slice(None) for active in gas.mesh.active)
        self._poisson.solve(gas.conserved[DENSITY], potential[inside])
        for axis in (1, 2):
            along, n = np.moveaxis(potential[GHOSTS:-GHOSTS], axis, 0), gas.mesh.cells[axis]
            for ghost in (*range(-GHOSTS, 0), *range(n, n + GHOSTS)) if gas.mesh.active[axis] else ():
                along[GHOSTS + ghost] = along[GHOSTS + ghost % n]
        gas.slabs.ranks.wait(gas.slabs.start_ghost_exchange(potential, GHOSTS))
        if self._fixed:
            potential += self._fixed.values

    def _energy_in_fixed(self, gas: GasSlab) -> float:
        if self._fixed is None:
            return 0.0
        return sum_in_order(over_planes(gas, 1, _sum_energy, self._fixed.values))[0] * gas.slabs.grid.cell_volume

    def _finish_step(self, gas: GasSlab, old: np.ndarray, time: float, dt: float) -> None:
        rows = over_planes(gas, _COLUMNS, _centre_kick, old, self._potential, dt)
        note_kicks(gas, rows)
        # The gas's own potential counts every pair twice.
        self._energy = 0.5 * (sum_in_order(rows)[_ENERGY] * gas.slabs.grid.cell_volume + self._energy_in_fixed(gas))
        self._limit_dt(gas, time + dt, *rows[:, _PULL:].max(axis=0).tolist())

    def _limit_dt(self, gas: GasSlab, time: float, pull: float, density: float, instability: float) -> None:
        self._longest_dt = math.sqrt(2.0 * _LONGEST_FALL / pull) if pull > 0.0 else math.inf
        if not self._settings.self:
            return
        self._longest_dt = min(self._longest_dt, _LONGEST_COLLAPSE / math.sqrt(4 * math.pi * self._constant * density))
        grid = gas.slabs.grid
        cell = max((h for h, n in zip(grid.spacing, grid.cells, strict=True) if n > 1), default=0.0)
        jeans_length = math.sqrt(math.pi * gas.scheme.gamma / (self._constant * instability))
        if jeans_length < self.jeans_cells * cell:
            gas.warn(
                "jeans",
                f"At t = {time:.4g} the Jeans length fell to {jeans_length / cell:.3g} cells, "
                f"under {self.jeans_cells:g}. From then on the densest gas is not resolved, and may fragment where it "
                "should not.",
            )

    def longest_dt(self, gas: GasSlab, time: float) -> float:
        return self._longest_dt

    def potential(self, gas: GasSlab, time: float) -> np.ndarray | None:
        return None if self._first_energy is None else self._potential

    def apply(self, gas: GasSlab, time: float, dt: float) -> bool:
        if self._first_energy is None:
            if time + dt >= self._settings.start * (1.0 - 1e-12):
                self._switch_on(gas, time + dt)
        elif self._settings.self:
            self._solve(gas)
            self._finish_step(gas, self._spare, time, dt)
        else:
            self._energy = self._energy_in_fixed(gas)
        return False

    def follow_mass(self, gas: GasSlab, time: float) -> None:
        """The potential energy that comes or goes with that mass is no work done on the gas."""
        if self._first_energy is None:
            return
        before = self._energy
        if self._settings.self:
            self._solve(gas)
            self._finish_step(gas, self._potential, time, 0.0)
        else:
            self._energy = self._energy_in_fixed(gas)
        self._first_energy += self._energy - before

    def totals(self) -> dict[str, float]:
        return {"energy_gravity": (self._first_energy or 0.0) - self._energy}

    def state(self) -> dict[str, Any]:
        return {
            "energies": [self._first_energy, self._energy],
            "longest_dt": self._longest_dt if self._longest_dt < math.inf else None,
            "potential": self._fixed.fingerprint if self._fixed else [],
        }

    def restore(self, state: dict[str, Any]) -> None:
        if self._settings.potential and self._fixed and not self._fixed.has_fingerprint(state["potential"]):
            path = self._settings.potential.path
            raise InputError(f"gravity.potential: the function in {path} has changed since the run began")
        self._first_energy, self._energy = state["energies"]
        self._longest_dt = state["longest_dt"] or math.inf
