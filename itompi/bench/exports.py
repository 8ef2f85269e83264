"""What exporting many long paths costs, in each format."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from itompi.bench.processes import in_own_process, peak_bytes
from itompi.errors import InputError
from itompi.export import export
from itompi.grid import Grid
from itompi.io.attributes import ONE_CGS, box_attributes

_FIELDS = ("density", "temperature", "Ye")
_OUTPUTS = {"netcdf": "paths.nc", "vtk": "paths.vtp", "text": "text", "winnet": "winnet", "xnet": "xnet"}


def _record(directory: Path, tracers: int, samples: int) -> int:
    """Write paths of random numbers, and give the size of their file."""
    # Here, so that the processes that export load no MPI.
    from itompi.io.histories import Description, PathFile
    from itompi.parallel.ranks import Ranks

    box, random = box_attributes(Grid([4, 4, 4]), ONE_CGS), np.random.default_rng(0)
    file = PathFile(directory, Description("gas", "flux", box, Ranks.world(), ONE_CGS), _FIELDS)
    for step in range(samples):
        values = random.uniform(0.1, 0.9, (tracers, 3 + len(_FIELDS)))
        file.add(step, float(step), np.column_stack([np.arange(tracers), values]))
    file.write()
    return (directory / "paths_gas.h5").stat().st_size


def _export(format: str, directory: str) -> dict[str, Any]:
    """The CPU time includes starting Python, as a user's command does."""
    with TemporaryDirectory(dir=directory) as scratch:
        try:
            export(directory, Path(scratch, _OUTPUTS[format]), format)
        except InputError as error:  # an extra is not installed
            return {"refused": str(error)}
        return {"seconds": time.process_time(), "peak_bytes": peak_bytes()}


def exports(scratch: Path, say: Callable[[str], None], tracers: int = 10_000, samples: int = 1000) -> dict[str, Any]:
    with TemporaryDirectory(dir=scratch) as directory:
        size = _record(Path(directory), tracers, samples)
        say(f"\nExporting {tracers:,} paths of {samples:,} samples with {len(_FIELDS)} fields, {size / 1e6:.0f} MB")
        found = {format: in_own_process(__name__, [format, directory]) for format in _OUTPUTS}
    for format, cost in found.items():
        told = cost.get("refused") or f"{cost['seconds']:.1f} CPU s, {cost['peak_bytes'] / 1e6:.0f} MB at the peak"
        say(f"  {format}: {told}")
    return {"exports": {"bytes": size, **found}}


if __name__ == "__main__":
    print(json.dumps(_export(*json.loads(sys.argv[1]))))
