"""The HDF5 files of pyro's compressible solvers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from itompi.io.foreign import plain
from itompi.io.reading.checks import open_unlocked
from itompi.trace.sources.output import NOT_PERIODIC, Blocks, Output, vector
from itompi.trace.sources.probe import Probe

_KINDS = {"periodic": "periodic", "outflow": "outflow", "reflect-even": "reflecting", "reflect": "reflecting"}


class Pyro(Output):
    code, densities = "pyro", r"fuel|ash"
    roles = {"density": "density", "energy": "total_energy"} | vector("momentum", "{}-momentum", "xyz")

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        return probe.path if {"solver", "grid", "state"} <= probe.names else None

    def __init__(self, path: Path) -> None:
        self.path = path
        with open_unlocked(path) as file:
            grid, self.variables = file["grid"].attrs, list(file["state"])
            self.time, self.gamma = float(file.attrs["time"]), file["aux"].attrs.get("gamma")
            self.cells = [int(grid[f"n{axis}"]) for axis in "xy"]
            self.knots = [[grid[f"{axis}min"], grid[f"{axis}max"]] for axis in "xy"]
            self.coordinates = "spherical" if grid.get("coord_type") else "cartesian"
            sides = file["state"]["density" if "density" in self.variables else self.variables[0]].attrs
            kinds = {key: _KINDS.get(plain(value), NOT_PERIODIC) for key, value in sides.items()}
            self.faces = [(kinds[f"{axis}lb"], kinds[f"{axis}rb"]) for axis in "xy"]

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        with open_unlocked(self.path) as file:
            yield [Blocks.patch(0, (0, 0), self.cells, lambda name: file[f"state/{name}/data"])]
