"""The plotfiles of AMReX codes, with the names of Castro and Quokka."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from itompi.errors import InputError
from itompi.trace.sources.output import (
    GEOMETRIES,
    NOT_PERIODIC,
    UNKNOWN,
    USUAL_WEIGHT,
    Blocks,
    Output,
    halvings_in,
    mapped,
    text_beside,
    unknown_cosmology,
    vector,
)
from itompi.trace.sources.probe import Probe
from itompi.units import Scales

_SYSTEMS = ("cartesian", "cylindrical", "spherical")
_KINDS = {
    "interior": "periodic", "inflow": "outflow", "outflow": "outflow",
    **dict.fromkeys(("symmetry", "slipwall", "noslipwall"), "reflecting"),
}  # fmt: skip
_BOX = re.compile(r"\(\(([-\d,]+)\) \(([-\d,]+)\) \([\d,]+\)\)")
_ROLES = {
    "density": "density", "gasDensity": "density", "rho": "density", "pressure": "pressure", "Temp": "temperature",
    "temperature": "temperature", "rho_e": "thermal_energy", "gasInternalEnergy": "thermal_energy",
    "rho_E": "total_energy", "gasEnergy": "total_energy", **vector("velocity", "{}_velocity", "xyz"),
    **vector("velocity", "velocity_{}", "xyz"), **vector("velocity", "vel{}", "xyz"),
    **vector("momentum", "{}mom", "xyz"), **vector("momentum", "{}-GasMomentum", "xyz"),
    **vector("magnetic", "B_{}", "xyz"), **vector("magnetic", "{}-BField", "xyz"),
}  # fmt: skip


class _Box(NamedTuple):
    path: Path
    offset: int
    level: int
    corner: np.ndarray  # the lowest index of its level
    first: np.ndarray
    shape: np.ndarray


class Amrex(Output):
    code, has_overlaps = "AMReX", True
    roles = _ROLES
    densities = r"adv_\d+|scalar_\d+"

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        folder = probe.path.parent if probe.path.name == "Header" else probe.path
        if not folder.is_dir() or not re.match(rb"(HyperCLaw|NavierStokes)-V", Probe(folder / "Header").start):
            return None
        return folder

    def __init__(self, path: Path) -> None:
        self.path, lines = path, (path / "Header").read_text().splitlines()
        if (path / "comoving_a").exists():
            raise unknown_cosmology(path, "Nyx")
        end = 2 + int(lines[1])
        self.variables = [line.strip() for line in lines[2:end]]
        _, time, finest, low, high, _, boxes = lines[end : end + 7]
        self.time, self.is_refined = float(time), int(finest) > 0
        self.knots = [[float(a), float(b)] for a, b in zip(low.split(), high.split(), strict=True)]
        domains = _boxes(boxes)[: int(finest) + 1]
        self._corners, self.cells = [first for first, _ in domains], domains[0][1].tolist()
        self._levels = [halvings_in(shape[0] / self.cells[0], path) for _, shape in domains]
        for level, (_, shape) in zip(self._levels, domains, strict=True):
            if (shape != np.array(self.cells) << level).any():
                raise InputError(f"{path} is refined unequally along its axes, which cannot be traced")
        self.coordinates, self.axes = GEOMETRIES[_SYSTEMS[int(lines[end + 9 + int(finest)])]]
        self._stems = [line.strip() for line in lines[end:] if "/" in line]
        self._add_job_info(text_beside(path / "job_info"))
        self._add_metadata(text_beside(path / "metadata.yaml"))
        last_of_each_file = {box.path: box for box in sorted(self._stored_boxes(), key=lambda box: box.offset)}
        for box in last_of_each_file.values():
            self._array(box, self.variables[-1])

    def _add_job_info(self, text: str) -> None:
        kinds = dict(re.findall(r"^ *([-+][xyz]): *(\w+)", text, re.M))
        found = re.search(r"is_periodic *[:=] *([01 ]+)", text)
        usual = [("periodic" if flag == "1" else NOT_PERIODIC) for flag in found[1].split()] if found else [UNKNOWN] * 3
        self.faces = [
            (_KINDS.get(kinds.get(f"-{axis}", ""), kind), _KINDS.get(kinds.get(f"+{axis}", ""), kind))
            for axis, kind in zip("xyz"[: len(self.cells)], usual, strict=False)
        ]
        if "Castro Job Information" in text:
            self.code, self.scales = "Castro", Scales(1.0, 1.0, 1.0, USUAL_WEIGHT)
        if re.search(r"^EOS:.*gamma_law", text, re.M) and (found := re.search(r"eos_gamma *= *([\d.]+)", text)):
            self.gamma = float(found[1])

    def _add_metadata(self, text: str) -> None:
        if "gasDensity" in self.variables:
            self.code = "Quokka"
        units = {name: float(value) for name, value in re.findall(r"unit_(length|time|mass): *(\d[-+.\deE]*)", text)}
        if len(units) == 3:
            self.scales = Scales(units["length"], units["time"], units["mass"], USUAL_WEIGHT)

    def halvings(self, level: int) -> int:
        known = min(level, len(self._levels) - 1)
        return self._levels[known] + level - known

    def _stored_boxes(self) -> Iterator[_Box]:
        for stem, level, corner in zip(self._stems, self._levels, self._corners, strict=True):
            text = (self.path / f"{stem}_H").read_text()
            places = re.findall(r"FabOnDisk: (\S+) (\d+)", text)
            for (first, shape), (name, offset) in zip(_boxes(text), places, strict=True):
                yield _Box((self.path / stem).with_name(name), int(offset), level, corner, first, shape)

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        yield [
            Blocks.patch(box.level, box.first - box.corner, box.shape.tolist(), partial(self._array, box), "zyx")
            for box in self._stored_boxes()
        ]

    def _array(self, box: _Box, name: str) -> np.ndarray:
        """A box's data follow a line that tells their type, and their extent with any ghost cells."""
        path, offset, _, _, first, shape = box
        with path.open("rb") as file:
            file.seek(offset)
            line = file.readline(400).decode()
        if not (found := re.search(r"\((\d), \((\d)[\d ]*\)\)\)\(\(", line)):
            raise InputError(f"{path} is cut short, or has no header for a box")
        dtype, ((start, stored),) = (">f" if found[2] == "1" else "<f") + found[1], _boxes(line)
        values = mapped(path, dtype, offset + len(line), (len(self.variables), *stored[::-1]))
        inner = tuple(map(slice, (first - start)[::-1], (first - start + shape)[::-1]))
        return values[self.variables.index(name)][inner]


def _boxes(text: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """The lowest index and the shape of each."""
    corners = [[np.array(corner.split(","), np.int64) for corner in box] for box in _BOX.findall(text)]
    return [(low, high - low + 1) for low, high in corners]
