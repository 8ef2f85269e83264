"""A thread's scratch space: one block of particles, as columns that vector loops run along."""

from typing import NamedTuple

import numpy as np

from itompi.rng.draws import BUNDLE, draw_bundle
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, filled
from itompi.simd.memory import (
    CACHE_LINE,
    aligned_zeros,
    column_loader,
    loader,
    partial_loader,
    peek,
    prefetch,
    store,
)
from itompi.simd.records import record_loader
from itompi.tracers.rows import ID

WIDTH = 16
load = loader(WIDTH)
load_first = partial_loader(WIDTH)
load_records = record_loader(WIDTH)
load_columns = column_loader(WIDTH)

# Random numbers are dealt block by block, so this size is part of what a seed means.
BLOCK = 256
SPAN = BLOCK + WIDTH

# Where each group of columns starts in `real`.
START = 0  # x, y, z and id
END = START + 4 * SPAN  # x, y and z after the move
FATE = END + 3 * SPAN  # 0, EXITED or UNFINISHED
ELAPSED = FATE + SPAN  # how much of the move had passed when that fate was met
REAL_SPARE = ELAPSED + SPAN  # 9 columns for a method's own use
SECOND_BLOCK = REAL_SPARE + 9 * SPAN  # all of these again, for a part of the block

# In `single`.
UNIFORM = 0  # up to two draws per axis
MIXED = UNIFORM + 6 * SPAN  # the table's columns, interpolated
# These two are used up as MIXED is written, so they share its room in the cache.
FRACTION = MIXED  # the position between the corners
WEIGHTS = FRACTION + 3 * SPAN  # of the four corners in a plane
SHIFT = MIXED + 12 * SPAN  # from the particle to where it samples the table
NEW_ROWS = SHIFT + 3 * SPAN  # a vector of cells on their way into the table
SINGLE_SPARE = NEW_ROWS + SPAN  # 14 columns for a method's own use

# In `whole`, with two spare columns.
TABLE_ROW, DESTINATION, WHOLE_SPARE = (column * SPAN for column in range(3))

# In `upcoming`: a run of cache lines for each vector of the next block's records, and half as many of the table.
RUN, NEXT_RECORDS, NEXT_CELLS = 8, 0, BLOCK // WIDTH


class Block(NamedTuple):
    real: np.ndarray
    single: np.ndarray
    whole: np.ndarray
    slots: np.ndarray  # where in the pool each particle is filed
    upcoming: np.ndarray  # addresses that will soon be needed


class Group(NamedTuple):
    """The particles in a block. They all start in one plane."""

    count: int  # type: ignore[assignment]  # hides tuple.count
    plane: int  # of this slab
    is_resumed: bool  # they have made part of the move already
    bundles: np.ndarray
    bundle: int  # the random substreams that are theirs


def make_block() -> Block:
    return Block(
        aligned_zeros(2 * SECOND_BLOCK),
        aligned_zeros(SINGLE_SPARE + 14 * SPAN, np.float32),
        aligned_zeros(WHOLE_SPARE + 2 * SPAN, np.int32),
        aligned_zeros(SPAN, np.int64),
        aligned_zeros(NEXT_CELLS + WIDTH, np.int64),
    )


@inline
def pad_block(real: np.ndarray, count: int) -> None:
    """Fill the last vector with copies of the first particle, so that every lane is somewhere valid."""
    for column in (START, START + SPAN, START + 2 * SPAN, START + ID * SPAN):
        store(real, column + count, filled(load(real, column), peek(real, column)))


@inline
def mixed_column(group: int, column: int) -> int:
    """Where it starts in `block.single`. The fourth columns, which few methods have, come last."""
    return MIXED + (3 * group + column if column < 3 else 9 + group) * SPAN


@inline
def store_mixed(block: Block, at: int, columns: tuple[Lanes, ...], has_fourth: bool) -> None:
    for group in range(3):
        for column in range(3):
            store(block.single, mixed_column(group, column) + at, columns[4 * group + column])
    if has_fourth:
        for group in range(3):
            store(block.single, mixed_column(group, 3) + at, columns[4 * group + 3])


@inline
def draw_uniform(block: Block, group: Group, per_particle: int) -> int:
    """Fill `per_particle` columns at UNIFORM, and give their stride."""
    stride = (group.count + BUNDLE - 1) // BUNDLE * BUNDLE
    draw_bundle(group.bundles, group.bundle, block.single, UNIFORM, stride * per_particle)
    return stride


@inline
def fetch_ahead(block: Block, at: int, first: int, last: int) -> None:
    """Ask memory for a little of what is `upcoming`.

    A burst of requests would stall, so each loop over the block takes a part: from the first to the last of twelve.
    Lines are asked for in order, which lets the processor's own prefetcher run ahead.
    """
    for line in range(last - first):
        number = first * (BLOCK // WIDTH) + at // WIDTH * (last - first) + line
        prefetch(peek(block.upcoming, number // RUN) + number % RUN * CACHE_LINE)
