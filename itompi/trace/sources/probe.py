"""One look at a file, from which each adapter tells whether it is its own."""

from functools import cached_property
from pathlib import Path

from itompi.errors import InputError
from itompi.io.reading.checks import open_unlocked


class Probe:
    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def start(self) -> bytes:
        """The first bytes; none of a folder."""
        if not self.path.is_file():
            return b""
        try:
            with self.path.open("rb") as file:
                return file.read(512)
        except OSError as error:
            raise InputError(f"{self.path} cannot be read: {error.strerror}") from None

    @cached_property
    def names(self) -> frozenset[str]:
        """Of the attributes and members at the top of an HDF5 file; none of any other."""
        if not self.start.startswith(b"\x89HDF"):
            return frozenset()
        try:
            with open_unlocked(self.path) as file:
                return frozenset([*file.attrs, *file])
        except (OSError, RuntimeError, KeyError) as error:
            raise InputError(f"{self.path} is cut short or damaged: {error}") from None
