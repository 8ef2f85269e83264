"""A whole adapter, to copy for a new code. It reads a made-up format, and is not among the readers.

The format is a line of text, "MYCODE time nx ny length_x length_y", and then each variable as float64 [y, x].
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from itompi.trace.sources.output import UNKNOWN, Blocks, Output, mapped, vector
from itompi.trace.sources.probe import Probe


class MyCode(Output):
    code = "MyCode"
    # Velocities, the pressure and mass fractions are worked out from whichever roles the variables have.
    roles = {"rho": "density", "E": "total_energy"} | vector("momentum", "rho_{}", "uvw")
    densities = r"rho_dye\d*"

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        return probe.path if probe.start.startswith(b"MYCODE ") else None

    def __init__(self, path: Path) -> None:
        """Read only the header. `Output` lists what else may be set: coordinates, units, refinement and sinks."""
        with path.open("rb") as file:
            _, time, nx, ny, length_x, length_y = file.readline().split()
            self._offset = file.tell()
        self.path, self.time, self.gamma = path, float(time), 1.4
        self.variables = ["rho", "rho_u", "rho_v", "E", "rho_dye"]
        self.cells = [int(nx), int(ny)]
        self.knots = [[0.0, float(length_x)], [0.0, float(length_y)]]
        self.faces = [("periodic", "periodic"), (UNKNOWN, UNKNOWN)]

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        """Give arrays that are read when they are sliced, so that each rank reads only its own part."""
        values = mapped(self.path, "<f8", self._offset, (len(self.variables), *self.cells[::-1]))
        yield [Blocks.patch(0, (0, 0), self.cells, lambda name: values[self.variables.index(name)], "zyx")]
