"""The HDF5 plot files and checkpoints of FLASH 3 and later, and of Flash-X."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.io.foreign import plain
from itompi.io.reading.checks import open_unlocked
from itompi.trace.sources.base import Sinks
from itompi.trace.sources.output import GEOMETRIES, NOT_PERIODIC, USUAL_WEIGHT, Blocks, Cells, Output, vector
from itompi.trace.sources.probe import Probe
from itompi.units import Scales

_KINDS = {
    "periodic": "periodic", "outflow": "outflow", "diode": "outflow",
    **dict.fromkeys(("reflect", "reflecting", "axisymmetric", "eqtsymmetric"), "reflecting"),
}  # fmt: skip
# FLASH's own variables that may lie between 0 and 1 without being dyes.
_NO_DYES = re.compile(r"gam[ce]|gpo[lt]|shok|divb|magp|bdry|cfl|entr|enuc|pden|pde|vol[xyz]|[tpe](ele|ion|rad)|sumy|ye")
_LEAF = 1
_ROLES = {"dens": "density", "pres": "pressure", "temp": "temperature", "eint": "specific_thermal_energy"} | vector(
    "velocity", "vel{}", "xyz"
)


class Flash(Output):
    code = "FLASH"
    roles = _ROLES

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        return probe.path if {"unknown names", "integer scalars", "refine level"} <= probe.names else None

    def __init__(self, path: Path) -> None:
        self.path, self.kind = path, "restart" if "_chk_" in path.name else "plot"
        with open_unlocked(path) as file:
            keys = _parameters(file)
            self._stored = {plain(name): name[0].decode() for name in file["unknown names"][()]}
            self.variables, count = list(self._stored), keys["dimensionality"]
            dyes = [name for name in self.variables if self._is_like_a_dye(name, self._dataset(file, name).attrs)]
            self._shape = self._dataset(file, self.variables[0]).shape[:0:-1]
            self.is_refined = bool(file["refine level"][()].max() > 1)
            widths = np.ptp(file["bounding box"][0, :count].astype(float), axis=1) * 2.0 ** (
                file["refine level"][0] - 1
            )
            self.has_sinks = self._sinks_in(file).ids.size > 0
        self.time, self.gamma, axes = keys["time"], keys.get("gamma"), "xyz"[:count]
        self.coordinates, self.axes = GEOMETRIES[keys["geometry"].lower()]
        self._ends = np.array([[keys[f"{axis}min"], keys[f"{axis}max"]] for axis in axes])
        # The parameters give angles in degrees.
        is_angle = np.isin(list(self.axes[:count]), ("theta", "phi"))
        self._ends[is_angle] = np.radians(self._ends[is_angle])
        self.knots = self._ends.tolist()
        self.cells = (np.rint(np.diff(self._ends)[:, 0] / widths).astype(int) * self._shape[:count]).tolist()
        kinds = {f"{a}{side}": keys.get(f"{a}{side}_boundary_type", "").lower() for a in axes for side in "lr"}
        self.faces = [
            (_KINDS.get(kinds[f"{a}l"], NOT_PERIODIC), _KINDS.get(kinds[f"{a}r"], NOT_PERIODIC)) for a in axes
        ]
        self.knows_weight = "eos_singlespeciesa" in keys
        self.scales = Scales(1.0, 1.0, 1.0, keys.get("eos_singlespeciesa", USUAL_WEIGHT))
        if keys.get("usecosmology"):
            self.redshift, self.factors = keys["redshift"], {"pressure": (1.0 + keys["redshift"]) ** -2}
        self.guesses = ["FLASH's values are taken to be in cgs."]
        if dyes:
            self.fractions = "|".join(map(re.escape, dyes))
            self.guesses += [f"Taken to be mass fractions, since they lie between 0 and 1: {', '.join(dyes)}."]

    def _dataset(self, file: Any, name: str) -> Any:
        return file[next(each for each in (self._stored[name], name.ljust(4), name) if each in file)]

    def _is_like_a_dye(self, name: str, about: Any) -> bool:
        if name in self.roles or _NO_DYES.fullmatch(name) or name.startswith(("mag", "ener")) or "maximum" not in about:
            return False
        # The scheme overshoots by a few per cent.
        return bool(plain(about["minimum"]) >= -0.1 and 0.0 < plain(about["maximum"]) <= 1.1)

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        with open_unlocked(self.path) as file:
            count, level = len(self.cells), file["refine level"][()] - 1
            sizes = np.diff(self._ends)[:, 0] / self.cells * self._shape[:count] / 2.0 ** level[:, None]
            places = (file["bounding box"][:, :count, 0] - self._ends[:, 0]) / sizes
            if abs(places - np.rint(places)).max() > 0.3:
                raise InputError(f"{self.path} is too deeply refined for single precision; trace the checkpoints")
            is_leaf = np.broadcast_to((file["node type"][()] == _LEAF)[:, None, None, None], (len(level), *self._shape))

            def read(name: str, blocks: slice, cells: Cells) -> np.ndarray:
                return self._dataset(file, name)[(blocks, *cells[::-1])].transpose(0, 3, 2, 1)

            yield [Blocks(level, np.rint(places) * self._shape[:count], self._shape, read, is_leaf)]

    def sinks(self) -> Sinks:
        with open_unlocked(self.path) as file:
            return self._sinks_in(file)

    def _sinks_in(self, file: Any) -> Sinks:
        """Sinks are the particles that accrete and have mass. A plot file may leave them to a file of particles."""
        if "tracer particles" not in file:
            beside = self.path.with_name(self.path.name.replace("_plt_cnt_", "_part_"))
            if beside == self.path or not beside.exists() or Path(file.filename) == beside:
                return Sinks.of()
            with open_unlocked(beside) as other:
                is_now = np.isclose(_parameters(other)["time"], _parameters(file)["time"], rtol=1e-6, atol=0.0)
                return self._sinks_in(other) if is_now else Sinks.of()
        names = [plain(name) for name in file["particle names"][()]]
        if "accr_rate" not in names:
            return Sinks.of()
        table = file["tracer particles"][()]
        table = table[table[:, names.index("mass")] > 0.0]
        ids, masses, *position = (table[:, names.index(key)] for key in ("tag", "mass", "posx", "posy", "posz"))
        return Sinks.of(ids, masses, np.transpose(position))


def _parameters(file: Any) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for table in ("runtime parameters", "scalars"):
        for kind in ("integer", "real", "string", "logical"):
            if f"{kind} {table}" in file:
                rows = file[f"{kind} {table}"][()]
                values = [value.decode().strip() if kind == "string" else value for value in rows["value"].tolist()]
                keys |= dict(
                    zip((name.decode().strip().lower() for name in rows["name"].tolist()), values, strict=True)
                )
    return keys
