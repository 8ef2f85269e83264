"""PLUTO's outputs on static grids: .dbl, .flt, .vtk and .h5. The files beside them tell the grid and the times."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.io.reading.checks import open_unlocked
from itompi.trace.sources.codes.legacy_vtk import VtkFile
from itompi.trace.sources.output import (
    GEOMETRIES,
    NOT_PERIODIC,
    SHEARED,
    UNKNOWN,
    USUAL_WEIGHT,
    Blocks,
    Output,
    dimensions_of,
    mapped,
    text_beside,
    vector,
)
from itompi.trace.sources.probe import Probe
from itompi.units import Scales

_NAME = re.compile(r"(\w+)\.(\d{4,})\.(dbl|flt|vtk|dbl\.h5|flt\.h5)")
_KINDS = {
    "periodic": "periodic", "outflow": "outflow", "shearingbox": SHEARED,
    **dict.fromkeys(("reflective", "axisymmetric", "eqtsymmetric", "polaraxis"), "reflecting"),
}  # fmt: skip
# As PLUTO has them, in cgs.
_CONSTANTS = {
    "CONST_mp": 1.67262171e-24, "CONST_amu": 1.66053886e-24, "CONST_mH": 1.6733e-24, "CONST_au": 1.49597892e13,
    "CONST_pc": 3.0856775807e18, "CONST_ly": 0.9461e18, "CONST_c": 2.99792458e10, "CONST_Rsun": 6.96e10,
}  # fmt: skip
_USUAL_UNITS = {"DENSITY": "CONST_mp", "LENGTH": "CONST_au", "VELOCITY": "1e5"}


class Pluto(Output):
    code, fractions = "PLUTO", r"tr\d+"
    roles = {"rho": "density", "prs": "pressure"} | vector("velocity", "vx{}") | vector("magnetic", "Bx{}")

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        """With a file for each variable, the density's stands for all."""
        if not (found := _NAME.fullmatch(probe.path.name)):
            return None
        if not (b"PLUTO" in probe.start[:60] or found[3] != "vtk" or _beside(probe.path, "grid.out")):
            return None
        density = probe.path.with_name(f"rho.{found[2]}.{found[3]}")
        return probe.path if found[1] == "data" or not density.exists() else density

    def __init__(self, path: Path) -> None:
        found = _NAME.fullmatch(path.name)
        assert found
        self.path, self._number, self.kind = path, found[2], found[3]
        grid, listing = (_beside(path, name) for name in ("grid.out", f"{self.kind}.out"))
        if not (grid and listing):
            raise InputError(f"{path} is an output of PLUTO, and needs its grid.out and {self.kind}.out beside it")
        rows = [row for line in listing.splitlines() if len(row := line.split()) > 6 and int(row[0]) == int(found[2])]
        if not rows:
            raise InputError(f"{path} is not listed in {self.kind}.out, which tells its time")
        _, time, _, _, files, self._byte_order, *self.variables = rows[-1]
        self.time, self._is_one_file = float(time), files == "single_file"
        self._set_grid(grid)
        settings = _beside(path, "pluto.ini")
        kinds = dict(re.findall(r"^\s*(X\d-\w+)\s+(\w+)", settings, re.M))
        self.faces = [
            (_kind(kinds.get(f"X{n + 1}-beg")), _kind(kinds.get(f"X{n + 1}-end"))) for n in range(len(self.cells))
        ]
        if found := re.search(r"^\s*GAMMA\w*\s+(\d\.\d+)", settings, re.M | re.I):
            self.gamma = float(found[1])
        self._add_definitions(_beside(path, "definitions.h"))
        with self.blocks() as (group,):
            group.read(self.variables[-1], slice(0, 1), (slice(0, 1),) * 3)

    def _set_grid(self, text: str) -> None:
        found = re.search(r"GEOMETRY:\s*(\w+)", text)
        self.coordinates, self.axes = GEOMETRIES[found[1].lower() if found else "cartesian"]
        words, faces = re.sub("#.*", "", text).split(), []
        while words:
            end = 1 + 3 * int(words[0])
            faces.append(np.array([*words[2:end:3], words[end - 1]], float))
            words = words[end:]
        cells = [len(each) - 1 for each in faces]
        self.cells, self.knots = cells[: dimensions_of(cells)], faces[: dimensions_of(cells)]

    def _add_definitions(self, text: str) -> None:
        defined = dict(re.findall(r"^\s*#\s*define\s+(\w+)\s+(.*?)\s*(?:/[*/].*)?$", text, re.M))
        if (physics := defined.get("PHYSICS", "HD")) not in ("HD", "MHD"):
            raise InputError(f"{self.path} is a run of PLUTO's {physics}; only Newtonian gas can be traced")
        if not any(f"UNIT_{name}" in defined for name in _USUAL_UNITS):
            return
        try:
            density, length, speed = (_product(defined.get(f"UNIT_{k}", usual)) for k, usual in _USUAL_UNITS.items())
            self.scales = Scales(length, length / speed, density * length**3, USUAL_WEIGHT)
        except ValueError:
            self.guesses = ["The units in definitions.h are not plain products, so values are in code units."]

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        with open_unlocked(self.path) if self.kind.endswith("h5") else nullcontext() as file:
            whole = VtkFile(self.path) if self.kind == "vtk" and self._is_one_file else None

            def array(name: str) -> Any:
                if file:
                    return file[f"Timestep_{int(self._number)}/vars/{name}"]
                path = self.path if self._is_one_file else self.path.with_name(f"{name}.{self._number}.{self.kind}")
                return (whole or VtkFile(path)).array(name) if self.kind == "vtk" else self._binary(path, name)

            yield [Blocks.patch(0, (0,), self.cells, array, "zyx")]

    def _binary(self, path: Path, name: str) -> np.ndarray:
        """A field on the faces, such as Bx1s, has one more layer along its axis."""
        dtype = np.dtype(("<" if self._byte_order == "little" else ">") + ("f8" if self.kind == "dbl" else "f4"))
        earlier = self.variables[: self.variables.index(name)] if self._is_one_file else []
        sizes = (np.prod([n + (each[2:] == f"{axis + 1}s") for axis, n in enumerate(self.cells)]) for each in earlier)
        return mapped(path, dtype, dtype.itemsize * int(sum(sizes)), self.cells[::-1])


def _beside(path: Path, name: str) -> str:
    """The set-up may be a folder above the outputs."""
    folders = [path.parent] if name.endswith(".out") else [path.parent, path.absolute().parent.parent]
    return next((text_beside(each / name) for each in folders if (each / name).is_file()), "")


def _kind(given: str | None) -> str:
    return UNKNOWN if given is None else _KINDS.get(given, NOT_PERIODIC)


def _product(text: str) -> float:
    value, plain = 1.0, text.replace(" ", "").removeprefix("(").removesuffix(")")
    for sign, factor in re.findall(r"([*/]?)([^*/]+)", plain):
        value *= (_CONSTANTS.get(factor) or float(factor)) ** (-1 if sign == "/" else 1)
    return value
