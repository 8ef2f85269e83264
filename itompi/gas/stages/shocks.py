"""Looking at each cell's neighbours for strong shocks and for cool gas, ahead of the predictor."""

from typing import Any

from itompi.gas import reconstruction
from itompi.gas.stages.dual_energy import Unresolved, note_warmth
from itompi.gas.stages.gravity import fall_across
from itompi.gas.stages.predictor import Rows
from itompi.gas.state import ACROSS_SHOCK
from itompi.gas.tile import WIDTH, Row, Stencil, vectors
from itompi.gas.workspace import Sweep
from itompi.simd.arrays import Pointer
from itompi.simd.control import Variable, stage, when
from itompi.simd.values import any_lane, lanes_between, maximum, where


def _shorten_reaches(sweep: Sweep, around: Stencil, reaches: Row) -> Any:
    """Say which cells are flattened."""
    scheme, machs = sweep.scheme, []
    cell = scheme.cell_state(around.here)
    per_speed = reconstruction.slowness(scheme, cell)
    for axis, pair in enumerate(zip(around.behind, around.ahead, strict=True)):
        machs.append(reconstruction.closing_mach(cell, per_speed, [scheme.cell_state(row) for row in pair], axis))
    for axis, mach in enumerate(machs):
        reaches[axis] = reconstruction.flattened_reach(mach, sweep.damps_ripples)
    return maximum(*machs) > reconstruction.FLATTENING[0]


@stage
def watch_shocks(sweep: Sweep, rows: Rows, count: Any, counted: Any, has_shocks: Pointer) -> None:
    """`has_shocks` is set to 1 if one of the first `counted` cells is flattened."""
    scheme, is_flattened = sweep.scheme, Variable(False, WIDTH)
    for k in vectors(count + rows.margin, -rows.margin):
        unresolved = Unresolved(fall_across(sweep, rows.potential, k))
        here, behind, ahead = rows.primitives.shifted(k)
        # The predictor fetches the rest of the grid's next row.
        (rows.upcoming + (k + 1)).prefetch(scheme.pressure_slot * where(scheme.dual_energy, 1, 0))
        cell, strengths, rams = scheme.cell_state(here), [], []
        # One axis at a time, so that the neighbours' states fit in the registers.
        for axis, pair in enumerate(zip(behind, ahead, strict=True)):
            sides = [scheme.cell_state(row) for row in pair]
            rams.append(reconstruction.ram_pressure(cell, sides, axis))
            strengths.append(reconstruction.shock_strength(scheme, cell, sides, rams[-1]))
            unresolved = unresolved.across(*sides)
            (rows.reaches + k)[axis] = 1.0
        for axis, faces in enumerate(zip(*rows.faces, strict=True)):
            for face in faces:
                (face + k)[ACROSS_SHOCK] = maximum(strengths[axis - 1], strengths[axis - 2])
        if scheme.has_energy:
            note_warmth(scheme, rows.primitives.shifted(k), unresolved, rows.notes + k)
        # Ripple damping acts on too many cells for a test of them to pay.
        with when(sweep.damps_ripples | any_lane(reconstruction.may_be_flattened(scheme, cell, maximum(*rams)))):
            is_strong = _shorten_reaches(sweep, rows.primitives.shifted(k), rows.reaches + k)
            is_flattened.value |= is_strong & lanes_between(-k, counted - k, WIDTH)
    with when(any_lane(is_flattened.value)):
        has_shocks.store(1.0)
