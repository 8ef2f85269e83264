"""What the sources' kernels share. They work on whole planes, so their sums do not depend on ranks or threads."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from itompi.gas.equations.euler import Euler
from itompi.gas.slab import GasSlab
from itompi.gas.stages.reading import unfloored_state, with_floor
from itompi.gas.state import ENERGY, State
from itompi.gas.tile import WIDTH, Row, row_of, vectors
from itompi.mesh import Mesh
from itompi.simd.arrays import Array
from itompi.simd.control import Variable, loop, when
from itompi.simd.entry import vector_kernel
from itompi.simd.values import Scalar, Vector, lanes_between, lanes_of, maximum, where


class Plane(NamedTuple):
    """One x-plane of the gas, in vector code. A `count` is the number of cells from a vector's first to the end."""

    padded: Array
    mesh: Mesh
    scheme: Euler
    number: Scalar  # in the slab

    def cells(self, y: Any, z: Any) -> Row:
        """`z` may run on into the next rows."""
        return row_of(self.padded, self.number, y, z)

    @property
    def size(self) -> Scalar:
        return self.mesh.cells[1] * self.mesh.cells[2]

    def vectors(self) -> Iterator[tuple[Scalar, Scalar]]:
        """The place in the plane and the `count` of each vector, whatever rows it lies in."""
        for at in vectors(self.size):
            yield at, self.size - at

    def state(self, cells: Row) -> State:
        return with_floor(self.scheme, unfloored_state(self.scheme, cells))

    def add_pressure(self, cells: Row, gain: Vector, count: Scalar) -> None:
        scheme = self.scheme
        cells.put(ENERGY, cells[ENERGY] + gain * (1.0 / (scheme.gamma - 1.0)), count)
        with when(scheme.dual_energy):
            cells.put(scheme.pressure_slot, cells[scheme.pressure_slot] + gain, count)


class Sum:
    """Over the cells of a plane."""

    def __init__(self) -> None:
        self._lanes = Variable(0.0, WIDTH)

    def _merged(self, *values: Any) -> Any:
        return sum(values)

    def take(self, values: Vector, count: Scalar) -> None:
        so_far = self._lanes.value
        self._lanes.value = where(lanes_between(0, count, WIDTH), self._merged(so_far, values), so_far)

    def result(self) -> Scalar:
        return self._merged(*lanes_of(self._lanes.value))


class Greatest(Sum):
    """Of 0 and the cells of a plane."""

    def _merged(self, *values: Any) -> Any:
        return maximum(*values)


def plane_kernel(body: Callable[..., Sequence[Sum]]) -> Callable[..., None]:
    """Compile vector code for `over_planes`. It takes a `Plane` first, and gives that plane's row."""

    def each_plane(slab: Any, share: Any, rows: Array, *given: Any) -> None:
        for number in loop(*share):
            for column, total in enumerate(body(Plane(slab[0], slab[1], slab[2], number), *given)):
                rows.part(number).flat()[column] = total.result()

    each_plane.__name__, each_plane.__module__ = body.__name__, body.__module__
    return vector_kernel(each_plane)


def over_own_planes(
    gas: GasSlab, columns: int, kernel: Callable[..., None], *given: Any, scratch: Callable[[], Any] | None = None
) -> np.ndarray:
    """Share the slab among threads, and give a row for each plane. `scratch` makes a last argument for each thread."""
    rows, slab = np.zeros((gas.mesh.planes, columns)), (gas.padded, gas.mesh, gas.scheme)

    def work(member: int) -> None:
        kernel(slab, gas.team.share(member, 0, len(rows)), rows, *given, *[scratch()] if scratch else [])

    gas.team.run(work)
    return rows


def over_planes(gas: GasSlab, columns: int, kernel: Callable[..., None], *given: Any, **scratch: Any) -> np.ndarray:
    """The same, with the rows of all ranks."""
    return gas.slabs.all_planes(over_own_planes(gas, columns, kernel, *given, **scratch))


def sum_in_order(rows: np.ndarray) -> list[float]:
    return np.add.accumulate(rows)[-1].tolist()
