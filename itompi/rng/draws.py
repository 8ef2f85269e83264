"""Drawing uniform numbers. States are float64, in which the generator's arithmetic is exact."""

import numpy as np

from itompi.rng.streams import A12, A13, A21, A23, M1, M2, NORM, substream_states
from itompi.simd.functions import ROUNDER
from itompi.simd.jit import inline, keep_registers, kernel, routine
from itompi.simd.lanes import Lanes, to_float32, where
from itompi.simd.memory import aligned_zeros, loader, store

# A bundle is this many substreams, which advance side by side.
BUNDLE = 32
_load = loader(BUNDLE)


def make_bundles(stream: int, first: int, count: int) -> np.ndarray:
    """The states of bundles `first` to `first + count`, indexed [bundle, word, lane]."""
    bundles = aligned_zeros((count, 6, BUNDLE))
    bundles[:] = substream_states(stream, first * BUNDLE, count * BUNDLE).reshape(6, count, BUNDLE).swapaxes(0, 1)
    return bundles


@inline
def _residue(value: Lanes, modulus: int) -> Lanes:
    nearest = value - ((value * (1.0 / modulus) + ROUNDER) - ROUNDER) * modulus
    return where(nearest < 0.0, nearest + modulus, nearest)


@routine
def draw_bundle(bundles: np.ndarray, bundle: int, out: np.ndarray, start: int, count: int) -> None:
    """Fill float32 `out[start:start + count]`, a whole number of draws from every lane."""
    keep_registers()
    at = bundle * 6 * BUNDLE
    a0, a1, a2 = _load(bundles, at), _load(bundles, at + BUNDLE), _load(bundles, at + 2 * BUNDLE)
    b0, b1, b2 = (
        _load(bundles, at + 3 * BUNDLE),
        _load(bundles, at + 4 * BUNDLE),
        _load(bundles, at + 5 * BUNDLE),
    )
    for index in range(start, start + count, BUNDLE):
        a0, a1, a2 = a1, a2, _residue(A12 * a1 - A13 * a0, M1)
        b0, b1, b2 = b1, b2, _residue(A21 * b2 - A23 * b0, M2)
        difference = a2 - b2
        store(out, index, to_float32(where(difference > 0.0, difference, difference + M1) * NORM))
    words = (a0, a1, a2, b0, b1, b2)
    for word in range(6):
        store(bundles, at + word * BUNDLE, words[word])


@kernel
def _draw_singly(bundles: np.ndarray, which: np.ndarray, out: np.ndarray) -> None:
    for index in range(out.size):
        state = bundles[which[index], :, 0]
        a = np.int64(A12 * state[1] - A13 * state[0]) % M1
        b = np.int64(A21 * state[5] - A23 * state[3]) % M2
        state[0], state[1], state[2] = state[1], state[2], a
        state[3], state[4], state[5] = state[4], state[5], b
        out[index] = (a - b if a > b else a - b + M1) * NORM


def draw_from(bundles: np.ndarray, which: np.ndarray) -> np.ndarray:
    """One float64 number from the first lane of each listed bundle, in turn."""
    out = np.empty(which.shape)
    _draw_singly(bundles, np.array(which, np.int64).ravel(), out.reshape(-1))
    return out


class Substream:
    """A single substream, for the few numbers that every rank must agree on."""

    def __init__(self, stream: int, substream: int = 0) -> None:
        self.state = substream_states(stream, substream, 1).astype(np.float64, order="C")[None]

    def uniform(self, *shape: int) -> np.ndarray:
        return draw_from(self.state, np.zeros(shape, np.int64))

    def complex_normal(self, *shape: int) -> np.ndarray:
        """Gaussian numbers with unit mean square modulus and uniform phase."""
        size, phase = self.uniform(2, *shape)
        return np.sqrt(-np.log(size)) * np.exp(2j * np.pi * phase)
