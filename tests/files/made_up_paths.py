"""Files of paths that a test chooses, written by the real writer."""

import numpy as np

import itompi
from itompi.io.attributes import box_attributes
from itompi.io.histories import Description, PathFile
from itompi.parallel.ranks import Ranks

GRID = itompi.Grid([6, 4, 2], [3.0, 2.0, 1.0], "outflow", origin=[-1.0, 0.5, 0.0])


def description(fields, scales=None, grid=GRID, name="gas", **attributes):
    """With the fields of its paths."""
    return Description(name, "flux", box_attributes(grid, scales) | attributes, Ranks.world(), scales), fields


def table_of(spans, times, width):
    """Of shape (times, tracers, width): numbers that differ, and NaN outside each tracer's span."""
    table = np.random.default_rng(3).uniform(0.1, 0.9, (times, len(spans), width))
    for column, (first, stop) in enumerate(spans):
        table[:first, column] = table[stop:, column] = np.nan
    return table


def add(file, ids, table, samples, time=None):
    for sample in samples:
        rows = np.column_stack([ids, table[sample]])[np.isfinite(table[sample, :, 0])]
        file.add(sample, 0.25 * sample if time is None else time[sample], rows[::-1])


def write_paths(directory, about, ids, table, time=None):
    file = PathFile(directory, *about)
    add(file, ids, table, range(len(table)), time)
    file.write()
    return itompi.load_paths(directory / f"paths_{about[0].name}.h5")
