"""Placing new tracers.

A cell gets its expected number rounded up or down; see apportion.py.
Within a cell, tracers follow a low-discrepancy sequence from a random start. In uniform gas all cells
share that start, which gives the paper's shifted lattices.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from itompi.case.keys.species import Species
from itompi.errors import InputError
from itompi.grid import AXES, Grid
from itompi.mesh import PERIODIC, Mesh, storage_order
from itompi.parallel.slabs import Slabs
from itompi.rng.draws import Substream, draw_from
from itompi.tracers.apportion import Ruler, cell_counts
from itompi.tracers.bins import local_strip, make_bins
from itompi.tracers.cells import host_cells
from itompi.tracers.regions import Coverage

_CHUNK = 1 << 14
# Powers of these spread points evenly over one, two and three dimensions: roots of x**(d + 1) = x + 1.
_GOLDEN = {1: 1.618033988749895, 2: 1.324717957244746, 3: 1.2207440846057596}


class Seeds(NamedTuple):
    positions: np.ndarray  # (n, 3) in cells
    numbers: np.ndarray  # from 0, over the whole batch
    masses: np.ndarray | float


class Batch(NamedTuple):
    total: int  # over all ranks
    mean_mass: float
    chunks: Iterator[Seeds]  # this rank's


def inside_cells(mesh: Mesh, cells: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(n, 3) positions from (3, n) cells and offsets, never rounded into the next cell."""
    positions, ends = cells + np.where(np.array(mesh.active, bool)[:, None], offsets, 0.5), cells + 1.0
    return np.nextafter(ends, 0.0, out=positions, where=positions >= ends).T


