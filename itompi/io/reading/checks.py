"""Opening a result file, so that whatever is wrong with it becomes one message."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import h5py

from itompi.errors import InputError

PathLike = str | os.PathLike[str]
T = TypeVar("T")

NEWEST_FORMAT = 3
_LOADERS = {"snapshot": "itompi.load", "paths": "itompi.load_paths", "exits": "itompi.load_exits"}


class UnknownName(InputError, KeyError):
    """No such field or species. Also a KeyError, as mappings promise."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.message = message

    def __str__(self) -> str:
        return self.message  # KeyError would put it in quotes


def require_name(name: str, known: Iterable[str], what: str, path: Path) -> None:
    names = list(known)
    if name not in names:
        listed = ", ".join(map(repr, names)) or "none"
        raise UnknownName(f"{path} has no {what} {name!r}. It has: {listed}.")


class Catalogue(Mapping[str, T]):
    """A mapping whose failed look-ups say what there is."""

    def __init__(self, entries: dict[str, T], what: str, path: Path) -> None:
        self._entries, self._what, self._path = entries, what, path

    def __getitem__(self, name: str) -> T:
        require_name(name, self._entries, self._what, self._path)
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(self._entries)


def require_chunk_size(size: int) -> None:
    if size < 1:
        raise InputError(f"The chunk size must be at least 1, not {size}.")


def as_text(attribute: object) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def source_names(holder: h5py.Group) -> tuple[str, ...]:
    return tuple(map(str, json.loads(as_text(holder.attrs.get("sources", "[]")))))


def as_slice(indices: range) -> slice:
    return slice(indices.start, indices.stop, indices.step) if indices else slice(0, 0)


@contextmanager
def open_result(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file of this kind. Errors of reading inside the block are translated too."""
    with _translating_errors(path):
        if path.is_dir():
            raise InputError(f"{path} is a directory. Name the {kind} file in it.")
        if not path.exists():
            raise InputError(f"{path} does not exist.")
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is {'not an HDF5 file' if path.stat().st_size else 'empty'}.")
        with open_unlocked(path) as file:
            _check_kind(file, path, kind)
            yield file


@contextmanager
def _translating_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: permission denied.") from error
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path} is cut short or damaged: {error}") from error


def open_unlocked(path: Path) -> h5py.File:
    # A reader's lock would stop a run that is still appending, and fails on some cluster file systems.
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # this process has the file open already, and the settings must agree


def _check_kind(file: h5py.File, path: Path, kind: str) -> None:
    if "file_kind" not in file.attrs or "format_version" not in file.attrs:
        raise InputError(f"{path} is an HDF5 file, but not one that itompi wrote.")
    version = int(file.attrs["format_version"])
    if version > NEWEST_FORMAT:
        raise InputError(
            f"{path} has format version {version}, and this itompi reads up to {NEWEST_FORMAT}. Upgrade itompi."
        )
    found = as_text(file.attrs["file_kind"])
    if found != kind:
        cure = f" Open it with {_LOADERS[found]}." if found in _LOADERS else ""
        raise InputError(f"{path} is of the kind {found!r}, not {kind!r}.{cure}")


def stamp_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class SnapshotFile:
    """A snapshot as it was when it was loaded, so that arrays of two runs are never mixed."""

    path: Path
    stamp: tuple[int, int]

    @contextmanager
    def open(self) -> Iterator[h5py.File]:
        with _translating_errors(self.path), open_unlocked(self.path) as file:
            if stamp_of(self.path) != self.stamp:
                raise InputError(f"{self.path} has changed since it was loaded. Load it again.")
            yield file
