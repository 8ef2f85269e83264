"""The runs of tests/data/codes, most of which are packed."""

import tarfile
import tempfile
from functools import cache
from pathlib import Path

from support import DATA


@cache
def _unpacked(archive):
    folder = tempfile.TemporaryDirectory(prefix="itompi-codes-")
    with tarfile.open(archive) as packed:
        packed.extraction_filter = getattr(tarfile, "data_filter", None)
        packed.extractall(folder.name)
    return folder


def run_of(name):
    """A folder of tests/data/codes/README.md."""
    plain, alone, others = (DATA / "codes" / file for file in (name, f"{name}.tar.xz", "more.tar.xz"))
    return plain if plain.exists() else Path(_unpacked(alone if alone.exists() else others).name, name)
