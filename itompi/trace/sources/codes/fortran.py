"""Fortran's unformatted files and namelists."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError


class Records:
    """Each record has its length in bytes before and after it. What is read is a view of the mapped file."""

    def __init__(self, path: Path, offset: int = 0) -> None:
        self._path, self._offset = path, offset
        if path.stat().st_size < 8:
            raise InputError(f"{path} is cut short")
        self._bytes = np.memmap(path, np.uint8, "r").view(np.ndarray)

    def read(self, dtype: Any) -> np.ndarray:
        return self.rows(dtype, 1)[0]

    def skip(self, count: int) -> None:
        for _ in range(count):
            self.rows(np.uint8, 1)

    def rows(self, dtype: Any, count: int) -> np.ndarray:
        """The next `count` records, which have one length."""
        start, data = self._offset, self._bytes
        length = struct.unpack_from("=i", data.data, start)[0] if start + 4 <= len(data) else -1
        self._offset += count * (length + 8)
        if length < 0 or self._offset > len(data) or struct.unpack_from("=i", data.data, self._offset - 4)[0] != length:
            raise InputError(f"{self._path} is cut short or damaged")
        size = np.dtype(dtype).itemsize
        return np.ndarray((count, length // size), dtype, data.data, start + 4, (length + 8, size))


def require_whole(path: Path) -> None:
    with path.open("rb") as file:
        size = file.seek(0, 2)
        file.seek(max(size - 4, 0))
        length = int.from_bytes(marker := file.read(4), "little")
        if 0 <= length <= size - 8:
            file.seek(size - 8 - length)
            if file.read(4) == marker and (length or size < 4096):
                return
    raise InputError(f"{path} is cut short")


def namelist(text: str) -> dict[str, list[str]]:
    """The values of each key, whichever group it is in."""
    pieces = re.split(r"(\w+)\s*(?:\(\s*(\d+)[^)]*\))?\s*=", re.sub(r"!.*|&\w+|^\s*/|/\s*$", " ", text, flags=re.M))
    keys: dict[str, list[str]] = {}
    for key, first, given in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        values = []
        for word in given.replace(",", " ").split():
            repeats, _, value = word.rpartition("*")
            values += [value.strip("'\"").lower()] * (int(repeats) if repeats.isdigit() else 1)
        known, start = keys.setdefault(key.lower(), []), int(first or 1) - 1
        known += [""] * (start - len(known))
        known[start : start + len(values)] = values
    return keys


def is_true(values: list[str] | None) -> bool:
    return any(value.lstrip(".").startswith("t") for value in values or ())