def seeded_shares(species: Species, slabs: Slabs, density: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    """The share of each cell's volume that gets tracers."""
    shares = Coverage(species.region, slabs.grid, slabs.mesh).fractions()
    if mask is not None:
        shares *= mask
    if species.min_density is not None:
        shares *= density > species.min_density
    return shares


def sample_gas(
    species: Species, slabs: Slabs, density: np.ndarray, mask: np.ndarray | None, shared: Substream, bundles: np.ndarray
) -> Batch:
    mesh, bins = slabs.mesh, make_bins(slabs.mesh)
    coverage, volume = Coverage(species.region, slabs.grid, mesh), seeded_shares(species, slabs, density, mask)
    weight = (volume * density if species.weighting == "mass" else volume).reshape(mesh.planes, -1)
    volumes = volume.reshape(mesh.planes, -1).cumsum(axis=1)[:, -1]
    lightest = np.where(weight > 0.0, weight, np.inf).min(axis=1)
    planes = slabs.all_planes(np.stack([weight.cumsum(axis=1)[:, -1], volumes, lightest, weight.max(axis=1)], axis=1))
    before_plane, seeded_cells = np.append(0.0, planes[:, 0].cumsum()), planes[:, 1].cumsum()[-1]
    count = species.count if species.count is not None else round((species.per_cell or 0.0) * seeded_cells)
    if seeded_cells == 0.0 or count == 0:
        return Batch(0, 0.0, iter(()))

    phase, *common_start = shared.uniform(4)
    per_weight = count / before_plane[-1]
    is_lattice = (
        planes[:, 2].min() == planes[:, 3].max() and abs(count / seeded_cells - round(count / seeded_cells)) < 1e-9
    )
    ruler = Ruler(before_plane[slabs.start : slabs.stop + 1], per_weight, phase, count)
    first, last = ruler.tracers_below(ruler.plane_starts[[0, -1]]).tolist()
    cell_ends = first + np.append(0, cell_counts(weight, ruler, slabs, bundles).cumsum())
    occupied = np.flatnonzero(np.diff(cell_ends))
    cell_starts = cell_ends[occupied]
    cells = np.array(np.unravel_index(occupied, density.shape))
    offset = np.array([mesh.start, 0, 0])[:, None]
    if is_lattice:
        starts = np.broadcast_to(np.array(common_start)[:, None], cells.shape)
    else:
        starts = draw_from(bundles, np.broadcast_to(local_strip(bins, cells + offset), cells.shape))
    strides = np.cumprod(np.where(mesh.active, 1.0 / _GOLDEN[slabs.grid.dimensions], 1.0))[:, None]
    unit_mass = slabs.grid.cell_volume / per_weight

    def chunks() -> Iterator[Seeds]:
        for start in range(first, last, _CHUNK):
            numbers = np.arange(start, min(start + _CHUNK, last))
            lowest, highest = np.searchsorted(cell_starts, numbers[[0, -1]], side="right") - 1
            in_each = np.diff(cell_starts[lowest + 1 : highest + 1], prepend=start, append=numbers[-1] + 1)
            host = np.repeat(np.arange(lowest, highest + 1), in_each)
            hosts, turn = cells.take(host, axis=1), numbers - cell_starts[host]
            unit = np.repeat(starts[:, lowest : highest + 1], in_each, axis=1) + turn * strides
            unit -= np.floor(unit)
            outside = np.flatnonzero(~coverage.contains(hosts, unit))
            while outside.size:
                # Going round again by the cell's whole count keeps its tracers on different points.
                in_cell = cell_ends[occupied[host[outside]] + 1] - cell_starts[host[outside]]
                unit[:, outside] = (unit[:, outside] + in_cell * strides) % 1.0
                outside = outside[~coverage.contains(hosts[:, outside], unit[:, outside])]
            masses = unit_mass if species.weighting == "mass" else unit_mass * density[tuple(hosts)]
            yield Seeds(inside_cells(mesh, hosts + offset, coverage.place(hosts, unit)), numbers, masses)

    return Batch(count, unit_mass, chunks())


def positions_in_cells(positions: np.ndarray, grid: Grid, mesh: Mesh, first_row: int = 0) -> np.ndarray:
    """Check a user's rows of coordinates and give them in cells, along the storage axes."""
    if positions.ndim == 1 and grid.dimensions == 1:
        positions = positions[:, None]
    if positions.ndim != 2 or not grid.dimensions <= positions.shape[1] <= 3 or positions.dtype.kind not in "fiu":
        raise InputError(f"positions must be numbers in {grid.dimensions} columns, not shaped {positions.shape}")
    scaled = np.full((len(positions), 3), 0.5)
    for axis, (corner, length, count) in enumerate(zip(grid.origin, grid.size, grid.cells, strict=True)):
        x, stored = positions[:, axis].astype(np.float64), storage_order(grid)[axis]
        slack = 1e-12 * length + 1e-15 * abs(corner)
        is_inside = (x >= corner - slack) & (x <= corner + length + slack)
        if not is_inside.all():
            row = int(is_inside.argmin())
            raise InputError(
                f"position {first_row + row + 1} has {AXES[axis]} = {x[row]}, "
                f"outside the box of {corner or 0} to {corner + length}"
            )
        x = (x - corner) * (count / length)
        scaled[:, stored] = x if mesh.low[stored] == PERIODIC else np.clip(x, 0.0, np.nextafter(count, 0.0))
    return scaled


def take_positions(blocks: Iterable[np.ndarray], slabs: Slabs, density: np.ndarray) -> Batch:
    """Tracers at given places, numbered by row. Those in one cell share its mass."""
    mesh, count = slabs.mesh, 0
    kept, numbers = [np.empty((0, 3))], [np.empty(0, np.int64)]
    for block in blocks:
        scaled = positions_in_cells(block, slabs.grid, mesh, count)
        is_here = slabs.owner(host_cells(mesh, scaled)[0]) == slabs.ranks.rank
        kept.append(scaled[is_here])
        numbers.append(count + np.flatnonzero(is_here))
        count += len(block)
    positions = np.concatenate(kept)
    hosts = np.ravel_multi_index(tuple(host_cells(mesh, positions) - [[mesh.start], [0], [0]]), density.shape)
    masses = density.ravel()[hosts] * slabs.grid.cell_volume / np.bincount(hosts)[hosts]
    return Batch(count, 0.0, iter([Seeds(positions, np.concatenate(numbers), masses)]))
