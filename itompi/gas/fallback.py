"""First-order faces around cells that the second-order step would empty."""

import numpy as np

from itompi.gas.state import DENSITY, GHOSTS, VARIABLES
from itompi.gas.tile import FIRST_CELL, HIGH_Z_FACES, LOW_FACES, ROW, STRIDE
from itompi.mesh import Mesh, source_cell
from itompi.simd.jit import routine
from itompi.simd.memory import peek, poke


@routine
def flatten_faces(
    marked: np.ndarray, conserved: np.ndarray, plane: int, j: int, first_z: int, count: int, mesh: Mesh,
    scratch: np.ndarray, here: int, high_x: int, high_y: int,
) -> None:  # fmt: skip
    """Give a face its cell's own state if the cell on either side of it is marked."""
    i = plane + GHOSTS
    ys = (source_cell(mesh, 1, j - 1)[0], source_cell(mesh, 1, j)[0], source_cell(mesh, 1, j + 1)[0])
    faces = (LOW_FACES, high_x, LOW_FACES + ROW, high_y, LOW_FACES + 2 * ROW, HIGH_Z_FACES)
    for k in range(-1, count + 1):
        y, z = ys[1], source_cell(mesh, 2, first_z + k)[0]
        neighbours = (
            marked[i - 1, y, z],
            marked[i + 1, y, z],
            marked[i, ys[0], z],
            marked[i, ys[2], z],
            marked[i, y, source_cell(mesh, 2, first_z + k - 1)[0]],
            marked[i, y, source_cell(mesh, 2, first_z + k + 1)[0]],
        )
        for face in range(6):
            if marked[i, y, z] or neighbours[face]:
                at = FIRST_CELL + k
                # Below its floor, a cell must not give away mass that it does not have.
                density = conserved[DENSITY, i, y, z]
                thinning = density / peek(scratch, here + at)
                for variable in range(VARIABLES):
                    value = peek(scratch, here + at + variable * STRIDE)
                    is_velocity = 0 < variable < VARIABLES - 1
                    poke(
                        scratch,
                        faces[face] + at + variable * STRIDE,
                        value if is_velocity else value * thinning,
                    )
