"""Reading the places where tracers start: `.npy`, `.npz`, HDF5, or a table of text."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from itompi.case.keys.values import LENGTH
from itompi.errors import InputError
from itompi.grid import AXES
from itompi.io import sniffing
from itompi.io.reading.checks import as_text, open_unlocked
from itompi.io.tables import NoRows, Table, read_table
from itompi.units import Scales

_BLOCK_ROWS = 1 << 18
_LENGTHS = r"[kMG]?pc|[ck]?m|au|AU|[kM]?ly|[rR]sun"
_PLACE = r"(?:pos(?:ition)?s?|coord(?:inate)?s?|points?|loc(?:ation)?|start|init(?:ial)?)"
_AXIS = re.compile(
    rf"(?i)(?:(?:particle|tracer)[_ ])?(?:{_PLACE}[-_ .:]?)?(?P<axis>x[123]|[xyz])"
    rf"(?:[-_ .]?(?:{_PLACE}|0))?(?:[_ ](?:code\w*|(?P<unit>{_LENGTHS})))?"
)
# As Athena and ParaView name the axes.
_OTHER_NAMES = {name: axis for n, axis in enumerate(AXES) for name in (f"x{n + 1}", f"points:{n}", f"points_{n}")}
_OTHER_COORDINATES = re.compile(
    r"(?i)r|rho|rad(?:ius)?|theta|phi|[θφϕρ]|ra|dec|g?lon\w*|g?lat\w*|dist(?:ance)?|redshift|azimuth|v_?[xyz]"
)
_ROW_NAME = re.compile(r"(?i)(?:(?:particle|tracer)[_ ]?)?(?:id|index)")
_GENERIC = re.compile(r"(?i)(?:(?:col(?:umn)?|c|v|var|f|field|unnamed:)[_ ]?)?\d+|")
_CODE_UNIT = re.compile(r"(?i)|code.*|-+|1|none|dimensionless|unitless")


def read_positions(path: Path, dimensions: int, scales: Scales | None = None) -> Iterator[np.ndarray]:
    """The file's rows, a block at a time. Coordinates that state a unit are converted if there are `scales`."""
    found = sniffing.format_of(path, "positions")
    with sniffing.reading(path, "positions"):
        if found == "NumPy .npy":
            stored = np.load(path, mmap_mode="r")
            arrays = {name: stored[name] for name in stored.dtype.names or ()} or {"positions": stored}
            yield from _from_arrays(arrays, path, dimensions, scales)
        elif found == "NumPy .npz":
            with np.load(path) as archive:
                yield from _from_arrays(archive, path, dimensions, scales)
        elif found == "HDF5":
            with open_unlocked(path) as file:
                yield from _from_arrays(_datasets(file), path, dimensions, scales)
        else:
            try:
                table = read_table(path, "positions", _is_heading)
            except NoRows:
                raise InputError(f"{path} holds no positions") from None
            yield _from_table(table, dimensions, scales)


def _axis_named(name: str) -> str | None:
    found = _AXIS.fullmatch(name)
    axis = found["axis"].lower() if found else None
    return _OTHER_NAMES.get(axis or name.lower(), axis)


def _unit_in(name: str) -> str:
    found = _AXIS.fullmatch(name)
    return found["unit"] or "" if found else ""


def _is_heading(name: str) -> object:
    return _axis_named(name) or _OTHER_COORDINATES.fullmatch(name) or _ROW_NAME.fullmatch(name)


def _by_axis(names: Sequence[str], dimensions: int) -> list[list[int]]:
    """The columns that could be each axis. A plain x goes before x_start."""
    named = [[n for n, name in enumerate(names) if _axis_named(name) == axis] for axis in AXES[:dimensions]]
    return [[n for n in found if len(names[n]) == 1] or found for found in named]


def _factors(units: Sequence[str], scales: Scales | None, place: object) -> np.ndarray:
    """What turns each coordinate into code units."""
    units = ["" if _CODE_UNIT.fullmatch(unit) else unit for unit in units]
    if angle := next((unit for unit in units if re.match(r"(?i)deg|rad|arc|°", unit)), None):
        raise InputError(f"{place}: {angle} is an angle, but positions must be Cartesian")
    if scales is None:
        if len(set(filter(None, units))) > 1:
            raise InputError(
                f"{place}: the coordinates are in {', '.join(units)}; converting them needs a [units] table"
            )
        return np.ones(len(units))
    try:
        return np.array([LENGTH.in_code_units(f"1 {unit}", scales) if unit else 1.0 for unit in units], float)
    except ValueError as error:
        raise InputError(f"{place}: the unit of a coordinate cannot be used: {error}") from None


