"""Keeping two runs out of one directory, with a lock that a killed run does not leave behind.

Some cluster file systems have no locks, and others keep each node's apart. So the holder also signs
the file and touches it as a heartbeat, which a newcomer listens for when the lock proves nothing.
"""

import fcntl
import os
import socket
import threading
import time
import uuid
import weakref
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from itompi.errors import InputError, option

# The system may take a moment to clear away a run that was just killed.
PATIENCE = 2.0
# Seconds between two touches of the file.
HEARTBEAT = 2.0


class DirectoryLock:
    def __init__(self, directory: Path) -> None:
        self._path = directory / ".lock"
        file = self._path.open("a+b", buffering=0)
        try:
            if not self._acquire(file):
                other = option("--output", "output.directory")
                raise InputError(f"another run is using {directory}; wait for it or choose another {other}")
        except BaseException:
            file.close()
            raise
        released = threading.Event()
        heart = threading.Thread(target=_beat, args=(self._path, released), daemon=True)
        heart.start()
        self.release = weakref.finalize(self, _release, file, released, heart, os.getpid())

    def _acquire(self, file: BinaryIO) -> bool:
        has_locks = True
        try:
            if not _lock(file):
                return False
        except OSError:  # each file system has its own number for "no locks here": Cray's DVS gives 524
            has_locks = False
        try:
            holder, beat = self._look(file)
        except PermissionError:  # another run's lock on SMB
            return False
        host = f"{socket.gethostname()} ".encode()
        if holder and not (has_locks and holder.startswith(host)):
            time.sleep(3 * HEARTBEAT)
            if self._look(file) != (holder, beat):
                return False
        signature = host + uuid.uuid4().hex.encode()
        file.truncate(0)
        file.write(signature)
        os.fsync(file.fileno())
        if not has_locks:
            time.sleep(HEARTBEAT / 4)  # of two runs that start together, the last to sign goes on
        return self._look(file)[0].endswith(signature)

    def _look(self, ours: BinaryIO) -> tuple[bytes, int]:
        try:
            with self._path.open("rb") as afresh:  # opening makes a network file system look again
                return _read(afresh)
        except PermissionError:  # on SMB, only the descriptor that holds a lock may read
            return _read(ours)


def _read(file: BinaryIO) -> tuple[bytes, int]:
    return os.pread(file.fileno(), 1024, 0), os.fstat(file.fileno()).st_mtime_ns


def _lock(file: BinaryIO) -> bool:
    deadline = time.monotonic() + PATIENCE
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)


def _beat(path: Path, released: threading.Event) -> None:
    while not released.wait(HEARTBEAT):
        with suppress(OSError):
            os.utime(path)


def _release(file: BinaryIO, released: threading.Event, heart: threading.Thread, holder: int) -> None:
    if os.getpid() != holder:  # a forked child is leaving
        return
    released.set()
    if heart is not threading.current_thread():  # the garbage collector may call from any thread
        heart.join()  # a late beat would pass for a living run
    with suppress(OSError), file:
        file.truncate(0)
        fcntl.flock(file, fcntl.LOCK_UN)
