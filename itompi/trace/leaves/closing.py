"""Making the mass that crosses the faces of leaves obey continuity, with the least kinetic energy.

With D the divergence, the correction is W Dᵀφ, where D W Dᵀ φ is each leaf's surplus. W is area over ∫dl/ρ between
the centres of the leaves on either side, so thin gas is spared. φ is zero on open faces.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from itompi.geometry.faces import Faces
from itompi.trace.leaves.multigrid import Multigrid, dot

# A leaf may end with this share of its mass too much or too little. It would take 10⁸ tracers a leaf to see that.
TOLERANCE = 1e-4
_MOST_ITERATIONS, _MOST_ROUNDS = 100, 5


def divergence_matrix(faces: Faces) -> sparse.csr_matrix:
    """It takes the mass across each face to the mass that leaves each leaf."""
    signs = np.tile([-1.0, 1.0], faces.dimensions)[:, None]
    starts = np.arange(0, faces.number.size + 1, len(faces.number))
    rows = ((signs * faces.share).T.ravel(), faces.number.T.ravel(), starts)
    return sparse.csr_matrix(rows, (len(faces.leaves), len(faces.area)))


class Closer:
    def __init__(self, faces: Faces, density: np.ndarray, allowed: np.ndarray, free: np.ndarray | None = None) -> None:
        """`allowed` is the error that each leaf may keep. Those marked `free` need not balance, as if open."""
        self._faces = faces
        sides = (faces.either_side(axis, 0.5 * length / density) for axis, length in enumerate(faces.lengths))
        conductance = faces.area / np.concatenate([below + above for below, above in sides])
        self._conductance = conductance / (conductance.max() or 1.0)
        self._balanced = slice(None) if free is None else np.flatnonzero(~free)
        self._allowed = allowed[self._balanced]
        self._is_floating = free is None and faces.leaves.domain.is_closed
        self.worst_error = 0.0
        """Of all that has been closed, over what was allowed."""

    def close(self, moved: np.ndarray, loss: np.ndarray) -> np.ndarray:
        """`moved`, corrected so that `loss` leaves each leaf."""
        # Starting again from the true surplus sheds the round-off of a large φ, which could outweigh a small leaf.
        for turn in range(_MOST_ROUNDS + 1):
            surplus = (loss - self._faces.outflow(moved))[self._balanced]
            error = self._error(surplus)
            if error <= 1.0 or turn == _MOST_ROUNDS:
                break
            potential = np.zeros(len(loss))
            potential[self._balanced] = self._potential(surplus)
            drops = (np.subtract(*self._faces.either_side(axis, potential)) for axis in range(self._faces.dimensions))
            moved = moved + self._conductance * np.concatenate(list(drops))
        self.worst_error = max(self.worst_error, error)
        return moved

    def _error(self, surplus: np.ndarray) -> float:
        return float((np.abs(surplus) / self._allowed).max(initial=0.0))

    @cached_property
    def _matrix(self) -> sparse.csr_matrix:
        divergence = divergence_matrix(self._faces)
        if not isinstance(self._balanced, slice):
            divergence = divergence[self._balanced]
        divergence.data *= np.sqrt(self._conductance)[divergence.indices]
        matrix = divergence @ divergence.T.tocsr()
        if self._is_floating:
            # Then φ is free by a constant. The heaviest leaf fixes it, and takes the round-off of the total.
            anchor = int(self._allowed.argmax())
            matrix[anchor, anchor] *= 2.0
        return matrix

    @cached_property
    def _multigrid(self) -> Multigrid:
        return Multigrid(self._matrix)

    def _potential(self, surplus: np.ndarray) -> np.ndarray:
        """By flexible conjugate gradients."""
        potential, residual = np.zeros_like(surplus), surplus.copy()
        direction, image, curvature = np.zeros_like(surplus), np.zeros_like(surplus), 1.0
        for _ in range(_MOST_ITERATIONS):
            smoothed = self._multigrid.cycle(residual)
            direction *= -dot(smoothed, image) / curvature
            direction += smoothed
            image = self._matrix @ direction
            if not (curvature := dot(direction, image)) > 0.0:
                break
            step = dot(direction, residual) / curvature
            potential += step * direction
            residual -= step * image
            if self._error(residual) <= 0.5:
                break
        return potential
