"""What a run's directory holds besides HDF5 data. The run may still be going."""

import csv
import io
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError


def snapshot_files(directory: Path) -> list[Path]:
    """The finished snapshots, oldest first."""
    matches = (re.fullmatch(r"snapshot_(\d+)\.h5", path.name) for path in directory.glob("snapshot_*.h5"))
    return [directory / name for _, name in sorted((int(match[1]), match[0]) for match in matches if match)]


def read_diagnostics(path: Path) -> dict[str, np.ndarray]:
    """Empty if the run has not yet written its first line."""
    return read_columns(path, ["time"], may_be_empty=True)


def read_columns(path: Path, required: Sequence[str], may_be_empty: bool = False) -> dict[str, np.ndarray]:
    """Those of one of a run's CSV files by name, without a last line that was cut short."""
    try:
        content = path.read_bytes()
        whole_lines = content[: content.rfind(b"\n") + 1].decode("utf-8-sig")
        rows = csv.reader(io.StringIO(whole_lines, newline=""))
        header = next(rows, [])
        if may_be_empty and not header:
            return {}
        if missing := [name for name in required if name not in header]:
            raise ValueError(f"it has no column {missing[0]!r}")
        table = np.fromiter(_numbers(rows, len(header)), dtype=float).reshape(-1, len(header))
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path} cannot be read: {error}") from error
    return dict(zip(header, table.T, strict=True))


def _numbers(rows: Any, width: int) -> Iterator[float]:
    for row in filter(None, rows):
        if len(row) != width:
            raise ValueError(f"line {rows.line_num} has {len(row)} values, not {width}")
        yield from map(float, row)


def read_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}") from error
    if not isinstance(summary, dict):
        raise InputError(f"{path} cannot be read: it is not a JSON object.")
    return summary
