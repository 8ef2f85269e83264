"""The sources of the paper's subgrid turbulent energy e. It is the first scalar, and does not act on the gas."""

from collections.abc import Sequence
from typing import Any

from itompi.gas.state import DENSITY, MOMENTUM
from itompi.gas.tile import Row, Stencil, vectors
from itompi.gas.workspace import EXPANSION, SHEAR, Sweep
from itompi.simd.control import stage
from itompi.simd.elementary import exp, sqrt, squared
from itompi.simd.values import maximum


def shear_and_expansion(gradient: Sequence[Sequence[Any]]) -> tuple[Any, Any]:
    """φ = 2 S:S - (2/3)(∇·u)², which round-off can make negative, and ∇·u. This also works on NumPy arrays."""
    stretch = [gradient[axis][axis] for axis in range(3)]
    shear = [gradient[axis][axis - 1] + gradient[axis - 1][axis] for axis in range(3)]
    expansion = sum(stretch)
    return 2.0 * squared(stretch) + squared(shear) - (2.0 / 3.0) * expansion * expansion, expansion


@stage
def note_strain(sweep: Sweep, primitives: Stencil, notes: Row, count: Any) -> None:
    for k in vectors(count):
        _, behind, ahead = primitives.shifted(k)
        gradient = [
            [(b[MOMENTUM + d] - a[MOMENTUM + d]) * (0.5 * per_h) for d in range(3)]
            for a, b, per_h in zip(behind, ahead, sweep.mesh.inverse_spacing, strict=True)
        ]
        (notes + k)[SHEAR], (notes + k)[EXPANSION] = shear_and_expansion(gradient)


@stage
def feed_and_decay(sweep: Sweep, notes: Row, result: Row, count: Any) -> None:
    """With σ = √(2e), the sources read dσ/dt = -σ∇·u/3 + C⁴hφ/2 - σ²/2h.

    Taking the decay implicitly keeps σ positive at any dt and leaves the equilibrium σ = C²h√φ where it is.
    """
    slot, (feeding, decay), dt = sweep.scheme.first_scalar, sweep.sgs, sweep.dt
    for k in vectors(count):
        out, note = result + k, notes + k
        sigma = sqrt(2.0 * maximum(out[slot], 0.0) / maximum(out[DENSITY], sweep.scheme.density_floor))
        fed = sigma * exp(note[EXPANSION] * (dt * (-1.0 / 3.0))) + (dt * feeding) * maximum(note[SHEAR], 0.0)
        sigma = fed / (1.0 + sigma * (dt * decay))
        out[slot] = 0.5 * out[DENSITY] * sigma * sigma
