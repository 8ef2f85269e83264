"""Making the mass that crosses the faces of leaves obey continuity, with the least kinetic energy.

With D the divergence, the correction is W Dᵀφ, where D W Dᵀ φ is each leaf's surplus. W is area over ∫dl/ρ between
the centres of the leaves on either side, so thin gas is spared. φ is zero on open faces.
"""

import numpy as np
import pyamg
from scipy import sparse

from itompi.geometry.faces import Faces

# A leaf may end with this share of its mass too much or too little. It would take 10⁸ tracers a leaf to see that.
TOLERANCE = 1e-4
_MOST_ITERATIONS, _MOST_ROUNDS = 60, 5


def divergence_matrix(faces: Faces) -> sparse.csr_matrix:
    """It takes the mass across each face to the mass that leaves each leaf."""
    signs = np.tile([-1.0, 1.0], faces.dimensions)[:, None]
    starts = np.arange(0, faces.number.size + 1, len(faces.number))
    rows = ((signs * faces.share).T.ravel(), faces.number.T.ravel(), starts)
    return sparse.csr_matrix(rows, (len(faces.leaves), len(faces.area)))


class Closer:
    def __init__(self, faces: Faces, density: np.ndarray, allowed: np.ndarray, free: np.ndarray | None = None) -> None:
        """`allowed` is the error that each leaf may keep. Those marked `free` need not balance, as if open."""
        self._divergence, self._allowed = divergence_matrix(faces), allowed
        sides = (faces.either_side(axis, 0.5 * length / density) for axis, length in enumerate(faces.lengths))
        conductance = faces.area / np.concatenate([below + above for below, above in sides])
        self._conductance = conductance / (conductance.max() or 1.0)
        self._balanced = slice(None) if free is None else np.flatnonzero(~free)
        if free is not None:
            self._divergence, self._allowed = self._divergence[self._balanced], allowed[self._balanced]
        matrix = (self._divergence @ sparse.diags(self._conductance) @ self._divergence.T).tocsr()
        if free is None and faces.leaves.domain.is_closed:
            # Then φ is free by a constant. The heaviest leaf fixes it, and takes the round-off of the total.
            anchor = int(allowed.argmax())
            matrix = matrix + sparse.csr_matrix(([matrix[anchor, anchor] or 1.0], ([anchor], [anchor])), matrix.shape)
        self._matrix = matrix
        self._cycle = None
        self.worst_error = 0.0
        """Of all that has been closed, over what was allowed."""

    def close(self, moved: np.ndarray, loss: np.ndarray) -> np.ndarray:
        """`moved`, corrected so that `loss` leaves each leaf."""
        loss = loss[self._balanced]
        # Starting again from the true surplus sheds the round-off of a large φ, which could outweigh a small leaf.
        for turn in range(_MOST_ROUNDS + 1):
            surplus = loss - self._divergence @ moved
            error = self._error(surplus)
            if error <= 1.0 or turn == _MOST_ROUNDS:
                break
            moved = moved + self._conductance * (self._divergence.T @ self._potential(surplus))
        self.worst_error = max(self.worst_error, error)
        return moved

    def _error(self, surplus: np.ndarray) -> float:
        return float((np.abs(surplus) / self._allowed).max(initial=0.0))

    def _potential(self, surplus: np.ndarray) -> np.ndarray:
        """By conjugate gradients. Sums avoid BLAS, whose bits depend on its threads."""
        if self._cycle is None:
            sweeps = [("gauss_seidel", {"sweep": way}) for way in ("forward", "backward")]
            levels = pyamg.ruge_stuben_solver(
                self._matrix, presmoother=sweeps[0], postsmoother=sweeps[1], max_coarse=200, coarse_solver="splu",
                interpolation="direct", strength=("classical", {"theta": 0.25, "norm": "min"}), max_levels=60,
            )  # fmt: skip
            self._cycle = levels.aspreconditioner()
        potential, direction, residual, last = np.zeros_like(surplus), np.zeros_like(surplus), surplus.copy(), 1.0
        for _ in range(_MOST_ITERATIONS):
            smoothed = self._cycle @ residual
            product = np.sum(smoothed * residual)
            if not product > 0.0:
                break
            direction = smoothed + (product / last) * direction
            image, last = self._matrix @ direction, product
            step = product / np.sum(direction * image)
            potential += step * direction
            residual -= step * image
            if self._error(residual) <= 0.5:
                break
        return potential
