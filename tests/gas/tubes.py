"""One-dimensional flows laid along any axis of a grid of any dimension."""

import numpy as np
from support import simulate

# (dimensions, the flow's axis)
LAYOUTS = [(1, 0), (2, 0), (2, 1), (3, 0), (3, 1), (3, 2)]
GASES = {"ideal": {"gamma": 5 / 3}, "soft": {"gamma": 1.0001}, "isothermal": {"eos": "isothermal"}}
PAPERS = {"reconstruction": "moncen", "riemann": "hllc"}


def tube_grid(layout, cells, length=1.0, ends="outflow"):
    """The other axes are so wide that they hardly shorten the step."""
    dimensions, axis = layout
    return {
        "cells": [cells if d == axis else 2 for d in range(dimensions)],
        "size": [length if d == axis else 1e3 * length for d in range(dimensions)],
        "boundaries": [ends if d == axis else "periodic" for d in range(dimensions)],
    }


def turned(fields, axis):
    """An initial condition from a function of one coordinate, whose vectors are written as if that were x."""

    def initial(*coordinates):
        renamed = {}
        for name, value in fields(coordinates[axis]).items():
            is_component = name[-2:] in ("_x", "_y", "_z")
            renamed[name[:-1] + "xyz"[("xyz".index(name[-1]) + axis) % 3] if is_component else name] = value
        return renamed

    return lambda x, y, z: initial(x, y, z)


def two_states(left, right, middle=0.5):
    names = ("density", "velocity_x", "pressure")
    return lambda x: {name: np.where(x < middle, a, b) for name, a, b in zip(names, left, right, strict=True)}


def run_tube(fields, layout, cells, end, gas, length=1.0, ends="outflow", **tables):
    case = {"grid": tube_grid(layout, cells, length, ends), "gas": gas, "time": {"end": end}, **tables}
    return simulate(case, initial=turned(fields, layout[1]))


def profile(simulation, name, layout):
    """A field along the tube, which must be the same in every row."""
    if name[-2:] in ("_x", "_y", "_z"):
        name = name[:-1] + "xyz"[("xyz".index(name[-1]) + layout[1]) % 3]
    rows = np.moveaxis(simulation.field(name), layout[1], 0)
    rows = rows.reshape(len(rows), -1)
    np.testing.assert_allclose(rows, np.broadcast_to(rows[:, :1], rows.shape), rtol=1e-12, atol=1e-12 * abs(rows).max())
    return rows[:, 0]


def centres(cells, length=1.0):
    return (np.arange(cells) + 0.5) * length / cells
