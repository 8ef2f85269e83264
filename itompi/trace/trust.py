"""How far a trace can be trusted: what had to be corrected in each interval, and the warnings that follow."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from itompi.errors import option
from itompi.grid import AXES
from itompi.parallel.slabs import Slabs
from itompi.trace.correction import is_closed
from itompi.trace.series import Frame, Series
from itompi.trace.stencils import OnFaces, divergence, either_side, squared_size, total

# Warn above these. docs/tracing.md has the errors that were measured around the first two.
_MOST_CORRECTION, _MOST_DOUBT = 0.2, 2.0
_MOST_GAP = 1e-4
_MOST_MASS_CHANGE, _MOST_IN_OPEN_BOX = 1e-4, 1e-2
# Moved mass counts as at least this share of a cell's, or noise in gas at rest would seem a large error.
_LEAST_MOVE = 0.05


class _Note(NamedTuple):
    span: str
    correction: float  # over the mass flux
    mass_change: float
    doubt: float = 0.0  # how far the gas would stray at either snapshot's flux from where their mean takes it, in cells
    gap: float = 0.0  # between a replay's density and the snapshot's


class Trust:
    def __init__(self, slabs: Slabs, series: Series) -> None:
        self._slabs, self._series = slabs, series
        self._notes: list[_Note] = []
        self._seams: Counter[str] = Counter()

    def _note(self, earlier: Frame, later: Frame, ends: list[OnFaces], closing: OnFaces, **rest: float) -> None:
        slabs = self._slabs
        least = _LEAST_MOVE**2 * total(earlier.stored["density"] ** 2, slabs)
        flux = max(squared_size([0.5 * (a + b) for a, b in zip(*ends, strict=True)], slabs), least)
        span = f"from t = {earlier.time:.6g} to {later.time:.6g}"
        self._notes.append(_Note(span, math.sqrt(squared_size(closing, slabs) / flux), **rest))

    def note_estimate(self, earlier: Frame, later: Frame, ends: list[OnFaces], closing: OnFaces) -> None:
        """`ends` is the mass that would move at the rate of each snapshot, and `closing` what its mean lacks."""
        slabs, before, after = self._slabs, earlier.stored["density"], later.stored["density"]
        gained = total(after - before + 0.5 * sum(divergence(end, slabs) for end in ends), slabs)
        change = squared_size([b - a for a, b in zip(*ends, strict=True)], slabs)
        doubt = math.sqrt(change / total((before + after) ** 2, slabs))
        self._note(earlier, later, ends, closing, mass_change=gained / total(before, slabs), doubt=doubt)
        if self._series.guesses_boundaries:
            self._seams.update(AXES[axis] for axis in range(slabs.grid.dimensions) if self._has_seam(later, axis))

    def note_replay(
        self, earlier: Frame, later: Frame, ends: list[OnFaces], closing: OnFaces, replayed: np.ndarray
    ) -> None:
        slabs, after = self._slabs, later.stored["density"]
        gained, gap = (total(each, slabs) / total(after, slabs) for each in (after - replayed, abs(after - replayed)))
        self._note(earlier, later, ends, closing, mass_change=gained, gap=gap)

    def _has_seam(self, frame: Frame, axis: int) -> bool:
        """Whether the gas jumps across a periodic face far more than between the cells beside it."""
        slabs, count = self._slabs, self._slabs.grid.cells[axis]
        if slabs.grid.boundaries[axis][0] != "periodic":
            return False
        index = np.arange(slabs.start, slabs.stop) if axis == 0 else np.arange(count)
        index = index.reshape([-1 if d == axis else 1 for d in range(3)])
        # A cell of the root grid may have been shared out evenly over several.
        neighbours = [face for step in (1, self._series.refinement) for face in (step, count - step)]
        for name in ("density", *(f"velocity_{a}" for a in AXES[: slabs.grid.dimensions])):
            values = frame.stored[name]
            jumps = (values - np.delete(either_side(values, slabs, axis)[0], -1, axis)) ** 2
            across, beside = (total(jumps * np.isin(index, at), slabs) for at in ([0], neighbours))
            if across > 10.0 * beside + 1e-4 * total(values**2, slabs) / count:
                return True
        return False

    def _worst(self, measure: str) -> tuple[float, str]:
        return max(((getattr(note, measure), note.span) for note in self._notes), default=(0.0, ""))

    def _mass_change(self) -> float:
        """Of the worst interval, or in a closed box of all together if that is more."""
        changes = [note.mass_change for note in self._notes]
        return max([*changes, math.fsum(changes) * is_closed(self._slabs)], key=abs)

    def summary(self) -> dict[str, Any]:
        return {
            "flux_correction": self._worst("correction")[0],
            "path_doubt": self._worst("doubt")[0],
            "mass_change": self._mass_change(),
        }

    def warnings(self) -> list[str]:
        found, closed, boundaries = [], is_closed(self._slabs), option("--boundaries")
        (gap, gap_span), (correction, span), (doubt, doubt_span) = map(self._worst, ("gap", "correction", "doubt"))
        signs = [f"{span} the mass flux needs a correction of {correction:.0%}"] * (correction > _MOST_CORRECTION)
        signs += [f"{doubt_span} the change of flux is worth {doubt:.1f} cells"] * (doubt > _MOST_DOUBT)
        if gap > _MOST_GAP:
            found.append(
                f"The replay did not repeat the run: {gap_span} its density ends {gap:.2%} off. The gap was closed, so "
                "the tracers match the gas at each snapshot, but their paths are those of a different flow."
            )
        elif signs:
            found.append(
                f"The snapshots are too far apart, or the grid is too coarse: {', and '.join(signs)}. The tracers "
                "match the gas at each snapshot, but their paths are rough guesses. Write snapshots more often."
            )
        if abs(self._mass_change()) > (_MOST_MASS_CHANGE if closed else _MOST_IN_OPEN_BOX):
            treatment = "Tracers follow each cell's share of the mass" if closed else "It is put through the open faces"
            found.append(
                f"Mass is not conserved between snapshots: {self._mass_change():+.2%} is unaccounted for. {treatment}, "
                "so paths near sinks or sources of gas are wrong."
                + f" If the box has other faces than were assumed, set {boundaries}."
                * self._series.guesses_boundaries
            )
        if axes := [axis for axis, count in self._seams.items() if 2 * count > len(self._notes)]:
            found.append(
                f"The box was taken to be periodic along {' and '.join(axes)}, but the gas jumps across those faces. "
                f"If they are walls or open, set {boundaries}."
            )
        return found
