"""How a plane is divided for its tracers.

A *bin* is a patch of 64 cells of one plane, small enough for its coefficients to stay in cache.
A *strip* is a row of bins along z. It owns a bundle of random substreams and is the least that a
thread works on. Both depend on the grid alone, so no result depends on ranks or threads.
"""

from typing import NamedTuple

import numpy as np

from itompi.mesh import Mesh


class Bins(NamedTuple):
    y_bits: int  # a bin is 2**y_bits cells wide
    z_bits: int
    strips_per_plane: int
    per_strip: int
    first: int  # this slab's first bin, counted over the whole grid
    total: int  # in this slab


def make_bins(mesh: Mesh) -> Bins:
    y_bits, z_bits = (3, 3) if mesh.active[1] else (0, 6)
    strips, per_strip = -(-mesh.cells[1] >> y_bits), -(-mesh.cells[2] >> z_bits)
    per_plane = strips * per_strip
    return Bins(y_bits, z_bits, strips, per_strip, mesh.start * per_plane, mesh.planes * per_plane)


def bin_of(bins: Bins, cells: np.ndarray) -> np.ndarray:
    strip = cells[0] * bins.strips_per_plane + (cells[1] >> bins.y_bits)
    return strip * bins.per_strip + (cells[2] >> bins.z_bits)


def local_strip(bins: Bins, cells: np.ndarray) -> np.ndarray:
    return (bin_of(bins, cells) - bins.first) // bins.per_strip
