"""Drawing uniform numbers. States are float64, in which the generator's arithmetic is exact."""

from collections.abc import Sequence

import numpy as np

from itompi.rng.streams import A12, A13, A21, A23, M1, M2, NORM, substream_states
from itompi.simd.arrays import Array, Column, Pointer
from itompi.simd.control import Variable, as_long_as, loop, stage
from itompi.simd.elementary import ROUNDER, low_words
from itompi.simd.jit import HAS_AVX512, kernel
from itompi.simd.memory import aligned_zeros
from itompi.simd.values import FLOAT32, Scalar, Vector, where

# A bundle is this many substreams, which advance side by side.
BUNDLE = 32

# While drawing, words are centred on zero. Then the remainder after a division that rounds to the nearest
# whole number is in range at once. The offsets are what centring adds to the two recurrences.
_HALF_1, _HALF_2 = M1 // 2, M2 // 2
_OFFSET_1, _OFFSET_2 = int(A12 - A13 - 1) * _HALF_1 % M1, int(A21 - A23 - 1) * _HALF_2 % M2
_GAP = _HALF_1 - _HALF_2
_HALVES = (_HALF_1,) * 3 + (_HALF_2,) * 3  # of the three words of each recurrence, the oldest first


def make_bundles(stream: int, first: int, count: int) -> np.ndarray:
    """The states of bundles `first` to `first + count`, indexed [bundle, word, lane]."""
    bundles = aligned_zeros((count, 6, BUNDLE))
    bundles[:] = substream_states(stream, first * BUNDLE, count * BUNDLE).reshape(6, count, BUNDLE).swapaxes(0, 1)
    return bundles


def _next_word(factor: float, word: Vector, other_factor: float, other: Vector, modulus: int, offset: int) -> Vector:
    value = (offset - other_factor * other) + factor * word
    return value - ((value * (1.0 / modulus) + ROUNDER) - ROUNDER) * modulus


def _next_a(words: Sequence[Vector]) -> Vector:
    return _next_word(A12, words[1], A13, words[0], M1, _OFFSET_1)


def _next_b(words: Sequence[Vector]) -> Vector:
    return _next_word(A21, words[5], A23, words[3], M2, _OFFSET_2)


def _output(a: Vector, b: Vector, out: Column) -> Vector:
    """From the newest word of each recurrence: a uniform float32, or for int32 the 32 bits of a whole number."""
    if out.dtype == FLOAT32:
        return (a - b) * NORM + where(a - b > -_GAP, _GAP * NORM, (_GAP + M1) * NORM)
    return low_words(a - b + where(a - b > -_GAP, _GAP + ROUNDER, _GAP + M1 + ROUNDER))


def _draw_in_registers(state: Column, out: Column, count: Scalar) -> None:
    held, index = [Variable(state[word * BUNDLE] - half) for word, half in enumerate(_HALVES)], Variable(0)

    def draw(times: int) -> None:
        words = [variable.value for variable in held]
        for time in range(times):
            words = [*words[1:3], _next_a(words), *words[4:], _next_b(words)]
            out[index.value + time * BUNDLE] = _output(words[2], words[5], out)
        for variable, word in zip(held, words, strict=True):
            variable.value = word
        index.value += times * BUNDLE

    # After three draws the words are back in their registers, so none has to be moved.
    for _ in as_long_as(lambda: index.value + 2 * BUNDLE < count):
        draw(3)
    for _ in as_long_as(lambda: index.value < count):
        draw(1)
    for word, half in enumerate(_HALVES):
        state[word * BUNDLE] = held[word].value + half


def _draw_in_place(state: Column, out: Column, count: Scalar) -> None:
    """For a CPU whose registers cannot hold a bundle. Each new word takes the place of the oldest."""
    order = [Variable(word * BUNDLE) for word in range(3)]

    def words_at(lane: Scalar) -> list[Vector]:
        return [state[first + place.value + lane] for first in (0, 3 * BUNDLE) for place in order]

    def put_in_order(sign: int) -> None:
        for lane in loop(0, BUNDLE, state.width):
            for word, (value, half) in enumerate(zip(words_at(lane), _HALVES, strict=True)):
                state[word * BUNDLE + lane] = value + sign * half

    put_in_order(-1)
    lanes = range(0, BUNDLE, state.width)
    for index in loop(0, count, BUNDLE):
        oldest, middle, newest = (place.value for place in order)
        a, b = state + oldest, state + (3 * BUNDLE + oldest)
        # Taken together, these would make a chain too long for the processor to overlap with the next.
        for lane in lanes:
            b[lane] = _next_b(words_at(lane))
        for lane in lanes:
            a[lane] = _next_a(words_at(lane))
        for lane in lanes:
            out[index + lane] = _output(a[lane], b[lane], out)
        order[0].value, order[1].value, order[2].value = middle, newest, oldest
    put_in_order(1)


@stage
def draw_bundle(bundles: Array, bundle: Scalar, out: Pointer, count: Scalar) -> None:
    """Write `count` float32 or int32, and more up to a whole number of draws from every lane."""
    draw, width = (_draw_in_registers, BUNDLE) if HAS_AVX512 else (_draw_in_place, 4)
    draw(Column(bundles.data + bundle * (6 * BUNDLE), width), Column(out, width), count)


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
