"""How far a trace can be trusted: what had to be corrected in each interval, and the warnings that follow."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from itompi.errors import option
from itompi.grid import AXES
from itompi.parallel.slabs import Slabs
from itompi.trace.correction import is_closed
from itompi.trace.series import Frame
from itompi.trace.stencils import OnFaces, divergence, either_side, squared_size, total

# Warn above these. docs/tracing.md has the errors that were measured around the first two.
_MOST_CORRECTION, _MOST_CHANGE = 0.2, 0.5
_MOST_GAP = 1e-4
_MOST_MASS_CHANGE, _MOST_IN_OPEN_BOX = 1e-4, 1e-2
# Moved mass counts as at least this share of a cell's, or noise in gas at rest would seem a large error.
_LEAST_MOVE = 0.05


class _Note(NamedTuple):
    span: str
    flux: float  # the first three are sums of squares
    correction: float
    change: float
    mass_change: float
    gap: float


class Trust:
    def __init__(self, slabs: Slabs, guesses_boundaries: bool) -> None:
        self._slabs, self._guesses_boundaries = slabs, guesses_boundaries
        self._notes: list[_Note] = []
        self._seams: Counter[str] = Counter()

    def _note(self, earlier: Frame, later: Frame, ends: list[OnFaces], closing: OnFaces, **rest: float) -> None:
        slabs, pairs = self._slabs, list(zip(*ends, strict=True))
        least = _LEAST_MOVE**2 * total(earlier.stored["density"] ** 2, slabs)
        flux = max(squared_size([0.5 * (a + b) for a, b in pairs], slabs), least)
        rest.setdefault("change", squared_size([0.5 * (b - a) for a, b in pairs], slabs))
        span = f"from t = {earlier.time:.6g} to {later.time:.6g}"
        self._notes.append(_Note(span, flux, squared_size(closing, slabs), **rest))

    def note_estimate(self, earlier: Frame, later: Frame, ends: list[OnFaces], closing: OnFaces) -> None:
        """`ends` is the mass that would move at the rate of each snapshot, and `closing` what its mean lacks."""
        slabs, before = self._slabs, earlier.stored["density"]
        gained = later.stored["density"] - before + 0.5 * sum(divergence(end, slabs) for end in ends)
        self._note(earlier, later, ends, closing, mass_change=total(gained, slabs) / total(before, slabs), gap=0.0)
        if self._guesses_boundaries:
            self._seams.update(AXES[axis] for axis in range(slabs.grid.dimensions) if self._has_seam(later, axis))

    def note_replay(
        self, earlier: Frame, later: Frame, ends: list[OnFaces], closing: OnFaces, replayed: np.ndarray
    ) -> None:
        slabs, after = self._slabs, later.stored["density"]
        mass_change, gap = (
            total(each, slabs) / total(after, slabs) for each in (after - replayed, abs(after - replayed))
        )
        self._note(earlier, later, ends, closing, change=0.0, mass_change=mass_change, gap=gap)

    def _has_seam(self, frame: Frame, axis: int) -> bool:
        """Whether the gas jumps across a periodic face far more than between the cells beside it."""
        slabs, count = self._slabs, self._slabs.grid.cells[axis]
        if slabs.grid.boundaries[axis][0] != "periodic":
            return False
        index = np.arange(slabs.start, slabs.stop) if axis == 0 else np.arange(count)
        index = index.reshape([-1 if d == axis else 1 for d in range(3)])
        for name in ("density", *(f"velocity_{a}" for a in AXES[: slabs.grid.dimensions])):
            values = frame.stored[name]
            jumps = (values - np.delete(either_side(values, slabs, axis)[0], -1, axis)) ** 2
            across, beside = (total(jumps * np.isin(index, at), slabs) for at in ([0], [1, count - 1]))
            if across > 20.0 * beside + 1e-4 * total(values**2, slabs) / count:
                return True
        return False

    def _worst(self, part: str) -> tuple[float, str]:
        return max(((math.sqrt(getattr(n, part) / n.flux), n.span) for n in self._notes), default=(0.0, ""))

    def _overall(self, part: str) -> float:
        return math.sqrt(sum(getattr(n, part) for n in self._notes) / (sum(n.flux for n in self._notes) or 1.0))

    def _mass_change(self) -> float:
        """Of the worst interval, or in a closed box of all together if that is more."""
        changes = [note.mass_change for note in self._notes]
        return max([*changes, sum(changes) * is_closed(self._slabs)], key=abs)

    def summary(self) -> dict[str, Any]:
        return {
            "flux_correction": self._worst("correction")[0],
            "mean_flux_correction": self._overall("correction"),
            "flux_change": self._worst("change")[0],
            "mass_change": self._mass_change(),
        }

    def warnings(self) -> list[str]:
        found, closed = [], is_closed(self._slabs)
        gap, where = max(((note.gap, note.span) for note in self._notes), default=(0.0, ""))
        (correction, span), (change, changing) = self._worst("correction"), self._worst("change")
        if gap > _MOST_GAP:
            found.append(
                f"The replay did not repeat the run: {where} its density ends {gap:.2%} off. The gap was closed, so "
                "the tracers match the gas at each snapshot, but their paths are those of a slightly different flow."
            )
        elif correction > _MOST_CORRECTION or change > _MOST_CHANGE:
            sign = f"{span} the mass flux needs a correction of {correction:.0%}"
            sign = sign if correction > _MOST_CORRECTION else f"{changing} the mass flux changes by ±{change:.0%}"
            found.append(
                f"The snapshots are too far apart for the flow, or the grid is too coarse: {sign}. The tracers "
                "match the gas at each snapshot, but their paths are rough guesses. Write snapshots more often."
            )
        if abs(self._mass_change()) > (_MOST_MASS_CHANGE if closed else _MOST_IN_OPEN_BOX):
            treatment = "Tracers follow each cell's share of the mass" if closed else "It is put through the open faces"
            found.append(
                f"Mass is not conserved between snapshots: {self._mass_change():+.2%} is unaccounted for. {treatment}, "
                "so paths near sinks or sources of gas are wrong."
                + f" If the box has other faces than were assumed, set {option('--boundaries')}."
                * self._guesses_boundaries
            )
        if axes := [axis for axis, count in self._seams.items() if 2 * count > len(self._notes)]:
            found.append(
                f"The box was taken to be periodic along {' and '.join(axes)}, but the gas jumps across those faces. "
                f"If they are walls or open, set {option('--boundaries')}."
            )
        return found
