"""The states that inflow faces hold. Every rank has them all, so slab boundaries can move freely."""

import math

import numpy as np

from itompi.gas.state import GHOSTS
from itompi.grid import Grid
from itompi.mesh import in_storage_order, slab_shape
from itompi.parallel.slabs import Slabs


def face_kinds(grid: Grid) -> tuple[tuple[str, str], ...]:
    """By the kernels' axis and side."""
    return in_storage_order(grid, grid.boundaries, ("periodic", "periodic"))


class Inflow:
    def __init__(self, slabs: Slabs, slots: int) -> None:
        kinds, cells = face_kinds(slabs.grid), slabs.mesh.cells
        faces = [(axis, side) for axis in range(3) for side in (0, 1) if kinds[axis][side] == "inflow"]
        shapes = [(slots, *(1 if d == axis else n for d, n in enumerate(cells))) for axis, _ in faces]
        sizes = [math.prod(shape) for shape in shapes]
        # Files are cut by plane, so each plane carries an equal share of these numbers.
        self._shares = np.zeros((cells[0], -(-sum(sizes) // cells[0])))
        parts = np.split(self._shares.reshape(-1), np.cumsum(sizes, dtype=int))
        # By axis and side: [slot, x, y, z] over the whole face, one cell thick.
        self.faces = {face: part.reshape(shape) for face, part, shape in zip(faces, parts, shapes, strict=False)}

    def hold(self, conserved: np.ndarray, slabs: Slabs) -> None:
        for (axis, side), held in self.faces.items():
            layer = conserved.take([-side], axis + 1)
            if axis == 0:
                owner = side * (slabs.ranks.size - 1)
                held[:] = slabs.ranks.allgather(layer if slabs.ranks.rank == owner else None)[owner]
            else:
                held[:] = slabs.all_planes(layer.swapaxes(0, 1)).swapaxes(0, 1)

    def held(self, axis: int, side: int, slabs: Slabs) -> np.ndarray:
        """[slot, plane, y, z], one cell thick. The faces along y and z have this slab's planes, with ghosts."""
        held, planes = self.faces[axis, side], np.arange(slabs.start - GHOSTS, slabs.stop + GHOSTS)
        return held if axis == 0 else held.take(planes, 1, mode="wrap" if slabs.is_periodic else "clip")

    def as_fields(self, slabs: Slabs) -> dict[str, np.ndarray]:
        """This slab's share, in arrays of the slab's shape."""
        shape, share = slab_shape(slabs.mesh), self._shares[slabs.start : slabs.stop]
        area = shape[1] * shape[2]
        padded = np.pad(share, ((0, 0), (0, -share.shape[1] % area)))
        return {
            f"inflow_{at // area}": padded[:, at : at + area].reshape(shape) for at in range(0, padded.shape[1], area)
        }

    def take(self, fields: dict[str, np.ndarray], slabs: Slabs) -> None:
        """Undo `as_fields`."""
        if fields:
            share = np.hstack([field.reshape(slabs.mesh.planes, -1) for field in fields.values()])
            self._shares[:] = slabs.all_planes(share[:, : self._shares.shape[1]])
