"""Writing snapshots, in the layout that yt calls `ytdata`."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from itompi.grid import Grid
from itompi.io.attributes import box_attributes, padded_shape, units_of
from itompi.io.joint_file import Dataset, joint_file
from itompi.io.reading.derived import REPLAY_PREFIX
from itompi.parallel.slabs import Slabs
from itompi.tracers.population import Population
from itompi.units import Scales


def snapshot_name(number: int) -> str:
    return f"snapshot_{number:05d}.h5"


def _yt_attributes(grid: Grid, scales: Scales | None) -> dict[str, Any]:
    """The time and the edges name no unit: `ytdata` would attach it before it knows the code units."""
    box = box_attributes(grid, scales)
    return {
        **box,
        "data_type": "yt_data_container",
        "container_type": "arbitrary_grid",
        "con_args": "('left_edge','right_edge','ActiveDimensions')",
        "left_edge": box["domain_left_edge"],
        "right_edge": box["domain_right_edge"],
        "ActiveDimensions": box["domain_dimensions"],
        "cosmological_simulation": 0,
    }


def write_snapshot(
    path: Path, slabs: Slabs, field_names: Sequence[str], field: Callable[[str], np.ndarray],
    populations: Sequence[Population], *, time: float, step: int, case: str = "", scales: Scales | None = None,
    replay_fields: Mapping[str, np.ndarray] | None = None, gas_state: Mapping[str, Any] | None = None,
    traced: str | None = None,
) -> dict[str, int]:  # fmt: skip
    """Write the gas and every species, and give the number of tracers in each. Every rank makes the call.

    `field(name)` and `replay_fields` hold this rank's planes. Of the fields, only the density is required.
    """
    ranks = slabs.ranks
    counts = np.array(ranks.everyones([len(population.store) for population in populations]), np.int64)
    totals = dict(zip((population.name for population in populations), counts.sum(axis=0).tolist(), strict=True))
    # yt takes every other group for a kind of particle, so the arrays of a replay lie among the fields.
    extras = {REPLAY_PREFIX + name: array for name, array in (replay_fields or {}).items()}
    shape, units = padded_shape(slabs.grid), units_of([*field_names, *extras], scales)
    datasets = {f"grid/{name}": Dataset(shape, np.float64, units[name]) for name in units}
    for population in populations:
        for name, unit in units_of(population.column_names, scales).items():
            dtype = np.int64 if name == "index" else np.float64
            datasets[f"{population.name}/particle_{name}"] = Dataset((totals[population.name],), dtype, unit)

    def decorate(file: h5py.File) -> None:
        file.attrs.update(_yt_attributes(slabs.grid, scales), current_time=float(time), step=step, case=case)
        if traced:
            file.attrs["traced"] = traced
        if gas_state is not None:
            file.attrs["gas_state"] = json.dumps(gas_state)
        for population in populations:
            file[population.name].attrs.update(
                method=population.species.method,
                num_elements=totals[population.name],
                follows_all_gas=population.follows_all_gas,
            )

    with joint_file(path, "snapshot", ranks, datasets, decorate) as put:
        for name in units:
            put(f"grid/{name}", slabs.start, (extras[name] if name in extras else field(name)).reshape(-1, *shape[1:]))
        for population, row in zip(populations, counts[: ranks.rank].sum(axis=0), strict=True):
            for chunk in population.column_chunks():
                for name, column in chunk.items():
                    put(f"{population.name}/particle_{name}", row, column)
                row += len(chunk["index"])
    return totals
