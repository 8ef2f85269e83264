"""Reading a table, with the line of every row."""

import csv
import itertools
import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from itompi.case.text import decode, read_within
from itompi.errors import InputError
from itompi.io import sniffing
from itompi.io.tables.cells import SPACES, as_number, is_missing, split, usual_separator, without_comment
from itompi.io.tables.headings import Heading, Line, declared_units, find_heading, find_units, split_unit

LARGEST_TABLE, LONGEST_LINE, LONGEST_PREAMBLE = 500_000_000, 20_000, 10_000
_SAMPLE = 20
_INDEX = re.compile(r"(?i)|unnamed: 0|index")
_SUMMARY = re.compile(r"(?i)(?:(?:grand |sub)?totals?|sum|mean|average):?")
_WHOLE = re.compile(r"[-+]?\d+")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class NoRows(InputError):
    pass


@dataclass(frozen=True)
class Table:
    """Columns count from 0. `headings` and `units` have an entry for each, which is empty if the file gives none."""

    path: Path
    headings: tuple[str, ...]
    units: tuple[str, ...]
    heading_line: int | None
    preamble: tuple[str, ...]  # every line above the numbers
    lines: np.ndarray  # the line of each row
    _values: np.ndarray
    _faults: dict[int, tuple[int, str]]  # the row and the text of each column's first bad cell

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def width(self) -> int:
        return len(self.headings)

    @property
    def data_columns(self) -> list[int]:
        """All but the column of row numbers that pandas and R write."""
        has_index = self.heading_line is not None and _INDEX.fullmatch(self.headings[0]) and self.width > 1
        return list(range(bool(has_index), self.width))

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def column(self, index: int) -> np.ndarray:
        """Finite numbers, or else a message with the line. Other columns may hold anything."""
        if index in self._faults:
            row, cell = self._faults[index]
            heading = self.headings[index]
            name = heading if heading and not heading.isdigit() else f"column {index + 1}"
            if is_missing(cell) and not cell.startswith("#"):
                raise InputError(f"{self.place(row)}: a value is missing for {name}" + (f" ({cell})" if cell else ""))
            kind = "number" if as_number(cell) is None else "finite number"
            raise InputError(f"{self.place(row)}: {cell[:40]!r} is not a {kind}, in {name}")
        return self._values[:, index].copy()


def read_table(path: Path, what: str, is_heading: Callable[[str], object] = lambda name: False) -> Table:
    """`what` is the key that named the file. `is_heading` knows the names to expect, which tells them from a title."""
    text = _text_of(path, what)
    try:
        return _Reader(path, text).table(is_heading)
    except csv.Error as error:
        raise InputError(f"{what}: cannot read {path}: {error}") from None


def _text_of(path: Path, what: str) -> str:
    found = sniffing.format_of(path, what)
    if found is None or sniffing.is_compressed(found):
        with sniffing.reading(path, what), sniffing.open_unpacked(path, found) as file:
            if path.stat().st_size > LARGEST_TABLE:
                raise InputError(f"{what}: {path} is larger than the limit of {LARGEST_TABLE / 1e6:g} MB for text")
            raw = read_within(file, LARGEST_TABLE, f"{what}: {path}, unpacked,")
        if (found := sniffing.format_starting(raw)) is None:
            if "\0" not in (text := decode(raw)):
                return text
            raise InputError(f"{what}: {path} is not text, nor a format that is known here; save it as CSV")
    raise sniffing.foreign(path, what, found, "CSV")


