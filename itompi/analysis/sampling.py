"""Sums over tracers, and their sampling errors.

Tracers are seeded more evenly than by chance, so the binomial error is several times too large. Their ids follow the
cells, and so two with neighbouring ids are nearly two draws of the same gas: half the sum of the squared differences
between such neighbours estimates the variance. The same holds for tracers that came later, whose number has a noise of
its own.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

Kind = TypeVar("Kind", bound=Hashable)


class Sample(Generic[Kind]):
    """Tracers, reduced to the mass of each kind and to how those masses vary together."""

    def __init__(self, birth_noise: float) -> None:
        """`birth_noise` is the variance of the number of later tracers, over that number."""
        self._birth_noise = birth_noise
        self._numbers: dict[Kind, int] = {}
        self._masses: dict[int, float] = defaultdict(float)
        self._covariance: dict[tuple[int, int], float] = defaultdict(float)
        self._count = 0

    @property
    def kinds(self) -> list[Kind]:
        return list(self._numbers)

    def add(self, kinds: Sequence[Kind], which: np.ndarray, masses: np.ndarray, is_seeded: np.ndarray) -> None:
        """Tracers in order of id. `which` indexes `kinds`. Add them all before measuring."""
        which = np.array([self._numbers.setdefault(kind, len(self._numbers)) for kind in kinds], np.intp)[which]
        self._count += int(np.count_nonzero(masses))
        for number, mass in enumerate(np.bincount(which, masses).tolist()):
            self._masses[number] += mass
        for chosen, noise in ((is_seeded, 0.0), (~is_seeded, self._birth_noise)):
            kind, m = which[chosen], masses[chosen]
            self._vary(kind[:-1], kind[:-1], 0.5 * m[:-1] ** 2)
            self._vary(kind[1:], kind[1:], 0.5 * m[1:] ** 2)
            self._vary(kind[:-1], kind[1:], (noise - 1) * m[:-1] * m[1:])

    def _vary(self, first: np.ndarray, second: np.ndarray, terms: np.ndarray) -> None:
        count = len(self._numbers)
        pairs, which = np.unique(first * count + second, return_inverse=True)
        for pair, total in zip(pairs.tolist(), np.bincount(which, terms).tolist(), strict=True):
            self._covariance[divmod(pair, count)] += total

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        masses = np.array([self._masses[number] for number in range(len(self._numbers))])
        return (
            masses,
            np.array(list(self._covariance), np.intp).reshape(-1, 2).T,
            np.array([*self._covariance.values()]),
        )

    def mass(self, weights: np.ndarray) -> tuple[float, float]:
        """The sum of each kind's mass times its weight, and its error. That is never under one tracer's mass."""
        masses, (first, second), covariance = self._tables
        variance = (weights[first] * weights[second]) @ covariance
        return float(weights @ masses), max(math.sqrt(max(variance, 0)), masses.sum() / max(self._count, 1))

    def share(self, part: np.ndarray, whole: np.ndarray) -> tuple[float, float]:
        """NaN if the whole has no tracer."""
        if not (total := self.mass(whole)[0]):
            return math.nan, math.nan
        share = self.mass(part)[0] / total
        return share, self.mass(part - share * whole)[1] / total
