"""Running the sweep, and running it again where it emptied a cell."""

import numpy as np

from itompi.errors import RunError
from itompi.gas.division import Line, Tiles
from itompi.gas.reconstruction import SOFT_GAMMA
from itompi.gas.slab import GasSlab
from itompi.gas.stages.measure import DOUBTFUL_CELLS, HAS_SHOCKS, LEAST_DENSITY, MEASURES
from itompi.gas.stages.scalars import BOUNDS
from itompi.gas.state import DENSITY, GHOSTS
from itompi.gas.tile import WIDTH, tile_limits
from itompi.gas.workspace import Job, make_scratch
from itompi.parallel.slabs import Slabs
from itompi.simd.memory import aligned_zeros

_MOST_ATTEMPTS = 50
_UNMARKED, _NO_POTENTIAL = np.zeros((0, 0, 0), np.uint8), np.zeros((0, 0, 0))


class SweptGas(GasSlab):
    first_order_steps = shortened_steps = 0
    _carries_entropy = _had_shocks = _hides_energy = _is_balanced = False
    _potential: np.ndarray | None = None

    def _lay_out(self, slabs: Slabs) -> None:
        super()._lay_out(slabs)
        if not hasattr(self, "_scratch"):
            self._scratch = [
                (make_scratch(self.scheme), aligned_zeros(MEASURES * WIDTH)) for _ in range(self.team.size)
            ]
            self._bounds = np.tile([0.0, np.inf, -np.inf, np.inf], (len(self.scalars) + 1, 1)).reshape(-1, BOUNDS)
        division = Line if slabs.grid.dimensions == 1 else Tiles
        self._division = division(slabs, tile_limits(self.scheme), self.team, self._scratch)

    def _job(self, dt: float = 0.0, marked: np.ndarray = _UNMARKED) -> Job:
        boundaries, h = self._boundaries, self._sgs_length
        return Job(
            old=self._now,
            new=self._before,
            y_ghosts=boundaries.y_ghosts,
            z_ghosts=boundaries.z_ghosts,
            mass_flux=self._mass_flux,
            marked=marked,
            potential=_NO_POTENTIAL if self._potential is None else self._potential,
            bounds=self._bounds,
            tiles=self._division.tiles,
            measures=self._division.measures,
            mesh=self.mesh,
            scheme=self.scheme,
            seals=boundaries.seals,
            sgs=(0.5 * self.settings.smagorinsky**4 * h, 0.5 / h) if self.has_sgs else (0.0, 0.0),
            carries_entropy=self._carries_entropy,
            hides_energy=self._hides_energy,
            is_balanced=self._is_balanced and self._potential is not None,
            is_calming=self._had_shocks and self.scheme.gamma < SOFT_GAMMA,
            dt=float(dt),
        )

    def _measure(self) -> None:
        self._division.measure(self._job())
        self._totals = self._division.totals()

    def _sweep(self, dt: float, marked: np.ndarray, planes: np.ndarray | None = None) -> None:
        self._carries_entropy = self._division.sweep(self._job(dt, marked), planes)
        self._totals = self._division.totals()

    def _sweep_safely(self, dt: float) -> float:
        """Write the next state. Give `dt`, or a shorter step if that would empty a cell even at first order."""
        self.finish_ghosts()
        self._boundaries.fill(self._now, self.scheme, self._potential, self.team)
        self._sweep(dt, _UNMARKED)
        if self._totals[LEAST_DENSITY] <= 0.0:
            dt = self._redo(dt)
        if not np.isfinite(self._totals[:LEAST_DENSITY]).all():
            is_sound = np.isfinite(self._before[: self.scheme.first_scalar, GHOSTS:-GHOSTS]).all(axis=0)
            raise RunError(f"the gas became NaN or infinite in {self._name_worst(~is_sound)}")
        self._had_shocks = bool(self._totals[HAS_SHOCKS])
        self._hides_energy = bool(self._totals[DOUBTFUL_CELLS])
        return dt

    def _redo(self, dt: float) -> float:
        """Drop to first order around emptied cells, and halve the step if one stays empty."""
        self.first_order_steps += 1
        marked, asked_for = np.zeros(self._now.shape[1:], np.uint8), dt
        for _ in range(_MOST_ATTEMPTS):
            is_empty = self._before[DENSITY, GHOSTS:-GHOSTS] <= 0.0
            fresh = np.zeros_like(marked)
            fresh[GHOSTS:-GHOSTS] = is_empty & (marked[GHOSTS:-GHOSTS] == 0)
            if self.slabs.ranks.max(int(fresh.any()))[0]:
                self.slabs.ranks.wait(self.slabs.start_ghost_exchange(fresh, GHOSTS))
                for ghost, source, _ in self.slabs.boundary_ghosts(GHOSTS):
                    fresh[ghost] = fresh[source]
                marked |= fresh
                touched = np.convolve(fresh.any(axis=(1, 2)), [1, 1, 1], "same")[GHOSTS:-GHOSTS] > 0
                self._sweep(dt, marked, touched)
            else:
                dt *= 0.5
                self._sweep(dt, marked)
            if not self._totals[LEAST_DENSITY] <= 0.0:
                self.shortened_steps += dt < asked_for
                return dt
        raise RunError(f"no time step keeps the density positive in {self._name_worst(is_empty)}")
