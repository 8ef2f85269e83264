"""Tracing gas after the fact, through our own runs and other codes' output.

    finding -> own_runs | other_codes (yt_file, resample)     a series of snapshots
            -> replay | estimate (correction)                 the legs between two of them
            -> tracing -> record                              the tracers' moves, and the files

Calling this package calls its function, so `itompi.trace(...)` works whatever has been imported.
"""

import inspect
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from itompi.errors import InputError, option

Named = str | os.PathLike[str]


def trace(
    source: Named | Iterable[Named],
    output: Named,
    *,
    start: float | str | None = None,
    end: float | str | None = None,
    where: str | None = None,
    count: int | None = None,
    set: Mapping[str, Any] | Iterable[str] | None = None,
    level: int | None = None,
    box: str | Mapping[str, tuple[float, float]] | None = None,
    boundaries: Any = None,
    replay: bool = True,
    sources: Iterable[Any] = (),
    overwrite: bool = False,
    threads: int | None = None,
    comm: Any = None,
    quiet: bool = False,
) -> dict[str, Any]:
    """Follow the gas of a run's directory, or of files that yt opens, and give the summary.

    Tracers are seeded by mass at `start`, in the cells that pass `where`, and followed to `end`, which
    may be earlier. Each is a time, "first" or "last". `set` holds a species' keys. `level`, `box` and
    `boundaries` choose the grid for another code's files. `sources` are those that the run was given
    from Python. Under MPI every rank makes the same call.
    """
    from itompi.parallel.launch import default_threads
    from itompi.parallel.ranks import Ranks
    from itompi.parallel.threads import Team
    from itompi.trace.opening import open_series
    from itompi.trace.settings import species_keys
    from itompi.trace.tracing import Tracing
    from itompi.trace.where import Condition

    ranks = Ranks.world() if comm is None else Ranks(comm)
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"{option('--output')} must name a directory, not be a {type(output).__name__}")
    directory, team = Path(output).expanduser(), Team(default_threads() if threads is None else threads)
    condition = None if where is None else Condition(where)
    keys = species_keys(set, count, condition is not None)
    series = ranks.on_root(lambda: open_series(source, directory, level, box, boundaries))
    span = series.span(start, end)
    return Tracing(
        series, span, condition, keys, directory, ranks, team, replay=replay, sources=list(sources), overwrite=overwrite
    ).run(quiet)


class _Package(ModuleType):
    __call__ = staticmethod(trace)
    __signature__ = inspect.signature(trace)


sys.modules[__name__].__class__ = _Package
