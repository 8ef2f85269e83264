"""One ordinary HDF5 file, written by all ranks at once.

Rank 0 lays out the structure with contiguous datasets. Every rank then writes its own rows: through
h5py's `mpio` driver where h5py has one, and otherwise with MPI-IO at the datasets' offsets.
"""

import ctypes
import errno
import io
import math
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from itompi.io.atomic import cannot_write, draft_of, publish
from itompi.io.reading.checks import NEWEST_FORMAT
from itompi.parallel.files import SharedFile
from itompi.parallel.ranks import LARGEST_MESSAGE, Ranks
from itompi.version import VERSION

FORMAT_VERSION = NEWEST_FORMAT


class Dataset(NamedTuple):
    shape: tuple[int, ...]
    dtype: Any = np.float64
    attributes: Mapping[str, Any] = {}


# put(dataset name, first row, rows)
Put = Callable[[str, int, np.ndarray], None]


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def library_versions() -> str:
    return f"h5py {h5py.__version__}, HDF5 {h5py.version.hdf5_version}"


class _ForgivingFile(io.FileIO):
    """Keeps write errors from HDF5, which can crash while it closes a file after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest):
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


@contextmanager
def whole_hdf5(path: Path, start: bytes) -> Iterator[h5py.File]:
    """A file that one rank writes alone. It begins as `start`, which is empty or the bytes of an HDF5 file."""
    try:
        with _ForgivingFile(draft_of(path), "w+") as raw:
            raw.write(start)
            if not raw.failure:
                with h5py.File(raw, "r+" if start else "w") as file:
                    yield file
        if raw.failure:
            raise raw.failure
        publish(path)
    except OSError as error:
        raise cannot_write(path, error) from None


def _lay_out(
    draft: Path, kind: str, datasets: Mapping[str, Dataset], decorate: Callable[[h5py.File], None]
) -> dict[str, int]:
    # A new inode, because ranks of a killed run may still hold the old one.
    draft.unlink(missing_ok=True)
    needed = sum(math.prod(d.shape) * np.dtype(d.dtype).itemsize for d in datasets.values())
    usage = shutil.disk_usage(draft.parent)
    if usage.total and usage.free < needed:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    offsets = {}
    # This file version checksums its own structure.
    with _ForgivingFile(draft, "w+") as raw, h5py.File(raw, "w", libver=("v108", "v110")) as file:
        file.attrs.update(format_version=FORMAT_VERSION, file_kind=np.bytes_(kind), itompi_version=np.bytes_(VERSION))
        for name, dataset in datasets.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            created = file.create_dataset(name, dataset.shape, dataset.dtype, dcpl=early)
            created.attrs.update(dataset.attributes)
            offsets[name] = created.id.get_offset()
        decorate(file)
    if raw.failure:
        raise raw.failure
    return offsets


def _allocate(draft: Path) -> None:
    """Writing into blocks that are already the file's takes a third less time. If that fails, nothing is lost."""
    # Where a file system cannot do it, os.posix_fallocate would write to every block instead.
    if fallocate := getattr(ctypes.CDLL(None), "fallocate", None):
        with draft.open("r+b") as file:
            fallocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(draft.stat().st_size))


class _ByOffsets:
    def __init__(self, draft: Path, ranks: Ranks, offsets: Mapping[str, int]) -> None:
        if ranks.size == 1:  # some parallel file systems allocate by writing zeros
            _allocate(draft)
        self._file, self._offsets = SharedFile(draft, ranks), offsets

    def put(self, name: str, first: int, rows: np.ndarray) -> None:
        self._file.write(self._offsets[name] + first * rows[0].nbytes, rows)

    def close(self) -> None:
        self._file.close()


class _ByDriver:
    """Writes are independent, so a rank with nothing to write can leave them out."""

    def __init__(self, draft: Path, ranks: Ranks, offsets: Mapping[str, int]) -> None:
        self._file = h5py.File(draft, "r+", driver="mpio", comm=ranks.comm)
        self._datasets = {name: self._file[name] for name in offsets}

    def put(self, name: str, first: int, rows: np.ndarray) -> None:
        # Older HDF5 fails on a transfer of 2 GiB.
        step = max(LARGEST_MESSAGE // rows[0].nbytes, 1)
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            self._datasets[name][first + start : first + start + len(part)] = part

    def close(self) -> None:
        self._datasets.clear()
        try:
            self._file.flush()  # closing alone would leave the data in each node's cache
        finally:
            self._file.close()


@contextmanager
def joint_file(
    path: Path, kind: str, ranks: Ranks, datasets: Mapping[str, Dataset],
    decorate: Callable[[h5py.File], None] = lambda file: None, previous: Path | None = None,
) -> Iterator[Put]:  # fmt: skip
    """Give a function with which each rank puts its rows. A failure on any rank raises on all, at the end."""
    failures: list[OSError] = []

    def attempt(action: Callable[..., None], *arguments: Any) -> None:
        try:
            action(*arguments)
        except (OSError, RuntimeError) as error:
            failures.append(error if isinstance(error, OSError) else OSError(str(error)))

    def put(name: str, first: int, rows: np.ndarray) -> None:
        if rows.size and not failures:
            attempt(writer.put, name, int(first), np.ascontiguousarray(rows, datasets[name].dtype))

    try:
        offsets = ranks.on_root(lambda: _lay_out(draft_of(path), kind, datasets, decorate))
        writer = (_ByDriver if ranks.size > 1 and has_parallel_hdf5() else _ByOffsets)(draft_of(path), ranks, offsets)
        yield put
        attempt(writer.close)
        with ranks.sharing_errors():
            if failures:
                raise failures[0]
        ranks.on_root(lambda: publish(path, previous))
    except OSError as error:
        raise cannot_write(path, error) from None
