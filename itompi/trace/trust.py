"""How far a trace can be trusted: what had to be corrected in each interval, and the warnings that follow."""

import math
from collections import Counter
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from itompi.errors import option
from itompi.gas.state import GHOSTS
from itompi.grid import AXES
from itompi.parallel.slabs import Slabs
from itompi.trace.between import notes
from itompi.trace.between.dye_check import DyeCheck
from itompi.trace.between.shear import shear_warning, spreading_rate
from itompi.trace.between.slab_flight import SlabCells
from itompi.trace.between.solver import THIN_SLABS
from itompi.trace.between.speeds import speed_factor, speed_warning
from itompi.trace.between.stretches import Stretch
from itompi.trace.correction import is_closed, reachable
from itompi.trace.selection import counts_in_cells, ids_and_cells
from itompi.trace.series import Frame, Series
from itompi.trace.sources.base import Source
from itompi.trace.stencils import OnFaces, across_faces, divergence, in_cells, on_faces, squared_size, total
from itompi.tracers.population import Population

# Warn above these.
_MOST_GAP = 1e-4
_MOST_MASS_CHANGE, _MOST_IN_OPEN_BOX = 1e-3, 1e-2
# Warn if the correction takes a selection this many cells in one stretch, and this share of the rest of its way.
_MOST_PUSH, _MOST_PUSH_SHARE = 1.0, 0.5
# Moved mass counts as at least this share of a cell's, or noise in gas at rest would seem a large error.
_LEAST_MOVE = 0.05
_SMOOTHINGS = 4


class _Note(NamedTuple):
    span: str
    correction: float  # over the mass flux
    mass_change: float
    place: str = ""  # where most of that change is
    doubt: float = 0.0  # how far the gas would stray at either snapshot's flux from where their mean takes it, in cells
    gap: float = 0.0  # between a replay's density and the snapshot's
    speed_factor: float = 1.0


def mass_warning(change: float, closed: bool, place: str, source: Series | Source, can_name_sinks: bool) -> list[str]:
    # The flux through the faces of a box that is cut out of the gas is only an estimate.
    if abs(change) <= (_MOST_MASS_CHANGE if closed else _MOST_IN_OPEN_BOX) or source.is_cut:
        return []
    treatment = "Tracers follow each cell's share of the mass" if closed else "It is put through the open faces"
    return [
        f"Mass is not conserved between snapshots: {change:+.2%} is unaccounted for"
        + f", most of all near {place}" * bool(place)
        + f". {treatment}, so paths near sinks or sources of gas are wrong."
        + f" Give the cells that lose or gain mass with {option('--sinks')}." * can_name_sinks
        + f" If the box has other faces than were assumed, set {option('--boundaries')}." * source.guesses_boundaries
    ]


