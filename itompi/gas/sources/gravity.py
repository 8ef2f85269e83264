"""Fixed gravity and self-gravity. The sweep feels their potential and does its work."""

import math
from typing import Any

import numpy as np

from itompi.case.keys.sources import Gravity
from itompi.errors import InputError
from itompi.gas.cell_access import WIDTH, cell_index, density_and_pressure, load
from itompi.gas.slab import GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.sources.fixed_potential import FixedPotential, PotentialFunction
from itompi.gas.sources.kicks import TALLY_COLUMNS, in_cells, kick, note_kicks, start_tally, write_tally
from itompi.gas.sources.planes import density_at, largest_lane, over_planes, sum_in_order, sum_of_lanes, zeros
from itompi.gas.state import DENSITY, GHOSTS, Scheme
from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.simd.jit import inline, kernel
from itompi.simd.lanes import Lanes, first_lanes, maximum, where
from itompi.simd.memory import aligned_zeros

# In a step, gas at rest falls this share of a cell at most, and √(4πGρ) dt is at most this.
_LONGEST_FALL, _LONGEST_COLLAPSE = 0.1, 0.15
# A plane's columns after those of its kicks: Σρφ, and the highest Σ|g|/h, ρ and ρ²/P.
_ENERGY, _PULL, _DENSITY, _INSTABILITY, _COLUMNS = range(TALLY_COLUMNS, TALLY_COLUMNS + 5)


@inline
def _place(potential: np.ndarray, mesh: Mesh, i: int, j: int, k: int) -> int:
    _, ny, nz = potential.shape
    return ((i + GHOSTS) * ny + j + GHOSTS * mesh.active[1]) * nz + k + GHOSTS * mesh.active[2]


@inline
def _pull(potential: np.ndarray, mesh: Mesh, at: int) -> tuple[Lanes, Lanes, Lanes]:
    _, ny, nz = potential.shape
    x, y, z = ny * nz, nz * mesh.active[1], mesh.active[2]
    per_x, per_y, per_z = mesh.inverse_spacing
    return (
        (load(potential, at - x) - load(potential, at + x)) * (0.5 * per_x),
        (load(potential, at - y) - load(potential, at + y)) * (0.5 * per_y),
        (load(potential, at - z) - load(potential, at + z)) * (0.5 * per_z),
    )


@kernel
def _sum_energy(padded: np.ndarray, mesh: Mesh, potential: np.ndarray, first: int, last: int, rows: np.ndarray) -> None:
    _, ny, nz = mesh.cells
    for i in range(first, last):
        energy = zeros(padded)
        for j in range(ny):
            for k in range(0, nz, WIDTH):
                each = density_at(padded, cell_index(padded, i, j, k)) * load(
                    potential, _place(potential, mesh, i, j, k)
                )
                energy += where(first_lanes(each, nz - k), each, 0.0)
        rows[i, 0] = sum_of_lanes(energy)


@kernel
def _centre_kick(
    padded: np.ndarray, mesh: Mesh, scheme: Scheme, has_energy: bool, old: np.ndarray, new: np.ndarray, dt: float,
    first: int, last: int, rows: np.ndarray,
) -> None:  # fmt: skip
    """The sweep used the old pull for the whole step. Give the second half the new one, and fill the columns."""
    _, ny, nz = mesh.cells
    for i in range(first, last):
        tally = start_tally(padded)
        energy = strongest = densest = most_unstable = zeros(padded)
        for j in range(ny):
            for k in range(0, nz, WIDTH):
                at, place = cell_index(padded, i, j, k), _place(new, mesh, i, j, k)
                density, pressure = density_and_pressure(padded, at, scheme)
                inside = first_lanes(density, nz - k)
                was, now = _pull(old, mesh, place), _pull(new, mesh, place)
                energy += where(inside, density * load(new, place), 0.0)
                strongest = maximum(strongest, where(inside, in_cells(now, mesh), 0.0))
                densest = maximum(densest, where(inside, density, 0.0))
                most_unstable = maximum(most_unstable, where(inside, density * density / pressure, 0.0))
                gain = 0.5 * dt * (now[0] - was[0]), 0.5 * dt * (now[1] - was[1]), 0.5 * dt * (now[2] - was[2])
                tally = kick(padded, mesh, at, nz - k, gain, has_energy, tally)
        write_tally(tally, rows, i)
        rows[i, _ENERGY], rows[i, _PULL] = sum_of_lanes(energy), largest_lane(strongest)
        rows[i, _DENSITY], rows[i, _INSTABILITY] = largest_lane(densest), largest_lane(most_unstable)


class Gravitation(Source):
    """The potential after one step is that before the next, so self-gravity takes one solve a step."""

    name = "gravity"
    jeans_cells: float = 4  # Truelove et al. (1997)

    def __init__(self, settings: Gravity, slabs: Slabs, constant: float, function: PotentialFunction | None) -> None:
        self._settings, self._constant, self._function = settings, constant, function
        self._fixed = self._fixed_over(slabs)
        # Self-gravity alone keeps the plain pull, with which it conserves momentum.
        self.holds_atmospheres = self._fixed is not None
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
        given = gas.padded, gas.mesh, self._fixed.values
        return (
            sum_in_order(over_planes(gas, 1, lambda *share: _sum_energy(*given, *share)))[0]
            * gas.slabs.grid.cell_volume
        )

    def _finish_step(self, gas: GasSlab, old: np.ndarray, time: float, dt: float) -> None:
        given = gas.padded, gas.mesh, gas.scheme, gas.is_ideal, old, self._potential, dt
        rows = over_planes(gas, _COLUMNS, lambda *share: _centre_kick(*given, *share))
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
