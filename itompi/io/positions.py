"""Reading the places where tracers start: `.npy`, HDF5, or a table of text as people save it."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from itompi.case.text import read_text
from itompi.case.values import FORTRAN_NUMBER
from itompi.errors import InputError
from itompi.grid import AXES
from itompi.io.reading.checks import open_unlocked

_BLOCK_ROWS = 1 << 18
# A spreadsheet's #N/A or #DIV/0! is a bad value, not the start of a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z][A-Z/0]+[!?]).*")
_AXIS_HEADING = re.compile(r"(?i)#?\s*(?:particle[_ ])?(?:pos(?:ition)?[_ ]?)?([xyz])\s*(?:[\[(].*)?")


def read_positions(path: Path, dimensions: int) -> Iterator[np.ndarray]:
    """The file's rows, a block at a time."""
    if not path.is_file():
        raise InputError(f"positions: there is no file {path}")
    try:
        with path.open("rb") as file:
            is_npy = file.read(6) == b"\x93NUMPY"
        if is_npy:
            yield from _blocks([np.load(path, mmap_mode="r")], path)
        elif h5py.is_hdf5(path):
            with open_unlocked(path) as file:
                yield from _blocks(_position_datasets(file, path, dimensions), path)
        else:
            yield _read_table(path, dimensions)
    except InputError:
        raise
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"positions: cannot read {path}: {error}") from None


def _blocks(columns: list[Any], path: Path) -> Iterator[np.ndarray]:
    if len({column.shape for column in columns}) > 1 or not columns[0].shape or not columns[0].shape[0]:
        raise InputError(f"{path} must hold one row per tracer, not shapes {[column.shape for column in columns]}")
    for start in range(0, len(columns[0]), _BLOCK_ROWS):
        yield np.column_stack([column[start : start + _BLOCK_ROWS] for column in columns])


def _position_datasets(file: h5py.File, path: Path, dimensions: int) -> list[h5py.Dataset]:
    names: list[str] = []
    file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
    by_axis = [[name for name in names if _axis_named(name.rpartition("/")[2]) == axis] for axis in AXES[:dimensions]]
    tables = [name for name in names if name.rpartition("/")[2].lower() in ("position", "positions")] or names
    if all(len(found) == 1 for found in by_axis):
        return [file[found[0]] for found in by_axis]
    if len(tables) == 1:
        return [file[tables[0]]]
    raise InputError(f"{path} must hold one dataset `positions`, or one each of x, y and z; it has {', '.join(names)}")


def _axis_named(heading: str) -> str | None:
    found = _AXIS_HEADING.fullmatch(heading.strip())
    return found[1].lower() if found else None


def _as_number(cell: str, has_decimal_commas: bool) -> float | None:
    cell = FORTRAN_NUMBER.sub(r"\1e\2", cell.replace("−", "-").replace(",", "." if has_decimal_commas else ","))
    try:
        return float(cell)
    except ValueError:
        return None


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.sub(r"\s+(?=[\[(])", "", line).split()]
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _read_table(path: Path, dimensions: int) -> np.ndarray:
    """Titles and comments are skipped. Headings x, y and z pick the columns; without them, they come in order."""
    lines = read_text(path, "positions").split("\n")
    bare = [_COMMENT.sub("", line) for line in lines]
    last = next((line for line in reversed(bare) if re.search(r"\d", line)), "")
    separator = next((mark for mark in ";\t|" if mark in last.strip()), "," if "," in last else " ")
    if separator == "," and re.search(r"\d,\d+\s+[-+]?\d+,\d", last):
        separator = " "
    columns: list[int] | None = None
    rows: list[list[float]] = []
    width = 0
    for number, line in enumerate(lines, 1):
        headings = [_axis_named(cell) for cell in _split(line.lstrip("# "), separator)] if not rows else []
        if set(AXES[:dimensions]) <= set(headings):
            columns, width = [headings.index(axis) for axis in AXES[:dimensions]], len(headings)
            continue
        cells = _split(bare[number - 1], separator)
        values = [_as_number(cell, separator != ",") for cell in cells]
        if not cells or (not rows and columns is None and sum(v is None for v in values) * 2 > len(values)):
            continue
        place = f"{path}, line {number}"
        if columns is None:
            if len(cells) != dimensions:
                raise InputError(
                    f"{place}: {len(cells)} columns for a grid of {dimensions} dimensions; "
                    f"put the headings {', '.join(AXES[:dimensions])} above the right ones"
                )
        elif not max(columns) < len(cells) <= width:
            cure = "write decimals with a point" if len(cells) > width else "a value is missing"
            raise InputError(f"{place}: {len(cells)} columns under {width} headings; {cure}")
        wanted = columns or list(range(dimensions))
        for column in wanted:
            if values[column] is None:
                raise InputError(f"{place}: {cells[column]!r} is not a number")
        rows.append([values[column] or 0.0 for column in wanted])
    if not rows:
        raise InputError(f"{path} holds no positions")
    return np.array(rows)
