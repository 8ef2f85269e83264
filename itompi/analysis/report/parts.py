"""What the page is put together from."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure

ESTIMATES = "Between snapshots the gas is an estimate, and so are these values."


@dataclass(frozen=True)
class Picture:
    file_name: str
    caption: str
    draw: Callable[[], Figure]


@dataclass(frozen=True)
class Section:
    title: str
    introduction: str
    pictures: list[Picture]
    table: Sequence[Sequence[str]] = field(default=())
    """Rows of plain text, the first of them the headings."""


@dataclass(frozen=True)
class Answer:
    sentence: str
    table: Sequence[Sequence[str]]
    notes: list[str]
    """How far to trust it."""
    section: Section | None = None


def file_stem(number: int, name: str) -> str:
    """The number keeps apart names that differ only in case or in what a file name cannot hold."""
    return f"{number}_{re.sub(r'[^A-Za-z0-9_-]+', '-', name)[:40]}"
