"""A thread's scratch space: one block of particles, as columns that vector loops run along."""

from typing import NamedTuple

import numpy as np

from itompi.rng.draws import BUNDLE, draw_bundle
from itompi.simd.jit import inline
from itompi.simd.lanes import Lanes, filled, is_float32, to_float32
from itompi.simd.memory import (
    CACHE_LINE,
    address_of,
    aligned_zeros,
    loader,
    partial_loader,
    peek,
    prefetch,
    store,
)
from itompi.simd.records import record_loader
from itompi.tracers.rows import ID
from itompi.tracers.scratch import BLOCK as BLOCK
from itompi.tracers.scratch import SPAN as SPAN
from itompi.tracers.scratch import WIDTH as WIDTH
from itompi.tracers.scratch import Scratch

load = loader(WIDTH)
load_first = partial_loader(WIDTH)
load_records = record_loader(WIDTH)

# Each name is where a group of columns starts in one of a block's arrays. A kernel takes its own from the rest.
FLOAT64, FLOAT32, INT32, INT64 = Scratch(49), Scratch(58), Scratch(7), Scratch(2)

START = FLOAT64.take(4)  # x, y, z and id
END = FLOAT64.take(3)  # x, y and z after the move
FATE = FLOAT64.take()  # 0, EXITED, UNFINISHED or ABSORBED
ELAPSED = FLOAT64.take()  # how much of the move had passed when that fate was met
SECOND_BLOCK = FLOAT64.size  # all of these again, for a part of the block

UNIFORM = FLOAT32.take(6)  # up to two draws per axis
# The position between the corners, and the weights of the four in a plane, are used up as MIXED is written.
_while_mixing = FLOAT32.rest()
FRACTION, WEIGHTS = _while_mixing.take(3), _while_mixing.take(4)
MIXED = FLOAT32.take(12)  # the table's columns, interpolated
SHIFT = FLOAT32.take(3)  # from the particle to where it samples the table
NEW_ROWS = FLOAT32.take()  # a vector of cells on their way into the table

TABLE_ROW = INT32.take()
RANDOM_BITS = INT32.take(3)

# In `upcoming`: a run of cache lines for each vector of the next block's records, and half as many of the table.
RUN, NEXT_RECORDS, NEXT_CELLS = 8, 0, BLOCK // WIDTH
RUNS = NEXT_CELLS + NEXT_CELLS // 2
_BYTES_AHEAD = 2048


class Block(NamedTuple):
    float64: np.ndarray
    float32: np.ndarray
    int32: np.ndarray
    int64: np.ndarray
    slots: np.ndarray  # where in the pool each particle is filed
    upcoming: np.ndarray  # addresses that will soon be needed


class Group(NamedTuple):
    """The particles in a block. They all start in one plane."""

    count: int  # type: ignore[assignment]  # hides tuple.count
    plane: int  # of this slab
    is_resumed: bool  # they have made part of the move already
    bundles: np.ndarray
    bundle: int  # the random substreams that are theirs
    carried: np.ndarray  # a row for each, which ends with its tallies


def make_block() -> Block:
    return Block(
        aligned_zeros(2 * SECOND_BLOCK),
        aligned_zeros(FLOAT32.size, np.float32),
        aligned_zeros(INT32.size, np.int32),
        aligned_zeros(INT64.size, np.int64),
        aligned_zeros(SPAN, np.int64),
        aligned_zeros(NEXT_CELLS + WIDTH, np.int64),
    )


@inline
def pad_block(float64: np.ndarray, count: int) -> None:
    """Fill the last vector with copies of the first particle, so that every lane is somewhere valid."""
    for column in (START, START + SPAN, START + 2 * SPAN, START + ID * SPAN):
        store(float64, column + count, filled(load(float64, column), peek(float64, column)))


@inline
def mixed_column(group: int, column: int) -> int:
    """Where it starts in `block.float32`. The fourth columns, which few methods have, come last."""
    return MIXED + (3 * group + column if column < 3 else 9 + group) * SPAN


@inline
def store_mixed(block: Block, at: int, columns: tuple[Lanes, ...], has_fourth: bool) -> None:
    for group in range(3):
        for column in range(3):
            store(block.float32, mixed_column(group, column) + at, columns[4 * group + column])
    if has_fourth:
        for group in range(3):
            store(block.float32, mixed_column(group, 3) + at, columns[4 * group + 3])


@inline
def draw_uniform(block: Block, group: Group, per_particle: int) -> int:
    """Fill `per_particle` columns at UNIFORM, and give their stride."""
    stride = (group.count + BUNDLE - 1) // BUNDLE * BUNDLE
    draw_bundle(group.bundles, group.bundle, block.float32, UNIFORM, stride * per_particle)
    return stride


@inline
def draw_bits(block: Block, group: Group, per_particle: int) -> int:
    """The same at RANDOM_BITS."""
    stride = (group.count + BUNDLE - 1) // BUNDLE * BUNDLE
    draw_bundle(group.bundles, group.bundle, block.int32, RANDOM_BITS, stride * per_particle)
    return stride


@inline
def draw_coarse_uniform(block: Block, group: Group, per_particle: int) -> int:
    """The same at UNIFORM with 16 bits each, which are enough for a kick. So one draw serves two."""
    stride = (group.count + BUNDLE - 1) // BUNDLE * BUNDLE
    pairs = (stride * per_particle // BUNDLE + 1) // 2 * BUNDLE
    draw_bundle(group.bundles, group.bundle, block.int32, RANDOM_BITS, pairs)
    for at in range(0, pairs, WIDTH):
        bits = load(block.int32, RANDOM_BITS + at)
        store(block.float32, UNIFORM + 2 * at, to_float32(bits & 0xFFFF) * 2.0**-16 + 2.0**-17)
        store(block.float32, UNIFORM + 2 * at + WIDTH, to_float32((bits >> 16) & 0xFFFF) * 2.0**-16 + 2.0**-17)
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


@inline
def fetch_run(block: Block, number: int) -> int:
    """The same between loops, a run at a time. Give the number of the next."""
    if number < RUNS:
        for line in range(RUN):
            prefetch(peek(block.upcoming, number) + line * CACHE_LINE)
    return number + 1


@inline
def fetch_beyond(array: np.ndarray, at: int) -> None:
    """For a loop that goes through many arrays a vector at a time, and would otherwise wait for each."""
    for offset in range(0, WIDTH * (4 if is_float32(array) else 8), CACHE_LINE):
        prefetch(address_of(array, at) + _BYTES_AHEAD + offset)
