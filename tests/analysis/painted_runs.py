"""Snapshots with extra fields and a case, for the tests of the pictures."""

import h5py
import numpy as np
from synthetic_files import padded, write_snapshot

from itompi import load


def snapshot(
    directory,
    number,
    density,
    species=None,
    *,
    fields=None,
    case="",
    origin=(),
    without=(),
    units=None,
    traced=None,
    **options,
):
    """Positions are given from the box's corner, and stored with `origin` added."""
    options = {"time": float(number), "step": number} | options
    path = write_snapshot(directory / f"snapshot_{number:05}.h5", density, species, **options)
    corner = np.array(padded(origin, 0.0))
    with h5py.File(path, "r+") as file:
        file.attrs["case"] = case
        file.attrs["domain_left_edge"] = corner
        file.attrs["domain_size"] = file.attrs["domain_right_edge"]
        file.attrs["domain_right_edge"] = corner + file.attrs["domain_size"]
        if units:
            names = ("length_unit", "time_unit", "mass_unit", "mean_molecular_weight")
            file.attrs.update(zip(names, units, strict=True))
        if traced:
            file.attrs["traced"] = traced
        for name in species or ():
            for axis, shift in zip("xyz", corner, strict=True):
                file[name][f"particle_position_{axis}"][...] += shift
        for name, values in (fields or {}).items():
            file["grid"].pop(name, None)
            file["grid"][name] = np.full(np.shape(density), values, float).reshape(file["grid/density"].shape)
        for name in without:
            del file["grid"][name]
    return load(path)
