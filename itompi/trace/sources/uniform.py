"""A source with all its cells at one level."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from itompi.geometry.fields import derived_names
from itompi.geometry.leaves import Leaves
from itompi.parallel.slabs import Slabs
from itompi.trace.series import Frame, Series, derived_on_slab
from itompi.trace.sources.base import Source, State, is_per_volume
from itompi.trace.sources.outputs import Outputs
from itompi.trace.sources.window import Window, cut, refined, window_of


def resampled(leaves: Leaves, fields: Mapping[str, np.ndarray], level: int, window: Window) -> dict[str, np.ndarray]:
    """Fields on a window of the cells of a level, indexed [x, y, z].

    Finer leaves are averaged and coarser ones repeated, which conserves mass, momentum, thermal energy and dyes. A
    cell's sum is taken in the order of the leaves, so its bits do not depend on the window.
    """
    made = {name: np.empty(window.shape) for name in fields}
    capped = np.minimum(leaves.level, level)
    for own in np.unique(capped).tolist():
        coarse, chosen = window.coarsened(level - own), np.flatnonzero(capped == own)
        index = (leaves.index[chosen] >> (leaves.level[chosen, None] - own)) - coarse.first
        is_inside = ((index >= 0) & (index < coarse.shape)).all(axis=1)
        chosen, cells = chosen[is_inside], np.ravel_multi_index(tuple(index[is_inside].T), coarse.shape)
        if leaves.domain.is_uniform:
            volumes = np.ldexp(1.0, -leaves.domain.dimensions * (leaves.level[chosen].astype(int) - own))
        else:
            volumes = leaves.volumes[chosen]
        size, weights = math.prod(coarse.shape), (volumes, volumes * fields["density"][chosen])
        totals = [np.bincount(cells, each, size) for each in weights]
        ranges = (np.arange(a, b) >> (level - own) for a, b in zip(*window, strict=True))
        parents: Any = np.ravel_multi_index(np.ix_(*(r - r[0] for r in ranges)), coarse.shape)
        is_here = totals[0][parents] > 0.0
        parents = parents[is_here]
        for name, values in fields.items():
            by = int(not is_per_volume(name))
            made[name][is_here] = np.bincount(cells, weights[by] * values[chosen], size)[parents] / totals[by][parents]
    return made


class AtLevel(Source):
    """Its root grid is one level of another source, cut to the whole cells of that level that cover `box`."""

    def __init__(self, source: Outputs, halvings: int, box: Any) -> None:
        shared = ("code", "paths", "times", "redshifts", "scales", "fields", "gamma", "sound_speed", "is_on_disk")
        for name in (*shared, "has_sinks", "guesses_boundaries", "guesses", "left_out", "warnings"):
            setattr(self, name, getattr(source, name))
        self._source, self._halvings = source, halvings
        fine = refined(source.domain, halvings)
        self._window = window_of(box, fine)
        self.domain = cut(fine, self._window)
        self.is_cut = source.is_cut or self.domain.cells != fine.cells

    def read(self, number: int) -> State:
        state = self._source.read(number)
        fields = resampled(state.leaves, state.fields, self._halvings, self._window)
        return State(state.time, Leaves.root(self.domain), {k: v.reshape(-1) for k, v in fields.items()}, state.sinks)

    def planes(self, number: int, start: int, stop: int) -> dict[str, np.ndarray]:
        window = self._window.along(0, start, stop)
        roots = window.coarsened(self._halvings)
        leaves, fields = self._source.read_planes(number, roots.first[0], roots.last[0])
        if leaves is None:
            shape = (-1, *Window.whole(self._source.domain.cells).shape[1:])
            if not self._halvings:
                return {name: values.reshape(shape) for name, values in fields.items()}
            whole = Window.whole(self._source.domain.cells)
            leaves = Leaves.root(cut(self._source.domain, whole.along(0, roots.first[0], roots.last[0])))
        skipped = roots.first[0] << self._halvings
        return resampled(leaves, fields, self._halvings, window.along(0, -skipped, stop - start - skipped))


class OnSlabs(Series):
    """A source of equal Cartesian cells, of which each rank reads only its own."""

    def __init__(self, source: Outputs, halvings: int, box: Any) -> None:
        self.source = self._level = level = AtLevel(source, halvings, box)
        self.code, self.paths, self.times, self.redshifts = level.code, level.paths, level.times, level.redshifts
        self.scales, self.warnings, self.tables = level.scales, level.warnings, level.tables
        self.guesses_boundaries, self.is_cut, self.refinement = level.guesses_boundaries, level.is_cut, 1 << halvings
        self.grid, self.stored_fields = level.domain.grid, level.fields
        self.derived_fields = list(derived_names(level.fields))

    def frame(self, number: int, slabs: Slabs) -> Frame:
        with slabs.ranks.sharing_errors():
            stored = self._level.planes(number, slabs.start, slabs.stop)
        formulas = derived_on_slab(stored, slabs, self.scales)
        return Frame(
            number, self.times[number], number, stored, lambda name: formulas.planes(name, slabs.start, slabs.stop)
        )
