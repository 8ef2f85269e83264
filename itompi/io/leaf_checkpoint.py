"""The checkpoint of a trace on leaves: a JSON header, as every checkpoint has, and a row for each tracer."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from itompi.io.checkpoint import DamagedFile, opened, write_header
from itompi.io.joint_file import Dataset, joint_file
from itompi.parallel.ranks import Ranks


def _checksum(rows: np.ndarray, first: int, ranks: Ranks) -> int:
    """A sum of words that is the same however the rows are shared out. Each row has an odd weight of its own."""
    weights = 2 * np.arange(first, first + len(rows), dtype=np.uint64) + np.uint64(1)
    return sum(ranks.allgather(int((rows.view(np.uint64).sum(axis=1) * weights).sum()))) % 2**64


def write_rows(path: Path, kind: str, header: Mapping[str, Any], rows: np.ndarray, ranks: Ranks) -> None:
    counts = ranks.allgather(len(rows))
    first = sum(counts[: ranks.rank])
    checksum = _checksum(rows, first, ranks)

    def decorate(file: h5py.File) -> None:
        write_header(file, header)
        file["rows"].attrs["checksum"] = np.uint64(checksum)

    with joint_file(path, kind, ranks, {"rows": Dataset((sum(counts), rows.shape[1]))}, decorate) as put:
        put("rows", first, rows)


def read_rows(path: Path, ranks: Ranks) -> np.ndarray:
    """An even share of them, in order of rank."""
    with ranks.sharing_errors(), opened(path) as file:
        first, last = (rank * len(file["rows"]) // ranks.size for rank in (ranks.rank, ranks.rank + 1))
        rows, expected = file["rows"][first:last], int(file["rows"].attrs["checksum"])
    if _checksum(rows, first, ranks) != expected:
        raise DamagedFile(f"{path} is truncated or corrupted (its tracers fail their checksum)")
    return rows
