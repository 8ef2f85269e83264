"""Gas from a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from itompi.case.values import FilePath
from itompi.problems.base import FIELDS, Problem, Setting


class FromFile(Problem):
    """The arrays of a snapshot's `/grid`, from any HDF5 or `.npz` file that has them."""

    path: FilePath
    """The file. It needs density, a velocity for each axis of the grid and, in ideal gas, pressure."""

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        from itompi.io.inputs import read_slab

        required = [*FIELDS[: 1 + setting.grid.dimensions], *FIELDS[4:] * (setting.gas.eos == "ideal")]
        return read_slab(Path(self.path), FIELDS, required, setting.grid.cells, setting.start, setting.stop)
