"""A thread's scratch space: one block of particles, as columns that vector loops run along."""

from typing import NamedTuple

import numpy as np

from itompi.simd.memory import aligned_zeros, column_loader, loader, partial_loader

WIDTH = 16
load = loader(WIDTH)
load_first = partial_loader(WIDTH)
load_columns = column_loader(WIDTH)

# Random numbers are dealt block by block, so this size is part of what a seed means.
BLOCK = 128
SPAN = BLOCK + WIDTH

# Where each group of columns starts in `real`.
START = 0  # x, y, z and id
END = START + 4 * SPAN  # x, y and z after the move
FATE = END + 3 * SPAN  # 0, EXITED or STRAGGLING
ELAPSED = FATE + SPAN  # how much of the move had passed when that fate was met
PACKED = ELAPSED + SPAN  # finished records
REAL_SPARE = PACKED + 4 * SPAN  # 24 columns for a method's own use

# In `single`.
WEIGHTS = 0  # one per corner
UNIFORM = WEIGHTS + 8 * SPAN  # up to two draws per axis
MIXED = UNIFORM + 6 * SPAN  # each particle's interpolated row of the table
FRACTION = MIXED + 16 * SPAN  # the position between the corners
SHIFT = FRACTION + 3 * SPAN  # from the particle to where it samples the table
SINGLE_SPARE = SHIFT + 3 * SPAN  # 14 columns for a method's own use

# In `whole`.
TABLE_ROW, DESTINATION, WHOLE_SPARE = 0, SPAN, 2 * SPAN


class Block(NamedTuple):
    real: np.ndarray
    single: np.ndarray
    whole: np.ndarray


def make_block() -> Block:
    return Block(
        aligned_zeros(REAL_SPARE + 24 * SPAN),
        aligned_zeros(SINGLE_SPARE + 14 * SPAN, np.float32),
        aligned_zeros(WHOLE_SPARE + SPAN, np.int32),
    )
