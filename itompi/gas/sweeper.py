"""Running the sweep, and running it again where it emptied a cell."""

import numpy as np

from itompi.errors import RunError
from itompi.gas.reconstruction import SOFT_GAMMA
from itompi.gas.scheduler import Line, Tiles
from itompi.gas.slab import GasSlab
from itompi.gas.stages.measure import DOUBTFUL_CELLS, HAS_SHOCKS, LEAST_DENSITY, MEASURES
from itompi.gas.stages.scalars import BOUNDS
from itompi.gas.state import DENSITY, GHOSTS
from itompi.gas.tile import LONG_ROW, SHORT_ROW, WIDTH
from itompi.gas.workspace import LongSweep, Sweep, make_scratch
from itompi.parallel.slabs import Slabs
from itompi.simd.memory import aligned_zeros

_MOST_ATTEMPTS = 50
_NO_CELLS, _NO_POTENTIAL = np.zeros((0, 0, 0), np.uint8), np.zeros((0, 0, 0))
_NO_AXES: tuple[bool, ...] = (False,) * 3


class SweptGas(GasSlab):
    first_order_steps = shortened_steps = 0
    _carries_entropy = _had_shocks = _hides_energy = False
    _balanced_axes = _NO_AXES
    _potential: np.ndarray | None = None

    def _lay_out(self, slabs: Slabs) -> None:
        super()._lay_out(slabs)
        self._has_long_rows = slabs.mesh.cells[2] > SHORT_ROW and not self.scheme.face_fields
        row_cells = LONG_ROW if self._has_long_rows else SHORT_ROW
        if not hasattr(self, "_scratch"):
            self._scratch = [
                (make_scratch(self.scheme, row_cells), aligned_zeros(MEASURES * WIDTH)) for _ in range(self.team.size)
            ]
            self._bounds = np.tile([0.0, np.inf, -np.inf, np.inf], (len(self.scalars) + 1, 1)).reshape(-1, BOUNDS)
        scheduler = Line if slabs.grid.dimensions == 1 else Tiles
        self._scheduler = scheduler(slabs, row_cells, self.team, self._scratch)

    def _inputs(self, dt: float = 0.0, first_order: np.ndarray = _NO_CELLS) -> Sweep:
        boundaries, h = self._boundaries, self._sgs_length
        return (LongSweep if self._has_long_rows else Sweep)(
            old=self._now,
            new=self._before,
            y_ghosts=boundaries.y_ghosts,
            z_ghosts=boundaries.z_ghosts,
            mass_flux=self._mass_flux,
            first_order=first_order,
            potential=_NO_POTENTIAL if self._potential is None else self._potential,
            bounds=self._bounds,
            tiles=self._scheduler.tiles,
            measures=self._scheduler.measures,
            mesh=self.mesh,
            scheme=self.scheme,
            walls=boundaries.walls,
            sgs=(0.5 * self.settings.smagorinsky**4 * h, 0.5 / h) if self.has_sgs else (0.0, 0.0),
            carries_entropy=self._carries_entropy,
            hides_energy=self._hides_energy,
            balanced_axes=_NO_AXES if self._potential is None else self._balanced_axes,
            damps_ripples=self._had_shocks and self.scheme.gamma < SOFT_GAMMA,
            dt=float(dt),
        )

    def _measure(self) -> None:
        self._scheduler.measure(self._inputs())
        self._totals = self._scheduler.totals()

    def _sweep(self, dt: float, first_order: np.ndarray, planes: np.ndarray | None = None) -> None:
        self._carries_entropy = self._scheduler.sweep(self._inputs(dt, first_order), planes)
        self._totals = self._scheduler.totals()

    def _sweep_safely(self, dt: float) -> float:
        """Write the next state. Give `dt`, or a shorter step if that would empty a cell even at first order."""
        self.finish_ghosts()
        self._boundaries.fill(self._now, self.scheme, self._potential, self.team)
        self._sweep(dt, _NO_CELLS)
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
        first_order, asked_for = np.zeros(self._now.shape[1:], np.uint8), dt
        for _ in range(_MOST_ATTEMPTS):
            is_empty = self._before[DENSITY, GHOSTS:-GHOSTS] <= 0.0
            fresh = np.zeros_like(first_order)
            fresh[GHOSTS:-GHOSTS] = is_empty & (first_order[GHOSTS:-GHOSTS] == 0)
            if self.slabs.ranks.max(int(fresh.any()))[0]:
                self.slabs.ranks.wait(self.slabs.start_ghost_exchange(fresh, GHOSTS))
                for ghost, source, _ in self.slabs.boundary_ghosts(GHOSTS):
                    fresh[ghost] = fresh[source]
                first_order |= fresh
                touched = np.convolve(fresh.any(axis=(1, 2)), [1, 1, 1], "same")[GHOSTS:-GHOSTS] > 0
                self._sweep(dt, first_order, touched)
            else:
                dt *= 0.5
                self._sweep(dt, first_order)
            if not self._totals[LEAST_DENSITY] <= 0.0:
                self.shortened_steps += dt < asked_for
                return dt
        raise RunError(f"no time step keeps the density positive in {self._name_worst(is_empty)}")
