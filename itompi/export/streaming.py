"""What every format shares: reading a few tracers at a time, and results that appear whole or not at all."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from itompi.errors import InputError, option
from itompi.io.atomic import cannot_write, draft_of, publish
from itompi.io.reading import Paths, load, load_exits
from itompi.io.reading.columns import Part
from itompi.io.reading.run import snapshot_files

_BLOCK_SAMPLES = 1 << 20
_TRACER_FILE = re.compile(r"tracer_\d+\.(txt|dat)")


class Block(NamedTuple):
    """Consecutive tracers, over the times that any of them has."""

    part: Part
    tracers: slice
    times: slice
    present: np.ndarray  # (p, t)


def block_width(paths: Paths) -> int:
    return int(np.clip(_BLOCK_SAMPLES // len(paths.time), 1, len(paths.ids)))


def blocks(paths: Paths, width: int | None = None) -> Iterator[Block]:
    spans, width = paths.spans, width or block_width(paths)
    for start in range(0, len(spans), width):
        tracers = slice(start, min(start + width, len(spans)))
        first, stop = spans[tracers].T[..., np.newaxis]
        numbers = np.arange(first.min(), stop.max())
        times = slice(int(numbers[0]), int(numbers[-1]) + 1)
        yield Block(Part(paths.subset(times, tracers)), tracers, times, (first <= numbers) & (numbers < stop))


def masses(paths: Paths) -> np.ndarray:
    """Each tracer's, in code units, from the exits and the first and last snapshots beside the file. Or NaN."""
    found, directory = np.full(len(paths.ids), np.nan), paths.path.parent

    def note(ids: np.ndarray, values: np.ndarray) -> None:
        places = np.searchsorted(paths.ids, ids)
        is_ours = (paths.ids.take(places, mode="clip") == ids) & np.isfinite(values)
        found[places[is_ours]] = values[is_ours]

    with suppress(InputError):
        exits = load_exits(directory / f"exits_{paths.species}.h5")
        note(exits.ids, exits.masses)
    snapshots = snapshot_files(directory)
    for path in (*snapshots[-1:], *snapshots[:1]):
        with suppress(InputError):
            for chunk in load(path).species[paths.species].chunks() if np.isnan(found).any() else ():
                note(chunk.ids, chunk.masses)
    return found


def _refuse_to_replace(what: str) -> None:
    raise InputError(f"{what}; use {option('--overwrite', 'overwrite=True')}, or another {option('--output')}")


def _make(directory: Path) -> None:
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {directory} as a directory for the export: {error.strerror}") from None


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Give the draft to write."""
    if path.is_dir():
        raise InputError(f"{path} is a directory, and this format is one file; name the file in {option('--output')}")
    if path.exists() and path.suffix == ".h5":
        raise InputError(f"{path} may be a run's result, which an export never replaces")
    if path.exists() and not overwrite:
        _refuse_to_replace(f"{path} exists")
    _make(path.parent)
    try:
        yield draft_of(path)
        publish(path)
    except (OSError, RuntimeError) as error:  # netCDF raises the second
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            draft_of(path).unlink()


@contextmanager
def new_tracer_files(directory: Path, overwrite: bool) -> Iterator[Path]:
    """Give a draft directory. Its files then replace those of an earlier export, and all others stay."""
    is_new = not directory.exists()
    _make(directory)
    stale = [path for path in directory.iterdir() if _TRACER_FILE.fullmatch(path.name)]
    if stale and not overwrite:
        _refuse_to_replace(f"{directory} holds an earlier export")
    draft = draft_of(directory / "tracers")
    try:
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        yield draft
        for path in stale:
            path.unlink()
        for path in list(draft.iterdir()):
            path.replace(directory / path.name)
    except OSError as error:
        raise cannot_write(directory / "tracers", error) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if is_new and not any(directory.iterdir()):
            directory.rmdir()
