"""Scalars that ride on the mass flux: dyes, the SGS energy and the entropy. None reads another."""

from collections.abc import Iterator
from typing import Any

from itompi.gas.reconstruction import centring_for, limited_slope
from itompi.gas.stages.faces import Faces
from itompi.gas.stages.predictor import Rows
from itompi.gas.state import DENSITY, MOMENTUM
from itompi.gas.tile import vectors
from itompi.gas.workspace import Job
from itompi.simd.control import loop, stage
from itompi.simd.traced import clip, where
from itompi.simd.traced_functions import dot

# The columns of `Job.bounds`.
LEAST, MOST, FAR_BELOW, FAR_ABOVE, BOUNDS = range(5)


def carried(job: Job) -> Any:
    """The number of scalars in this sweep."""
    return job.scheme.scalars + where(job.carries_entropy, 1, 0)


def scalar_slots(job: Job, count: Any) -> Iterator[Any]:
    return loop(job.scheme.first_scalar, job.scheme.first_scalar + count)


def bound(job: Job, slot: Any, column: int) -> Any:
    return (job.bounds.data + ((slot - job.scheme.first_scalar) * BOUNDS + column)).load()


@stage
def predict_scalars(job: Job, rows: Rows, count: Any) -> None:
    reach, scale = job.scheme.limiter_reach, centring_for(job.scheme.limiter_reach)
    weight = [reach * job.dt * per_h for per_h in job.mesh.inverse_spacing]
    for slot in scalar_slots(job, carried(job)):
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
def carry_scalars(job: Job, faces: Faces) -> None:
    for slot in scalar_slots(job, carried(job)):
        least, most = bound(job, slot, LEAST), bound(job, slot, MOST)
        for k in vectors(faces.count):
            mass = (faces.flux + k)[DENSITY]
            upwind = where(mass > 0.0, (faces.left + k)[slot], (faces.right + k)[slot])
            (faces.flux + k)[slot] = mass * clip(upwind, least, most)
