"""Compiled kernels on disk, and the lock that makes one process of a node compile each.

A kernel's file is written once and appears whole, so nodes that share the folder need no lock between them.
"""

import errno
import fcntl
import hashlib
import os
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

# Seconds after which the lock's holder is taken to be suspended, as by Ctrl-Z.
PATIENCE = 300.0
_CHECKSUM_BYTES = 32


@cache
def cache_root() -> Path | None:
    """The first writable cache directory, or None if kernels must be compiled on every start."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("ITOMPI_CACHE_DIR")
    candidates = [Path(chosen)] if chosen else []
    candidates += [Path(user_cache, "itompi"), Path(tempfile.gettempdir(), f"itompi-{os.getuid()}")]
    for directory in candidates:
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=directory).close()
        except OSError:
            continue
        # The cache holds code, so a stranger's directory under /tmp will not do.
        if directory != candidates[-1] or directory.stat().st_uid == os.getuid():
            return directory
    return None


def read(path: Path) -> bytes | None:
    """What `write` kept, or None if it is missing or damaged."""
    try:
        kept = path.read_bytes()
    except OSError:
        return None
    checksum, data = kept[:_CHECKSUM_BYTES], kept[_CHECKSUM_BYTES:]
    return data if hashlib.sha256(data).digest() == checksum else None


def write(path: Path, data: bytes) -> None:
    """A full disk costs the next run a compilation, and nothing more."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}.part")
    with suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@cache
def _lock_file() -> int | None:
    """It stays open, because closing it would release every lock of this process."""
    with suppress(OSError):
        path = Path(tempfile.gettempdir(), f"itompi-{os.getuid()}.lock")
        file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        if os.fstat(file).st_uid == os.getuid():
            return file
        os.close(file)
    return None


def _acquire(file: int, byte: int) -> bool:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
            return True
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                break
        time.sleep(0.05)
    return False


@contextmanager
def turn_to_write(path: Path) -> Iterator[None]:
    """Wait while another process of this node makes `path`. The system frees the lock of one that is killed."""
    file, byte = _lock_file(), zlib.crc32(os.fsencode(path.absolute())) >> 1
    if file is None or not _acquire(file, byte):
        yield
        return
    try:
        yield
    finally:
        fcntl.lockf(file, fcntl.LOCK_UN, 1, byte)
