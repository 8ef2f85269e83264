"""The case of a trace: the source's gas, and one species."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from itompi.case.case import Case
from itompi.case.expressions import parse_tally
from itompi.case.text import parse_assignment
from itompi.errors import InputError, option
from itompi.grid import Grid
from itompi.spelling import match, suggestion
from itompi.trace.request import Request
from itompi.trace.series import Series
from itompi.trace.sources.base import Source

SPECIES = "traced"
_PREFIX = f"tracers.{SPECIES}."
_AMOUNTS = ("count", "per_cell", "positions")
_SOURCES = ("driving", "cooling", "gravity", "sinks", "injections", "inflow")
_PER_CELL, _FEWEST = 16, 100_000
NO_TRACERS = "there is no tracer to follow: the count is 0, or region and min_density leave no gas"


def species_keys(given: Mapping[str, Any] | Iterable[str] | None, count: int | None, has_where: bool) -> dict[str, Any]:
    """From a dict, or from texts of the form KEY=VALUE."""
    if not isinstance(given, Mapping):
        texts = [given] if isinstance(given, str) else list(given) if isinstance(given, Iterable) else [given]
        if given is not None and not all(isinstance(text, str) for text in texts):
            raise InputError(f'set must be a dict such as {{"method": "flux"}}, not {given!r}')
        given = {} if given is None else dict(map(parse_assignment, texts))  # type: ignore[arg-type]
    keys = {str(key).removeprefix(_PREFIX): value for key, value in given.items() if value is not None}
    amounts = [key for key in _AMOUNTS if key in keys] + [option("--count")] * (count is not None)
    if len(amounts) > 1:
        raise InputError(f"give only one of {' and '.join(amounts)}")
    if has_where and "positions" in keys:
        raise InputError(f"give only one of positions and {option('--where')}")
    for key in {"start_time", "repeat_interval"} & set(keys):
        raise InputError(f"{key}: a trace seeds once, at {option('--start')}")
    if match(method := keys.setdefault("method", "flux-ito"), ["constant"]):
        raise InputError("method: constant tracers do not follow the gas, so they cannot trace it")
    if match(method, ["flux", "flux-ito"]):
        keys.setdefault("every", "auto")
    return keys if count is None else keys | {"count": count}


def has_amount(keys: Mapping[str, Any]) -> bool:
    return any(key in keys for key in _AMOUNTS)


def default_count(cells: int) -> int:
    return max(_PER_CELL * cells, _FEWEST)


class _CaseOfTrace(Case):
    """Its species may record any field of the source, which the keys of the gas do not tell."""

    def _check_species(self, grid: Grid) -> None:
        for name, species in self.tracers.items():
            species.check_fits(grid, f"tracers.{name}.")


def bare_case(output: Path) -> Case:
    return Case.load({}, {"output.directory": output})


def make_case(
    source: Series | Source, request: Request, keys: Mapping[str, Any], fields: Sequence[str],
    coordinates: Sequence[str], is_replayed: bool = False,
) -> Case:  # fmt: skip
    """It refuses a request that names other `fields` and `coordinates` than the source has."""
    tables = copy.deepcopy(source.tables)
    for name in ("tracers", "output", *(() if is_replayed else _SOURCES)):
        tables.pop(name, None)
    for name in _SOURCES:
        _find_moved_files(tables.get(name), source.paths[0].parent)
    # The gas comes from the snapshots, whatever made it.
    tables |= {"initial": {"problem": "function"}, "time": {"end": max(source.times[-1], 0.0)}}
    overrides = {"output.directory": request.output} | {_PREFIX + key: value for key, value in keys.items()}
    case = _CaseOfTrace.load(tables, overrides)
    species = case.tracers[SPECIES]
    if species.paths and (carried := [name for name in request.carried if name in fields]):
        recorded = list(dict.fromkeys([*species.paths.fields, *carried]))
        case = _CaseOfTrace.load(tables, overrides | {f"{_PREFIX}paths.fields": recorded})
    for name in (*species.peaks, *(species.paths.fields if species.paths else ())):
        if name not in fields:
            raise InputError(f"the source has no field {name} for paths or peaks to record; {suggestion(name, fields)}")
    for name, text in (species.tallies or {}).items():
        parse_tally(text, f"tallies.{name}", case.scales)[1].check_names([*fields, *coordinates])
    request.check_names([*fields, *coordinates])
    if species.needs_sgs and not (is_replayed and "sgs_energy" in fields):
        raise InputError("the subgrid diffusivity is known only in a replay of a run that had gas.sgs = true")
    return case


def with_count(case: Case, count: int) -> Case:
    return _CaseOfTrace.load(case, {f"{_PREFIX}count": count})


def _find_moved_files(table: Any, directory: Path) -> None:
    """A cooling table or a potential's file may have come along in the run's directory."""
    for key, value in table.items() if isinstance(table, dict) else ():
        _find_moved_files(value, directory)
        if key in ("table", "path") and not Path(value).exists() and (directory / Path(value).name).exists():
            table[key] = str((directory / Path(value).name).absolute())
