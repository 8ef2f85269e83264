"""What a run's directory holds besides HDF5 data. The run may still be going."""

import csv
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError


def snapshot_files(directory: Path) -> list[Path]:
    """The finished snapshots, oldest first."""
    matches = (re.fullmatch(r"snapshot_(\d+)\.h5", path.name) for path in directory.glob("snapshot_*.h5"))
    return [directory / name for _, name in sorted((int(match[1]), match[0]) for match in matches if match)]


def read_diagnostics(path: Path) -> dict[str, np.ndarray]:
    """The columns of `diagnostics.csv` by name, without a last line that was cut short."""
    try:
        content = path.read_bytes()
        whole_lines = content[: content.rfind(b"\n") + 1].decode("utf-8-sig")
        rows = csv.reader(io.StringIO(whole_lines, newline=""))
        header = next(rows, [])
        if not header:
            return {}
        if "time" not in header:
            raise ValueError("it has no column 'time'")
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
