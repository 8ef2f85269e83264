"""Writing snapshots, in the layout that yt calls `ytdata`."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from itompi.case.keys.species import Species
from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves
from itompi.grid import Grid
from itompi.io.attributes import box_attributes, padded_shape, units_of
from itompi.io.joint_file import Dataset, Put, joint_file
from itompi.io.reading.box import domain_attributes
from itompi.io.reading.derived import REPLAY_PREFIX
from itompi.io.reading.leaves import INDEX, LEAVES, LEVEL
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.tracers.columns import Column, snapshot_columns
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


class Tracers(NamedTuple):
    """This rank's part of a species."""

    name: str
    size: int
    columns: Sequence[Column]  # those that it carries
    chunks: Callable[[], Iterable[Mapping[str, np.ndarray]]]
    species: Species
    follows_all_gas: bool
    sources: Sequence[str] = ()


def _write(
    path: Path, ranks: Ranks, gas: Mapping[str, Dataset], put_gas: Callable[[Put], None], species: Sequence[Tracers],
    attributes: Mapping[str, Mapping[str, Any]], scales: Scales | None,
) -> dict[str, int]:  # fmt: skip
    """`attributes` are by group."""
    counts = np.array(ranks.allgather([tracers.size for tracers in species]), np.int64)
    totals = dict(zip((tracers.name for tracers in species), counts.sum(axis=0).tolist(), strict=True))
    datasets = dict(gas)
    for tracers in species:
        for name, unit, _, dtype in snapshot_columns(tracers.columns):
            datasets[f"{tracers.name}/particle_{name}"] = Dataset((totals[tracers.name],), dtype, {"units": unit})

    def decorate(file: h5py.File) -> None:
        for group, values in attributes.items():
            file[group].attrs.update(values)
        for name, _, _, _, settings, follows_all_gas, sources in species:
            file[name].attrs.update(method=settings.method, num_elements=totals[name], follows_all_gas=follows_all_gas)
            if sources:
                file[name].attrs["sources"] = json.dumps(list(sources))

    with joint_file(path, "snapshot", ranks, datasets, decorate) as put:
        put_gas(put)
        for tracers, row in zip(species, counts[: ranks.rank].sum(axis=0), strict=True):
            for chunk in tracers.chunks():
                for name, column in chunk.items():
                    put(f"{tracers.name}/particle_{name}", row, column)
                row += len(chunk["index"])
    return totals


def write_snapshot(
    path: Path, slabs: Slabs, field_names: Sequence[str], field: Callable[[str], np.ndarray],
    populations: Sequence[Population], *, time: float, step: int, case: str = "", scales: Scales | None = None,
    replay_fields: Mapping[str, np.ndarray] | None = None, gas_state: Mapping[str, Any] | None = None,
    traced: str | None = None, redshift: float | None = None,
) -> dict[str, int]:  # fmt: skip
    """Write the gas and every species, and give the number of tracers in each. Every rank makes the call.

    `field(name)` and `replay_fields` hold this rank's planes. Of the fields, only the density is required.
    """
    # yt takes every other group for a kind of particle, so the arrays of a replay lie among the fields.
    extras = {REPLAY_PREFIX + name: array for name, array in (replay_fields or {}).items()}
    shape, units = padded_shape(slabs.grid), units_of([*field_names, *extras], scales)
    root = {**_yt_attributes(slabs.grid, scales), "current_time": float(time), "step": step, "case": case}
    if traced:
        root["traced"] = traced
    if redshift is not None:
        root["redshift"] = redshift
    if gas_state is not None:
        root["gas_state"] = json.dumps(gas_state)

    def put_gas(put: Put) -> None:
        for name in units:
            put(f"grid/{name}", slabs.start, (extras[name] if name in extras else field(name)).reshape(-1, *shape[1:]))

    gas = {f"grid/{name}": Dataset(shape, np.float64, units[name]) for name in units}
    species = [
        Tracers(p.name, len(p.store), p.columns, p.column_chunks, p.species, p.follows_all_gas, p.sources)
        for p in populations
    ]
    return _write(path, slabs.ranks, gas, put_gas, species, {"/": root}, scales)


class LeafGas(NamedTuple):
    leaves: Leaves
    fields: Mapping[str, np.ndarray]
    on_root_grid: Mapping[str, np.ndarray]


def write_leaf_snapshot(
    path: Path, ranks: Ranks, domain: Domain, gas: LeafGas | None, tracers: Tracers, root: Mapping[str, Any],
    scales: Scales | None,
) -> int:  # fmt: skip
    """One rank has the gas, and all make the call. `root` has the time and whatever else the file should say."""
    layout = gas and (len(gas.leaves), domain.cells[0] // gas.leaves.domain.cells[0], list(gas.fields))
    count, root_cells_in_one, names = next(filter(None, ranks.allgather(layout)))
    datasets = {f"{LEAVES}/{LEVEL}": Dataset((count,), np.int8)}
    datasets[f"{LEAVES}/{INDEX}"] = Dataset((count, domain.dimensions), np.int64)
    for name, unit in units_of(names, scales).items():
        datasets[f"grid/{name}"] = Dataset(padded_shape(domain.grid), np.float64, unit)
        datasets[f"{LEAVES}/{name}"] = Dataset((count,), np.float64, unit)

    def put_gas(put: Put) -> None:
        if gas:
            put(f"{LEAVES}/{LEVEL}", 0, gas.leaves.level)
            put(f"{LEAVES}/{INDEX}", 0, gas.leaves.index[:, : domain.dimensions])
            for name in names:
                put(f"grid/{name}", 0, gas.on_root_grid[name])
                put(f"{LEAVES}/{name}", 0, gas.fields[name])

    attributes = {
        "/": {**_yt_attributes(domain.grid, scales), **domain_attributes(domain), **root},
        LEAVES: {"root_halvings": root_cells_in_one.bit_length() - 1},
    }
    return _write(path, ranks, datasets, put_gas, [tracers], attributes, scales)[tracers.name]
