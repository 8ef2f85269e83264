"""The case with which a run goes on: the keys that the user gives, and the earlier run's for the rest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from itompi.case.keys.values import PATH_KEYS
from itompi.case.unit_names import differ_by_the_older_mp
from itompi.errors import InputError

Key = tuple[str, ...]

_FREE_TO_CHANGE = ("time", "output", "parallel")
# These belong to one job, and leaving a limit out is the only way to lift it.
_NEVER_TAKEN = {("time", "max_steps"), ("time", "wall_limit"), ("time", "min_dt"), ("output", "directory")}


@dataclass(frozen=True)
class Given:
    """What the user wrote. Cases that resolve to the same settings are equal, whatever this holds."""

    tables: dict[str, Any] | None = field(default=None, compare=False)
    removed: frozenset[Key] = field(default=frozenset(), compare=False)
    directory: Path = field(default=Path(), compare=False)

    def __contains__(self, key: Key) -> bool:
        table: Any = self.tables
        for part in key:
            if not isinstance(table, Mapping):
                break
            if (table := table.get(part)) is None:
                return False
        return True


def flatten(tables: Mapping[str, Any], prefix: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Every value, and then its table as `{}`, since an empty one can mean something."""
    for name, value in tables.items():
        if isinstance(value, Mapping):
            yield from flatten(value, (*prefix, name))
        yield (*prefix, name), {} if isinstance(value, Mapping) else value


def _compared(key: Key, value: Any) -> Any:
    # A run and its input files may move together.
    return Path(value).name if key[-1] in PATH_KEYS and isinstance(value, str) else value


def refuse_change(key: Key, was: Any, now: Any) -> None:
    was, now = _compared(key, was), _compared(key, now)
    if key[0] not in _FREE_TO_CHANGE and was != now and not differ_by_the_older_mp(was, now):
        was, now = ("not set" if value is None else "set" if value == {} else value for value in (was, now))
        raise InputError(
            f"cannot resume with another {'.'.join(key)}: it was {was} and is now {now}. "
            f"Only keys under {', '.join(_FREE_TO_CHANGE)} may change, and species may be added"
        )


def _check_change(key: Key, was: Any, now: Any, time: float) -> None:
    if key != ("driving", "end"):
        refuse_change(key, was, now)
    # The case must still describe the steps that were taken.
    elif was != now and any(end is not None and end < time for end in (was, now)):
        raise InputError(f"cannot resume with another driving.end: the old and the new must not be before t = {time!r}")


def merge(earlier: Mapping[str, Any], present: Mapping[str, Any], given: Given, time: float) -> dict[str, Any]:
    """Both cases come as resolved tables. A given key of physics that differs is refused. The run is at `time`."""
    was, now = dict(flatten(earlier)), dict(flatten(present))
    kept = dict(was)
    for key, value in now.items():
        is_new_species = key[0] == "tracers" and len(key) > 1 and key[:2] not in was
        if key in given and not is_new_species:
            _check_change(key, was.get(key), value, time)
        if key in given or is_new_species or key in _NEVER_TAKEN:
            kept[key] = value
    for key in was:
        if key not in now and (key in _NEVER_TAKEN or key in given.removed):
            _check_change(key, was[key], None, time)
            del kept[key]
    tables: dict[str, Any] = {}
    for key, value in kept.items():
        table = tables
        for parent in key[:-1]:
            table = table.setdefault(parent, {})
        table.setdefault(key[-1], {} if value == {} else value)
    return tables


def differences(merged: Mapping[str, Any], present: Mapping[str, Any]) -> list[str]:
    """What a merge has taken from the earlier run that the present case alone would not have."""
    now, found = dict(flatten(present)), []
    for key, value in flatten(merged):
        if now.get(key) != value and (len(key) == 1 or key[:-1] in now):
            found.append(f"[{'.'.join(key)}]" if value == {} else f"{'.'.join(key)} = {str(value)[:80]}")
    return found
