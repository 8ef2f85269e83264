"""Cutting a slab into pieces of work for threads, and adding up the pieces' measures in a fixed order."""

from collections.abc import Callable

import numpy as np

from itompi.gas.stages.measure import DOUBTFUL_CELLS, FLOORED_FACES, LEAST_DENSITY, MEASURES, STRAY_SCALARS, combine
from itompi.gas.sweep import measure_tiles, sweep_line, sweep_tiles
from itompi.gas.tile import RUN, WIDTH, make_tiles
from itompi.gas.workspace import Sweep
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team

# Above this share of the pieces with a cell that needs the entropy, carrying it everywhere beats sweeping those again.
_MOST_SWEPT_AGAIN = 0.1

# For each thread, rows of a tile, its first plane and its last. Tiles let more threads work than there are planes.
Pieces = list[np.ndarray]
# Each thread's rows and running measures.
Scratch = list[tuple[np.ndarray, np.ndarray]]


class Tiles:
    def __init__(self, slabs: Slabs, row_cells: int, team: Team, scratch: Scratch) -> None:
        self._slabs, self._team, self._scratch = slabs, team, scratch
        self.tiles = make_tiles(slabs.mesh, row_cells)
        self.measures = np.zeros((slabs.mesh.planes, len(self.tiles), MEASURES))
        self._everything = self._pieces(np.ones(self.measures.shape[1::-1], bool))
        self._by_plane = np.zeros((0, MEASURES))

    def _pieces(self, wanted: np.ndarray) -> Pieces:
        """Each thread's even share of the wanted [tile, plane]s."""
        pieces = []
        for share in np.array_split(np.flatnonzero(wanted), self._team.size):
            tiles, planes = np.divmod(share, self._slabs.mesh.planes)
            starts = np.flatnonzero((np.diff(share, prepend=-2) > 1) | (planes == 0))
            ends = planes[starts] + np.diff(starts, append=len(share))
            pieces.append(np.column_stack([tiles[starts], planes[starts], ends]))
        return pieces

    def _run(self, kernel: Callable[..., object], sweep: Sweep, pieces: Pieces) -> None:
        self._team.run(lambda member: kernel(sweep, pieces[member], *self._scratch[member]))

    def measure(self, sweep: Sweep) -> None:
        self.measures[..., FLOORED_FACES:] = 0.0  # only a sweep writes these
        self._run(measure_tiles, sweep, self._everything)

    def sweep(self, sweep: Sweep, planes: np.ndarray | None = None) -> bool:
        """Sweep these planes, or all. Say whether the next sweep should carry the entropy, which changes no result."""
        pieces = self._everything if planes is None else self._pieces(np.tile(planes, (len(self.tiles), 1)))
        self._run(sweep_tiles, sweep, pieces)
        is_doubtful = self.measures[..., DOUBTFUL_CELLS].T > 0
        doubts = np.count_nonzero(is_doubtful)
        if doubts and not sweep.carries_entropy:
            self._run(sweep_tiles, sweep._replace(carries_entropy=True), self._pieces(is_doubtful))
        return bool(doubts > _MOST_SWEPT_AGAIN * is_doubtful.size)

    def totals(self) -> np.ndarray:
        self._by_plane = self._slabs.all_planes(combine(self.measures))
        return combine(self._by_plane[None])[0]

    def planes_with_strays(self) -> np.ndarray:
        """Over the whole grid, as of the last `totals`."""
        return self._by_plane[:, STRAY_SCALARS] > 0


def _merge_as_a_row(cells: np.ndarray) -> np.ndarray:
    """The measures of runs of RUN cells, added lane by lane as a kernel adds them."""
    padded = np.pad(cells, ((0, -len(cells) % RUN), (0, 0)))
    padded[len(cells) :, LEAST_DENSITY] = np.inf
    return combine(combine(padded.reshape(-1, RUN // WIDTH, WIDTH, MEASURES)))


class Line(Tiles):
    """A one-dimensional grid, whose planes are single cells. Vectors run along x instead, in runs of RUN.

    The runs are fixed in the grid. One that is cut by the slab's end, or touches a face of the box, is left to the
    ordinary sweep, which gives the same bits.
    """

    def __init__(self, slabs: Slabs, row_cells: int, team: Team, scratch: Scratch) -> None:
        super().__init__(slabs, row_cells, team, scratch)
        first = min(max(-(-slabs.start // RUN), 1) * RUN, slabs.stop)
        last = max(min(slabs.stop, slabs.grid.cells[0] - 1) // RUN * RUN, first)
        self._first, self._last = first - slabs.start, last - slabs.start
        shares = [team.share(member, 0, (last - first) // RUN) for member in range(team.size)]
        self._runs = [np.array([[0, self._first + a * RUN, self._first + b * RUN]]) for a, b in shares]
        planes = np.arange(slabs.mesh.planes)
        self._ends = self._pieces(((planes < self._first) | (planes >= self._last))[None])
        # A run's measures are in the row of its first cell, unless the ordinary sweep went over everything.
        self._is_by_run = False

    def measure(self, sweep: Sweep) -> None:
        super().measure(sweep)
        self._is_by_run = False

    def sweep(self, sweep: Sweep, planes: np.ndarray | None = None) -> bool:
        self._is_by_run = not sweep.first_order.size
        if not self._is_by_run:
            return super().sweep(sweep)
        self._run(sweep_tiles, sweep, self._ends)
        self._run(sweep_line, sweep, self._runs)
        is_doubtful = any(part[:, DOUBTFUL_CELLS].any() for part in self._parts())
        if is_doubtful and not sweep.carries_entropy:
            return self.sweep(sweep._replace(carries_entropy=True))
        return is_doubtful

    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The measures of the cells before the runs, of the runs, and of the cells after them."""
        before, runs, after = np.split(self.measures[:, 0], [self._first, self._last])
        return before, runs[::RUN] if self._is_by_run else _merge_as_a_row(runs), after

    def totals(self) -> np.ndarray:
        rows, cells = [], []
        for before, runs, after in self._slabs.ranks.allgather(self._parts()):
            cells.append(before)
            if len(runs):
                rows += [_merge_as_a_row(np.concatenate(cells)), runs]
                cells.clear()
            cells.append(after)
        self._by_plane = np.concatenate([*rows, _merge_as_a_row(np.concatenate(cells))])
        return combine(self._by_plane[None])[0]

    def planes_with_strays(self) -> np.ndarray:
        return super().planes_with_strays().repeat(RUN)[: self._slabs.grid.cells[0]]
