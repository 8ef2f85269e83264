"""Files that appear whole or not at all: written under a hidden name, synced, then renamed."""

import os
from contextlib import suppress
from pathlib import Path

from itompi.errors import RunError

DRAFT_PATTERN = ".*.part"
_MOST_CACHED = 32 << 20  # bytes


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
        # The next file then reuses these pages of the system's cache, which is quicker than taking fresh ones.
        if os.fstat(descriptor).st_size > _MOST_CACHED and hasattr(os, "posix_fadvise"):
            with suppress(OSError):
                os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
    finally:
        os.close(descriptor)


def publish(path: Path, previous: Path | None = None) -> None:
    """Put the draft in place. The file that was there becomes `previous`, if that is given."""
    sync(draft_of(path))
    if previous is not None and path.exists():
        path.replace(previous)
    draft_of(path).replace(path)
    with suppress(OSError):  # not every file system can sync a directory
        sync(path.parent)


def cannot_write(path: Path, error: BaseException) -> RunError:
    """Remove the draft, and give the error to raise."""
    with suppress(OSError):
        draft_of(path).unlink()
    reason = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error)
    return RunError(f"cannot write {path}: {reason}. Files that were there before are untouched")


def write_whole(path: Path, content: str | bytes) -> None:
    try:
        draft_of(path).write_bytes(content.encode() if isinstance(content, str) else content)
        publish(path)
    except OSError as error:
        raise cannot_write(path, error) from None
