"""The box and the units, which snapshots, paths and exits all carry."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from itompi.geometry.domain import Domain
from itompi.grid import Grid
from itompi.io.reading.checks import as_text
from itompi.units import Scales

Faces = tuple[tuple[str, str], ...]


@dataclass(frozen=True, eq=False)
class Box:
    """Each tuple has three entries. An absent axis is periodic, has one cell and runs from 0 to 1."""

    dimensionality: int
    cells: tuple[int, ...]
    size: tuple[float, ...]
    origin: tuple[float, ...]
    """The lowest corner. Positions count from the same zero."""
    boundaries: Faces
    """The kinds of each axis's low and high face."""
    units: Scales | None
    """One code unit of length, time and mass in cgs, and the mean molecular weight. Values are in code units."""
    own_domain: Domain | None = field(default=None, kw_only=True, repr=False)

    @property
    def domain(self) -> Domain:
        """The root grid with its coordinates and faces. In a trace of another code it may be curved or stretched."""
        return self.own_domain or Domain.of_grid(self.grid)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(low == "periodic" for low, _ in self.boundaries)

    @property
    def grid(self) -> Grid:
        axes = slice(self.dimensionality)
        return Grid(self.cells[axes], self.size[axes], self.boundaries[axes], self.origin[axes])


def read_box(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Box`, from a file's root attributes."""
    size = attributes.get("domain_size", attributes.get("domain_right_edge", (1, 1, 1)))
    return {
        "dimensionality": int(attributes.get("dimensionality", 3)),
        "cells": tuple(int(count) for count in attributes.get("domain_dimensions", (1, 1, 1))),
        "size": tuple(float(length) for length in size),
        "origin": tuple(float(edge) for edge in attributes.get("domain_left_edge", (0, 0, 0))),
        "boundaries": _boundaries(attributes),
        "units": _units(attributes),
        "own_domain": _domain(attributes) if "coordinates" in attributes else None,
    }


def domain_attributes(domain: Domain) -> dict[str, Any]:
    """What a file of a trace on leaves adds to its box."""
    knots = {f"knots_{axis}": values for axis, values in enumerate(domain.knots)}
    return {"coordinates": domain.coordinates, "axes": " ".join(domain.axes), **knots}


def _domain(attributes: Mapping[str, Any]) -> Domain:
    axes = range(int(attributes["dimensionality"]))
    cells, knots = [int(attributes["domain_dimensions"][a]) for a in axes], [attributes[f"knots_{a}"] for a in axes]
    coordinates, names = as_text(attributes["coordinates"]), as_text(attributes["axes"]).split()
    return Domain(cells, knots, _boundaries(attributes)[: len(axes)], coordinates, names)


def _units(attributes: Mapping[str, Any]) -> Scales | None:
    if "mean_molecular_weight" not in attributes:
        return None
    return Scales(
        *(float(attributes[key]) for key in ("length_unit", "time_unit", "mass_unit", "mean_molecular_weight"))
    )


def _boundaries(attributes: Mapping[str, Any]) -> Faces:
    if "boundaries" in attributes:
        return tuple((as_text(low), as_text(high)) for low, high in attributes["boundaries"])
    # Version 1 tells a wall from an open face only in its case.
    written = case_tables(as_text(attributes.get("case", ""))).get("grid", {}).get("boundaries", [])
    kinds = ["periodic" if flag else "outflow" for flag in attributes.get("periodicity", (False,) * 3)]
    return tuple((kind, kind) if isinstance(kind, str) else tuple(kind) for kind in [*written, *kinds[len(written) :]])


@lru_cache(maxsize=4)
def case_tables(case: str) -> dict[str, Any]:
    """Callers share the result, and must not change it."""
    try:
        return tomllib.loads(case)
    except ValueError:
        return {}
