"""Scalars that ride on the mass flux: dyes, the SGS energy and the entropy. None reads another."""

from collections.abc import Iterator
from typing import Any

from itompi.gas.reconstruction import centring_for, limited_slope
from itompi.gas.stages.faces import Faces
from itompi.gas.stages.predictor import Rows
from itompi.gas.state import DENSITY, MOMENTUM
from itompi.gas.tile import vectors
from itompi.gas.workspace import Sweep
from itompi.simd.control import loop, stage
from itompi.simd.elementary import dot
from itompi.simd.values import clip, where

# The columns of `Sweep.bounds`.
LEAST, MOST, FAR_BELOW, FAR_ABOVE, BOUNDS = range(5)


def carried(sweep: Sweep) -> Any:
    """The number of scalars in this sweep."""
    return sweep.scheme.scalars + where(sweep.carries_entropy, 1, 0)


def scalar_slots(sweep: Sweep, count: Any) -> Iterator[Any]:
    return loop(sweep.scheme.first_scalar, sweep.scheme.first_scalar + count)


def bound(sweep: Sweep, slot: Any, column: int) -> Any:
    return (sweep.bounds.data + ((slot - sweep.scheme.first_scalar) * BOUNDS + column)).load()


@stage
def predict_scalars(sweep: Sweep, rows: Rows, count: Any) -> None:
    reach, scale = sweep.scheme.limiter_reach, centring_for(sweep.scheme.limiter_reach)
    weight = [reach * sweep.dt * per_h for per_h in sweep.mesh.inverse_spacing]
    for slot in scalar_slots(sweep, sweep.scheme.scalars):
        for k in vectors(count + rows.margin, first=-rows.margin):
            (rows.upcoming + (k + 1)).prefetch(slot)
            here, behind, ahead = rows.primitives.shifted(k)
            value = here[slot]
            slopes = [limited_slope(a[slot], value, b[slot], scale) for a, b in zip(behind, ahead, strict=True)]
            centre = value - dot([here[MOMENTUM + axis] * weight[axis] for axis in range(3)], slopes)
            for side, step in zip(rows.faces, (-reach, reach), strict=True):
                for face, slope in zip(side, slopes, strict=True):
                    (face + k)[slot] = centre + step * slope


@stage
def carry_scalars(sweep: Sweep, faces: Faces) -> None:
    for slot in scalar_slots(sweep, carried(sweep)):
        least, most = bound(sweep, slot, LEAST), bound(sweep, slot, MOST)
        for k in vectors(faces.count):
            mass = (faces.flux + k)[DENSITY]
            upwind = where(mass > 0.0, (faces.left + k)[slot], (faces.right + k)[slot])
            (faces.flux + k)[slot] = mass * clip(upwind, least, most)
