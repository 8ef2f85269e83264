"""Files that all ranks write to."""

import os
import socket
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.parallel import launch
from itompi.parallel.ranks import Ranks, pieces

# Seconds that a network file system may take to show a new file on another node.
_PATIENCE = 5.0


def refuse_unshared(folder: Path, ranks: Ranks) -> None:
    """A folder of the same name on each node's own disk will not do, so all look for a file that rank 0 makes."""
    if len(set(ranks.allgather(socket.gethostname()))) == 1:
        return
    probe = folder / ranks.broadcast(f".{uuid.uuid4().hex}.part")
    ranks.on_root(probe.touch)
    try:
        with ranks.sharing_errors():
            if not _appears(probe):
                raise InputError(
                    f"{socket.gethostname()} cannot see {folder}; work on a file system that all nodes share"
                )
    finally:
        if ranks.is_root:
            probe.unlink(missing_ok=True)


def _appears(path: Path) -> bool:
    deadline = time.monotonic() + _PATIENCE
    while not os.path.exists(path):
        if time.monotonic() > deadline:
            return False
        for folder in reversed(path.absolute().parents):
            with suppress(OSError):
                os.close(os.open(folder, os.O_RDONLY))  # opening makes NFS forget which names were missing
        time.sleep(0.2)
    return True


class SharedFile:
    """An existing file. Opening and closing are collective; writes are each rank's own."""

    def __init__(self, path: Path, ranks: Ranks) -> None:
        self._handle: Any
        self._uses_mpi = ranks.size > 1
        if self._uses_mpi:
            mpi = launch.mpi()
            # MPI-IO reads what comes before a colon as the name of a file system.
            name = f"ufs:{path}" if ":" in str(path) and mpi.get_vendor()[0] != "Open MPI" else str(path)
            self._handle = self._checked(mpi.File.Open, ranks.comm, name, mpi.MODE_WRONLY)
        else:
            self._handle = os.open(path, os.O_WRONLY)

    @staticmethod
    def _checked(call: Any, *arguments: Any) -> Any:
        try:
            return call(*arguments)
        except launch.mpi().Exception as error:
            raise OSError(str(error).strip().splitlines()[-1]) from error

    def write(self, offset: int, array: np.ndarray) -> None:
        for piece in pieces(array):
            while piece.size:
                written = self._write_some(offset, piece)
                if written <= 0:
                    raise OSError("a write was cut short; the disk or the quota may be full")
                offset, piece = offset + written, piece[written:]

    def _write_some(self, offset: int, piece: np.ndarray) -> int:
        if not self._uses_mpi:
            return os.pwrite(self._handle, piece.data, offset)
        status = launch.mpi().Status()
        self._checked(self._handle.Write_at, offset, piece, status)
        return int(status.Get_count())

    def close(self) -> None:
        if not self._uses_mpi:
            os.close(self._handle)
            return
        try:
            self._checked(self._handle.Sync)
        finally:
            self._checked(self._handle.Close)
