"""Sharing the sweep among threads, and running it again where once was not enough."""

from collections.abc import Callable

import numpy as np

from itompi.errors import RunError
from itompi.gas.reconstruction import SOFT_GAMMA
from itompi.gas.slab import GasSlab
from itompi.gas.stages.measure import DOUBTFUL_CELLS, HAS_SHOCKS, LEAST_DENSITY, MEASURES, combine
from itompi.gas.stages.scalars import BOUNDS
from itompi.gas.state import DENSITY, GHOSTS
from itompi.gas.sweep import measure_tile, sweep_tile
from itompi.gas.tile import WIDTH, make_tiles, tile_rows
from itompi.gas.workspace import Job, make_scratch
from itompi.parallel.slabs import Slabs
from itompi.simd.memory import aligned_zeros

_MOST_ATTEMPTS = 50
# Above this share of the tiles' planes with a cell that needs the entropy, carrying it everywhere beats sweeping those
# again. No result depends on which is done.
_MOST_SWEPT_AGAIN = 0.1
_UNMARKED, _NO_POTENTIAL = np.zeros((0, 0, 0), np.uint8), np.zeros((0, 0, 0))

# A tile, its first plane and its last. Tiles let more threads work than there are planes.
Piece = tuple[int, int, int]


class SweptGas(GasSlab):
    first_order_steps = shortened_steps = 0
    _carries_entropy = _had_shocks = False
    _potential: np.ndarray | None = None

    def _lay_out(self, slabs: Slabs) -> None:
        super()._lay_out(slabs)
        self._tiles = make_tiles(self.mesh, tile_rows(self.scheme))
        self._measures = np.zeros((self.mesh.planes, len(self._tiles), MEASURES))
        self._all_pieces = self._pieces(np.ones(self._measures.shape[1::-1], bool))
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
            self._carries_entropy, self._had_shocks and self.scheme.gamma < SOFT_GAMMA, float(dt),
        )  # fmt: skip

    def _pieces(self, wanted: np.ndarray | None) -> list[list[Piece]]:
        """Each thread's even share of the wanted [tile, plane]s, or of all."""
        if wanted is None:
            return self._all_pieces
        pieces = []
        for share in np.array_split(np.flatnonzero(wanted), self.team.size):
            tiles, planes = np.divmod(share, self.mesh.planes)
            starts = np.flatnonzero((np.diff(share, prepend=-2) > 1) | (planes == 0))
            ends = planes[starts] + np.diff(starts, append=len(share))
            pieces.append(list(zip(tiles[starts].tolist(), planes[starts].tolist(), ends.tolist(), strict=True)))
        return pieces

    def _run(self, kernel: Callable[..., None], job: Job, wanted: np.ndarray | None = None) -> None:
        pieces = self._pieces(wanted)
        self.team.run(lambda member: [kernel(job, *piece, *self._scratch[member]) for piece in pieces[member]])

    def _add_up(self) -> None:
        self._plane_measures = self.slabs.all_planes(combine(self._measures, 1))
        self._totals = combine(self._plane_measures, 0)

    def _measure(self) -> None:
        self._run(measure_tile, self._job())
        self._add_up()

    def _sweep(self, dt: float, marked: np.ndarray, wanted: np.ndarray | None = None) -> None:
        job = self._job(dt, marked)
        self._run(sweep_tile, job, wanted)
        if self.scheme.dual_energy:
            is_doubtful = self._measures[..., DOUBTFUL_CELLS].T > 0
            if is_doubtful.any() and not job.carries_entropy:
                self._run(sweep_tile, job._replace(carries_entropy=True), is_doubtful)
            self._carries_entropy = bool(is_doubtful.mean() > _MOST_SWEPT_AGAIN)
        self._add_up()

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
                self._sweep(dt, marked, np.tile(touched, (len(self._tiles), 1)))
            else:
                dt *= 0.5
                self._sweep(dt, marked)
            if not self._totals[LEAST_DENSITY] <= 0.0:
                self.shortened_steps += dt < asked_for
                return dt
        raise RunError(f"no time step keeps the density positive in {self._name_worst(is_empty)}")
