"""Tracing gas after the fact, through our own runs and other codes' output.

    opening -> own_runs | sources/           a run's snapshots, whichever code wrote them
    request, settings                        what the user asks
    tracing -> on_slabs                      equal Cartesian cells: replay | estimate, with between/
            -> leaves/                       refined, stretched and curved cells, and other codes' sinks
            -> record, origins               the files, and the answer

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
    source: Any,
    output: Named,
    *,
    start: float | str | None = None,
    end: float | str | None = None,
    where: str | None = None,
    origins: Mapping[str, str] | Iterable[str] | None = None,
    count: int | None = None,
    set: Mapping[str, Any] | Iterable[str] | None = None,
    level: int | None = None,
    box: str | Mapping[str, tuple[float, float]] | None = None,
    boundaries: Any = None,
    fields: str | Iterable[str] | None = None,
    scalars: str | Iterable[str] | None = None,
    gamma: float | str | None = None,
    grid: Any = None,
    between: str = "auto",
    sinks: str | None = None,
    stars: int | Iterable[int] | None = None,
    replay: bool = True,
    sources: Iterable[Any] = (),
    resume: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    comm: Any = None,
    quiet: bool = False,
) -> dict[str, Any]:
    """Follow the gas of a finished run, and give the summary. Under MPI every rank makes the same call.

    `source` is a run's directory, files, yt datasets, an xarray Dataset, or a sequence of dicts of arrays, whose cells
    `grid` describes as a `Grid` or a `Domain`. Tracers are seeded by mass at `start`, in the cells that pass `where`,
    and followed to `end`, which may be earlier. Each is a time, a redshift such as "z=2", "first" or "last". `origins`
    names classes of gas at the far end, as {"wind": "scalar_cloud < 0.5"}. `set` holds a species' keys.

    For another code's run, `level` resamples the mesh and `box` cuts it. `boundaries`, `gamma` and the dyes in
    `scalars` say what its files do not, and `fields` are others to carry. `sinks` is a condition for the cells that
    may lose or gain mass, and `stars` are the ids of stars whose gas is followed backward.

    `between` is how the gas between snapshots is estimated: "auto", "blend", "flight" or "solver". Our own runs are
    replayed instead, with the `sources` that they were given from Python, unless `replay` is false.
    """
    from itompi.case.expressions import Condition
    from itompi.parallel.launch import default_threads
    from itompi.parallel.ranks import Ranks
    from itompi.parallel.threads import Team
    from itompi.spelling import choose
    from itompi.trace.between import CHOICES
    from itompi.trace.opening import open_together
    from itompi.trace.request import Request, parse_origins, parse_stars
    from itompi.trace.settings import species_keys
    from itompi.trace.tracing import Tracing

    ranks = Ranks.world() if comm is None else Ranks(comm)
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"{option('--output')} must name a directory, not be a {type(output).__name__}")
    directory, team = Path(output).expanduser(), Team(default_threads() if threads is None else threads)
    keys, star_ids = species_keys(set, count, where is not None), parse_stars(stars)
    between = choose(option("--between"), between, CHOICES)
    carried = (fields,) if isinstance(fields, str) else tuple(fields or ())
    opened = open_together(
        ranks, source, directory, level=level, box=box, boundaries=boundaries, fields=carried, scalars=scalars,
        gamma=gamma, grid=grid,
    )  # fmt: skip
    if star_ids:
        start, end = "last" if start is None else start, "first" if end is None else end
    selection, sink_cells = (
        None if text is None else Condition(text, option(flag), opened.scales)
        for flag, text in (("--where", where), ("--sinks", sinks))
    )
    request = Request(
        opened.span(start, end), selection, parse_origins(origins, opened.scales), keys, directory, between, sink_cells,
        star_ids, carried, replay, list(sources), overwrite, resume,
    )  # fmt: skip
    return Tracing(opened, request, ranks, team).run(quiet)


class _Package(ModuleType):
    __call__ = staticmethod(trace)
    __signature__ = inspect.signature(trace)


sys.modules[__name__].__class__ = _Package
