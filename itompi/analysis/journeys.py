"""Sorting the tracers of a species by where each was in one snapshot and where in another."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from itompi.analysis import crossings
from itompi.analysis.crossings import Way
from itompi.analysis.sampling import Sample
from itompi.case.expressions import Condition
from itompi.errors import InputError
from itompi.io.reading import Snapshot, Species
from itompi.io.reading.cells import cells_of
from itompi.io.sorting import sorted_unique

ELSEWHERE = "elsewhere"
# Tracers are matched this many at a time, in runs of 2¹² ids, so that memory does not grow with their number.
PART_SIZE, _RUN_BITS = 1 << 22, 12

Labels = tuple[str, ...]
"""All the rows, or all the columns, that a tracer counts in."""


class _Rows(NamedTuple):
    """Some tracers of one file."""

    ids: np.ndarray
    masses: np.ndarray
    here: np.ndarray
    """A code for the classes that each is in, or for the way that it ended."""
    birth: np.ndarray


class _Codes:
    """A number for each set of labels."""

    def __init__(self) -> None:
        self._numbers: dict[Labels, int] = {}

    def of(self, labels: list[Labels] | list[Way], which: np.ndarray) -> np.ndarray:
        return np.array([self._numbers.setdefault(each, len(self._numbers)) for each in labels], np.intp)[which]

    @property
    def labels(self) -> list[Labels]:
        return list(self._numbers)


def _sorter(snapshot: Snapshot, species: str, classes: dict[str, Condition]) -> Callable[[Species], np.ndarray]:
    """Gives each tracer a bit for each class that it is in. A condition may also name the tracers' own fields."""
    cells, own = cells_of(snapshot), snapshot.species[species].fields
    of_cells, of_tracers = np.zeros(cells.size, np.min_scalar_type(1 << len(classes))), {}
    for bit, condition in enumerate(classes.values()):
        condition.check_names([*cells.names, *own])
        if set(condition.names) <= set(cells.names):
            of_cells[cells.passing(condition).ravel()] |= 1 << bit
        else:
            of_tracers[bit] = condition
    needed = {name for condition in of_tracers.values() for name in condition.names} - set(own)
    fields = {name: np.broadcast_to(cells.value_of(name), cells.shape).ravel() for name in needed}

    def bits(chunk: Species) -> np.ndarray:
        hosts = cells.locate(chunk.positions)
        found = of_cells[hosts].astype(np.int64)
        for bit, condition in of_tracers.items():
            passes = condition.evaluate(lambda name: fields[name][hosts] if name in fields else chunk.field(name))
            found[passes] |= 1 << bit
        return found

    return bits


def journeys(
    species: str, seeding: Snapshot, *sides: tuple[Snapshot, dict[str, Condition]]
) -> Sample[tuple[Labels, Labels]]:
    """`sides` are in the order of tracing, and each kind is in order of time."""
    (near, _), (far, _) = sides
    is_backward, codes = near.traced == "backward", _Codes()
    sorters = [_sorter(snapshot, species, classes) for snapshot, classes in sides]
    ended = _Rows(*np.zeros((4, 0), np.int64))
    if exits := crossings.exits_of(far, species):
        ways = crossings.ways_of_exits(far, exits), crossings.ways_of_newcomers(far, exits)
        ended = _Rows(exits.ids, exits.masses, *(codes.of(*each) for each in ways))
        times = exits.time
    else:
        times = np.empty(0)
    is_between = (times >= min(near.time, far.time)) & (times <= max(near.time, far.time)) & (times != near.time)
    parts = math.ceil(max(len(each.species[species]) for each in (seeding, near, far)) / PART_SIZE)

    def rows_of(side: int, part: int) -> Iterator[_Rows]:
        snapshot, classes = sides[side]
        yield _Rows(*np.zeros((4, 0), np.int64))
        for chunk in snapshot.species[species].chunks():
            ids = chunk.ids
            if (kept := (ids >> _RUN_BITS) % parts == part).any():
                sets, which = np.unique(sorters[side](chunk)[kept], return_inverse=True)
                named = [tuple(name for bit, name in enumerate(classes) if each >> bit & 1) for each in sets.tolist()]
                here = codes.of([each or (ELSEWHERE,) for each in named], which)
                birth = codes.of(*crossings.ways_of_newcomers(snapshot, chunk))
                yield _Rows(ids[kept], chunk.masses[kept], here, birth[kept])

    sample: Sample[tuple[Labels, Labels]] = Sample(crossings.birth_noise(far, species))
    for part in range(parts):
        then, now = (_Rows(*map(np.concatenate, zip(*rows_of(side, part), strict=True))) for side in (0, 1))
        seeded = np.concatenate(
            [(ids := c.ids)[(ids >> _RUN_BITS) % parts == part] for c in seeding.species[species].chunks()]
        )
        passing = ended.ids[is_between & ((ended.ids >> _RUN_BITS) % parts == part)]
        ids = sorted_unique(np.concatenate([seeded, then.ids, now.ids, passing]))
        masses, first, second = np.zeros(len(ids)), *np.full((2, len(ids)), -1)
        # Each file overrules those before it.
        gone = np.isin(ended.ids, np.append(passing, then.ids))
        for rows, is_near in ((_Rows(*(column[gone] for column in ended)), False), (now, False), (then, True)):
            slots = np.searchsorted(ids, rows.ids)
            masses[slots], first[slots] = rows.masses, rows.here if is_near else rows.birth
            if not is_near:
                second[slots] = rows.here
        if (lost := (first >= 0) & (second < 0)).any() or not np.isfinite(masses).all():
            raise InputError(
                f"{max(lost.sum(), np.isnan(masses).sum()):,} tracers of {species!r} are neither in both snapshots nor "
                f"recorded, with their masses, in {far.path.with_name(f'exits_{species}.h5')}."
            )
        labels = [*codes.labels, ()]
        pairs, which = np.unique(first % len(labels) * len(labels) + second % len(labels), return_inverse=True)
        kinds = [(labels[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs.tolist()]
        sample.add([(b, a) if is_backward else (a, b) for a, b in kinds], which, masses, np.isin(ids, seeded))
    return sample
