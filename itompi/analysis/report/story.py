"""Measuring the gas and its story, for the pictures that follow the answer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from itompi.analysis.binning import origins
from itompi.analysis.binning.canvas import Canvas, canvas_of
from itompi.analysis.binning.maps import MAGNETIC, Map, field_on, share_on
from itompi.analysis.binning.origins import MOST_PIXELS, OriginMap, filled
from itompi.analysis.binning.phases import PhaseDiagram, phase_diagram
from itompi.analysis.binning.plane import Plane, line_of, plane_of
from itompi.analysis.binning.selections import SelectionMap, selection_map
from itompi.analysis.binning.shares import Shares, densest, shares_of
from itompi.analysis.binning.starts import starts_of
from itompi.analysis.binning.tracks import Tracks, tracks_of
from itompi.analysis.dyes import tracer_dye
from itompi.analysis.labels import Quantity
from itompi.analysis.matching import holds
from itompi.analysis.report.film import Film, map_panel, origin_panel
from itompi.analysis.report.survey import Survey
from itompi.analysis.settings import DYE_PREFIX, dye_names, has_temperature
from itompi.analysis.views import telling_axes
from itompi.grid import AXES
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import cells_of, is_grid
from itompi.io.reading.identities import some_positions

DENSE_SHARE = 0.1
# Each frame costs a pass over the tracers, so a run with many has fewer frames.
_MOST_FRAMES, _FEWEST_FRAMES, _TRACER_FRAMES = 41, 6, 4.1e7
_MOST_PANELS_OF_A_KIND = 4
_TRACERS_FOR_SHARES = 4
_LEAST_CONTRAST = 1.05
# An origin map is grey, or black with newcomers, once it has under this share of its key's pattern.
_LEAST_PATTERN = 0.1
# Of the species that follow all the gas, the one that tells its origins best.
_PREFERRED_METHODS = ("flux-ito", "flux")


@dataclass
class Origins:
    then: OriginMap
    now: OriginMap
    mixing: Map | None


@dataclass
class DyeMatch:
    error: float
    covered: float
    carried: Map


@dataclass
class Story:
    film: Film
    selection: list[SelectionMap] = field(default_factory=list)
    """Where the gas of a trace is at its far end, and then where it was selected."""
    tracks: Tracks | None = None
    origins: list[Origins] = field(default_factory=list)
    shares: dict[str, Shares] = field(default_factory=dict)
    dyes: dict[str, Map] = field(default_factory=dict)
    dye_matches: dict[tuple[str, str], DyeMatch] = field(default_factory=dict)
    """By species and dye."""
    profiles: list[Map] = field(default_factory=list)
    phases: PhaseDiagram | None = None
    magnetic: Map | None = None


def measure_story(survey: Survey) -> Story:
    return _Teller(survey).story if survey.snapshots else Story(Film([]))


class _Teller:
    def __init__(self, survey: Survey) -> None:
        self.survey, self.last = survey, survey.snapshots[-1]
        self.snapshots = [each for each in survey.snapshots if each.grid == self.last.grid]
        self.frames = frames_of(self.snapshots)
        self.telling = telling_axes(self.last)
        self.axis = line_of_sight(self.last)
        self.whole = whole_species(self.snapshots)
        self.seeded = {name: s.species[name] for s in self.snapshots for name in s.species if holds(s, name)}
        self.parts = [name for name, species in self.seeded.items() if not species.follows_all_gas]
        self.selected = self.parts[0] if self.last.traced and self.parts else None
        self.canvas = survey.attempt(self._canvas) or canvas_of(self.last)
        self.column = plane_of(self.last, self.axis, canvas=self.canvas).within(2 * MOST_PIXELS)
        self.slice = plane_of(self.last, self.axis, "auto", canvas=self.canvas).within(2 * MOST_PIXELS)
        self.story = Story(Film(self.frames))
        for step, *arguments in self._steps():
            survey.attempt(step, *arguments)

    def _steps(self) -> Iterator[tuple[Callable[..., None], *tuple[Any, ...]]]:
        last, whole, parts = self.last, self.whole, self.parts
        largest = sorted(parts, key=lambda name: -len(self.seeded[name]))[:1]

        if self.selected and len(self.snapshots) > 1:
            yield self._selection, self.selected
        yield self._film_field, "density", self.column
        if last.dimensionality == 3:
            yield self._film_field, "density", self.slice
        if last.dimensionality == 1 and "velocity_x" in last.gas:
            yield self._film_field, "velocity_x", self.column
        if has_temperature(last):
            yield self._film_field, "temperature", self.slice
            yield (self._phases,)
        if all(f"magnetic_{name}" in last.gas for name in AXES):
            yield (self._magnetic,)
        for number, dye in enumerate(dye_names(last)):
            yield self._dye, dye, number < _MOST_PANELS_OF_A_KIND
            yield from ((self._dye_match, name, dye) for name in whole)
        yield from ((self._film_share, name) for name in parts[:_MOST_PANELS_OF_A_KIND])
        yield from ((self._origins, name) for name in whole[:1] + largest)
        if len(self.frames) > 1:
            yield (self._shares,)
        if len(self.telling) == 1 and not self.selected:
            yield (self._profiles,)

    def _canvas(self) -> Canvas:
        """In a trace of a selection, pictures close in on all the places that it goes through."""
        if not (name := self.selected):
            return canvas_of(self.last)
        places = [some_positions(each.species[name], most=1 << 13) for each in self.frames if holds(each, name)]
        return canvas_of(self.last, np.concatenate([np.empty((0, 3)), *places]))

    def _selection(self, species: str) -> None:
        ends = (self.snapshots[0], self.last)[:: 1 if self.survey.is_backward else -1]
        maps = [selection_map(self.snapshots, species, time=each.time, axis=self.axis) for each in ends]
        # The gas of a star is not selected at any one time.
        self.story.selection = [replace(maps[0], selected=None)] if self.survey.trace.get("stars") else maps
        if len(self.column.axes) == 2:
            self.story.tracks = tracks_of(self.frames, species, replace(self.column, coarsen=1))

    def _over_time(self, plane: Plane) -> list[Plane]:
        return [replace(plane, snapshot=snapshot) for snapshot in self.frames]

    def _film_field(self, name: str, plane: Plane) -> None:
        maps = [replace(field_on(each, name), vectors=None) for each in self._over_time(plane)]
        coolest, hottest = np.nanpercentile(maps[-1].values, [1, 99]) if name == "temperature" else (0, 1)
        if hottest > _LEAST_CONTRAST * coolest:
            self.story.film.panels.append(map_panel(maps))

    def _film_share(self, species: str) -> None:
        plane, held = self.column, [each for each in self.frames if holds(each, species)]
        for snapshot in held[:1] + held[-1:]:
            plane = filled(replace(plane, snapshot=snapshot), cells_of(snapshot).gathered(species), _TRACERS_FOR_SHARES)
        maps = [share_on(each, species) for each in self._over_time(plane)]
        self.story.film.panels.append(map_panel(maps))

    def _origins(self, species: str) -> None:
        held = [each for each in self.snapshots if holds(each, species)]
        start, end = held[0], held[-1]
        if start is end:
            return
        counts, plane = cells_of(end).gathered(species), self.column.within(MOST_PIXELS)
        if end.species[species].follows_all_gas:
            plane = filled(replace(self.slice, snapshot=end).within(MOST_PIXELS), counts, origins.TRACERS_FOR_ORIGINS)
            thin = plane
        else:
            thin = plane_of(end, self.axis, "auto", mass=counts, canvas=self.canvas).within(MOST_PIXELS)
            if not is_grid(end):
                plane = filled(replace(plane, snapshot=end), counts, origins.TRACERS_FOR_ORIGINS)
        with starts_of(start, species) as starts:
            measured = {each: origins.origins_on(replace(plane, snapshot=each), starts) for each in {start, end}}
            if measured[end].pattern < _LEAST_PATTERN * measured[start].pattern:
                return
            mixing = None
            if not (self.story.origins or self.selected):
                thin = filled(replace(thin, snapshot=end), counts, origins.TRACERS_FOR_MIXING)
                mixing = origins.mixing_on(thin, starts)
            maps = (measured.get(p.snapshot) or origins.origins_on(p, starts) for p in self._over_time(plane))
            self.story.film.panels.append(origin_panel(maps))
        is_measured = mixing is not None and np.isfinite(mixing.values).any()
        self.story.origins.append(Origins(measured[start], measured[end], mixing if is_measured else None))

    def _shares(self) -> None:
        self.story.shares = shares_of(self.frames, {"all": None, "densest": densest(DENSE_SHARE)})

    def _dye(self, dye: str, is_filmed: bool) -> None:
        self.story.dyes[dye] = field_on(self.column, DYE_PREFIX + dye)
        if is_filmed:
            self._film_field(DYE_PREFIX + dye, self.column)

    def _dye_match(self, species: str, dye: str) -> None:
        start = next(each for each in self.snapshots if holds(each, species))
        if start is self.last:
            return
        carried = tracer_dye(self.last, species, dye, start)
        known = np.isfinite(carried.value) * cells_of(self.last).masses
        with np.errstate(invalid="ignore"):
            values = self.column.mean(np.nan_to_num(carried.value), known)
        picture = Map(values, self.column, Quantity(f"Dye {dye}, on {species}"), "dye")
        self.story.dye_matches[species, dye] = DyeMatch(carried.error, carried.covered, picture)

    def _phases(self) -> None:
        self.story.phases = phase_diagram(self.last, bins=int(np.clip(cells_of(self.last).size ** 0.4, 24, 96)))

    def _magnetic(self) -> None:
        self.story.magnetic = field_on(self.slice, MAGNETIC)
        self._film_field(MAGNETIC, self.slice)

    def _profiles(self) -> None:
        plane, along = line_of(self.last, self.telling[0]), AXES[self.telling[0]]
        names = ["density", f"velocity_{along}", "pressure", *(f"magnetic_{n}" for n in AXES if n != along)]
        self.story.profiles = [field_on(plane, name) for name in names if name in self.last.gas]


def frames_of(snapshots: list[Snapshot]) -> list[Snapshot]:
    """As many as are worth a pass over their tracers, evenly from the first to the last."""
    tracers = max(sum(map(len, each.species.values())) for each in snapshots)
    count = int(np.clip(_TRACER_FRAMES / max(tracers, 1), _FEWEST_FRAMES, _MOST_FRAMES))
    return [snapshots[number] for number in np.unique(np.linspace(0, len(snapshots) - 1, count).round().astype(int))]


def whole_species(snapshots: list[Snapshot]) -> list[str]:
    """Those that follow all the gas in the last snapshot, the best at telling its origins first."""
    whole = [each for s in snapshots[-1:] for each in s.species.values() if each.follows_all_gas and len(each)]
    ranking = [*_PREFERRED_METHODS, *(each.method for each in whole)]
    return [each.name for each in sorted(whole, key=lambda each: ranking.index(each.method))]


def line_of_sight(snapshot: Snapshot) -> int:
    """Across the structure; and where that leaves a choice, along the shortest side, or z."""
    if snapshot.dimensionality < 3 or snapshot.domain.coordinates != "cartesian":
        return 2
    telling = telling_axes(snapshot)
    is_uniform = np.ptp(density := snapshot.gas["density"]) < 1e-9 * density.max()
    choices = [axis for axis in (2, 1, 0) if is_uniform or axis not in telling]
    shortest = min((2, 1, 0), key=lambda axis: snapshot.size[axis])
    chosen = min(choices, key=lambda axis: snapshot.size[axis])
    return shortest if snapshot.size[chosen] > 1.9 * snapshot.size[shortest] and len(telling) == 2 else chosen
