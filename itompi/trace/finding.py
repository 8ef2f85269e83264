"""From what the user names to the files of one series."""

import glob
import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from itompi.errors import InputError
from itompi.io.reading import load
from itompi.io.reading.checks import PathLike
from itompi.io.reading.run import snapshot_files

_CELLS_AT_ONCE = 1 << 22


class Timed(Protocol):
    @property
    def path(self) -> Path: ...
    @property
    def time(self) -> float: ...


T = TypeVar("T", bound=Timed)


def named_paths(source: PathLike | Iterable[PathLike]) -> list[Path]:
    """Patterns are expanded, as a shell would have. A file that is named twice counts once."""
    names = list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    found: dict[Path, Path] = {}
    for name in names:
        if not isinstance(name, str | os.PathLike):
            raise InputError(f"the source must be a directory or a list of files, not a {type(name).__name__}")
        path = Path(name).expanduser()
        matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path))))
        if not matches:
            raise InputError(f"{path} does not exist")
        found |= {each.resolve(): each for each in matches}
    if not found:
        raise InputError("the list of source files is empty")
    return list(found.values())


def own_snapshots(paths: Sequence[Path]) -> list[Path]:
    """The snapshots that itompi wrote; none if the paths are another code's."""
    files = [snapshot_files(path) if path.is_dir() else [path] * _is_own(path) for path in paths]
    if any(files) and not all(files):
        raise InputError(f"{paths[files.index([])]} is no snapshot of itompi's, as the other sources are")
    return [file for group in files for file in group]


def _is_own(path: Path) -> bool:
    """A file with one of our names counts even if it is damaged, so that our reader says what is wrong."""
    if re.fullmatch(r"snapshot_\d{5,}\.h5|checkpoint(\.previous)?\.h5", path.name):
        return True
    try:
        load(path)
    except InputError:
        return False
    return True


def in_order_of_time(
    snapshots: Iterable[T], cells: Sequence[int], density: Callable[[T, int, int], np.ndarray], warnings: list[str]
) -> list[T]:
    """Of two at one time that agree, as a restart leaves, the first by name is kept. `density` reads x-planes."""
    stride = max(_CELLS_AT_ONCE // math.prod(cells[1:]), 1)
    blocks = [(start, min(start + stride, cells[0])) for start in range(0, cells[0], stride)]
    kept: list[T] = []
    for snapshot in sorted(snapshots, key=lambda each: (each.time, str(each.path))):
        if not kept or snapshot.time > kept[-1].time:
            kept.append(snapshot)
        elif all(np.allclose(density(kept[-1], *b), density(snapshot, *b), rtol=1e-6, atol=0.0) for b in blocks):
            warnings.append(f"{snapshot.path} repeats {kept[-1].path} at t = {snapshot.time:.6g}, and is left out.")
        else:
            raise InputError(
                f"{kept[-1].path} and {snapshot.path} are both at t = {snapshot.time:.6g} but hold different gas; "
                "name the files of one run"
            )
    if len(kept) < 2:
        raise InputError(f"tracing needs snapshots at two times or more, and there is only {kept[0].path}")
    return kept
