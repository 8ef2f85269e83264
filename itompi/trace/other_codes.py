"""Another code's outputs, resampled to one uniform grid."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.text import parse_assignment
from itompi.errors import InputError, option
from itompi.grid import AXES, Grid
from itompi.io.reading.derived import DerivedFields
from itompi.parallel.slabs import Slabs
from itompi.trace import yt_file
from itompi.trace.finding import headers_of, in_order_of_time
from itompi.trace.resample import Window
from itompi.trace.series import Frame, Series
from itompi.trace.stencils import either_side
from itompi.trace.yt_file import Header

_MOST_LEVELS = 30


class OtherCode(Series):
    """Made on rank 0, and then sent to the others."""

    def __init__(self, paths: Sequence[Path], level: int | None, box: Any, boundaries: Any) -> None:
        if level is not None and not (isinstance(level, Integral) and 0 <= int(level) <= _MOST_LEVELS):
            raise InputError(
                f"{option('--level')} must be a whole number from 0 (the root) to {_MOST_LEVELS}, not {level!r}"
            )
        self.warnings = []
        headers = [header for path in paths for header in headers_of(path)]
        for header in headers:
            _require_same_grid(headers[0], header)
        headers = in_order_of_time(headers, headers[0].cells, _root_density, self.warnings)
        self.paths, self.times = [header.path for header in headers], [header.time for header in headers]
        last = headers[-1]
        contents = yt_file.read_contents(last.path)
        if contents.finest_level and level is None:
            self.warnings.append(
                f"The mesh is refined to level {contents.finest_level}, but is traced on its root grid; "
                f"set {option('--level')}, and perhaps {option('--box')}, for a finer one."
            )
        self.refinement = yt_file.refinement(last.path, level) if level else 1
        whole = _whole_domain(last, self.refinement)
        self._window = window = whole if box is None else whole.cut_to(box)
        self.guesses_boundaries = boundaries is None
        faces = _open_where_cut(self._boundaries(last, boundaries), window, whole)
        size = np.multiply(window.cells, last.size) / whole.cells
        self.grid = Grid(window.cells, size.tolist(), faces, window.edge(window.first).tolist())
        self.code, self.stored_fields = last.code, contents.fields
        self.derived_fields = list(DerivedFields(self.grid, None, contents.fields, _never_read).names)
        dyes = [name.removeprefix("scalar_") for name in contents.fields if name.startswith("scalar_")]
        grid = {key: list(getattr(self.grid, key)) for key in ("cells", "size", "origin", "boundaries")}
        gas = {"gamma": contents.gamma} if (contents.gamma or 0.0) > 1.0 else {}
        self.tables = {"grid": grid, "gas": gas, "scalars": {dye: {} for dye in dyes}}

    def _boundaries(self, header: Header, given: Any) -> Sequence[tuple[str, str]]:
        if given is None:
            given = ["periodic" if flag else "outflow" for flag in header.periodic]
            if unknown := [axis for axis, flag in zip(AXES, header.periodic, strict=False) if not flag]:
                self.warnings.append(
                    f"The faces along {' and '.join(unknown)} are not periodic, and are taken to be open; "
                    f"if they are walls, set {option('--boundaries')}."
                )
        elif isinstance(given, str):
            given = parse_assignment(f"boundaries={given}")[1]
        try:
            return Grid(header.cells, header.size, given).boundaries
        except InputError as error:
            raise InputError(f"{option('--boundaries')}: {error}") from None

    def frame(self, number: int, slabs: Slabs) -> Frame:
        with slabs.ranks.together():
            window = self._window.planes(slabs.start, slabs.stop)
            stored = yt_file.read_fields(self.paths[number], self.stored_fields, window)
        beyond = {}
        for name in stored:
            if name.startswith("velocity"):
                below, above = either_side(stored[name], slabs, 0)
                ends = {slabs.start - 1: below[:1].copy(), slabs.stop: above[-1:].copy()}
                beyond[name] = {plane % self.grid.cells[0]: values for plane, values in ends.items()}

        def read(name: str, start: int, stop: int) -> np.ndarray:
            is_ours = slabs.start <= start < slabs.stop
            return stored[name][start - slabs.start : stop - slabs.start] if is_ours else beyond[name][start]

        formulas = DerivedFields(self.grid, None, stored, read)
        return Frame(
            number, self.times[number], number, stored, lambda name: formulas.planes(name, slabs.start, slabs.stop)
        )


def _never_read(name: str, start: int, stop: int) -> np.ndarray:
    raise AssertionError("only the names were asked for")


def _whole_domain(header: Header, refinement: int = 1) -> Window:
    cells = tuple(count * refinement for count in header.cells)
    return Window(header.corner, tuple(np.divide(header.size, cells).tolist()), (0,) * len(cells), cells)


def _open_where_cut(faces: Sequence[tuple[str, str]], window: Window, whole: Window) -> list[list[str]]:
    opened = []
    for axis, kinds in enumerate(faces):
        is_cut = (window.first[axis] > 0, window.last[axis] < whole.last[axis])
        is_open = (any(is_cut),) * 2 if kinds[0] == "periodic" else is_cut
        opened.append(["outflow" if flag else kind for kind, flag in zip(kinds, is_open, strict=True)])
    return opened


def _require_same_grid(first: Header, other: Header) -> None:
    if first.code != other.code:
        raise InputError(f"{first.path} was written by {first.code} and {other.path} by {other.code}; name one run")
    if first.cells == other.cells:
        shifts = np.subtract([first.corner, first.size], [other.corner, other.size]) / first.size
        if abs(shifts).max() < 1e-6:
            return
    was, now = (
        f"{h.path} has {list(h.cells)} cells of a box {list(h.size)} from {list(h.corner)}" for h in (first, other)
    )
    raise InputError(f"the root grid changes: {was}, and {now}")


def _root_density(header: Header, start: int, stop: int) -> np.ndarray:
    return yt_file.read_fields(header.path, ["density"], _whole_domain(header).planes(start, stop))["density"]
