"""What yt does not check or report of a RAMSES output. Its files are sequences of Fortran records."""

import os
import struct
from pathlib import Path

from itompi.errors import InputError


def _parts(folder: Path, kind: str) -> list[Path]:
    return sorted(folder.rglob(f"{kind}_*.out[0-9]*"))


def check_output(path: Path, folder: Path, dimensions: int) -> None:
    if dimensions != 3:
        raise InputError(f"{path} has {dimensions} dimension(s), and yt reads RAMSES only in 3")
    # yt reads past the end of a short file without complaint.
    for part in (*_parts(folder, "amr"), *_parts(folder, "hydro")):
        if not _ends_with_a_record(part):
            raise InputError(f"{part} is cut short")


def _ends_with_a_record(path: Path) -> bool:
    """A record has its length in bytes before and after it."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        if size < 8:
            return False
        file.seek(size - 4)
        (length,) = struct.unpack("=i", marker := file.read(4))
        if not 0 < length <= size - 8:
            return False
        file.seek(size - 8 - length)
        return file.read(4) == marker


def periodic_axes(folder: Path) -> list[bool]:
    """The third record counts the coarse cells along each axis. A boundary adds one beside the box."""
    with _parts(folder, "amr")[0].open("rb") as file:
        return [count == 1 for count in struct.unpack("=28x3i", file.read(40))]
