"""Sharing the sweep among threads, and running it again where once was not enough."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from itompi.errors import RunError
from itompi.gas.slab import GasSlab
from itompi.gas.stages.measure import DOUBTFUL_CELLS, LEAST_DENSITY, MEASURES, combine
from itompi.gas.stages.scalars import BOUNDS
from itompi.gas.state import DENSITY, GHOSTS
from itompi.gas.sweep import measure_tile, sweep_tile
from itompi.gas.tile import WIDTH, make_tiles, tile_rows
from itompi.gas.workspace import Job, make_scratch
from itompi.parallel.slabs import Slabs
from itompi.simd.memory import aligned_zeros

_MOST_ATTEMPTS = 50
# Sweeps carry the entropy for this many steps after it was last needed. No result depends on that.
_ENTROPY_PATIENCE = 8
_UNMARKED, _NO_POTENTIAL = np.zeros((0, 0, 0), np.uint8), np.zeros((0, 0, 0))


class SweptGas(GasSlab):
    first_order_steps = shortened_steps = 0
    _entropy_steps = 0
    _potential: np.ndarray | None = None

    def _lay_out(self, slabs: Slabs) -> None:
        super()._lay_out(slabs)
        self._tiles = make_tiles(self.mesh, tile_rows(self.scheme))
        self._measures = np.zeros((self.mesh.planes, len(self._tiles), MEASURES))
        if not hasattr(self, "_scratch"):
            self._scratch = [
                (make_scratch(self.scheme), aligned_zeros(MEASURES * WIDTH)) for _ in range(self.team.size)
            ]
            self._bounds = np.tile([0.0, np.inf, -np.inf, np.inf], (len(self.scalars) + 1, 1)).reshape(-1, BOUNDS)

    def _job(self, dt: float = 0.0, marked: np.ndarray = _UNMARKED) -> Job:
        boundaries, h = self._boundaries, self._sgs_length
        return Job(
            self._now, self._before, boundaries.y_ghosts, boundaries.z_ghosts, self._mass_flux, marked,
            _NO_POTENTIAL if self._potential is None else self._potential, self._bounds, self._tiles, self._measures,
            self.mesh, self.scheme, boundaries.seals,
            (0.5 * self.settings.smagorinsky**4 * h, 0.5 / h) if self.has_sgs else (0.0, 0.0),
            self._entropy_steps > 0, float(dt),
        )  # fmt: skip

    def _pieces(self, member: int, first: int, last: int) -> Iterator[tuple[int, int, int]]:
        """A thread's (tile, first plane, last plane). Tiles let more threads work than there are planes."""
        planes = last - first
        begin, end = self.team.share(member, 0, planes * len(self._tiles))
        for tile in range(begin // planes, -(-end // planes)):
            low, high = max(begin - tile * planes, 0), min(end - tile * planes, planes)
            if low < high:
                yield tile, first + low, first + high

    def _run(self, kernel: Callable[..., None], job: Job, planes: Sequence[tuple[int, int]] | None = None) -> None:
        def work(member: int) -> None:
            for first, last in [(0, self.mesh.planes)] if planes is None else planes:
                for piece in self._pieces(member, first, last):
                    kernel(job, *piece, *self._scratch[member])

        self.team.run(work)
        self._plane_measures = self.slabs.all_planes(combine(self._measures, 1))
        self._totals = combine(self._plane_measures, 0)

    def _measure(self) -> None:
        self._run(measure_tile, self._job())

    def _sweep(self, dt: float, marked: np.ndarray, planes: Sequence[tuple[int, int]] | None = None) -> None:
        self._run(sweep_tile, self._job(dt, marked), planes)
        if self._totals[DOUBTFUL_CELLS]:
            had_entropy, self._entropy_steps = self._entropy_steps > 0, _ENTROPY_PATIENCE
            if not had_entropy:
                self._run(sweep_tile, self._job(dt, marked))

    def _sweep_safely(self, dt: float) -> float:
        """Write the next state. Give `dt`, or a shorter step if that would empty a cell even at first order."""
        self.finish_ghosts()
        self._boundaries.fill(self._now, self.scheme, self._potential, self.team)
        self._entropy_steps -= self._entropy_steps > 0
        self._sweep(dt, _UNMARKED)
        if self._totals[LEAST_DENSITY] <= 0.0:
            dt = self._redo(dt)
        if not np.isfinite(self._totals[:LEAST_DENSITY]).all():
            is_sound = np.isfinite(self._before[: self.scheme.first_scalar, GHOSTS:-GHOSTS]).all(axis=0)
            raise RunError(f"the gas became NaN or infinite in {self._name_worst(~is_sound)}")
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
                ends = np.flatnonzero(np.diff(touched, prepend=False, append=False)).tolist()
                self._sweep(dt, marked, list(zip(ends[::2], ends[1::2], strict=True)))
            else:
                dt *= 0.5
                self._sweep(dt, marked)
            if not self._totals[LEAST_DENSITY] <= 0.0:
                self.shortened_steps += dt < asked_for
                return dt
        raise RunError(f"no time step keeps the density positive in {self._name_worst(is_empty)}")
