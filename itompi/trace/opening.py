"""Choosing the reader for a source."""

from numbers import Integral
from pathlib import Path
from typing import Any

from itompi.errors import InputError, option
from itompi.parallel.ranks import Ranks
from itompi.spelling import suggestion
from itompi.trace.finding import named_paths, own_snapshots
from itompi.trace.own_runs import OwnRun
from itompi.trace.series import Series
from itompi.trace.sources import memory
from itompi.trace.sources.base import Source
from itompi.trace.sources.files import outputs_at
from itompi.trace.sources.outputs import Outputs
from itompi.trace.sources.uniform import AtLevel, OnSlabs

_MOST_LEVELS = 30


def open_together(ranks: Ranks, source: Any, output: Path, **options: Any) -> Series | Source:
    """Every rank makes the call. Files are opened on one rank; objects, which may not pickle, on each."""
    with ranks.sharing_errors():
        items = memory.as_sequence(source)
        if not memory.names_files(items):
            return open_source(items, output, **options)
    return ranks.on_root(lambda: open_source(items, output, **options))


def open_source(
    source: Any, output: Path, *, level: int | None = None, box: Any = None, boundaries: Any = None,
    fields: Any = None, scalars: Any = None, gamma: Any = None, grid: Any = None,
) -> Series | Source:  # fmt: skip
    """A `Series` if the cells to trace are equal Cartesian boxes and no sink is listed, and otherwise a `Source`."""
    if level is not None and not (isinstance(level, Integral) and 0 <= int(level) <= _MOST_LEVELS):
        raise InputError(
            f"{option('--level')} must be a whole number from 0 (the root) to {_MOST_LEVELS}, not {level!r}"
        )
    items = memory.as_sequence(source)
    if is_on_disk := memory.names_files(items):
        paths = named_paths(items)
        if files := own_snapshots(paths):
            given = {"level": level, "box": box, "boundaries": boundaries, "gamma": gamma, "grid": grid}
            return _own_run(files, output, fields or (), given | {"scalar": scalars or None})
        outputs, choices = outputs_at(paths, grid)
        _refuse_as_output(output, [each.path for each in outputs], paths)
    else:
        outputs, choices = memory.outputs_in(items, grid), []
        _refuse_as_output(output, [each.path for each in outputs if each.path.exists()], [])
    opened = Outputs(outputs, box=box, boundaries=boundaries, fields=fields, scalars=scalars, gamma=gamma)
    opened.is_on_disk = is_on_disk
    opened.guesses[:0] = choices
    if level is None and (opened.is_refined or opened.has_sinks or not opened.domain.is_uniform):
        return opened
    halvings = opened.outputs[-1].halvings(int(level or 0))
    return OnSlabs(opened, halvings, box) if opened.domain.is_uniform else AtLevel(opened, halvings, box)


def _own_run(files: list[Path], output: Path, fields: Any, foreign_options: dict[str, Any]) -> Series:
    for name, value in foreign_options.items():
        if value is not None:
            flag = option(f"--{name}", "scalars" if name == "scalar" else None)
            raise InputError(f"{flag} is for other codes' files; itompi's runs are traced on their own grid")
    series = OwnRun(files)
    known = [*series.stored_fields, *series.derived_fields]
    for name in (name for name in fields if name not in known):
        raise InputError(f"{option('--field', 'fields')}: the source has no field {name!r}; {suggestion(name, known)}")
    _refuse_as_output(output, series.paths, [])
    return series


def _refuse_as_output(output: Path, snapshots: list[Path], named: list[Path]) -> None:
    homes = {home.resolve() for path in snapshots for home in (path, path.parent, path.resolve().parent)}
    if output.resolve() in homes | {path.resolve() for path in named}:
        raise InputError(f"{output} holds the source, which is never written to; choose another {option('--output')}")
