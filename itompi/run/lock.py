"""Keeping two runs out of one directory, with a lock that a killed run does not leave behind."""

import errno
import fcntl
import os
import threading
import time
from pathlib import Path

from itompi.errors import InputError

# The system may take a moment to clear away a run that was just killed.
PATIENCE = 2.0
# Where the file system has no locks, the holder touches the file this often, in seconds.
HEARTBEAT = 2.0


class DirectoryLock:
    def __init__(self, directory: Path) -> None:
        self._path = directory / ".lock"
        self._released = threading.Event()
        is_new = not self._path.exists()
        self._file = self._path.open("ab")
        try:
            is_ours = self._lock()
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
            is_ours = is_new or not self._has_heartbeat()
            if is_ours:
                threading.Thread(target=self._beat, daemon=True).start()
        if not is_ours:
            self._file.close()
            raise InputError(f"another run is using {directory}; wait for it or choose another --output")

    def _lock(self) -> bool:
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.05)
            else:
                return True
        return False

    def _last_beat(self) -> int:
        with self._path.open("rb") as file:  # opening makes a network file system look again
            return os.fstat(file.fileno()).st_mtime_ns

    def _has_heartbeat(self) -> bool:
        before = self._last_beat()
        time.sleep(3 * HEARTBEAT)
        return self._last_beat() != before

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            self._path.touch()

    def release(self) -> None:
        self._released.set()
        self._file.close()
