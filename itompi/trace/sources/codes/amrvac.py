"""The .dat files of MPI-AMRVAC, of versions 3 to 5."""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from itompi.errors import InputError
from itompi.trace.sources.codes.fortran import is_true, namelist
from itompi.trace.sources.output import GEOMETRIES, NOT_PERIODIC, Blocks, Cells, Output, mapped, text_beside, vector
from itompi.trace.sources.probe import Probe

_ROLES = (
    {"rho": "density", "p": "pressure", "e": "total_energy"}
    | vector("velocity", "v{}")
    | vector("momentum", "m{}")
    | vector("magnetic", "b{}")
)


class Amrvac(Output):
    code = "MPI-AMRVAC"
    roles = _ROLES

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        if probe.path.suffix != ".dat" or len(probe.start) < 48:
            return None
        version, tree, blocks, _, components, dimensions = struct.unpack_from("=6i", probe.start)
        return probe.path if 3 <= version <= 5 and 48 < tree < blocks and 1 <= dimensions <= components <= 3 else None

    def __init__(self, path: Path) -> None:
        self.path, geometry = path, "default"
        with path.open("rb") as file:
            version, self._tree, _, count, _, dimensions, finest, self._leaves, self._parents, _ = _next(file, "i4", 10)
            (self.time,), low, high = (_next(file, "f8", n) for n in (1, dimensions, dimensions))
            self.cells, self._shape = (_next(file, "i4", dimensions) for _ in range(2))
            if version >= 5:
                self.faces = [("periodic" if flag else NOT_PERIODIC,) * 2 for flag in _next(file, "i4", dimensions)]
                geometry = _names(file, 1)[0].lower().partition("_")[0]
                _next(file, "i4", 1)
            *self.variables, physics = _names(file, count + 1)
            values = _next(file, "f8", _next(file, "i4", 1)[0])
            self.gamma = dict(zip(_names(file, len(values)), values, strict=True)).get("gamma")
        if physics.startswith(("sr", "gr")):
            raise InputError(f"{path} is a run of MPI-AMRVAC's {physics}; only Newtonian gas can be traced")
        self.knots, self.is_refined = list(map(list, zip(low, high, strict=True))), finest > 1
        self.coordinates, self.axes = GEOMETRIES["cartesian" if geometry == "default" else geometry]
        if "m1" in self.variables:
            self.densities = r"trc\d+"
        else:
            self.fractions = r"trc\d+"
        self.guesses = ["The files name no coordinates, which are taken to be Cartesian."] * (geometry == "default")
        settings = [namelist(text_beside(each)) for each in path.parent.glob("*.par")]
        if any(_is_stretched(keys) for keys in settings):
            raise InputError(f"{path} is on a stretched grid, which its .dat files do not describe; pass it as arrays")
        if not settings:
            self.guesses += ["No .par file is beside the outputs, so the grid is taken not to be stretched."]
        with self.blocks() as (group,):
            group.read(self.variables[-1], slice(self._leaves - 1, self._leaves), (slice(0, 1),) * 3)

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        dimensions, shape = len(self.cells), np.array(self._shape)
        with self.path.open("rb") as file:
            file.seek(self._tree + 4 * (self._leaves + self._parents))
            level, index = (np.array(_next(file, "i4", self._leaves * n)) - 1 for n in (1, dimensions))
            offsets = _next(file, "i8", self._leaves)
        data = mapped(self.path, np.uint8, 0, [self.path.stat().st_size])

        def one(offset: int, variable: int) -> np.ndarray:
            """A block starts with the number of ghost layers that it holds on each side."""
            below, above = np.frombuffer(data, "i4", 2 * dimensions, offset).reshape(2, -1)
            stored = (shape + below + above).tolist()
            size = math.prod(stored)
            values = np.frombuffer(data, "f8", size, offset + 8 * dimensions + 8 * size * variable)
            return values.reshape(stored[::-1]).T[tuple(map(slice, below, below + shape))]

        def read(name: str, blocks: slice, cells: Cells) -> np.ndarray:
            values = np.array([one(offset, self.variables.index(name)) for offset in offsets[blocks]])
            return values.reshape(-1, *(*self._shape, 1, 1)[:3])[(slice(None), *cells)]

        yield [Blocks(level, index.reshape(-1, dimensions) * shape, self._shape, read)]


def _next(file: IO[bytes], dtype: str, count: int) -> list:
    return np.frombuffer(file.read(np.dtype(dtype).itemsize * count), dtype, count).tolist()


def _names(file: IO[bytes], count: int) -> list[str]:
    return [name.decode().strip() for name in _next(file, "S16", count)]


def _is_stretched(keys: dict[str, list[str]]) -> bool:
    return is_true(keys.get("stretched_grid")) or any(kind not in ("", "none") for kind in keys.get("stretch_dim", []))