def _datasets(file: h5py.File) -> dict[str, Any]:
    found: dict[str, Any] = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            found.update({f"{name}/{part}": item[part] for part in item.dtype.names or ()} or {name: item})

    file.visititems(note)
    return found


def _from_arrays(arrays: Mapping[str, Any], path: Path, dimensions: int, scales: Scales | None) -> Iterator[np.ndarray]:
    names = list(arrays)
    endings = [name.rpartition("/")[2] for name in names]
    by_axis = _by_axis(endings, dimensions)
    tables = [n for n, name in enumerate(endings) if re.fullmatch(f"(?i){_PLACE}|xyz?", name)] or range(len(names))
    if all(len(found) == 1 for found in by_axis):
        chosen = [found[0] for found in by_axis]
    elif len(tables) == 1:
        chosen = [tables[0]]
    else:
        raise InputError(
            f"{path} must hold one array `positions`, or one each of x, y and z; it has {', '.join(names)}"
        )
    columns = [arrays[names[n]] for n in chosen]
    if len({column.shape for column in columns}) > 1 or not columns[0].shape or not columns[0].shape[0]:
        raise InputError(f"{path} must hold one row per tracer, not shapes {[column.shape for column in columns]}")
    if any(column.dtype.kind not in "fiu" for column in columns):
        raise InputError(f"{path} must hold real numbers, not {columns[0].dtype}")
    stated = [as_text(getattr(column, "attrs", {}).get("units", "")) for column in columns]
    factors = _factors([unit or _unit_in(endings[n]) for unit, n in zip(stated, chosen, strict=True)], scales, path)
    for start in range(0, len(columns[0]), _BLOCK_ROWS):
        block = np.column_stack([c[start : start + _BLOCK_ROWS] * f for c, f in zip(columns, factors, strict=True)])
        if block.ndim == 2 and (gaps := np.isnan(block[:, :dimensions])).any():
            row, axis = np.argwhere(gaps)[0]
            raise InputError(f"{path}, row {start + row + 1}: a value is missing for {AXES[axis]} (nan)")
        yield block


def _from_table(table: Table, dimensions: int, scales: Scales | None) -> np.ndarray:
    columns = _columns(table, dimensions)
    units = [table.units[n] or _unit_in(table.headings[n]) for n in columns]
    factors = _factors(units, scales, f"{table.path}, line {table.heading_line}")
    return np.column_stack([table.column(n) for n in columns]) * factors


def _columns(table: Table, dimensions: int) -> list[int]:
    """Headings pick the columns. Only without names do they come in order."""
    axes, place = ", ".join(AXES[:dimensions]), f"{table.path}, line {table.heading_line}"
    by_axis = _by_axis(table.headings, dimensions)
    if all(by_axis):
        for axis, found in zip(AXES, by_axis, strict=False):
            if len(found) > 1:
                rivals = " and ".join(table.headings[n] for n in found)
                raise InputError(f"{place}: the headings {rivals} could each be {axis}; keep one")
        return [found[0] for found in by_axis]
    columns = [n for n in table.data_columns if not _ROW_NAME.fullmatch(table.headings[n])]
    if not all(_GENERIC.fullmatch(table.headings[n]) for n in columns):
        raise InputError(
            f"{place}: the headings are {', '.join(filter(None, table.headings))}, but positions need the Cartesian "
            f"{axes}; convert or rename the columns"
        )
    for number, line in enumerate(table.preamble, 1):
        listed = re.search(r"(?i)\b[xyz](?:[ ,;]+[xyz])+\b", line)
        if listed and not AXES.startswith(re.sub(r"\W", "", listed[0].lower())):
            raise InputError(f"{table.path}, line {number}: if {listed[0]} are the columns, put them on a line alone")
    if len(columns) != dimensions:
        raise InputError(
            f"{table.place(0)}: {len(columns)} columns for a grid of {dimensions} dimensions; "
            f"put the headings {axes} above the right ones"
        )
    return columns
