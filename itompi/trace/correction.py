"""Making moved mass obey continuity to round-off, by adding the gradient of a potential."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from itompi.parallel.slabs import Slabs
from itompi.parallel.transpose import my_columns, to_lines, to_slabs
from itompi.trace.stencils import OnFaces, across_faces, add_to, divergence, inner, largest, on_faces, total

# Round-off matters where a surplus is this many times the least density.
_VOID = 1e5
# Gas thinner than this share of the mean by mass is spared no further.
_LEAST_WEIGHT = 1e-3
# Below this contrast of density no gas counts as thin.
_LEAST_CONTRAST = 10.0
# The iterations end when one is worth less than this r.m.s. shift of the gas, in cells.
_LEAST_GAIN = 0.03


class Sparing(NamedTuple):
    """How hard to try to keep a correction out of thin gas."""

    least_saving: float  # the factor by which its kinetic energy might fall, for that to be worth trying
    iterations: int


# A flight leaves much to correct. Otherwise it pays only round a dense body.
THOROUGH, QUICK = Sparing(1.5, 12), Sparing(4.0, 4)


class _Basis(NamedTuple):
    """The eigenvectors of the second difference along one axis."""

    forward: Callable[..., np.ndarray]
    inverse: Callable[..., np.ndarray]
    eigenvalues: np.ndarray


def _basis(faces: tuple[str, str], count: int, spacing: float, is_real: bool) -> _Basis:
    """The potential is flat at a wall, and zero on an open face. Values that are real need only half the waves."""
    low_is_open, high_is_open = (kind != "reflecting" for kind in faces)
    transforms: list[Callable[..., np.ndarray]]
    if faces[0] == "periodic":
        transforms = [np.fft.rfft, partial(np.fft.irfft, n=count)] if is_real else [np.fft.fft, np.fft.ifft]
        waves: np.ndarray = np.arange(count // 2 + 1 if is_real else count)
        half_waves = 2.0 * np.minimum(waves, count - waves)
    else:
        from scipy import fft  # which is slow to import

        pair = (fft.dst, fft.idst) if low_is_open else (fft.dct, fft.idct)
        transforms = [partial(each, type=2 if low_is_open == high_is_open else 4) for each in pair]
        half_waves = np.arange(count) + 0.5 * (low_is_open + high_is_open)
    return _Basis(transforms[0], transforms[1], -((2.0 * np.sin(0.5 * np.pi * half_waves / count) / spacing) ** 2))


def is_closed(slabs: Slabs) -> bool:
    return all(kind in ("periodic", "reflecting") for faces in slabs.grid.boundaries for kind in faces)


def reachable(before: np.ndarray, after: np.ndarray, slabs: Slabs) -> np.ndarray:
    """`after`, scaled in a closed box to the mass of `before`. Tracers then follow each cell's share of the mass."""
    return after * (total(before, slabs) / total(after, slabs)) if is_closed(slabs) else after


class Corrector:
    def __init__(self, slabs: Slabs) -> None:
        self._slabs, grid = slabs, slabs.grid
        # The last axis is transformed first, and the values are complex from the first periodic one on.
        is_real = [all(low != "periodic" for low, _ in grid.boundaries[axis + 1 :]) for axis in range(grid.dimensions)]
        self._bases = list(map(_basis, grid.boundaries, grid.cells, grid.spacing, is_real))
        along_x, *others = (basis.eigenvalues for basis in self._bases)
        across = reduce(np.add.outer, others, np.zeros(1)).ravel()
        eigenvalues = np.add.outer(along_x, across[my_columns(slabs, across.size)])
        # In a closed box the mean has no potential.
        self._inverses = 1.0 / np.where(eigenvalues == 0.0, np.inf, eigenvalues)

    def closing(
        self, surplus: np.ndarray, density: np.ndarray | None = None, sparing: Sparing | None = None
    ) -> OnFaces:
        """The least moved mass that takes `surplus` out of each cell.

        `density` is what the cells are left with. With `sparing` it goes towards the least kinetic energy.
        """
        moved = self._gradient(self._potential(surplus))
        if sparing and density is not None:
            self._lower_energy(moved, np.maximum(density, density + 0.5 * surplus), sparing)
        # A second pass takes away the first's round-off, where that could outweigh the gas in a void.
        if density is None or largest(abs(surplus), self._slabs) > -_VOID * largest(-density, self._slabs):
            add_to(moved, self._gradient(self._potential(surplus - divergence(moved, self._slabs))))
        return moved

    def _lower_energy(self, moved: OnFaces, density: np.ndarray, sparing: Sparing) -> None:
        """Lower Σ moved²/ρ by conjugate gradients. Each step is free of divergence, so they may stop at any time."""
        slabs, mass = self._slabs, total(density, self._slabs)
        if largest(density, slabs) < -_LEAST_CONTRAST * largest(-density, slabs):
            return
        lightness = 1.0 / np.maximum(density, _LEAST_WEIGHT * total(density**2, slabs) / mass)
        weights = [on_faces(lightness, slabs, axis) for axis in range(len(moved))]
        least_gain = mass * (_LEAST_GAIN * min(slabs.grid.spacing)) ** 2

        def weighted(vector: OnFaces) -> OnFaces:
            return [part * weight for part, weight in zip(vector, weights, strict=True)]

        shift = weighted(moved)
        if (energy := inner(moved, shift, slabs)) < least_gain:
            return
        # `moved` is a gradient, and that gives a bound on the least energy.
        heavy = inner(moved, [part / weight for part, weight in zip(moved, weights, strict=True)], slabs)
        squared = inner(moved, moved, slabs)
        if (energy / squared) * (heavy / squared) < sparing.least_saving:
            return
        slope, direction, last = shift, [np.zeros(())] * len(moved), np.inf
        for _ in range(sparing.iterations):
            gradient = self._gradient(self._potential(divergence(slope, slabs)))
            slope = [part - more for part, more in zip(slope, gradient, strict=True)]
            if not (size := inner(slope, slope, slabs)) > 1e-20 * inner(gradient, gradient, slabs):
                return
            direction = [size / last * old - part for old, part in zip(direction, slope, strict=True)]
            change = weighted(direction)
            step, last = size / inner(direction, change, slabs), size
            for axis in range(len(moved)):
                moved[axis] += step * direction[axis]
                slope[axis] += step * change[axis]
            if step * size < least_gain:
                return

    def _potential(self, source: np.ndarray) -> np.ndarray:
        """The φ whose Laplacian is `source`."""
        (_, along_x), *across = enumerate(self._bases)
        for axis, basis in reversed(across):
            source = basis.forward(source, axis=axis)
        waves = along_x.forward(to_lines(source.reshape(len(source), -1), self._slabs), axis=0)
        waves *= self._inverses
        potential = to_slabs(along_x.inverse(waves, axis=0), self._slabs, source[0].size).reshape(source.shape)
        for axis, basis in across:
            potential = basis.inverse(potential, axis=axis)
        return potential

    def _gradient(self, potential: np.ndarray) -> OnFaces:
        slopes = [across_faces(np.subtract, potential, self._slabs, d, at_opening=-1) for d in range(len(self._bases))]
        for slope, h in zip(slopes, self._slabs.grid.spacing, strict=True):
            slope *= 1.0 / h
        return slopes
