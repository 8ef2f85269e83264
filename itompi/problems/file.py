"""Gas from a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from itompi.case.keys.values import FilePath
from itompi.problems.base import FIELDS, Problem, Setting


class FromFile(Problem):
    """The arrays of a snapshot's `/grid`, from any HDF5 or `.npz` file that has them."""

    path: FilePath
    """The file. It needs density, a velocity for each axis of the grid and, in ideal gas, pressure; dyes and the
    magnetic field are read if it has them. A snapshot's `[grid]` and `[units]` are the case's defaults."""

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        from itompi.io.inputs import read_slab

        required = [*FIELDS[: 1 + setting.grid.dimensions], *FIELDS[4:5] * (setting.gas.eos == "ideal")]
        slab = setting.grid.cells, setting.start, setting.stop
        return read_slab(Path(self.path), setting.field_names, required, *slab, setting.scales)
