"""Jumping to a stream and a substream, after L'Ecuyer, Simard, Chen & Kelton (2002)."""

import hashlib
from functools import cache
from typing import TypeAlias

import numpy as np

M1, M2 = 4294967087, 4294944443
A12, A13, A21, A23 = 1403580, 810728, 527612, 1370589
NORM = 1.0 / (M1 + 1)
DEFAULT_SEED = (12345,) * 6
STREAM_JUMP, SUBSTREAM_JUMP = 2**127, 2**76

Matrix: TypeAlias = tuple[tuple[int, ...], ...]
_COMPONENTS: tuple[tuple[Matrix, int], ...] = (
    (((0, 1, 0), (0, 0, 1), (M1 - A13, A12, 0)), M1),
    (((0, 1, 0), (0, 0, 1), (M2 - A23, 0, A21)), M2),
)


@cache
def _jump_matrix(component: int, doublings: int) -> np.ndarray:
    """The matrix that takes 2**doublings steps."""
    step, modulus = _COMPONENTS[component]
    if doublings == 0:
        return np.array(step, np.uint64)
    half = _jump_matrix(component, doublings - 1)
    return _multiply(half, half, modulus)


def _multiply(matrix: np.ndarray, columns: np.ndarray, modulus: int) -> np.ndarray:
    # Each product of two residues fits in 64 bits.
    return (matrix[:, :, None] * columns[None] % np.uint64(modulus)).sum(axis=1) % np.uint64(modulus)


def jump(states: np.ndarray, steps: int) -> np.ndarray:
    """Advance each column of a (6, n) array of states."""
    halves = [states[:3], states[3:]]
    for bit in range(steps.bit_length()):
        if steps >> bit & 1:
            halves = [_multiply(_jump_matrix(c, bit), halves[c], _COMPONENTS[c][1]) for c in (0, 1)]
    return np.concatenate(halves)


def substream_states(stream: int, first: int, count: int) -> np.ndarray:
    """The starts of `count` consecutive substreams, as the columns of a (6, count) array."""
    states = jump(np.array(DEFAULT_SEED, np.uint64)[:, None], stream * STREAM_JUMP + first * SUBSTREAM_JUMP)
    while (known := states.shape[1]) < count:
        states = np.concatenate([states, jump(states[:, : count - known], known * SUBSTREAM_JUMP)], axis=1)
    return states


def stream_number(seed: int, purpose: str) -> int:
    """One of 2**63 streams. It depends on nothing else in the run, so other species do not matter."""
    return int.from_bytes(hashlib.sha256(f"{seed}:{purpose}".encode()).digest()[:8]) >> 1
