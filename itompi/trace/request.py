"""What the user asks of a trace, checked as far as it can be without reading a snapshot."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from itompi.case.expressions import Condition
from itompi.case.keys.species import Species
from itompi.errors import InputError, option
from itompi.geometry.domain import Domain
from itompi.units import Scales


@dataclass(frozen=True)
class Request:
    span: range  # the snapshots to visit, in order
    where: Condition | None
    origins: dict[str, Condition]
    keys: dict[str, Any]  # of the species
    output: Path
    between: str
    sinks: Condition | None
    stars: tuple[int, ...]
    carried: tuple[str, ...]  # the fields that were asked for by name
    replay: bool
    sources: Sequence[Any]
    overwrite: bool
    resume: bool

    def __post_init__(self) -> None:
        star = option("--star", "stars")
        if self.stars and not self.is_backward:
            raise InputError(f"{star} follows a star's gas backward, so {option('--end')} must come before the start")
        for key in ("positions", "per_cell", "region", "min_density", "weighting", "inflow"):
            if self.stars and (self.where or key in self.keys):
                raise InputError(f"give only one of {star} and {option('--where') if self.where else key}")

    @property
    def is_backward(self) -> bool:
        return self.span.step < 0

    def is_confined(self, species: Species) -> bool:
        """Whether only a part of the gas is seeded."""
        return bool(self.where or self.stars) or not species.follows_all_gas

    def has_newcomers(self, species: Species) -> bool:
        """Whether all gas that comes in or is added brings tracers."""
        return not self.is_confined(species) if species.inflow is None else species.inflow

    def has_entry_faces(self, species: Species, domain: Domain) -> bool:
        """Whether newcomers must record the face that they came in by."""
        return self.has_newcomers(species) and len(domain.open_sides) > 1

    def check_names(self, known: Iterable[str]) -> None:
        known = list(known)
        for condition in filter(None, (self.where, self.sinks, *self.origins.values())):
            condition.check_names(known)


def parse_origins(given: Mapping[str, str] | Iterable[str] | None, scales: Scales | None) -> dict[str, Condition]:
    """From a dict, or from texts of the form NAME=CONDITION."""
    flag, pairs = option("--origin", "origins"), []
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif given is not None:
        for text in [given] if isinstance(given, str) or not isinstance(given, Iterable) else given:
            if not isinstance(text, str) or not (
                found := re.fullmatch(r"\s*([^=<>!]*?)\s*=(?!=)(.*)", text, re.DOTALL)
            ):
                raise InputError(f'{flag} takes NAME=CONDITION, as in "cloud=scalar_dye > 0.5", not {text!r}')
            pairs.append((found[1], found[2].strip()))
    origins: dict[str, Condition] = {}
    for name, text in pairs:
        if not isinstance(name, str) or not name.strip() or not name.isprintable() or len(name) > 60:
            raise InputError(f"{flag}: a name must be 1 to 60 printable characters, not {name!r}")
        if name in origins:
            raise InputError(f"{flag}: {name} is named twice")
        origins[name] = Condition(text, f"{flag} {name}", scales)
    return origins


def parse_stars(given: int | Iterable[int] | None) -> tuple[int, ...]:
    ids = [] if given is None else list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(each, Integral) and not isinstance(each, bool) and int(each) >= 0 for each in ids):
        raise InputError(f"{option('--star', 'stars')} takes the ids of stars or sinks, not {given!r}")
    return tuple(sorted({int(each) for each in ids}))
