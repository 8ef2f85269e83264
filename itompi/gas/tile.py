"""Where the sweep keeps its scratch data.

A plane is cut into tiles that stay in cache. Scratch is one flat array of *rows*: a row holds the five
variables of up to TILE_Z cells along z, with two ghost cells on each side, at a fixed stride.

    column    0 ... 6 | 7   8  | 9 ... 72 | 73  74 | ... 79
    cell       unused | -2  -1 | 0 ... 63 | 64  65 | unused
"""

import numpy as np

from itompi.gas.state import GHOSTS, VARIABLES, State
from itompi.mesh import Mesh
from itompi.simd.jit import DOUBLES_PER_REGISTER, HAS_AVX512, inline
from itompi.simd.memory import CACHE_LINE, aligned_zeros, loader, store

LINE = CACHE_LINE // 8  # cells
load_line = loader(LINE)
WIDTH = DOUBLES_PER_REGISTER
load = loader(WIDTH)
# A Riemann solver is one long chain, so two vectors go through it side by side if there are registers for that.
FACES_WIDTH = 2 * WIDTH if HAS_AVX512 else WIDTH
load_faces = loader(FACES_WIDTH)

TILE_Y, TILE_Z = 24, 64
FIRST_CELL = LINE + 1  # so that the predictor, which starts at cell -1, is aligned
STRIDE = TILE_Z + 2 * LINE
ROW = VARIABLES * STRIDE
PLANE = (TILE_Y + 2 * GHOSTS) * ROW

# Where each part of the scratch array starts, with its length in rows.
LOW_FACES = 0  # 3: one per axis
HIGH_Z_FACES = LOW_FACES + 3 * ROW  # 1
HIGH_Y_FACES = HIGH_Z_FACES + ROW  # 2: this row and the last
X_FLUXES = HIGH_Y_FACES + 2 * ROW  # 2
Y_FLUXES = X_FLUXES + 2 * ROW  # 2
Z_FLUXES = Y_FLUXES + 2 * ROW  # 2
SPARE_ROW = Z_FLUXES + 2 * ROW  # 1
HIGH_X_FACES = SPARE_ROW + ROW  # TILE_Y + 1: a ring that holds the last plane's
CHANGES = HIGH_X_FACES + (TILE_Y + 1) * ROW  # TILE_Y: from all faces but the high x one
PRIMITIVES = CHANGES + TILE_Y * ROW  # three planes
SCRATCH_SIZE = PRIMITIVES + 3 * PLANE + ROW


def make_scratch() -> np.ndarray:
    return aligned_zeros(SCRATCH_SIZE)


def make_tiles(mesh: Mesh) -> np.ndarray:
    """Rows of (first y, rows, first z, cells). They depend on the grid alone, never on the slab."""
    _, ny, nz = mesh.cells
    bands = -(-ny // TILE_Y)
    edges = [band * ny // bands for band in range(bands + 1)]
    tiles = [
        (edges[band], edges[band + 1] - edges[band], k, min(TILE_Z, nz - k))
        for band in range(bands)
        for k in range(0, nz, TILE_Z)
    ]
    return np.array(tiles, np.int64)


@inline
def load_state(scratch: np.ndarray, at: int) -> State:
    return (
        load(scratch, at),
        load(scratch, at + STRIDE),
        load(scratch, at + 2 * STRIDE),
        load(scratch, at + 3 * STRIDE),
        load(scratch, at + 4 * STRIDE),
    )


@inline
def store_state(scratch: np.ndarray, at: int, state: State) -> None:
    store_rotated(scratch, at, (STRIDE, 2 * STRIDE, 3 * STRIDE), state)


@inline
def rotation(axis: int) -> tuple[int, int, int]:
    """Where the vector components are, starting with the one along `axis`."""
    return (1 + axis) * STRIDE, (1 + (axis + 1) % 3) * STRIDE, (1 + (axis + 2) % 3) * STRIDE


@inline
def load_rotated(scratch: np.ndarray, at: int, order: tuple[int, int, int]) -> State:
    return (
        load_faces(scratch, at),
        load_faces(scratch, at + order[0]),
        load_faces(scratch, at + order[1]),
        load_faces(scratch, at + order[2]),
        load_faces(scratch, at + 4 * STRIDE),
    )


@inline
def store_rotated(scratch: np.ndarray, at: int, order: tuple[int, int, int], state: State) -> None:
    store(scratch, at, state[0])
    store(scratch, at + order[0], state[1])
    store(scratch, at + order[1], state[2])
    store(scratch, at + order[2], state[3])
    store(scratch, at + 4 * STRIDE, state[4])


@inline
def cell_index(conserved: np.ndarray, plane: int, j: int, k: int) -> int:
    """The flat index of a cell's density in an array of [variable, plane with ghosts, y, z]."""
    return ((plane + GHOSTS) * conserved.shape[2] + j) * conserved.shape[3] + k


@inline
def variable_stride(conserved: np.ndarray) -> int:
    return conserved.shape[1] * conserved.shape[2] * conserved.shape[3]


@inline
def load_cells(conserved: np.ndarray, at: int) -> State:
    stride = variable_stride(conserved)
    return (
        load(conserved, at),
        load(conserved, at + stride),
        load(conserved, at + 2 * stride),
        load(conserved, at + 3 * stride),
        load(conserved, at + 4 * stride),
    )