class Trust:
    def __init__(self, slabs: Slabs, series: Series) -> None:
        self._slabs, self._series = slabs, series
        self.asked: str | None = None  # how to estimate the gas between snapshots, unless it is replayed
        self.dye_check: DyeCheck | None = None
        self._notes: list[_Note] = []
        self._choices: list[notes.Note] = []
        self._seams: Counter[str] = Counter()
        self._seeded: np.ndarray | None = None  # a selection's tracers in each cell, until they first move
        self._push: float | None = None
        self._spreading: dict[float, list[float]] = {}  # by time: at the start and, if any is not 0, the end

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs, in plain values."""
        return {
            "notes": list(self._notes),
            "choices": list(self._choices),
            "seams": dict(self._seams),
            "push": self._push,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._notes, self._seams = [_Note(*each) for each in state["notes"]], Counter(state["seams"])
        self._choices = [notes.Note(*each) for each in state["choices"]]
        self._push, self._seeded = state["push"], None

    def _note(self, earlier: Frame, later: Frame, moved: OnFaces, closing: OnFaces, **rest: Any) -> None:
        slabs = self._slabs
        held, closed = total(earlier.stored["density"] ** 2, slabs), squared_size(closing, slabs)
        flux = max(squared_size(moved, slabs), _LEAST_MOVE**2 * held)
        span = f"from t = {earlier.time:.6g} to {later.time:.6g}"
        self._notes.append(_Note(span, math.sqrt(closed / flux), **rest))

    def note_estimate(
        self, earlier: Frame, later: Frame, moved: OnFaces, closing: OnFaces, doubt: float, choice: notes.Note
    ) -> None:
        """`moved` would cross the faces at the snapshots' mean rate. `closing` is what continuity asked for."""
        slabs, before, after = self._slabs, earlier.stored["density"], later.stored["density"]
        gain = after - reachable(before, after, slabs) - divergence(closing, slabs)
        change = total(gain, slabs) / total(before, slabs)
        place = self._place_of_most(gain * np.sign(change)) if abs(change) > 0.1 * self._most_mass_change() else ""
        factor = 1.0
        if choice.chosen == "blend":
            factor = speed_factor(before - after, divergence(moved, slabs), before + after, partial(total, slabs=slabs))
        self._note(earlier, later, moved, closing, mass_change=change, place=place, doubt=doubt, speed_factor=factor)
        self._choices.append(choice)
        if self._series.guesses_boundaries:
            self._seams.update(AXES[axis] for axis in range(slabs.grid.dimensions) if self._has_seam(later, axis))

    def note_stretch(self, stretch: Stretch) -> None:
        """Thin gas counts for little in the whole box, but may be all that was selected."""
        if (seeded := self._seeded) is None:
            return
        slabs, density, self._seeded = self._slabs, 0.5 * (stretch.before + stretch.after), None

        def distance(moved: OnFaces) -> float:
            squares = sum(
                (in_cells(moved[axis], axis) / (h * density)) ** 2 for axis, h in enumerate(slabs.grid.spacing)
            )
            return math.sqrt(total(seeded * squares, slabs) / total(seeded, slabs))

        push, rest = (
            distance(stretch.closing),
            distance([a - b for a, b in zip(stretch.moved, stretch.closing, strict=True)]),
        )
        self._push = push if push > max(_MOST_PUSH, _MOST_PUSH_SHARE * rest) else None

    def note_replay(self, earlier: Frame, later: Frame, moved: OnFaces, closing: OnFaces, replayed: np.ndarray) -> None:
        """`closing` takes the `replayed` density to the later snapshot's."""
        slabs, after = self._slabs, later.stored["density"]
        gained, gap = (total(each, slabs) / total(after, slabs) for each in (after - replayed, abs(after - replayed)))
        self._note(earlier, later, moved, closing, mass_change=gained, gap=gap)

    def note_tracers(self, population: Population, frame: Frame, is_backward: bool, has_sources: bool = False) -> None:
        """Show the tracers to the check against the source's dyes: once when seeded, and once at the end."""
        if self.asked and not (self._notes or population.follows_all_gas):
            self._seeded = counts_in_cells(population)
        if population.species.kick_mixing == "solver" and all(map(any, self._spreading.values())):
            axes = range(self._slabs.grid.dimensions)
            self._spreading[frame.time] = [self._spreading_rate(frame, axis) for axis in axes]
        if not (is_backward or population.follows_all_gas):
            return  # the dye of a cell is not that of the selected gas in it
        gas = {name: field.ravel() for name, field in frame.stored.items()}
        self.dye_check = self.dye_check or DyeCheck(self._slabs.ranks, is_backward, population.next_id, has_sources)
        first_cell = self._slabs.start * frame.stored["density"][0].size
        self.dye_check.observe(ids_and_cells(population), SlabCells(self._slabs), gas, first_cell)

    def _spreading_rate(self, frame: Frame, axis: int) -> float:
        slabs, h, density = self._slabs, self._slabs.grid.spacing[axis], frame.stored["density"]
        velocity = [frame.stored[f"velocity_{name}"] for name in AXES[: slabs.grid.dimensions]]
        crossings, squares = abs(velocity.pop(axis)) / h, np.zeros(density.shape)
        for along in velocity:
            squares += in_cells(across_faces(np.subtract, along, slabs, axis), axis) ** 2
        return spreading_rate(np.sqrt(squares) / h, crossings, density, partial(total, slabs=slabs))

    def _place_of_most(self, values: np.ndarray) -> str:
        slabs, grid = self._slabs, self._slabs.grid
        for axis in list(range(grid.dimensions)) * _SMOOTHINGS:
            values = in_cells(on_faces(values, slabs, axis), axis)
        index = np.add(np.unravel_index(values.argmax(), values.shape), (slabs.start, 0, 0))
        index = max(slabs.ranks.allgather((values.max(), index)), key=lambda found: found[0])[1]
        centre = (low + (i + 0.5) * h for low, i, h in zip(grid.origin, index, grid.spacing, strict=False))
        return f"({', '.join(f'{x:.3g}' for x in centre)})"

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
            jumps = np.delete(across_faces(np.subtract, values, slabs, axis), -1, axis) ** 2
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

    def _most_mass_change(self) -> float:
        return _MOST_MASS_CHANGE if is_closed(self._slabs) else _MOST_IN_OPEN_BOX

    def summary(self) -> dict[str, Any]:
        return {
            **(notes.summary(self.asked, self._choices) if self.asked else {"expected_error": None, "between": None}),
            **(self.dye_check.summary() if self.dye_check else {"dye_check": {}}),
            "flux_correction": self._worst("correction")[0],
            "path_doubt": self._worst("doubt")[0],
            "mass_change": self._mass_change(),
        }

    def _doubt_of_paths(self) -> list[str]:
        """The first sign that the paths are wrong, if there is any."""
        gap, span = self._worst("gap")
        if gap > _MOST_GAP:
            return [
                f"The replay did not repeat the run: {span} its density ends {gap:.2%} off. The gap was closed, so "
                "the tracers match the gas at each snapshot, but their paths are those of a different flow."
            ]
        found = speed_warning([note.speed_factor for note in self._notes]) + notes.warnings(self.asked, self._choices)
        if self._push and not found:
            return [
                f"Making the fluxes obey continuity pushes the selected gas by {self._push:.2g} cells in its first "
                "moves, so its paths are far less sure than the expected error says. This happens to thin gas beside "
                "much denser gas, and where snapshots are far apart."
            ]
        return found or (self.dye_check.warnings() if self.dye_check else [])

    def warnings(self) -> list[str]:
        found, boundaries = self._doubt_of_paths(), option("--boundaries")
        # Between far snapshots, what crossed an open face is itself a guess.
        if (change := self._mass_change()) and (
            is_closed(self._slabs) or not notes.warnings(self.asked, self._choices)
        ):
            place = max(self._notes, key=lambda note: note.mass_change * change).place
            found += mass_warning(change, is_closed(self._slabs), place, self._series, bool(self._series.source))
        if len(self._spreading) == 2 and not self.summary()["dye_check"]:
            found += shear_warning(list(self._spreading.values()), float(np.ptp(list(self._spreading))), AXES)
        if any(THIN_SLABS in choice.remark for choice in self._choices):
            found.append(
                f"The solver was not tried between snapshots, since {THIN_SLABS}. With at most "
                f"{self._slabs.grid.cells[0] // GHOSTS} rank(s) the paths would differ, and may be better."
            )
        if axes := [axis for axis, count in self._seams.items() if 2 * count > len(self._notes)]:
            found.append(
                f"The box was taken to be periodic along {' and '.join(axes)}, but the gas jumps across those faces. "
                f"If they are walls or open, set {boundaries}."
            )
        return found
