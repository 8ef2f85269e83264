"""The sinks and stars in an output of RAMSES."""

import re
from pathlib import Path

import numpy as np

from itompi.trace.sources.base import Sinks
from itompi.trace.sources.codes.fortran import Records

_STAR_FAMILY = 2
_TYPES = {"d": "f8", "f": "f4", "i": "i4", "q": "i8", "h": "i2", "b": "i1"}
# Added to the ids of stars in a run that also has sinks, which are numbered apart.
_STAR_IDS = 10**12


def _particle_files(folder: Path) -> list[Path]:
    is_described = (folder / "part_file_descriptor.txt").exists()
    return sorted(folder.rglob("part_*.out[0-9]*"), key=lambda part: part.name) if is_described else []


def _sink_rows(folder: Path) -> list[list[str]]:
    lines = [line for file in folder.glob("sink_[0-9]*.csv") for line in file.read_text().splitlines()]
    return [line.split(",") for line in lines if line.strip() and not line.lstrip().startswith("#")]


def _has_stars(files: list[Path]) -> bool:
    if not files:
        return False
    records = Records(files[0])
    records.skip(4)
    return bool(records.read(np.uint8).any())


def are_listed(folder: Path) -> bool:
    return bool(_sink_rows(folder)) or _has_stars(_particle_files(folder))


def listed_in(folder: Path, dimensions: int) -> Sinks:
    rows, files = _sink_rows(folder), _particle_files(folder)
    table = np.array([row[: 2 + dimensions] for row in rows], float).reshape(-1, 2 + dimensions)
    ids, masses, positions = [table[:, 0].astype(np.int64)], [table[:, 1]], [table[:, 2:]]
    shift = _STAR_IDS * any(folder.glob("sink_[0-9]*.csv"))
    for file in files if _has_stars(files) else ():
        records = Records(file)
        records.skip(8)
        described = re.findall(r"^ *\d+, *(\w+), *(\w)", (folder / "part_file_descriptor.txt").read_text(), re.M)
        columns = {name: records.read(_TYPES[kind]) for name, kind in described}
        is_star = columns["family"] == _STAR_FAMILY
        ids.append(columns["identity"][is_star].astype(np.int64) + shift)
        masses.append(columns["mass"][is_star])
        positions.append(np.transpose([columns[f"position_{axis}"][is_star] for axis in "xyz"[:dimensions]]))
    return Sinks.of(*map(np.concatenate, (ids, masses, positions)))
