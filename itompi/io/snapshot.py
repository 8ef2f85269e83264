"""Writing snapshots, in the layout that yt calls `ytdata`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from itompi.grid import Grid
from itompi.io.joint_file import Dataset, joint_file
from itompi.parallel.slabs import Slabs
from itompi.tracers.population import Population

_UNITS = {
    "density": "code_mass/code_length**3",
    "velocity": "code_length/code_time",
    "pressure": "code_mass/(code_length*code_time**2)",
    "temperature": "code_length**2/code_time**2",
    "sgs": "code_length**2/code_time**2",
    "divergence": "1/code_time",
    "vorticity": "1/code_time",
    "position": "code_length",
    "mass": "code_mass",
    "index": "dimensionless",
}


def _units(name: str) -> dict[str, str]:
    return {"units": "code_time" if name.endswith("_time") else _UNITS[name.removeprefix("peak_").split("_")[0]]}


def padded_shape(grid: Grid) -> tuple[int, ...]:
    return (*grid.cells, 1, 1)[:3]


def box_attributes(grid: Grid) -> dict[str, Any]:
    return {
        "dimensionality": grid.dimensions,
        "domain_dimensions": padded_shape(grid),
        "domain_left_edge": np.zeros(3),
        "domain_right_edge": (*grid.size, 1.0, 1.0)[:3],
        "periodicity": [*(low == "periodic" for low, _ in grid.boundaries), True, True][:3],
    }


def _yt_attributes(grid: Grid) -> dict[str, Any]:
    box = box_attributes(grid)
    lengths = ("left_edge", "right_edge", "domain_left_edge", "domain_right_edge")
    return {
        **box,
        "data_type": "yt_data_container",
        "container_type": "arbitrary_grid",
        "con_args": "('left_edge','right_edge','ActiveDimensions')",
        "left_edge": box["domain_left_edge"],
        "right_edge": box["domain_right_edge"],
        "ActiveDimensions": box["domain_dimensions"],
        "cosmological_simulation": 0,
        "current_time_units": "code_time",
        **{f"{name}_units": "code_length" for name in lengths},
    }


def write_snapshot(
    path: Path, slabs: Slabs, attributes: dict[str, Any], field_names: Sequence[str],
    field: Callable[[str], np.ndarray], populations: Sequence[Population],
) -> dict[str, int]:  # fmt: skip
    """Write the gas and every species, and give the number of tracers in each."""
    ranks = slabs.ranks
    counts = np.array(ranks.everyones([len(population.store) for population in populations]), np.int64)
    totals = dict(zip((population.name for population in populations), counts.sum(axis=0).tolist(), strict=True))
    datasets = {f"grid/{name}": Dataset(padded_shape(slabs.grid), np.float64, _units(name)) for name in field_names}
    for population in populations:
        for name in population.column_names:
            dtype = np.int64 if name == "index" else np.float64
            datasets[f"{population.name}/particle_{name}"] = Dataset((totals[population.name],), dtype, _units(name))

    def decorate(file: h5py.File) -> None:
        file.attrs.update({**_yt_attributes(slabs.grid), **attributes})
        for population in populations:
            file[population.name].attrs.update(
                method=population.species.method,
                num_elements=totals[population.name],
                follows_all_gas=population.follows_all_gas,
            )

    with joint_file(path, "snapshot", ranks, datasets, decorate) as put:
        for name in field_names:
            put(f"grid/{name}", slabs.start, field(name))
        for population, row in zip(populations, counts[: ranks.rank].sum(axis=0), strict=True):
            for chunk in population.column_chunks():
                for name, column in chunk.items():
                    put(f"{population.name}/particle_{name}", row, column)
                row += len(chunk["index"])
    return totals
