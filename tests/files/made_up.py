"""Snapshots of fields that a test chooses, written by the real writer."""

import numpy as np

from itompi.io.snapshot import write_snapshot
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.units import Scales

PARSEC, MYR, SUN = 3.0857e18, 3.156e13, 1.989e33
SCALES = Scales(PARSEC, MYR, SUN, 0.6)
PRIMITIVES = ("density", "velocity_x", "velocity_y", "velocity_z", "pressure")
MAGNETIC = ("magnetic_x", "magnetic_y", "magnetic_z")


def shape_of(grid):
    return (*grid.cells, 1, 1)[:3]


def centres_of(grid):
    """x, y and z in every cell, and 0.5 along an absent axis."""
    along = [low + (np.arange(n) + 0.5) * h for low, n, h in zip(grid.origin, grid.cells, grid.spacing, strict=True)]
    return np.meshgrid(*(*along, [0.5], [0.5])[:3], indexing="ij")


def noise(grid, names=PRIMITIVES):
    generator = np.random.default_rng(1)
    return {name: generator.uniform(1, 2, shape_of(grid)) for name in names}


def write(directory, grid, fields, number=0, **options):
    path = directory / f"snapshot_{number:05d}.h5"
    options = {"time": 0.5, "step": 3} | options
    write_snapshot(path, Slabs.even(grid, Ranks.world()), list(fields), fields.get, [], **options)
    return path
