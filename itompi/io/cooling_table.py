"""Reading T and Λ from a published cooling table."""

import re
from pathlib import Path

import numpy as np

from itompi.case.keys.sources import Cooling
from itompi.errors import InputError
from itompi.io.tables import Table, read_table

_TEMPERATURE = re.compile(r"(?i)\W*((log|lg)(10)?\W*_?)?(t(emp\w*)?|te)(?![a-z])")
_EFFICIENCY = re.compile(r"(?i).*(lambda|λ|cool)")
_OTHER_UNITS = re.compile(r"(?i)(?<![a-z])(k?ev|[wj][ .*]?m\^?\+?3|ln)(?![a-z])")
# No gas has a Λ outside these, in erg cm³/s.
_LEAST, _MOST = 1e-100, 1e-8
_SAY_WHICH = "set cooling.logarithmic, as in [true, false], or cooling.columns"


def read_cooling_table(settings: Cooling) -> tuple[np.ndarray, np.ndarray]:
    """Rising temperatures in kelvin, and the positive Λ at each."""
    table = read_table(Path(str(settings.table)), "cooling.table", _is_heading)
    first, second = _choose_columns(table, settings.columns)
    if len(table) < 2:
        raise InputError(f"{table.place(0)}: a cooling table needs at least two rows")
    for column in (first, second):
        if found := _OTHER_UNITS.search(f"{table.headings[column]} {table.units[column]}".replace("_", " ")):
            raise InputError(
                f"{table.path}, line {table.heading_line}: column {column + 1} is in {found[0]}; "
                "convert T to kelvin and Λ to erg cm³/s, or to their log₁₀"
            )
    temperatures, efficiencies = table.column(first), table.column(second)
    is_log = settings.logarithmic or (_is_log_temperature(table, temperatures), np.median(efficiencies) < -1.0)
    # Most rows decide, so that the message names the one that is out of place.
    steps = np.sign(np.diff(temperatures))
    direction = -1 if steps.sum() < 0 else 1
    out_of_order = f"T must {'rise' if direction > 0 else 'fall'} from row to row, but is {{}}"
    _refuse(table, np.append(False, steps != direction), temperatures, out_of_order)
    _refuse(table, (temperatures <= 0) & (not is_log[0]), temperatures, "T must be positive, not {}")
    _refuse(table, (temperatures > 20) & is_log[0], temperatures, f"{{}} is too high for log₁₀ T; {_SAY_WHICH}")
    _refuse(
        table, (efficiencies < 0) & (not is_log[1]), efficiencies, "Λ is negative, {}; give heating as cooling.heating"
    )
    with np.errstate(over="ignore"):
        linear = 10.0**efficiencies if is_log[1] else efficiencies
    unlikely = f"{{}} cannot be {'log₁₀ of ' * bool(is_log[1])}a Λ in erg cm³/s; convert it, or {_SAY_WHICH}"
    _refuse(table, linear > _MOST, efficiencies, unlikely)
    # In many tables nothing cools in the coldest rows.
    cools = np.maximum.accumulate(linear[::direction] >= _LEAST)[::direction]
    _refuse(table, cools & (linear < _LEAST), efficiencies, "Λ may vanish only in the coldest rows, but is {}")
    if cools.sum() < 2:
        raise InputError(f"{table.place(len(table) - 1)}: a cooling table needs at least two rows with a positive Λ")
    rows = np.flatnonzero(cools)[::direction]
    return (10.0**temperatures if is_log[0] else temperatures)[rows], linear[rows]


def _is_heading(name: str) -> bool:
    return bool(_TEMPERATURE.match(name) or _EFFICIENCY.match(name))


def _choose_columns(table: Table, chosen: tuple[int, int] | None) -> tuple[int, int]:
    if chosen:
        if max(chosen) > table.width:
            raise InputError(f"cooling.columns: {table.path} has no column {max(chosen)}, only {table.width}")
        return chosen[0] - 1, chosen[1] - 1
    if len(table.data_columns) < 2:
        raise InputError(f"{table.place(0)}: a cooling table needs two columns, T and Λ")
    if len(table.data_columns) > 2:
        names = ", ".join(f"{n + 1} is {name}" for n, name in enumerate(table.headings) if name)
        raise InputError(
            f"cooling.columns: {table.path} has {table.width} columns{f' ({names})' * bool(names)}; "
            "name those of T and Λ, as in columns = [1, 2]"
        )
    first, second = table.data_columns
    is_swapped = _TEMPERATURE.match(table.headings[second]) and not _TEMPERATURE.match(table.headings[first])
    return (second, first) if is_swapped else (first, second)


def _is_log_temperature(table: Table, values: np.ndarray) -> bool:
    """Numbers that start below 1 and stay low may well be keV."""
    if values.max() > 12 and (values.min() >= 1 or values.max() > 1000):
        return False
    if values.max() <= 12 and (values.min() >= 1 or re.search(r"(?i)log|lg", " ".join(table.preamble))):
        return True
    raise InputError(
        f"{table.path}: T runs from {values.min():g} to {values.max():g}, which is not clearly kelvin or their "
        f"log₁₀; {_SAY_WHICH}"
    )


def _refuse(table: Table, is_wrong: np.ndarray, values: np.ndarray, message: str) -> None:
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise InputError(f"{table.place(row)}: {message.format(f'{values[row]:g}')}")
