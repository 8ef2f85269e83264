"""Telling a user who passes a run or a file name what a function needs in its place."""

from itompi.errors import InputError
from itompi.io.reading import Paths, Snapshot


def require_snapshot(given: object) -> Snapshot:
    if not isinstance(given, Snapshot):
        raise InputError(f"This needs a snapshot from itompi.load or run.at(time), not {given!r}.")
    return given


def require_paths(given: object) -> Paths:
    if not isinstance(given, Paths):
        raise InputError(f"This needs paths from itompi.load_paths or run.paths[species], not {given!r}.")
    return given
