"""Whether two sets of tracers could come from one distribution (Moseley, Teyssier & Abel 2026)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # its slow `stats` loads on first use
from numpy.typing import ArrayLike

from itompi.analysis.axes import own_axis
from itompi.errors import InputError
from itompi.io.reading import Snapshot
from itompi.io.reading.identities import chosen_chunks
from itompi.io.reading.snapshot import require_snapshot


@dataclass(frozen=True)
class Width:
    """The mean and sample standard deviation of one coordinate of `count` tracers."""

    mean: float
    sigma: float
    count: int

    @property
    def standard_error(self) -> float:
        """Of `sigma`, if the positions are Gaussian."""
        return self.sigma / math.sqrt(2 * (self.count - 1))


@dataclass(frozen=True)
class ZTest:
    difference: float
    z: float
    p_value: float


@dataclass(frozen=True)
class Homogeneity:
    chi_squared: float
    degrees_of_freedom: int
    p_value: float

    @property
    def reduced(self) -> float:
        return self.chi_squared / self.degrees_of_freedom


def width(snapshot: Snapshot, species: str, axis: int | str = "x", *, ids: ArrayLike | None = None) -> Width:
    """The spread of a cloud along an axis. It may straddle a periodic boundary."""
    index = own_axis(require_snapshot(snapshot), axis)
    corner, length, periodic = snapshot.origin[index], snapshot.size[index], snapshot.periodic[index]

    def coordinates() -> Iterator[np.ndarray]:
        for chunk, rows in chosen_chunks(snapshot.species[species], ids):
            yield (chunk.positions[rows, index] - corner) / length

    # A first pass finds the centre, so that the second is free of cancellation and of the boundary.
    count, total = 0, 0j
    for x in coordinates():
        count += len(x)
        total += np.exp(2j * np.pi * x).sum() if periodic else x.sum()
    if count < 2:
        raise InputError(f"A width needs at least two tracers of {species!r}, and there are {count}.")
    centre = float(np.angle(total)) / (2 * np.pi) if periodic else total.real / count

    shift = squares = 0.0
    for x in coordinates():
        offset = x - centre
        if periodic:
            offset -= np.rint(offset)
        shift += float(offset.sum()) / count
        squares += float(np.square(offset).sum())
    variance = max(squares - count * shift**2, 0) / (count - 1)
    mean = (centre + shift) % 1 if periodic else centre + shift
    return Width(float(corner + mean * length), math.sqrt(variance) * length, count)


def z_test(first: Width, second: Width) -> ZTest:
    """Whether two widths differ. The p-value is two-tailed."""
    difference = first.sigma - second.sigma
    z = difference / math.hypot(first.standard_error, second.standard_error) if difference else 0.0
    return ZTest(difference, z, float(2 * scipy.stats.norm.sf(abs(z))))


def homogeneity_test(first: ArrayLike, second: ArrayLike) -> Homogeneity:
    """The χ² test on two sets of counts in the same bins. Bins that are empty in both are dropped."""
    first, second = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    if first.shape != second.shape:
        raise InputError(f"The counts have different shapes, {first.shape} and {second.shape}.")
    table = np.stack([first.ravel(), second.ravel()])
    if not np.isfinite(table).all() or (table < 0).any():
        raise InputError("Counts must be finite and not negative.")
    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2 or not table.any(axis=1).all():
        raise InputError("The homogeneity test needs tracers in both sets, and at least two occupied bins.")
    result = scipy.stats.chi2_contingency(table, correction=False)
    return Homogeneity(float(result.statistic), int(result.dof), float(result.pvalue))
