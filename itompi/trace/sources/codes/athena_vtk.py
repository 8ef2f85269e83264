"""The VTK files of Athena 4 and Athena++. A snapshot has one for each block, or for each process, level and domain."""

import glob
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from itompi.errors import InputError
from itompi.trace.sources.codes.athena_hdf5 import AthenaHdf5, a_slice
from itompi.trace.sources.codes.athinput import add_input_beside
from itompi.trace.sources.codes.legacy_vtk import VtkFile
from itompi.trace.sources.output import Blocks, Output, dimensions_of, halvings_in, vector
from itompi.trace.sources.probe import Probe

_ROLES = {"density": "density", "pressure": "pressure", "total_energy": "total_energy"}
_ROLES |= vector("velocity", "velocity{}") | vector("momentum", "momentum{}") | vector("magnetic", "cell_centered_B{}")


class _InPieces(Output):
    def _assemble(self, path: Path, parts: list[Path]) -> None:
        self.path, self._files = path, [VtkFile(part) for part in parts]
        files = self._files
        found = re.search(r"time= *([-+.\de]+)", files[0].title)
        self.time, self.variables = float(found[1] if found else "nan"), files[0].variables
        dimensions = max(dimensions_of(file.shape) for file in files)
        if any(len(faces) < 2 for file in files for faces in file.faces[:dimensions]):
            raise a_slice(path)
        widths = [np.concatenate([np.diff(file.faces[axis]) for file in files]) for axis in range(dimensions)]
        is_even = [all(np.ptp(w := np.diff(f.faces[axis])) < 1e-3 * w[0] for f in files) for axis in range(dimensions)]
        self._levels = [0] * len(files)
        if any(is_even):
            axis = is_even.index(True)
            self._levels = [halvings_in(widths[axis].max() / np.diff(f.faces[axis]).mean(), f.path) for f in files]
        self.is_refined, self.knots, self.cells = any(self._levels), [], []
        for axis in range(dimensions):
            faces = np.unique(np.concatenate([file.faces[axis] for file in files]))
            if self.is_refined and not is_even[axis]:
                raise InputError(f"{path} is both stretched and refined, which VTK does not describe; write HDF5")
            self.knots.append(faces[[0, -1]] if is_even[axis] else faces)
            self.cells.append(round(np.ptp(faces) / widths[axis].max()) if is_even[axis] else len(faces) - 1)
        self.kind = f"vtk, {self.variables[0]}, {'momentum1' in self.variables}"

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        groups = []
        for file, level in zip(self._files, self._levels, strict=True):
            first = [
                round(np.interp(faces[0], knots, np.linspace(0, count << level, len(knots))))
                for faces, knots, count in zip(file.faces, self.knots, self.cells, strict=False)
            ]
            groups.append(Blocks.patch(level, first, file.shape, file.array, "zyx"))
        yield groups


class AthenaVtk(_InPieces):
    code, roles, fractions, densities = AthenaHdf5.code, AthenaHdf5.roles, AthenaHdf5.fractions, AthenaHdf5.densities

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        if not (probe.start.startswith(b"# vtk") and b"# Athena++ data" in probe.start):
            return None
        return probe.path.with_name(re.sub(r"\.block\d+\.", ".block0.", probe.path.name))

    def __init__(self, path: Path) -> None:
        siblings = path.parent.glob(glob.escape(path.name).replace(".block0.", ".block*."))
        self._assemble(path, [path, *sorted(set(siblings) - {path})])
        turns = [knots[-1] / (0.5 * math.pi) for knots in self.knots[1:]]
        if self.knots[0][0] >= 0.0 and any(abs(turn - n) < 1e-5 for turn in turns for n in (1, 2, 4)):
            self.warnings = [
                "The coordinates are taken to be Cartesian, but look like angles. If they are, write HDF5."
            ]
        self.guesses = ["VTK files do not name their coordinates, which are taken to be Cartesian."]
        add_input_beside(self, path.parent)


class Athena4(_InPieces):
    code, has_overlaps = "Athena 4", True
    roles = _ROLES
    fractions, densities = r"specific_scalar\[\d+\]", r"scalar\[\d+\]"

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        if not (
            probe.start.startswith(b"# vtk") and re.search(rb"(CONSERVED|PRIMITIVE) vars|cool Athena", probe.start)
        ):
            return None
        folder, name = _home(probe.path), re.sub(r"-(id|lev|dom)\d+", "", probe.path.name)
        return next((path for path in (folder / name, folder / "id0" / name) if path.exists()), probe.path)

    def __init__(self, path: Path) -> None:
        folder = _home(path)
        others = [part for part in _parts(folder, path.name) if part != path]
        self._assemble(path, [path, *others])
        self.guesses = ["VTK files do not name their coordinates, which are taken to be Cartesian."]
        add_input_beside(self, folder)


def _home(path: Path) -> Path:
    folder = path.parent
    while re.fullmatch(r"(id|lev)\d+", folder.name):
        folder = folder.parent
    return folder


def _parts(folder: Path, name: str) -> list[Path]:
    """As in id1/lev1/cloud-id1-lev1-dom2.0007.vtk."""
    ending = glob.escape(found[0] if (found := re.search(r"\.\d{4,}\..*", name)) else name)
    paths = (path for within in ("", "lev*/", "id*/", "id*/lev*/") for path in folder.glob(f"{within}*{ending}"))
    return sorted(path for path in paths if re.sub(r"-(id|lev|dom)\d+", "", path.name) == name)
