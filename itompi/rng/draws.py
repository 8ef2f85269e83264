"""Drawing uniform numbers. States are float64, in which the generator's arithmetic is exact."""

import numpy as np

from itompi.rng.streams import A12, A13, A21, A23, M1, M2, NORM, substream_states
from itompi.simd.functions import ROUNDER
from itompi.simd.jit import HAS_AVX512, inline, keep_registers, kernel, routine
from itompi.simd.lanes import Lanes, filled, is_float32, low_words, to_type_of, where
from itompi.simd.memory import aligned_zeros, loader, store

# A bundle is this many substreams, which advance side by side.
BUNDLE = 32
_WIDTH = BUNDLE if HAS_AVX512 else 4
_load = loader(_WIDTH)
Words = tuple[Lanes, Lanes, Lanes]  # of one recurrence, the oldest first

# While drawing, words are centred on zero. Then the remainder after a division that rounds to the nearest
# whole number is in range at once. The offsets are what centring adds to the two recurrences.
_HALF_1, _HALF_2 = M1 // 2, M2 // 2
_OFFSET_1, _OFFSET_2 = int(A12 - A13 - 1) * _HALF_1 % M1, int(A21 - A23 - 1) * _HALF_2 % M2
_GAP = _HALF_1 - _HALF_2


def make_bundles(stream: int, first: int, count: int) -> np.ndarray:
    """The states of bundles `first` to `first + count`, indexed [bundle, word, lane]."""
    bundles = aligned_zeros((count, 6, BUNDLE))
    bundles[:] = substream_states(stream, first * BUNDLE, count * BUNDLE).reshape(6, count, BUNDLE).swapaxes(0, 1)
    return bundles


@inline
def _next_word(factor: float, word: Lanes, other_factor: float, other: Lanes, modulus: int, offset: int) -> Lanes:
    value = factor * word + (offset - other_factor * other)
    return value - ((value * (1.0 / modulus) + ROUNDER) - ROUNDER) * modulus


@inline
def _load_words(bundles: np.ndarray, at: int, half: int) -> Words:
    return _load(bundles, at) - half, _load(bundles, at + BUNDLE) - half, _load(bundles, at + 2 * BUNDLE) - half


@inline
def _store_words(bundles: np.ndarray, at: int, half: int, words: Words) -> None:
    for word in range(3):
        store(bundles, at + word * BUNDLE, words[word] + half)


@inline
def _next_a(a: Words) -> Lanes:
    return _next_word(A12, a[1], A13, a[0], M1, _OFFSET_1)


@inline
def _next_b(b: Words) -> Lanes:
    return _next_word(A21, b[2], A23, b[0], M2, _OFFSET_2)


@inline
def _output(x: Lanes, y: Lanes, out: np.ndarray) -> Lanes:
    """From the newest word of each recurrence: a uniform float32, or for int32 the 32 bits of a whole number."""
    if not is_float32(out):
        return to_type_of(out, low_words(x - y + where(x - y > -_GAP, filled(x, _GAP + ROUNDER), _GAP + M1 + ROUNDER)))
    base = where(x - y > -_GAP, filled(x, _GAP * NORM), (_GAP + M1) * NORM)
    return to_type_of(out, (x - y) * NORM + base)


@inline
def _draw(a: Words, b: Words, out: np.ndarray, index: int) -> tuple[Words, Words]:
    x, y = _next_a(a), _next_b(b)
    store(out, index, _output(x, y, out))
    return (a[1], a[2], x), (b[1], b[2], y)


@inline
def _draw_in_registers(bundles: np.ndarray, at_a: int, at_b: int, out: np.ndarray, start: int, stop: int) -> None:
    a, b = _load_words(bundles, at_a, _HALF_1), _load_words(bundles, at_b, _HALF_2)
    index = start
    # After three draws the words are back in their registers, so none has to be moved.
    while index + 2 * BUNDLE < stop:
        a, b = _draw(a, b, out, index)
        a, b = _draw(a, b, out, index + BUNDLE)
        a, b = _draw(a, b, out, index + 2 * BUNDLE)
        index += 3 * BUNDLE
    for rest in range(index, stop, BUNDLE):
        a, b = _draw(a, b, out, rest)
    _store_words(bundles, at_a, _HALF_1, a)
    _store_words(bundles, at_b, _HALF_2, b)


@inline
def _words_in_order(bundles: np.ndarray, at: int, order: tuple[int, int, int]) -> Words:
    return _load(bundles, at + order[0]), _load(bundles, at + order[1]), _load(bundles, at + order[2])


@inline
def _draw_in_place(bundles: np.ndarray, at_a: int, at_b: int, out: np.ndarray, start: int, stop: int) -> None:
    """For a CPU whose registers cannot hold a bundle. Each new word takes the place of the oldest."""
    for lane in range(0, BUNDLE, _WIDTH):
        _store_words(bundles, at_a + lane, 0, _load_words(bundles, at_a + lane, _HALF_1))
        _store_words(bundles, at_b + lane, 0, _load_words(bundles, at_b + lane, _HALF_2))
    order = 0, BUNDLE, 2 * BUNDLE
    for index in range(start, stop, BUNDLE):
        a, b = at_a + order[0], at_b + order[0]
        # In one loop these would make a chain too long for the processor to overlap with the next.
        for lane in range(0, BUNDLE, _WIDTH):
            store(bundles, b + lane, _next_b(_words_in_order(bundles, at_b + lane, order)))
        for lane in range(0, BUNDLE, _WIDTH):
            store(bundles, a + lane, _next_a(_words_in_order(bundles, at_a + lane, order)))
        for lane in range(0, BUNDLE, _WIDTH):
            store(out, index + lane, _output(_load(bundles, a + lane), _load(bundles, b + lane), out))
        order = order[1], order[2], order[0]
    for lane in range(0, BUNDLE, _WIDTH):
        _store_words(bundles, at_a + lane, _HALF_1, _words_in_order(bundles, at_a + lane, order))
        _store_words(bundles, at_b + lane, _HALF_2, _words_in_order(bundles, at_b + lane, order))


_draw_all = _draw_in_registers if HAS_AVX512 else _draw_in_place


@routine
def draw_bundle(bundles: np.ndarray, bundle: int, out: np.ndarray, start: int, count: int) -> None:
    """Fill `out[start:start + count]`, a whole number of draws from every lane."""
    keep_registers()
    _draw_all(bundles, bundle * 6 * BUNDLE, (bundle * 6 + 3) * BUNDLE, out, start, start + count)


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
