"""Adding one gas step to the sums of a stride."""

from typing import Any

from itompi.mesh import Mesh
from itompi.simd.arrays import Array
from itompi.simd.control import Variable, loop, when
from itompi.simd.entry import vector_kernel
from itompi.simd.shuffles import sum_of_lanes
from itompi.simd.values import FLOAT32, FLOAT64, Scalar, full, maximum, minimum, where
from itompi.tracers.block import WIDTH
from itompi.tracers.cell_flow import fetch_beyond, read_flow
from itompi.tracers.cells import cells_of_row
from itompi.tracers.flow import Flow
from itompi.tracers.mixing import jump_variance

_CELLS_TOGETHER = 128


def _add_flux(flux: Any, dt: Scalar, is_first: Scalar, rows: tuple[Scalar, ...], moved: Array) -> None:
    """Over the faces that go with the cells from the first to the second of `rows`, of the third in all."""
    vectors = -(-flux.size // WIDTH)
    for at in loop(vectors * rows[0] // rows[2] * WIDTH, vectors * rows[1] // rows[2] * WIDTH, WIDTH):
        count, new, total = minimum(flux.size - at, WIDTH), flux.data + at, moved.data + at
        fetch_beyond(new)
        fetch_beyond(total)
        total.store(total.load(WIDTH, where(is_first, 0, count)) + new.load(WIDTH, count) * dt, count=count)


def _add_jumps(flow: Flow, mesh: Mesh, is_first: Scalar, row: Scalar, variance: Array, sums: Array) -> None:
    """Add the variance of the Monte-Carlo jump, if there is room for it. Sum ρC and ρC² along a (plane, y) row."""
    passing, weighted = Variable(0.0, WIDTH), Variable(0.0, WIDTH)
    for cells in cells_of_row(mesh, row):
        density, _, faces = read_flow(flow, mesh, cells)
        per_mass, courant = 1.0 / density, full(WIDTH, 0.0, FLOAT32)
        for axis, (low, high) in enumerate(faces):
            down, up = (maximum((outward * per_mass).astype(FLOAT32), 0.0) for outward in (-low, high))
            courant += down + up
            with when(variance.shape[0] > 0):
                fetch_beyond(total := variance.part(axis).data + cells.at)
                earlier = total.load(WIDTH, where(is_first, 0, cells.length))
                total.store(earlier + jump_variance(down, up), count=cells.length)
        passing.value += density * courant.astype(FLOAT64)
        weighted.value += density * (courant * minimum(courant, 1.0)).astype(FLOAT64)
    sums.flat()[2 * row], sums.flat()[2 * row + 1] = sum_of_lanes(passing.value), sum_of_lanes(weighted.value)


@vector_kernel
def add_step(
    flow: Flow, mesh: Mesh, is_first: Scalar, rows: tuple[Scalar, Scalar], moved: tuple[Array, ...], variance: Array,
    sums: Array,
) -> None:  # fmt: skip
    """A few rows at a time, so that the fluxes come from memory only once."""
    all_rows, together = mesh.planes * mesh.cells[1], maximum(_CELLS_TOGETHER // mesh.cells[2], 1)
    for first in loop(*rows, together):
        last = minimum(first + together, rows[1])
        for flux, total in zip(flow.mass_flux, moved, strict=True):
            _add_flux(flux, flow.dt, is_first, (first, last, all_rows), total)
        for row in loop(first, where(sums.shape[0] > 0, last, first)):
            _add_jumps(flow, mesh, is_first, row, variance, sums)
