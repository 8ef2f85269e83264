"""A `Flow` as vector code reads it, some cells at a time."""

from typing import Any, NamedTuple

from itompi.mesh import Mesh
from itompi.simd.arrays import CACHE_LINE, Array, Pointer
from itompi.simd.control import Variable
from itompi.simd.entry import vector_kernel
from itompi.simd.values import Scalar, Vector, lanes_of, maximum, rounded, where
from itompi.tracers.block import WIDTH
from itompi.tracers.cells import Cells, cells_of_rows

_BYTES_AHEAD = 2048


def fetch_beyond(place: Pointer) -> None:
    """For a loop that goes through many arrays a vector at a time, and would otherwise wait for each."""
    for line in range(WIDTH // place.per_line):
        (place + (_BYTES_AHEAD // CACHE_LINE + line) * place.per_line).prefetch()


def _place(field: Array, cells: Cells, beyond: int | None = None) -> Pointer:
    """Of these cells, or of their neighbours `beyond` them along an axis."""
    plane, j, k = (index + int(axis == beyond) for axis, index in enumerate(cells[:3]))
    return field.data + ((plane * field.shape[1] + j) * field.shape[2] + k)


def load_cells(field: Array, cells: Cells, beyond: int | None = None) -> Vector:
    """It is 0 in lanes beyond the row, and if the field is ABSENT."""
    return _place(field, cells, beyond).load(WIDTH, where(field.shape[0] > 0, cells.length, 0))


class CellFlow(NamedTuple):
    before: Vector  # the density; 1 in lanes beyond the row
    after: Vector
    faces: list[tuple[Vector, Vector]]  # by axis, the mass per volume that goes up through the low and the high face

    @property
    def outflows(self) -> list[tuple[Vector, Vector]]:
        """Down and up, by axis."""
        return [(maximum(-low, 0.0), maximum(high, 0.0)) for low, high in self.faces]


def read_flow(flow: Any, mesh: Mesh, cells: Cells) -> CellFlow:
    for field, beyond in zip((*flow.mass_flux, flow.density), (0, None, None, None), strict=True):
        fetch_beyond(_place(field, cells, beyond))
    before, gain, faces = where(cells.exist, load_cells(flow.density, cells), 1.0), load_cells(flow.gain, cells), []
    for axis, flux in enumerate(flow.mass_flux):
        dt_per_h = flow.dt * mesh.inverse_spacing[axis]
        low, high = (rounded(load_cells(flux, cells, beyond) * dt_per_h) for beyond in (None, axis))
        faces.append((low, high))
        gain += low - high
    return CellFlow(before, before + gain, faces)


@vector_kernel
def survey_rows(flow: Any, mesh: Mesh, rows: tuple[Scalar, Scalar], extremes: Array) -> None:
    """Write the `Extremes` of some (plane, y) rows."""
    largest = [Variable(0.0, WIDTH) for _ in range(5)]
    for cells in cells_of_rows(mesh, rows):
        before, after, faces = gas = read_flow(flow, mesh, cells)
        out, per_mass = sum(up + down for down, up in gas.outflows), 1.0 / before
        into = sum(maximum(low, 0.0) + maximum(-high, 0.0) for low, high in faces)
        net = maximum(*(abs(up - down) for down, up in gas.outflows))
        # A NaN or an infinity anywhere above fails this test too.
        is_faulty = where((before > 0.0) & (after > 0.0) & (after < float("inf")), 0.0, 1.0)
        found = out * per_mass, into / after, net * per_mass, where(cells.exist, before, 0.0), is_faulty
        for so_far, values in zip(largest, found, strict=True):
            so_far.value = maximum(values, so_far.value)
    for index, so_far in enumerate(largest):
        extremes.flat()[index] = maximum(*lanes_of(so_far.value))
