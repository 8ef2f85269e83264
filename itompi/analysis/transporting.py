"""How much gas went from each class to each."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from itompi.analysis.binning.maps import RunLike, snapshot_at, snapshots_of
from itompi.analysis.crossings import ABSORBED, ADDED, CAME_IN, LEFT, REMOVED
from itompi.analysis.journeys import ELSEWHERE, journeys
from itompi.analysis.matching import holds
from itompi.analysis.settings import is_repeated, sources_of
from itompi.case.expressions import Condition
from itompi.errors import InputError
from itompi.io.reading import Snapshot
from itompi.spelling import suggestion

ALL = "all"
_TAKEN = (ALL, ELSEWHERE, CAME_IN, ADDED, LEFT, ABSORBED, REMOVED)
_MOST_CLASSES = 60  # one bit each


class Table(dict[tuple[str, str], float]):
    """Values by [class before, class after]. A wrong name gets a suggestion."""

    def __missing__(self, key: object) -> float:
        if isinstance(key, tuple) and len(key) == 2:
            for name, known in zip(key, zip(*self, strict=True), strict=True):
                if name not in known:
                    raise InputError(f"The table has no class {name!r} there; {suggestion(name, known)}")
        raise InputError(f"Name a class before and a class after, as in ['all', 'all'], not {key!r}.")


@dataclass(frozen=True, eq=False, repr=False)
class Transport:
    """Each table is indexed [class before, class after], by name. Errors are one standard deviation of sampling."""

    before: tuple[str, ...]
    after: tuple[str, ...]
    """The classes that were given, and then any other that holds gas."""
    start: float
    end: float
    mass: Table
    error: Table
    share: Table
    """Of the gas of the class after."""
    share_error: Table
    fate: Table
    """The share of the gas of the class before."""
    fate_error: Table

    def _rows(self) -> list[list[str]]:
        def entry(key: tuple[str, str]) -> str:
            return f"{self.mass[key]:.4g} ± {self.error[key]:.2g}"

        rows = [[row, *(entry((row, column)) for column in (*self.after, ALL))] for row in (*self.before, ALL)]
        return [[f"mass from t = {self.start:g} to {self.end:g}", *self.after, ALL], *rows]

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def transport(
    run: RunLike,
    species: str,
    before: Mapping[str, str] | None = None,
    after: Mapping[str, str] | None = None,
    *,
    start: float | str | None = None,
    end: float | str | None = None,
    inflow: str | None = None,
) -> Transport:
    """The mass that was in each class of `before` at `start`, and in each class of `after` at `end`.

    A class is a name and a condition. The times are by default the species' first snapshot and its last. Gas that
    came in through a face also counts in the class of `before` that `inflow` names.
    """
    snapshots = since_seeding(snapshots_of(run), species)
    first, last = snapshot_at(snapshots, "start", start, 0), snapshot_at(snapshots, "end", end, -1)
    if first.time >= last.time:
        raise InputError(
            f"Transport needs a start before its end, also in a backward trace, and these are the snapshots at "
            f"t = {first.time:g} and {last.time:g}."
        )
    sides = [(first, _classes(before, "before", first)), (last, _classes(after, "after", last))]
    if inflow is not None and inflow not in sides[0][1]:
        raise InputError(f"`inflow` must name a class of `before`, and {inflow!r} is none.")
    is_backward = first.traced == "backward"
    seeding = [each for each in snapshots if holds(each, species)][-1 if is_backward else 0]
    sample = journeys(species, seeding, *sides[:: -1 if is_backward else 1])

    names, indicators = [], []
    for side, (_, classes) in enumerate(sides):
        held = {kind[side][-1] for kind in sample.kinds if kind[side]} - {*classes}
        if side == 0 and inflow:
            held -= {kind[0][-1] for kind in sample.kinds if CAME_IN in kind[0]}
        names.append((*classes, *sorted(held, key=lambda name: (name != ELSEWHERE, name.split()[0], len(name), name))))
        known = {*classes, ELSEWHERE, *((CAME_IN, ADDED), (LEFT, ABSORBED))[side]}
        known |= {name for kind in sample.kinds for name in kind[side]}
        indicators.append(
            {name: np.array([name in kind[side] for kind in sample.kinds], float) for name in sorted(known)}
        )
        indicators[side][ALL] = np.ones(len(sample.kinds))
    if inflow:
        indicators[0][inflow] += indicators[0][CAME_IN]
    tables = [Table() for _ in range(6)]
    for (row, was), (column, became) in itertools.product(*(each.items() for each in indicators)):
        both = was * became
        values = (*sample.mass(both), *sample.share(both, became), *sample.share(both, was))
        for table, value in zip(tables, values, strict=True):
            table[row, column] = value
    return Transport(names[0], names[1], first.time, last.time, *tables)


def since_seeding(snapshots: list[Snapshot], species: str) -> list[Snapshot]:
    """From the species' seeding on, in order of time."""
    snapshots = sorted(snapshots, key=lambda snapshot: snapshot.time)
    snapshots[-1].species[species]  # an unknown name gets the list of known ones
    if is_repeated(snapshots[-1], species):
        raise InputError(f"{species!r} is released again and again, so it counts some gas more than once.")
    held = [number for number, snapshot in enumerate(snapshots) if holds(snapshot, species)]
    if not held:
        raise InputError(f"No snapshot holds a tracer of {species!r}.")
    # A species that was seeded in no gas begins before a source adds to it.
    is_all_born = all((sources_of(chunk) >= 0).all() for chunk in snapshots[held[0]].species[species].chunks())
    return snapshots if snapshots[0].traced else snapshots[max(held[0] - is_all_born, 0) :]


def _classes(given: Mapping[str, str] | None, side: str, snapshot: Snapshot) -> dict[str, Condition]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError(f'`{side}` must give a condition for each name, as in {{"dense": "density > 5"}}.')
    if len(given) > _MOST_CLASSES:
        raise InputError(f"`{side}` has {len(given)} classes; the limit is {_MOST_CLASSES}.")
    for name in given:
        if name in _TAKEN or name.startswith(("through ", "source ", "sink ")):
            raise InputError(f"The table has its own use for the name {name!r}; give that class of `{side}` another.")
    return {name: Condition(text, f"{side}[{name!r}]", snapshot.units) for name, text in given.items()}
