"""Finding a table's headings and units among the lines above its numbers."""

import re
from collections.abc import Callable
from typing import NamedTuple

from itompi.io.tables.cells import SPACES, as_number, separator_of, split, uncommented, without_comment

_UNIT_IN_HEADING = re.compile(r"(.*?\S)\s*(?:\[(.*)\]|\((.*)\)|/\s*(\S+)|\sin\s(\S+))")
_LOG = re.compile(r"(?i)\b(log(?:10)?|lg|ln)\s+(?=\w)")
_TYPE = re.compile(r"(?i)double|float\d*|real|int\d*|long|char|null|[dfric]|\d*[ns]|")
_ECSV_UNIT = re.compile(r"# - {name: ([^,]+), unit: ([^,}]+)")


class Line(NamedTuple):
    number: int
    text: str


class Heading(NamedTuple):
    line: int
    names: list[str]


def words_of(text: str, separator: str, width: int) -> list[str]:
    """Headings need not be split as the numbers are: comments often have commas, and IPAC tables have bars."""
    text = uncommented(text)
    own = split(text, separator_of(text))
    ways = [own, split(text, separator), re.split(r"\s{2,}|\t", text.strip()), split(_LOG.sub(r"\1_", text), SPACES)]
    return next((cells for cells in ways if len(cells) == width), own if len(own) > 1 else ways[1])


def find_heading(above: list[Line], separator: str, width: int, is_known: Callable[[str], object]) -> Heading | None:
    """The line with the most known names, or else the nearest one that can only be headings."""
    best: tuple[tuple[float, ...], Heading] | None = None
    for line in above:
        names = words_of(line.text, separator, width)
        if not any(map(str.isalpha, line.text)) or any(as_number(name) is not None for name in names):
            continue
        is_comment, flags = not without_comment(line.text), [bool(is_known(split_unit(name)[0])) for name in names]
        if is_comment and all(flags[:width]) and (all(flags) or not any(flags[width:])):
            names = names[:width]
        known, fits = sum(flags[: len(names)]), len(names) == width
        # A title can have as many words as there are columns, but seldom as many commas or only short words.
        is_terse = all(len(name) <= 3 or not name.isalpha() for name in names)
        if is_comment:
            is_heading = fits and known >= min(2, width / 2)
        else:
            looks_right = known > 0 or (width > 1 and (separator != SPACES or is_terse))
            has_empty_columns = known > 0 and separator != SPACES and separator in line.text and len(names) > width
            is_heading = 2 * known > len(names) or (fits and looks_right) or has_empty_columns
        # Of two lines in a row, the second has the units.
        is_second = best is not None and best[1].line == line.number - 1
        rank = (known, not is_comment, fits, -1 if is_second else line.number)
        if is_heading and (best is None or rank > best[0]):
            best = rank, Heading(line.number, names)
    return best[1] if best else None


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in "x [pc]", "x (pc)", "x / pc" or "x in pc"."""
    found = _UNIT_IN_HEADING.fullmatch(heading)
    if not found or _LOG.sub("", f"{found[1]} x") == "x":  # log(T) is no quantity in tesla
        return heading, ""
    return found[1], next(unit for unit in found.groups()[1:] if unit is not None).strip()


def find_units(below: list[Line], separator: str, width: int) -> list[str]:
    """The row of units among the lines under the headings, if there is one."""
    for line in below:
        cells = words_of(line.text, separator, width)
        could_be_units = without_comment(line.text) or all(cell.startswith(("[", "(")) for cell in cells)
        if could_be_units and len(cells) <= width and not all(map(_TYPE.fullmatch, cells)):
            return [cell.strip("[]()") for cell in cells]
    return []


def declared_units(above: list[Line]) -> dict[str, str]:
    """By column name, from the header that astropy's ECSV format has."""
    return {found[1].strip("'"): found[2].strip("'") for line in above if (found := _ECSV_UNIT.match(line.text))}
