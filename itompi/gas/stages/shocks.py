"""Looking at each cell's neighbours for strong shocks and for cool gas, ahead of the predictor."""

import operator
from typing import Any

import numpy as np

from itompi.gas import reconstruction
from itompi.gas.stages.gravity import fall_across
from itompi.gas.stages.predictor import Rows
from itompi.gas.tile import WIDTH, vectors_ahead
from itompi.gas.workspace import WARMTH, Job
from itompi.simd.control import Pointer, Variable, stage, when
from itompi.simd.traced import any_lane, lanes_between, maximum, minimum, where

# The slot of a face that is positive if the face lies across the front of a strong shock.
ACROSS_SHOCK = -1


def _note_warmth(job: Job, rows: Rows, k: Any, warmth: Any, densities: list[Any]) -> None:
    scheme, notes = job.scheme, rows.notes + k
    notes[WARMTH] = warmth
    with when(any_lane(maximum(*densities) > reconstruction.vacuum_jump(scheme) * minimum(*densities)), likely=False):
        _, behind, ahead = rows.primitives.shifted(k)
        for pair in zip(behind, ahead, strict=True):
            is_edge = reconstruction.at_edge_of_vacuum(scheme, *map(scheme.cell_state, pair))
            notes[WARMTH] = where(is_edge, -np.inf, notes[WARMTH])


@stage
def watch_shocks(job: Job, rows: Rows, count: Any, counted: Any, has_shocks: Pointer) -> None:
    """`has_shocks` is set to 1 if one of the first `counted` cells is flattened."""
    scheme, is_flattened = job.scheme, Variable(False, WIDTH)

    def slowness(k: Any) -> Any:
        return reconstruction.slowness(scheme, scheme.cell_state(rows.primitives.here + k))

    for k, per_speed in vectors_ahead(count + rows.margin, -rows.margin, slowness):
        fall = fall_across(job, rows.potential, k)
        here, *neighbours = rows.primitives.shifted(k)
        cell = scheme.cell_state(here)
        sides = [[scheme.cell_state(row) for row in pair] for pair in zip(*neighbours, strict=True)]
        rises = [scheme.combine(operator.sub, ahead, behind) for behind, ahead in sides]
        strengths = [reconstruction.shock_strength(scheme, cell, sides[d], rises[d].velocity[d]) for d in range(3)]
        machs = reconstruction.closing_machs(cell, per_speed, sides)
        for axis, mach in enumerate(machs):
            (rows.reaches + k)[axis] = reconstruction.flattened_reach(mach, job.is_calming)
            for side in rows.faces:
                (side[axis] + k)[ACROSS_SHOCK] = maximum(strengths[axis - 1], strengths[axis - 2])
        is_flattened.value |= (maximum(*machs) > reconstruction.FLATTENING[0]) & lanes_between(-k, counted - k, WIDTH)
        if scheme.has_energy:
            warmth = reconstruction.warmth(scheme, cell, rises, fall, of_rises=1.0, of_field=1.0)
            _note_warmth(job, rows, k, warmth, [state.density for pair in sides for state in pair])
    with when(any_lane(is_flattened.value)):
        has_shocks.store(1.0)
