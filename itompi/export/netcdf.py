"""A netCDF file of CF trajectories, which all share one list of times."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from itompi.export.choices import chosen_columns
from itompi.export.streaming import block_width, blocks, masses, new_file
from itompi.io.reading import Paths
from itompi.io.reading.columns import (
    TIME,
    TRACER,
    Unit,
    fixed_variables,
    global_attributes,
    needed_library,
    position_columns,
)

_CHUNK_TRACERS, _CHUNK_SAMPLES = 256, 1 << 14
# Deflating is ten times slower than writing, so it is kept for blocks that are emptier than this.
_LEAST_FILLED = 0.5


def write(paths: Paths, output: Path, names: Sequence[str], overwrite: bool) -> None:
    library = needed_library("netCDF4", "the format netcdf")
    positions, fixed = position_columns(paths), fixed_variables(paths)
    fields = chosen_columns(paths, names, paths.fields)
    columns = positions | {name: column for name, column in fields.items() if name not in fixed}
    shape, width = (len(paths.ids), len(paths.time)), block_width(paths)
    # A chunk that is never written takes no room, and each lies in one block.
    tracers = min(width, _CHUNK_TRACERS)
    chunk = (tracers, _even_part(shape[1], _CHUNK_SAMPLES // tracers))
    width -= width % tracers if width < shape[0] else 0
    filled = np.diff(paths.spans).sum() / sum(block.present.size for block in blocks(paths, width))
    with new_file(output, overwrite) as draft, library.Dataset(draft, "w") as file:
        if "mass" not in columns and np.isfinite(found := masses(paths)).any():
            unit = Unit.of("mass", paths.units)
            fixed["mass"] = (TRACER, unit.convert(found), {"long_name": "tracer mass", "units": str(unit.symbol)})
        file.setncatts(global_attributes(paths) | {"history": f"Exported from {paths.path.name}"})
        file.createDimension(TRACER, shape[0])
        file.createDimension(TIME, shape[1])
        for name, (dimension, values, attributes) in fixed.items():
            variable = file.createVariable(name, values.dtype, (dimension,))
            variable.setncatts(attributes)
            variable[:] = values
        for name, column in columns.items():
            variable = file.createVariable(
                name, "f8", (TRACER, TIME), fill_value=np.nan, chunksizes=chunk, chunk_cache=1 << 20,
                zlib=filled < _LEAST_FILLED, complevel=1, shuffle=False,
            )  # fmt: skip
            variable.setncatts(column.attributes)
            if name not in positions:
                variable.coordinates = " ".join([TIME, "step", *positions])
        file.set_auto_maskandscale(False)
        for block in blocks(paths, width):
            for name, column in columns.items():
                file[name][block.tracers, block.times] = column.values(block.part)


def _even_part(length: int, most: int) -> int:
    """The size of the fewest equal parts, so that the last is not mostly empty."""
    return -(-length // -(-length // most))
