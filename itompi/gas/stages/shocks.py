"""Looking at each cell's neighbours for strong shocks and for cool gas, ahead of the predictor."""

import operator
from typing import Any

from itompi.gas import reconstruction
from itompi.gas.stages.dual_energy import note_warmth
from itompi.gas.stages.gravity import fall_across
from itompi.gas.stages.predictor import Rows
from itompi.gas.state import ACROSS_SHOCK
from itompi.gas.tile import WIDTH, vectors_ahead
from itompi.gas.workspace import THINNEST, Sweep
from itompi.simd.control import Pointer, Variable, stage, when
from itompi.simd.traced import any_lane, lanes_between, maximum, minimum


@stage
def watch_shocks(sweep: Sweep, rows: Rows, count: Any, counted: Any, has_shocks: Pointer) -> None:
    """`has_shocks` is set to 1 if one of the first `counted` cells is flattened."""
    scheme, is_flattened = sweep.scheme, Variable(False, WIDTH)

    def slowness(k: Any) -> Any:
        return reconstruction.slowness(scheme, scheme.cell_state(rows.primitives.here + k))

    for k, per_speed in vectors_ahead(count + rows.margin, -rows.margin, slowness):
        fall = fall_across(sweep, rows.potential, k)
        here, *neighbours = rows.primitives.shifted(k)
        cell = scheme.cell_state(here)
        sides = [[scheme.cell_state(row) for row in pair] for pair in zip(*neighbours, strict=True)]
        rises = [scheme.combine(operator.sub, ahead, behind) for behind, ahead in sides]
        strengths = [reconstruction.shock_strength(scheme, cell, sides[d], rises[d].velocity[d]) for d in range(3)]
        machs = reconstruction.closing_machs(cell, per_speed, sides)
        for axis, mach in enumerate(machs):
            (rows.reaches + k)[axis] = reconstruction.flattened_reach(mach, sweep.damps_ripples)
            for side in rows.faces:
                (side[axis] + k)[ACROSS_SHOCK] = maximum(strengths[axis - 1], strengths[axis - 2])
        is_flattened.value |= (maximum(*machs) > reconstruction.FLATTENING[0]) & lanes_between(-k, counted - k, WIDTH)
        (rows.notes + k)[THINNEST] = minimum(*(state.density for pair in sides for state in pair))
        if scheme.has_energy:
            note_warmth(sweep, rows, k, cell, sides, rises, fall)
    with when(any_lane(is_flattened.value)):
        has_shocks.store(1.0)
