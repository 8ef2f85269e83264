"""An approximate inverse for the matrix of closing.py: multigrid on groups of strongly joined leaves (Notay 2010).

A group's leaves share one value, so the coarse matrices stay as sparse as the fine one. What that costs in accuracy is
won back by two steps of conjugate gradients on each coarse level. Sums avoid BLAS, whose bits depend on its threads.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from itompi.simd.jit import kernel

_COARSEST, _PAIRINGS = 600, 3
# Of neighbours that are about as strong the first is taken, which keeps the groups regular.
_WEAK, _PREFERENCE = 0.25, 1.25


@kernel
def _pair(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, groups: np.ndarray) -> int:
    """Join each row to its strongest single neighbour or, if those are all weak, to its strongest one's group."""
    count = 0
    for row in range(len(groups)):
        if groups[row] >= 0:
            continue
        strongest, partner, most, most_single = row, row, 0.0, 0.0
        for at in range(starts[row], starts[row + 1]):
            other, strength = columns[at], -values[at]
            if strength > most:
                strongest, most = other, strength
            if groups[other] < 0 and strength > most_single * _PREFERENCE:
                partner, most_single = other, strength
        if most_single >= _WEAK * most:
            groups[row] = groups[partner] = count
            count += 1
        else:
            groups[row] = groups[strongest]
    return count


def _paired(matrix: sparse.csr_matrix) -> tuple[np.ndarray, sparse.csr_matrix]:
    count = matrix.shape[0]
    groups = np.full(count, -1, matrix.indices.dtype)
    size = _pair(matrix.indptr, matrix.indices, matrix.data, groups)
    summing = sparse.csc_matrix((np.ones(count), groups, np.arange(count + 1)), (size, count)).tocsr()
    return groups, summing @ sparse.csr_matrix((matrix.data, groups[matrix.indices], matrix.indptr), (count, size))


@kernel
def _relax(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, inverses: np.ndarray, wanted: np.ndarray,
    found: np.ndarray, is_backward: bool,
) -> None:  # fmt: skip
    """A sweep of Gauss-Seidel."""
    for turn in range(len(found)):
        row = len(found) - 1 - turn if is_backward else turn
        missing = wanted[row]
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            missing -= values[at] * found[np.uint64(columns[at])]
        found[row] += missing * inverses[row]


def dot(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.einsum("i,i", first, second))


class Multigrid:
    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self._matrix, self._groups, coarse = matrix, np.arange(matrix.shape[0]), matrix
        for _ in range(_PAIRINGS):
            if coarse.shape[0] > _COARSEST:
                groups, coarse = _paired(coarse)
                self._groups = groups[self._groups]
        self._inverses, self._solve = 1.0 / matrix.diagonal(), self._solver_of(coarse)

    def _solver_of(self, coarse: sparse.csr_matrix) -> Callable[[np.ndarray], np.ndarray]:
        if coarse.shape[0] <= _COARSEST or 2 * coarse.shape[0] > self._matrix.shape[0]:
            return splu(coarse.tocsc()).solve
        below = Multigrid(coarse)

        def two_steps(residual: np.ndarray) -> np.ndarray:
            first = below.cycle(residual)
            image = coarse @ first
            if not (curvature := dot(first, image)) > 0.0:
                return first
            step = dot(first, residual) / curvature
            residual = residual - step * image
            second = below.cycle(residual)
            second -= dot(second, image) / curvature * first
            curvature = dot(second, coarse @ second)
            return step * first + (dot(second, residual) / curvature if curvature > 0.0 else 0.0) * second

        return two_steps

    def cycle(self, residual: np.ndarray) -> np.ndarray:
        matrix, found = self._matrix, np.zeros_like(residual)
        _relax(matrix.indptr, matrix.indices, matrix.data, self._inverses, residual, found, False)
        found += self._solve(np.bincount(self._groups, residual - matrix @ found))[self._groups]
        _relax(matrix.indptr, matrix.indices, matrix.data, self._inverses, residual, found, True)
        return found
