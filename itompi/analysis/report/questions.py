"""The questions that a run answers unasked: where its gas came from, what made its stars, where its ejecta went."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from itompi.analysis.binning.selections import selection_map
from itompi.analysis.binning.shares import density_above
from itompi.analysis.binning.tracks import tracks_of
from itompi.analysis.crossings import ADDED, CAME_IN, REMOVED, exits_of, final_sinks
from itompi.analysis.figures import sink_masses
from itompi.analysis.figures.lettering import number_text
from itompi.analysis.journeys import ELSEWHERE
from itompi.analysis.labels import code_unit, time_text
from itompi.analysis.matching import holds
from itompi.analysis.report.parts import Answer, Picture, Section, file_stem
from itompi.analysis.report.story import DENSE_SHARE, frames_of, line_of_sight, whole_species
from itompi.analysis.report.story_sections import SHARE_OVER_GREY, picture_of, tracks_picture
from itompi.analysis.report.survey import Survey
from itompi.analysis.report.trace_answer import trace_answer, trust_notes
from itompi.analysis.report.wording import SAMPLING, capital, largest_shares, radii, value_text
from itompi.analysis.settings import DYE_PREFIX, dye_names, has_temperature, is_repeated, sources_of
from itompi.analysis.transporting import ALL, since_seeding, transport
from itompi.case.expressions import Condition
from itompi.io.reading import Exits, Snapshot, Species
from itompi.io.reading.box import case_tables
from itompi.io.reading.cells import cells_of
from itompi.wording import share_text

_IN_BOX, _DENSE = "the gas in the box", f"the densest {DENSE_SHARE:.0%} of the gas"
_COLD = "cooler than 3×10⁴ K"
_PHASES = {
    "hotter than 10⁶ K": "temperature > 1e6",
    "between 3×10⁴ and 10⁶ K": "3e4 < temperature <= 1e6",
    _COLD: "temperature <= 3e4",
}
_MOST_DYES, _MOST_STARS, _MOST_MAPS, _FEW_TRACERS = 4, 8, 2, 100
_MIXING = "How the method mixes gas adds an error of its own, which the dye error at the foot of the page measures."

Shares = dict[str, tuple[float, float]]
"""A share and its error, by what it is called in a sentence."""


def answers_of(survey: Survey) -> list[Answer]:
    traced = trace_answer(survey)
    if (traced and traced.table) or len(survey.snapshots) < 2:
        return [traced] if traced else []

    @cache
    def asked(species: str) -> _Questions:
        return _Questions(survey, species)

    def is_usable(species: str) -> bool:
        return not is_repeated(survey.snapshots[-1], species) and holds(survey.snapshots[-2], species)

    whole = [name for name in whole_species(survey.snapshots) if is_usable(name)][:1]
    found = []
    if not survey.is_backward:
        found = [asked(name).stars() for name in whole]
        carriers = _carriers(survey.snapshots[-1], [name for name in survey.snapshots[-1].species if is_usable(name)])
        found += [asked(species).ejecta(number, source) for number, (source, species) in enumerate(carriers.items(), 1)]
    found = [*filter(None, found)] or [next((asked(name).origins() for name in whole), None) or traced]
    return [*filter(None, found)]


def _carriers(snapshot: Snapshot, names: list[str]) -> dict[str, str]:
    """For the sources that added most, the species that has most tracers of each."""
    best: dict[str, tuple[bool, int, float, str]] = {}
    for name in names:
        tracers, exits = snapshot.species[name], exits_of(snapshot, name)
        counts, masses = np.zeros((2, len(tracers.sources)))
        parts: list[Species | Exits] = [*tracers.chunks(), *filter(None, [exits])]
        for part in parts if tracers.sources else ():
            is_born = (sources := sources_of(part)) >= 0
            counts += np.bincount(sources[is_born], minlength=len(counts))
            masses += np.bincount(sources[is_born], part.masses[is_born], len(counts))
        for source, count, mass in zip(tracers.sources, counts, masses, strict=True):
            if count:
                entry = tracers.method == "flux-ito", count, mass, name
                best[source] = max(best.get(source, entry), entry)
    return {source: best[source][-1] for source in sorted(best, key=lambda source: -best[source][2])[:_MOST_MAPS]}


class _Questions:
    def __init__(self, survey: Survey, species: str) -> None:
        snapshots = since_seeding(survey.snapshots, species)
        self.survey, self.snapshots, self.species = survey, snapshots, species
        self.first, self.last = snapshots[0], snapshots[-1]
        dyes = {
            name: f"{DYE_PREFIX}{name} > {0.5 * float(dye.max())!r}"
            for name in dye_names(self.first)[:_MOST_DYES]
            if name.isidentifier() and np.ptp(dye := cells_of(self.first)[DYE_PREFIX + name]) > 0.5 * dye.max() > 0
        }
        self.dyes = {f"started in the dye “{name}”": condition for name, condition in dyes.items()}
        self.dyed_now = {f"in gas that is mostly “{name}”": condition for name, condition in dyes.items()}
        cells = cells_of(self.last)
        least = density_above(cells, DENSE_SHARE)
        is_apart = cells.masses.sum(where=cells["density"] >= least) < 2 * DENSE_SHARE * cells.masses.sum()
        self.phases = _PHASES if self.last.units and has_temperature(self.last) else {}
        after = {_IN_BOX: "density > 0"} | ({_DENSE: f"density >= {least!r}"} if is_apart else {}) | self.phases
        self.table = transport(survey.snapshots, species, self.dyes, after | self.dyed_now)
        note = f"By the tracers “{species}”, since {time_text(self.first)}. {SAMPLING} {_MIXING * bool(self.dyes)}"
        self.notes = [note.strip(), *trust_notes(survey.trace)]

    def _came(self, column: str) -> Shares:
        def phrase(row: str) -> str:
            if row.startswith(("source ", "through ")):
                return f"came in {row}" if row.startswith("through ") else f"came from “{row.partition(' ')[2]}”"
            elsewhere = f"started {'elsewhere ' * bool(self.dyes)}in the box"
            return {ELSEWHERE: elsewhere, CAME_IN: "came in through a face", ADDED: "was added"}.get(row, row)

        table = self.table
        return {phrase(row): (table.share[row, column], table.share_error[row, column]) for row in table.before}

    def origins(self) -> Answer | None:
        table = self.table
        if len(table.before) < 2:
            return None
        has_phases = self.phases and 0.001 < table.mass[ALL, _COLD] / table.mass[ALL, _IN_BOX] < 0.999
        subjects = {f"the gas {_COLD}": _COLD} if has_phases else {_DENSE: _DENSE} if _DENSE in table.after else {}
        subjects = {words: name for words, name in subjects.items() if table.mass[ALL, name]} | {_IN_BOX: _IN_BOX}
        columns = {words: self._came(name) for words, name in subjects.items()}
        subject, shares = next(iter(columns.items()))
        rows = [[capital(phrase), *(share_text(*each[phrase]) for each in columns.values())] for phrase in shares]
        sentence = f"Of {subject} at {time_text(self.last)}, {largest_shares(shares)}."
        return Answer(sentence, [["The share that", *(f"Of {each}" for each in columns)], *rows], self.notes)

    def _pictures(self, stem: str, caption: str, ids: np.ndarray, shown: Snapshot, has_tracks: bool) -> list[Picture]:
        mapped = selection_map(self.snapshots, self.species, ids=ids, time=shown.time, axis=line_of_sight(self.last))
        pictures, plane = [picture_of(stem, caption, mapped)], replace(mapped.density.plane, snapshot=self.last)
        if has_tracks and len(plane.axes) == 2:
            tracks = tracks_of(frames_of(self.snapshots), self.species, plane, ids)
            pictures = [tracks_picture(f"{stem}_tracks", tracks)] * bool(len(tracks.segments)) + pictures
        return pictures

    def _older_masses(self) -> dict[int, float]:
        """What each of today's stars had before there were tracers to see it."""
        if not (sinks := self.survey.sinks):
            return {}
        is_then = np.isclose(sinks.table["time"], self.first.time, rtol=1e-12, atol=0)
        stars, masses = sinks.final_ids(sinks.table["id"][is_then], self.last.time), sinks.table["mass"][is_then]
        return {star: float(masses[stars == star].sum()) for star in stars.tolist()}

    def stars(self) -> Answer | None:
        table, sinks, exits = self.table, self.survey.sinks, exits_of(self.last, self.species)
        columns = {int(name.removeprefix("sink ")): name for name in table.after if name.startswith("sink ")}
        if not (columns and exits):
            return None
        is_now = np.isclose(sinks.table["time"], self.last.time, rtol=1e-12, atol=0) if sinks else []
        weighed = (
            dict(zip(*(sinks.table[key][is_now].tolist() for key in ("id", "mass")), strict=True)) if sinks else {}
        )
        masses = {star: weighed.get(star, table.mass[ALL, name]) for star, name in columns.items()}
        stars = sorted(masses, key=lambda star: -masses[star])[:_MOST_STARS]
        owners = np.where(exits.time <= self.last.time, final_sinks(exits, self.last.time), -1)
        mass = code_unit("Mass", "mass", self.last.units if self.last.dimensionality == 3 else None)
        clock = code_unit("Time", "time", self.last.units)
        origins = list(self._came(ALL)) if len(table.before) > 1 else []
        rows = [
            ["Star", mass.label, "By its tracers", "Half was in by", "Half came from within", *map(capital, origins)]
        ]
        sizes = {star: radii(self.first, self.species, exits.ids[owners == star]) for star in stars}
        for star in stars:
            name, half = columns[star], float(np.median(exits.time[owners == star]))
            rows.append([
                str(star), number_text(weighed[star]) if star in weighed else "–",
                value_text(table.mass[ALL, name], table.error[ALL, name]), clock.text(half, digits=3),
                (sizes[star] or "–")[0], *(share_text(*self._came(name)[phrase]) for phrase in origins),
            ])  # fmt: skip
        count, largest = max(len(columns), len(weighed)), stars[0]
        older = self._older_masses()
        one, many = (
            ("There is one star,", f"There are {count} stars.")
            if older
            else ("One star formed,", f"{count} stars formed.")
        )
        sentence = one if count == 1 else f"{many} The largest is star {largest},"
        sentence += f" of mass {mass.text(masses[largest], digits=3)}."
        gas, notes = "its gas", self.notes
        if largest in older:
            sentence += f" It had {mass.text(older[largest], digits=3)} of that at {time_text(self.first)}."
            gas = "the gas that it gained later"
        if older:
            notes = [
                f"The tracers, and so the shares, are of the gas that stars gained after {time_text(self.first)}.",
                *notes,
            ]
        if size := sizes[largest]:
            sentence += f" At {time_text(self.first)}, half of {gas} lay within {size[0]} of that gas's centre."
        if origins:
            sentence += f" Of {gas}, {largest_shares(self._came(columns[largest]))}."
        pictures = []
        for star in stars[:_MOST_MAPS]:
            caption = f"The gas that made star {star}, at {time_text(self.first)}."
            pictures += self._pictures(f"star_{star}", caption, exits.ids[owners == star], self.first, star == largest)
        if sinks and len(sinks.table["time"]):
            draw = partial(sink_masses, sinks.table, stars, clock.label, mass.label)
            pictures.append(Picture("star_masses.png", "The masses of the largest stars.", draw))
        return Answer(sentence, rows, notes, Section("Which gas made each star", SHARE_OVER_GREY, pictures))

    def _by_dye(self, source: str) -> list[str]:
        """The phases of an injection's gas by its own dye, if all of that dye is that gas."""
        dye = case_tables(self.last.case).get("injections", {}).get(source, {}).get("scalar")
        if not (self.phases and dye in dye_names(self.last)):
            return []
        cells = cells_of(self.last)
        masses = cells.masses * cells[DYE_PREFIX + dye]
        if not math.isclose(masses.sum(), self.table.mass[f"source {source}", _IN_BOX], rel_tol=0.05):
            return []
        shares = {
            words: masses.sum(where=Condition(text, words).evaluate(cells.__getitem__)) / masses.sum()
            for words, text in self.phases.items()
        }
        listed = ", ".join(f"{share:.0%} is {words}" for words, share in shares.items() if share)
        return [
            f"By the run's dye “{dye}”, of what is in the box {listed}. Dye and tracers mix differently across thin "
            "shells, and the gap between them is a better measure of the error than ±."
        ]

    def ejecta(self, number: int, name: str) -> Answer | None:
        table, row, tracers = self.table, f"source {name}", self.last.species[self.species]
        if row not in table.before:  # it had added its gas by the first snapshot
            return None
        index = tracers.sources.index(name)
        ids = np.concatenate(
            [np.empty(0, np.int64), *(chunk.ids[sources_of(chunk) == index] for chunk in tracers.chunks())]
        )

        def phrase(column: str) -> str:
            if column.startswith(("sink ", "through ")):
                return f"left {column}" if column.startswith("through ") else f"is in star {column.partition(' ')[2]}"
            return {_IN_BOX: "is in the box", REMOVED: "was removed"}.get(column, f"is {column}")

        hidden = [_DENSE, *self.dyed_now, *[_IN_BOX] * bool(self.phases)]
        columns = [each for each in table.after if table.mass[row, each] and each not in hidden]
        fates = {phrase(each): (table.fate[row, each], table.fate_error[row, each]) for each in columns}
        sentence = f"At {time_text(self.last)}, of the gas that “{name}” added, {largest_shares(fates)}."
        for column in self.dyed_now:
            fates[f"is{', at any temperature,' * bool(self.phases)} {column}"] = (
                table.fate[row, column],
                table.fate_error[row, column],
            )
        if 0 < len(ids) < _FEW_TRACERS:
            sentence += f" Only {len(ids)} tracer(s) stand for what is in the box; use lighter ones."
        if size := radii(self.last, self.species, ids):
            sentence += f" Half of what is in the box lies within {size[0]} of its centre, and 90% within {size[1]}."
        rows = [["The share that", "By mass"], *([capital(words), share_text(*fate)] for words, fate in fates.items())]
        caption = f"The gas that “{name}” added, at {time_text(self.last)}."
        pictures = self._pictures(f"added_{file_stem(number, name)}", caption, ids, self.last, True) if len(ids) else []
        section = Section(f"Where the gas of “{name}” went", SHARE_OVER_GREY, pictures)
        return Answer(sentence, rows if len(fates) > 1 else [], [*self._by_dye(name), *self.notes], section)
