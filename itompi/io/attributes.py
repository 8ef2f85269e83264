"""What snapshots, paths and exits say of their box and their units, under the names that yt reads."""

from collections.abc import Collection
from typing import Any

import numpy as np

from itompi.grid import Grid
from itompi.io.reading.derived import REPLAY_PREFIX
from itompi.units import Scales

# What yt takes code units for if a file has none.
ONE_CGS = Scales(1.0, 1.0, 1.0, 1.0)
# By the first word of a name.
_UNITS = {
    "density": "code_mass/code_length**3",
    "velocity": "code_length/code_time",
    "pressure": "code_mass/(code_length*code_time**2)",
    "temperature": "code_length**2/code_time**2",
    "sgs": "code_length**2/code_time**2",
    "magnetic": "code_magnetic",
    "divergence": "1/code_time",
    "vorticity": "1/code_time",
    "position": "code_length",
    "mass": "code_mass",
    "time": "code_time",
}


def units_of(names: Collection[str], scales: Scales | None) -> dict[str, dict[str, str]]:
    """The attributes of the datasets of one group."""

    def unit(name: str) -> str:
        # A dye's own name may end in _time.
        if name.startswith("peak_") and name.endswith("_time") and name.removesuffix("_time") in names:
            return "code_time"
        quantity = name.removeprefix("peak_").removeprefix(REPLAY_PREFIX)
        if quantity == "temperature" and scales:
            return "K"
        return "dimensionless" if quantity == "divergence_b" else _UNITS.get(quantity.split("_")[0], "dimensionless")

    return {name: {"units": unit(name)} for name in names}


def padded_shape(grid: Grid) -> tuple[int, ...]:
    return (*grid.cells, 1, 1)[:3]


def box_attributes(grid: Grid, scales: Scales | None) -> dict[str, Any]:
    origin, size = (*grid.origin, 0.0, 0.0)[:3], (*grid.size, 1.0, 1.0)[:3]
    faces = (*grid.boundaries, *[("periodic", "periodic")] * 2)[:3]
    return {
        "dimensionality": grid.dimensions,
        "domain_dimensions": padded_shape(grid),
        "domain_left_edge": origin,
        "domain_right_edge": np.add(origin, size),
        "domain_size": size,  # the edges' difference is rounded
        "boundaries": np.array(faces, "S"),
        "periodicity": [low == "periodic" for low, _ in faces],
        **_unit_attributes(scales),
    }


def _unit_attributes(scales: Scales | None) -> dict[str, Any]:
    length, time, mass, _ = actual = scales or ONE_CGS
    units = {"magnetic": (actual.magnetic, "gauss")}
    attributes: dict[str, Any] = {}
    if scales:
        units |= {
            "length": (length, "cm"),
            "time": (time, "s"),
            "mass": (mass, "g"),
            "velocity": (length / time, "cm/s"),
        }
        attributes["mean_molecular_weight"] = float(scales.mean_molecular_weight)
    for name, (value, symbol) in units.items():
        attributes |= {f"{name}_unit": float(value), f"{name}_unit_units": symbol}
    return attributes
