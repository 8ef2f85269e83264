"""Which tracers and columns to export."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError, option
from itompi.grid import AXES
from itompi.io.reading import Paths, load_paths
from itompi.io.reading.checks import PathLike
from itompi.io.reading.columns import Column, Part, Unit, field_columns, position_columns
from itompi.spelling import choose, match

_NAMES_OF_YE = ("Ye", "scalar_Ye", "electron_fraction", "scalar_electron_fraction")


def words(given: Any) -> list[str]:
    """From one text or several, split at commas and blanks."""
    items = [] if given is None else [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return [word for item in items for word in re.split(r"[,\s]+", re.sub(r"\s*=\s*", "=", str(item))) if word]


def chosen_paths(source: PathLike | Paths, species: str | None, ids: Any) -> Paths:
    paths = source if isinstance(source, Paths) else load_paths(_paths_file(Path(source).expanduser(), species))
    if species is not None:
        choose(option("--species"), species, [paths.species])
    if ids is not None:
        paths = paths.select(_ids(words(ids), paths))
    first, stop = paths.spans.T
    if not (first < stop).any():
        raise InputError(f"{paths.path} has no sample of {'any tracer' if ids is None else 'these tracers'}")
    return paths.select(paths.ids[first < stop])


def _paths_file(source: Path, species: str | None) -> Path:
    if not source.is_dir():
        return source
    files = {path.stem.removeprefix("paths_"): path for path in sorted(source.glob("paths_*.h5"))}
    if not files:
        raise InputError(
            f"{source} holds no paths. A species records them with, for example, "
            'paths = { count = 1000, fields = ["density", "temperature"] }, and a trace with '
            f"{option('--set')} and the same key"
        )
    if species is None and len(files) > 1:
        raise InputError(f"{source} has the paths of {', '.join(files)}; choose one with {option('--species')}")
    if species is None or species in files:
        return files[species or next(iter(files))]
    return files[choose(option("--species"), species, files)]


def _ids(given: list[str], paths: Paths) -> np.ndarray:
    """A range FIRST-LAST stands for the ids in it that have a path."""
    parts = [np.empty(0, np.int64)]
    for word in given:
        found = re.fullmatch(r"([0-9]{1,18})(?:\.0|-([0-9]{1,18}))?", word)
        if not found:
            raise InputError(f"{option('--ids')} takes whole numbers and ranges such as 100-200, not {word!r}")
        first = int(found[1])
        parts.append(paths.ids[(first <= paths.ids) & (paths.ids <= int(found[2]))] if found[2] else np.array([first]))
    return np.concatenate(parts)


def _radius(part: Part) -> np.ndarray:
    paths = part.paths
    is_curved = paths.domain.coordinates != "cartesian"
    positions = part.positions(True) if is_curved else part.positions(False)[..., : paths.dimensionality]
    return np.sqrt(np.einsum("...i,...i", positions, positions))


def known_columns(paths: Paths) -> dict[str, Column]:
    """What was recorded, and what follows from that."""

    def times(part: Part) -> np.ndarray:
        return np.broadcast_to(part.paths.time[:, np.newaxis], (len(part.paths.time), len(part.paths.ids)))

    def temperature(part: Part) -> np.ndarray:
        kelvin = paths.units.temperature if paths.units else 1.0
        return part.paths.field("pressure") / part.paths.field("density") * kelvin

    known = {"time": Column(Unit.of("time", paths.units), times, "time"), **position_columns(paths)}
    known["radius"] = Column(Unit.of("position", paths.units), _radius, "distance from the zero of the coordinates", 1)
    if {"pressure", "density"} <= set(paths.fields):
        known["temperature"] = Column(Unit.of("temperature", paths.units), temperature, "temperature")
    if paths.redshift is not None:
        known["redshift"] = Column(Unit("1"), lambda part: 0 * times(part) + np.c_[part.paths.redshift], "redshift")
    known |= field_columns(paths)
    if found := next(filter(None, (match(name, paths.fields) for name in _NAMES_OF_YE)), None):
        known["Ye"] = known[found]._replace(unit=Unit("1"))
    return known


def chosen_columns(paths: Paths, given: Sequence[str], default: Sequence[str]) -> dict[str, Column]:
    """Plain names replace the `default` list. If all are NAME=FIELD or NAME=NUMBER, they only add to it."""
    known, defined, listed = known_columns(paths), {}, []

    def spelled(word: str, names: Iterable[str]) -> str:
        return word if word in names else match(word, names) or word

    for word in given:
        name, is_defined, origin = word.partition("=")
        name = spelled(name, [*known, "temperature", "density", "Ye"])
        if is_defined:
            defined[name] = _definition(name, spelled(origin, known), known, paths)
        components = [f"{name}_{axis}" for axis in AXES if f"{name}_{axis}" in known]
        listed += components if components and not is_defined else [name]
    names = dict.fromkeys(listed if any("=" not in word for word in given) else [*default, *listed])
    known |= defined
    if missing := [name for name in names if name not in known]:
        raise InputError(_asking_for(missing, known, paths))
    return {name: known[name] for name in names}


def _definition(name: str, origin: str, known: Mapping[str, Column], paths: Paths) -> Column:
    """A number, or a field of unknown unit, is taken to be in the cgs unit that the name has."""
    if not name.isidentifier() or name == "time":
        raise InputError(f"{option('--columns')} cannot define a column named {name!r}")
    unit = Unit(Unit.of("position" if name in ("radius", *AXES) else name, paths.units).symbol)
    if origin in known:
        column = known[origin]
        if unit.symbol and column.unit.symbol not in (None, unit.symbol):
            raise InputError(f"{name} is in {unit.symbol}, so it cannot be {origin}, which is in {column.unit.symbol}")
        return column if column.unit.symbol else column._replace(unit=unit)
    try:
        number = float(origin)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name}={origin}: {origin!r} is neither a number nor one of {', '.join(known)}")

    def constant(part: Part) -> np.ndarray:
        return np.where(np.isnan(part.positions(False)[..., 0]), np.nan, number)

    return Column(unit, constant, f"{name}, given as a constant")


def _asking_for(missing: Sequence[str], known: Iterable[str], paths: Paths) -> str:
    name, flag = missing[0], option("--columns")
    recording = f"name it in paths.fields (for another code's field, also in {option('--field', 'fields')})"
    return (
        f"{paths.path} has no {' and no '.join(missing)}; it has {', '.join(known)}. To record it, {recording}. "
        f"Or say where it comes from, with {flag} {name}=FIELD or {flag} {name}=NUMBER"
    )
