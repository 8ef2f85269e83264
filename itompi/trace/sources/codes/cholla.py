"""Cholla's HDF5 files: one for each process, such as 3.h5.0, or joined into one."""

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from itompi.io.foreign import is_dataset, plain
from itompi.io.reading.checks import open_unlocked
from itompi.trace.sources.output import USUAL_WEIGHT, Blocks, Output, dimensions_of, unknown_cosmology, vector
from itompi.trace.sources.probe import Probe
from itompi.units import Scales

_ROLES = {"density": "density", "GasEnergy": "thermal_energy", "Energy": "total_energy"} | vector(
    "momentum", "momentum_{}", "xyz"
)


class Cholla(Output):
    code, densities = "Cholla", r"scalar\d*|basic_scalar|metal_density|dust_density"
    roles = _ROLES

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        if not {"bounds", "domain", "dims", "t", "density"} <= probe.names:
            return None
        return probe.path.with_name(re.sub(r"\.h5\.\d+$", ".h5.0", probe.path.name))

    def __init__(self, path: Path) -> None:
        self.path = path
        self._parts = sorted(path.parent.glob(f"{glob.escape(path.stem)}.[0-9]*")) if path.suffix == ".0" else [path]
        with open_unlocked(path) as file:
            about, shape = file.attrs, file["density"].shape
            if "Current_z" in about:
                raise unknown_cosmology(path, "Cholla")
            self.time, self.gamma = float(plain(about["t"])), plain(about["gamma"]) if "gamma" in about else None
            self.cells = about["dims"].astype(int).tolist()[: dimensions_of(about["dims"])]
            self.knots = [[a, a + b] for a, b in zip(about["bounds"], about["domain"], strict=True)][: len(self.cells)]
            self.variables = [name for name, item in file.items() if is_dataset(item) and item.shape == shape]
            if "magnetic_x" in file:
                # The total energy holds that of the field, which lies on the faces.
                self.roles = {name: role for name, role in self.roles.items() if name != "Energy"}
            if all(f"{name}_unit" in about for name in ("length", "time", "mass")):
                length, time, mass = (float(plain(about[f"{name}_unit"])) for name in ("length", "time", "mass"))
                self.knows_weight = "mu" in about
                self.scales = Scales(length, time, mass, float(plain(about.get("mu", USUAL_WEIGHT))))
        self.kind = "single" if "float32" in path.name else "double"

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        opened = lru_cache(64)(open_unlocked)

        def array(part: Path, name: str) -> Any:
            return opened(part)[name]

        groups = []
        for part in self._parts:
            first = opened(part).attrs["offset"] if len(self._parts) > 1 else (0,)
            groups.append(Blocks.patch(0, first, array(part, "density").shape, partial(array, part)))
        yield groups
        opened.cache_clear()
