"""The .athdf files of Athena++, and those that AthenaK's converter writes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.io.foreign import plain
from itompi.io.reading.checks import open_unlocked
from itompi.trace.sources.codes import athinput
from itompi.trace.sources.output import Blocks, Cells, Output, decimal, dimensions_of, vector
from itompi.trace.sources.probe import Probe

_ROLES = {
    "rho": "density", "dens": "density", "press": "pressure", "eint": "thermal_energy", "Etot": "total_energy",
    "ener": "total_energy", **vector("velocity", "vel{}"), **vector("velocity", "vel{}", "xyz"),
    **vector("momentum", "mom{}"), **vector("magnetic", "Bcc{}"), **vector("magnetic", "bcc{}"),
}  # fmt: skip
_COORDINATES = {"cartesian": "cartesian", "cylindrical": "cylindrical", "spherical_polar": "spherical"}
_MOST_KNOTS = 1 << 20


class AthenaHdf5(Output):
    code, roles = "Athena++", _ROLES
    # AthenaK swaps the two letters.
    fractions, densities = r"r\d+|s_\d+", r"s\d+|r_\d+"

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        return probe.path if {"RootGridSize", "MeshBlockSize"} <= probe.names else None

    def __init__(self, path: Path) -> None:
        self.path = path
        with open_unlocked(path) as file:
            about = file.attrs
            if (system := plain(about["Coordinates"])) not in _COORDINATES:
                raise athinput.relativistic(path, f"{system} coordinates")
            self.time, self.coordinates = float(plain(about["Time"])), _COORDINATES[system]
            self.variables = [plain(name) for name in about["VariableNames"]]
            sets = zip(about["DatasetNames"], np.atleast_1d(about["NumVariables"]), strict=True)
            places = [(plain(name), row) for name, count in sets for row in range(count)]
            self._places = dict(zip(self.variables, places, strict=True))
            root, stored = about["RootGridSize"].tolist(), about["MeshBlockSize"].tolist()
            self.cells = root[: dimensions_of(root)]
            if any(size == 1 < count for size, count in zip(stored, root, strict=True)):
                raise a_slice(path)
            ranges = [about[f"RootGridX{axis + 1}"] for axis in range(len(self.cells))]
            finest = int(file["Levels"][()].max())
            self.is_refined, self._ghosts = finest > 0, _ghosts(file, ranges[0])
            self._shape = [size - 2 * self._ghosts if size > 1 else 1 for size in stored]
            self.knots = [self._knots(file, axis, given, finest) for axis, given in enumerate(ranges)]
            settings = "\n".join(map(plain, about.get("Header", ())))
        if {"velx", "ener", "eint"} & set(self.variables):
            self.code = "AthenaK"
        self.kind = "athdf, " + ("primitive" if {"vel1", "velx"} & set(self.variables) else self.variables[0])
        if settings:
            athinput.add_input(self, athinput.parse(settings))
        else:
            athinput.add_input_beside(self, path.parent)

    def _knots(self, file: Any, axis: int, given: np.ndarray, finest: int) -> np.ndarray:
        (low, high, ratio), count = decimal(given), self.cells[axis]
        if ratio == 1.0:
            return np.array([low, high])
        places = np.linspace(0.0, count, (count << min(finest, (_MOST_KNOTS // count).bit_length())) + 1)
        if ratio > 0.0:
            return low + (high - low) * np.expm1(places * np.log(ratio)) / np.expm1(count * np.log(ratio))
        # The user's own function placed the faces. Those of the root grid are the same in every snapshot.
        size, ghosts = self._shape[axis], self._ghosts
        faces = file[f"x{axis + 1}f"][:, ghosts : ghosts + size + 1].astype(float)
        index = file["LogicalLocations"][:, axis][:, None] * size + np.arange(size + 1)
        known, first = np.unique(index / 2.0 ** file["Levels"][()][:, None], return_index=True)
        return np.interp(places, known, faces.reshape(-1)[first])

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        with open_unlocked(self.path) as file:
            level, sets = file["Levels"][()], {name: file[name] for name, _ in self._places.values()}
            shifts = [self._ghosts * (axis < len(self.cells)) for axis in range(3)]

            def read(name: str, blocks: slice, cells: Cells) -> np.ndarray:
                dataset, row = self._places[name]
                x, y, z = (slice(part.start + n, part.stop + n) for part, n in zip(cells, shifts, strict=True))
                return sets[dataset][row, blocks, z, y, x].transpose(0, 3, 2, 1)

            yield [Blocks(level, self._corners(file, level), self._shape, read)]

    def _corners(self, file: Any, level: np.ndarray) -> np.ndarray:
        if "LogicalLocations" in file:
            return file["LogicalLocations"][()] * self._shape
        places = [
            np.interp(file[f"x{axis + 1}f"][:, self._ghosts], knots, np.linspace(0.0, count, len(knots)))
            for axis, (knots, count) in enumerate(zip(self.knots, self.cells, strict=True))
        ]
        return np.rint(np.transpose(places) * 2.0 ** level[:, None])


def a_slice(path: Path) -> InputError:
    return InputError(f"{path} is a slice or a sum along an axis; tracing needs outputs of the whole mesh")


def _ghosts(file: Any, extent: np.ndarray) -> int:
    """The first block lies at the low corner, and with ghost_zones=true it reaches beyond."""
    faces = file["x1f"][0]
    return int(np.count_nonzero(faces[:-1] + 0.5 * np.diff(faces) < extent[0]))