class _Reader:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text = path, text
        # The last rows show the table's shape, whatever stands above them.
        tail = [without_comment(line) for line in text[-50 * LONGEST_LINE :].split("\n") if len(line) <= LONGEST_LINE]
        rows = (line for line in reversed(tail) if re.search(r"\d", line))
        sample = self._last_block(list(itertools.islice(rows, _SAMPLE)))
        if not sample:
            self._refuse_as_empty()
        self._separator = usual_separator(sample)
        self._sample = [split(line, self._separator) for line in sample]
        widths = Counter(map(len, self._sample))
        self._width = max(widths, key=lambda width: (widths[width], width))
        self._numeric = {n for cells in self._sample for n, cell in enumerate(cells) if as_number(cell) is not None}

    @staticmethod
    def _last_block(lines: list[str]) -> list[str]:
        """Of lines from the end backward, those that have about as many numbers as the best, which titles do not."""
        cells = [split(line, usual_separator([line])) for line in lines]
        shares = [sum(as_number(cell) is not None for cell in row) / max(len(row), 1) for row in cells]
        return [line for line, share in zip(lines, shares, strict=True) if share > 0.6 * max(shares)]

    def _refuse_as_empty(self) -> NoReturn:
        for line in itertools.islice(self._lines(), LONGEST_PREAMBLE):
            if re.match(r'[\s"]*[-+]?\.?\d', line.text):
                raise self._fault(line.number, f"`{line.text[:60]}` is not a row of bare numbers with one separator")
        raise NoRows(f"{self._path} holds no rows of numbers")

    def _fault(self, line: int, message: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {message}")

    def _lines(self) -> Iterator[Line]:
        for number, found in enumerate(re.finditer(r"(?m)^.*", self._text), 1):
            if found.end() - found.start() > LONGEST_LINE:
                raise self._fault(number, f"longer than the limit of {LONGEST_LINE:,} characters; give one row a line")
            yield Line(number, found[0])

    def _is_row(self, cells: list[str], is_under_headings: bool) -> bool:
        """Whether a line has the first numbers. One with faults must count too, or it would be dropped unseen."""
        numbers = [n for n, cell in enumerate(cells) if as_number(cell) is not None]
        gaps = [n for n, cell in enumerate(cells) if cell and is_missing(cell)]
        if is_under_headings and len(cells) <= self._width:
            is_ipac_nulls = cells[:1] == ["null"] and not numbers
            return bool(numbers) or (len(gaps) == len(cells) > 0 and not is_ipac_nulls)
        if 2 * len({*numbers, *gaps}) > len(cells):
            return True
        least = len(self._numeric) / 2 if self._separator == SPACES else 1
        return len(cells) == self._width and len(self._numeric & {*numbers}) >= least

    def _numbered_heading(self, line: Line, cells: list[str]) -> Heading | None:
        """pandas heads the columns 0, 1, 2 unless they have names, and writes every float with a point."""
        numbers = cells[1:] if _INDEX.fullmatch(cells[0]) else cells
        if not numbers or numbers != [str(n) for n in range(len(numbers))]:
            return None
        if len(cells) < self._width and self._separator == SPACES:
            cells = ["", *cells]
        others = [cell for row in self._sample if row != cells for cell in row[-len(numbers) :]]
        if len(cells) > len(numbers) or (len(cells) > 1 and others and not any(map(_WHOLE.fullmatch, others))):
            return Heading(line.number, cells)
        cure = "name the columns in a line of headings, in its place if it is one and else above it"
        raise self._fault(line.number, f"`{line.text.strip()}` may be a row or the columns' numbers; {cure}")

    def table(self, is_known: Callable[[str], object]) -> Table:
        lines, above, is_under_headings = self._lines(), list[Line](), False
        for line in itertools.islice(lines, LONGEST_PREAMBLE):
            cells = split(without_comment(line.text), self._separator)
            if cells and self._is_row(cells, is_under_headings):
                heading = find_heading(above, self._separator, self._width, is_known)
                if heading is None and (heading := self._numbered_heading(line, cells)):
                    return self._rows(lines, [*above, line], heading)
                return self._rows(itertools.chain([line], lines), above, heading)
            above.append(line)
            known = sum(bool(is_known(split_unit(cell)[0])) for cell in cells)
            is_under_headings |= len(cells) == self._width and 2 * known >= len(cells)
        raise InputError(f"{self._path} has no row of numbers within the limit of {LONGEST_PREAMBLE:,} lines")

    def _names(self, heading: Heading | None, above: list[Line]) -> tuple[list[str], list[str]]:
        if heading is None:
            return [""] * self._width, [""] * self._width
        names, units = (list(part) for part in zip(*map(split_unit, heading.names), strict=True))
        for column, unit in enumerate(find_units(above[heading.line :], self._separator, len(names))):
            units[column] = units[column] or unit
        declared = declared_units(above)
        units = [declared.get(name, unit) for name, unit in zip(names, units, strict=True)]
        firsts = [row[0] for row in self._sample if len(row) == len(names) + 1]
        has_row_names = self._separator != "," and len(set(firsts)) == len(self._sample) and "".join(firsts).isdigit()
        return (["", *names], ["", *units]) if has_row_names else (names, units)

    def _rows(self, lines: Iterator[Line], above: list[Line], heading: Heading | None) -> Table:
        names, units = self._names(heading, above)
        width, separator = len(names), self._separator
        values, numbers = array("d"), array("q")
        faults: dict[int, tuple[int, str]] = {}
        marks = _DecimalMarks()
        for line in lines:
            cells = split(without_comment(line.text), separator)
            if not cells or (heading and cells == heading.names):  # files that were joined repeat their headings
                continue
            if _SUMMARY.fullmatch(cells[0]):
                raise self._fault(line.number, f"{cells[0]!r} starts a summary of the other rows; remove it")
            # Without marks between the cells, nothing says which of them is missing.
            if len(cells) > width or (len(cells) < width and (separator == SPACES or not heading)):
                cure = "a value is missing" if len(cells) < width else "write decimals with a point"
                others = f"under {width} headings" if heading else f"where the other rows have {width}"
                is_plain = separator != "," and len(cells) > width
                raise self._fault(line.number, f"{len(cells)} columns {others}" + ("" if is_plain else f"; {cure}"))
            for column, cell in enumerate(cells + [""] * (width - len(cells))):
                value = as_number(cell)
                if value is None or not math.isfinite(value):
                    faults.setdefault(column, (len(numbers), cell))
                elif "," in cell or marks.point is None:
                    marks.note(cell, line.number)
                values.append(math.nan if value is None else value)
            numbers.append(line.number)
        if not numbers:
            self._refuse_as_empty()
        if doubt := marks.doubt(separator):
            raise self._fault(*doubt)
        preamble, rows = tuple(line.text for line in above), np.frombuffer(values).reshape(-1, width)
        at = heading.line if heading else None
        return Table(self._path, tuple(names), tuple(units), at, preamble, np.array(numbers), rows, faults)


class _DecimalMarks:
    """Whether 1,234 is a little over one can only be told from the other numbers."""

    def __init__(self) -> None:
        self.point: tuple[int, str] | None = None
        self._comma: tuple[int, str] | None = None
        self._may_be_thousands = True

    def note(self, cell: str, line: int) -> None:
        if "," in cell:
            self._comma = self._comma or (line, cell)
            self._may_be_thousands &= bool(_THOUSANDS.fullmatch(cell))
        elif "." in cell:
            self.point = (line, cell)

    def doubt(self, separator: str) -> tuple[int, str] | None:
        cure = "write decimals with a point and leave out thousands marks"
        if self._comma and self.point:
            return self._comma[0], f"{self._comma[1]} has a comma, but {self.point[1]} has a point; {cure}"
        if self._comma and self._may_be_thousands and separator != ";":
            return self._comma[0], f"the comma in {self._comma[1]} may mark decimals or thousands; {cure}"
        return None
