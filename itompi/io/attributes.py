"""What snapshots, paths and exits say of their box and their units, under the names that yt reads."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from itompi.grid import Grid
from itompi.io.reading.field_units import unit_of
from itompi.units import Scales

# What yt takes code units for if a file has none.
ONE_CGS = Scales(1.0, 1.0, 1.0, 1.0)


def units_of(names: Iterable[str], scales: Scales | None) -> dict[str, dict[str, str]]:
    """The attributes of the datasets of some fields. What has no known unit is given as a plain number."""
    return {name: {"units": unit_of(name, scales) or "dimensionless"} for name in names}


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
