"""Enzo's outputs: a file of parameters, its .hierarchy, and the .cpu files."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from itompi.io.reading.checks import open_unlocked
from itompi.trace.sources.base import Sinks
from itompi.trace.sources.output import NOT_PERIODIC, SHEARED, USUAL_WEIGHT, Blocks, Output, halvings_in, vector
from itompi.trace.sources.probe import Probe
from itompi.units import NEWTON, Scales

_KINDS = {"0": "reflecting", "1": "outflow", "2": "outflow", "3": "periodic", "4": SHEARED}
_ZEUS, _MEGAPARSEC = "2", 3.0857e24
# Stars, and the kinds that Enzo's sinks, first stars, clusters and black holes have.
_FORMED_FROM_GAS = (2, 4, 5, 6, 7, 8)
_ROLES = (
    {"Density": "density", "Temperature": "temperature", "GasEnergy": "specific_thermal_energy"}
    | {"TotalEnergy": "specific_total_energy"}
    | vector("velocity", "{}-velocity", "xyz")
    | vector("magnetic", "B{}", "xyz")
)


class _Patch(NamedTuple):
    name: str
    level: int
    first: list[int]
    shape: list[int]
    file: Path
    has_particles: bool


class Enzo(Output):
    code, has_overlaps = "Enzo", True
    roles = _ROLES
    densities = r"\w*Colou?r|Metal\w*_Density|TracerFluid\d+"

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        if probe.path.is_dir():
            found = list(probe.path.glob("*.hierarchy"))
            return found[0].with_suffix("") if len(found) == 1 else None
        path = probe.path.with_name(
            re.sub(r"\.(hierarchy|cpu\d+|boundary.*|configure|memorymap)$", "", probe.path.name)
        )
        return path if path.with_name(f"{path.name}.hierarchy").exists() else None

    def __init__(self, path: Path) -> None:
        self.path, keys = path, _assignments(path.read_text(errors="replace"))
        self.time, self.gamma = float(keys["InitialTime"][0]), float(keys["Gamma"][0])
        self.cells = [int(count) for count in keys["TopGridDimensions"][: int(keys["TopGridRank"][0])]]
        axes = range(len(self.cells))
        self.knots = [[float(keys[f"Domain{side}Edge"][axis]) for side in ("Left", "Right")] for axis in axes]
        low, high = (
            [_KINDS.get(kind, NOT_PERIODIC) for kind in keys[f"{side}FaceBoundaryCondition"]]
            for side in ("Left", "Right")
        )
        self.faces = [(low[axis], high[axis]) for axis in axes]
        self._ratio = halvings_in(float(keys["RefineBy"][0]), path)
        patches = self._patches()
        self.is_refined = any(patch.level for patch in patches)
        with open_unlocked(patches[0].file) as file:
            shape = tuple(patches[0].shape[::-1])
            self.variables = [
                name for name, item in file[patches[0].name].items() if getattr(item, "shape", 0) == shape
            ]
        self.has_sinks = keys.get("StarParticleCreation", ["0"]) != ["0"] and any(p.has_particles for p in patches)
        if keys["HydroMethod"] == [_ZEUS]:
            self.roles = {**self.roles, "TotalEnergy": "specific_thermal_energy"}
            self.guesses = ["ZEUS keeps velocities on the faces; they are used as if at the centres, half a cell away."]
        self._set_units(
            {
                key: float(words[0])
                for key, words in keys.items()
                if re.fullmatch(r"Cosmology[A-Za-z]*(Now|Size|Redshift)|\w+Units|Mu|ComovingCoordinates", key)
            }
        )

    def _set_units(self, given: dict[str, float]) -> None:
        self.knows_weight, weight = "Mu" in given, given.get("Mu", USUAL_WEIGHT)
        if given.get("ComovingCoordinates"):
            self.redshift, start = given["CosmologyCurrentRedshift"], 1.0 + given["CosmologyInitialRedshift"]
            hubble = given["CosmologyHubbleConstantNow"]
            length = given["CosmologyComovingBoxSize"] * _MEGAPARSEC / hubble
            density = (
                3.0 * given["CosmologyOmegaMatterNow"] * (1e7 * hubble / _MEGAPARSEC) ** 2 / (8.0 * math.pi * NEWTON)
            )
            time = (4.0 * math.pi * NEWTON * density * start**3) ** -0.5
            # Enzo's velocity is the peculiar one, in units of the box's first proper length over the unit of time.
            self.factors = {"velocity": (1.0 + self.redshift) / start, "pressure": start**-2}
            self.factors |= {f"magnetic_{axis}": 1.0 / start for axis in "xyz"}
        else:
            length, time, density = (given.get(f"{name}Units", 1.0) for name in ("Length", "Time", "Density"))
        if (length, time, density) != (1.0, 1.0, 1.0):
            self.scales = Scales(length, time, density * length**3, weight)

    def halvings(self, level: int) -> int:
        return level * self._ratio

    def _patches(self) -> list[_Patch]:
        text, patches = self.path.with_name(f"{self.path.name}.hierarchy").read_text(), []
        (corner, end), count = np.transpose(self.knots), len(self.cells)
        for entry in re.split(r"^(?=Grid = )", text, flags=re.M)[1:]:
            keys = _assignments(entry)
            low, high, start, stop = (
                np.array(keys[f"Grid{key}"][:count], float)
                for key in ("LeftEdge", "RightEdge", "StartIndex", "EndIndex")
            )
            shape, spacing = stop - start + 1, (end - corner) / self.cells
            level = halvings_in(spacing[0] * shape[0] / (high[0] - low[0]), self.path)
            first = np.rint((low - corner) / spacing * 2.0**level).astype(int).tolist()
            file = self.path.with_name(Path(keys["BaryonFileName"][0]).name)
            name, has_particles = f"Grid{int(keys['Grid'][0]):08}", keys["NumberOfParticles"] != ["0"]
            patches.append(_Patch(name, level, first, shape.astype(int).tolist(), file, has_particles))
        return patches

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        opened = lru_cache(64)(open_unlocked)

        def array(patch: _Patch, name: str) -> Any:
            return opened(patch.file)[f"{patch.name}/{name}"]

        yield [Blocks.patch(p.level, p.first, p.shape, partial(array, p), "zyx") for p in self._patches()]
        opened.cache_clear()

    def sinks(self) -> Sinks:
        """Enzo stores a particle's mass over the volume of a cell of its patch."""
        rows, count = [np.empty((0, 2 + len(self.cells)))], len(self.cells)
        root_volume = np.prod(np.diff(self.knots)[:, 0] / self.cells)
        for patch in self._patches():
            if patch.has_particles:
                with open_unlocked(patch.file) as file:
                    names = ("index", "mass", *(f"position_{axis}" for axis in "xyz"[:count]), "type")
                    *columns, kind = (file[f"{patch.name}/particle_{name}"][()] for name in names)
                columns[1] = columns[1] * root_volume / 2.0 ** (count * patch.level)
                rows.append(np.transpose(columns)[np.isin(abs(kind), _FORMED_FROM_GAS)])
        table = np.concatenate(rows)
        return Sinks.of(table[:, 0], table[:, 1], table[:, 2:])


def _assignments(text: str) -> dict[str, list[str]]:
    return {key: words.split() for key, words in re.findall(r"^(\w+) *= *(\S.*)$", text, re.M)}
