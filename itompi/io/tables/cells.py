"""Splitting a line of a table into cells, and reading a cell as a number."""

import csv
import re
from collections import Counter

from itompi.case.keys.values import FORTRAN_NUMBER

SPACES = " "
# A spreadsheet's #N/A or #DIV/0! is a bad value, not the start of a comment.
_COMMENT = re.compile(r"""^\s*["']?(?:[%!\\]|//).*|(?:^\s*")?#(?!N/A|[A-Z][A-Z/0]+[!?]).*""")
_COMMENT_MARK = re.compile(r"""^[\s"]*(?:[#%!\\]|//)+\s*(?:[A-Za-z ]+:)?""")
_RULER = re.compile(r"[-=_*+|:~\s,;\"]*|\s*```\w*\s*")
_MISSING = re.compile(r"(?i)|[-+]?nan|n/?a|<na>|null|none|-+|\.{3}|\*+|\?|#.*")
_SPACED_CELL = re.compile(r"""(?:"[^"]*"|[^\s\[(]|[\[(][^\])]*[\])]|\S)(?:\s*[\[(][^\])]*[\])]|\S)*""")
_NUMBERED_HEADING = re.compile(r"(?:^|(?<=\s))(?:\[\d+\]=?|\d+[:.)](?!\d))\s*(?=[^\W\d])")


def without_comment(line: str) -> str:
    """Empty if the line is blank, a comment or a ruler."""
    line = _COMMENT.sub("", line)
    return "" if _RULER.fullmatch(line) else line


def uncommented(line: str) -> str:
    """What a comment says, less a label such as "columns:" and the numbers in "[1]=x [2]=y"."""
    return _NUMBERED_HEADING.sub("", _COMMENT_MARK.sub("", line))


def separator_of(line: str) -> str:
    line = re.sub(r'"[^"]*"', "0", line).strip()
    if mark := next((mark for mark in ";|" if mark in line), None):
        return mark
    has_decimal_commas = re.search(r"\d,\d+(?:[eE][-+]?\d+)?\s+[-+−]?\d+(?:,\d|$)", line)
    if "\t" in line and not re.search(r",\s|\s,", line):
        # Tabs that only line numbers up count as spaces.
        return SPACES if re.search(r"\t\t|\d +[-+]?\d", line) else "\t"
    return "," if "," in line and not has_decimal_commas else SPACES


def usual_separator(lines: list[str]) -> str:
    return Counter(map(separator_of, lines)).most_common(1)[0][0]


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        is_plain = not ('"' in line or "[" in line or "(" in line)
        return line.split() if is_plain else [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if separator == "|":
        line = line.strip().removeprefix("|")
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def as_number(cell: str) -> float | None:
    """A comma that is still inside a cell is a decimal one."""
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        plain = cell.strip("'\u200b\u200e").replace("−", "-").replace("–", "-").replace(",", ".")
    try:
        return float(FORTRAN_NUMBER.sub(r"\1e\2", plain))
    except ValueError:
        return None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))
