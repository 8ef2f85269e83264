"""Writes result files by hand, so that the analysis is tested apart from the solver."""

import csv
import json

import h5py
import numpy as np


def padded(values, fill):
    return [*values, *[fill] * (3 - len(values))]


def tracers(positions, masses=1.0, ids=None, method="ito3", follows_all_gas=True, **fields):
    positions = np.asarray(positions, dtype=float)
    full = np.full((len(positions), 3), 0.5)
    full[:, : positions.shape[1]] = positions
    data = {f"position_{axis}": full[:, index] for index, axis in enumerate("xyz")}
    data["index"] = np.arange(len(full))[::-1] if ids is None else np.asarray(ids, dtype=np.int64)
    data["mass"] = np.broadcast_to(masses, len(full)).astype(float)
    return {"method": method, "follows_all_gas": follows_all_gas, "data": data | fields}


def write_snapshot(path, density, species=None, size=None, periodic=True, time=0.0, step=0):
    density = np.asarray(density, dtype=float)
    cells = padded(density.shape, 1)
    with h5py.File(path, "w") as file:
        file.attrs.update(
            format_version=1,
            file_kind="snapshot",
            itompi_version="0",
            current_time=time,
            step=step,
            case="seed = 1  # <b>\n",
            dimensionality=density.ndim,
            domain_dimensions=cells,
            domain_left_edge=[0.0] * 3,
            domain_right_edge=padded(size or [], 1.0),
            periodicity=padded(np.broadcast_to(periodic, density.ndim), True),
        )
        file["grid/density"] = density.reshape(cells)
        file["grid/pressure"] = 2 * density.reshape(cells)
        for axis in "xyz":
            file[f"grid/velocity_{axis}"] = np.zeros(cells)
        for name, each in (species or {}).items():
            group = file.create_group(name)
            count = len(each["data"]["index"])
            group.attrs.update(method=each["method"], follows_all_gas=each["follows_all_gas"], num_elements=count)
            for key, values in each["data"].items():
                group[f"particle_{key}"] = values
    return path


def write_paths(path, time, positions, species="gas", method="ito3", size=None, periodic=None, **fields):
    """The tracers' ids are 0, 10, 20, ..."""
    positions = np.asarray(positions, dtype=float)
    times, count, dimensionality = positions.shape
    full = np.full((times, count, 3), 0.5)
    full[..., :dimensionality] = positions
    full[np.isnan(full).any(axis=-1)] = np.nan
    with h5py.File(path, "w") as file:
        file.attrs.update(
            format_version=1,
            file_kind="paths",
            species=species,
            method=method,
            dimensionality=dimensionality,
            domain_right_edge=padded(size or [], 1.0),
        )
        if periodic is not None:
            file.attrs["periodicity"] = [periodic] * 3
        data = {"time": time, "step": np.arange(times), "particle_index": 10 * np.arange(count)}
        for name, values in (data | {"position": full} | fields).items():
            file[name] = values
    return path


def write_exits(path, ids, time, positions, species="gas"):
    with h5py.File(path, "w") as file:
        file.attrs.update(format_version=1, file_kind="exits", species=species)
        file["particle_index"], file["time"], file["position"] = ids, time, positions
    return path


def write_logs(directory, counts, end=1.0, steps=20, status="finished", mass=1.0):
    with open(directory / "diagnostics.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        names = ["step", "time", "dt", "mass", "momentum_x", "momentum_y", "momentum_z", "energy", "mach_rms"]
        writer.writerow(names + [f"count_{name}" for name in counts])
        for step in range(steps + 1):
            dt, decay = end / max(steps, 1), 1 / (1 + step / max(steps, 1))
            gas = [mass, mass * decay, 0, -mass, mass * decay, 15 * decay]
            writer.writerow([step, step * dt, dt if step else 0, *gas, *counts.values()])
    if status:
        summary = {"status": status, "steps": steps, "time": end, "ranks": 2, "threads": 1}
        (directory / "summary.json").write_text(json.dumps(summary | {"seconds": {"stepping": 1.5}}))


def sample(density, per_cell, rng, size=None, centred=False):
    """Positions with a Poisson number in each cell, in proportion to the density, in random order."""
    counts = rng.poisson(per_cell * density / density.mean())
    cells = rng.permutation(np.repeat(np.arange(density.size), counts.ravel()))
    corners = np.column_stack(np.unravel_index(cells, density.shape))
    within = 0.5 if centred else rng.random(corners.shape)
    return (corners + within) * (np.array(size or 1.0) / density.shape)


def centres(cells, size=None):
    corners = np.indices(cells).reshape(len(cells), -1).T
    return (corners + 0.5) * (np.array(size or 1.0) / cells)
