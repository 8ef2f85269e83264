"""Choosing the reader for a source."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from itompi.errors import InputError, option
from itompi.io.reading.checks import PathLike
from itompi.trace.finding import named_paths, own_snapshots
from itompi.trace.other_codes import OtherCode
from itompi.trace.own_runs import OwnRun
from itompi.trace.series import Series


def open_series(
    source: PathLike | Iterable[PathLike], output: Path, level: int | None, box: Any, boundaries: Any
) -> Series:
    paths = named_paths(source)
    series: Series
    if files := own_snapshots(paths):
        for flag, value in {"--level": level, "--box": box, "--boundaries": boundaries}.items():
            if value is not None:
                raise InputError(
                    f"{option(flag)} is for other codes' files; itompi's runs are traced on their own grid"
                )
        series = OwnRun(files)
    else:
        series = OtherCode(paths, level, box, boundaries)
    homes = {home.resolve() for path in series.paths for home in (path, path.parent, path.resolve().parent)}
    if output.resolve() in homes:
        raise InputError(f"{output} holds the source, which is never written to; choose another {option('--output')}")
    return series
