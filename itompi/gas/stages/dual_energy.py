"""Each cell's pressure after the step: from the total energy where that can tell it, and from the entropy elsewhere.

The total energy is never changed to fit, so it stays conserved. Most flows need no entropy, so a sweep carries it only
if told to; without it, the sweep just counts the cells that would have used it, and is then run again.
"""

from typing import Any, NamedTuple

import numpy as np

from itompi.gas.stages.measure import DOUBTFUL_CELLS, tally
from itompi.gas.stages.update import net_change
from itompi.gas.state import DENSITY, ENERGY, MOMENTUM
from itompi.gas.tile import WIDTH, Row, Stencil, vectors
from itompi.gas.workspace import LEAST_ENTROPY, SHOCK, WARMTH, Job
from itompi.simd.control import Pointer, stage, when
from itompi.simd.traced import any_lane, lanes_between, maximum, minimum, where
from itompi.simd.traced_functions import power

# Gas is being shocked if it is squeezed between pressures this far apart, and between densities that differ by this
# share of the strongest shock's jump, or by half. Without that, truncation error would spread as heat ahead of a shock.
_SHOCK_RATIO, _SHOCK_JUMP = 2.0, 1 / 6
# The total energy is also doubted if it gave under this share of the pressure before the step, or does after it.
_BEFORE, _AFTER = 0.99, 0.5


class Sources(NamedTuple):
    old: Row
    primitives: Row
    notes: Row
    changes: Row
    high_x: Row


@stage
def note_entropy(job: Job, primitives: Stencil, notes: Row, count: Any) -> None:
    slot = job.scheme.pressure_slot
    compression = 1.0 + minimum(2.0 * _SHOCK_JUMP / (job.scheme.gamma - 1.0), 0.5)
    for k in vectors(count):
        here, behind, ahead = primitives.shifted(k)
        is_shocked: Any = False
        for axis, (a, b) in enumerate(zip(behind, ahead, strict=True)):
            is_here = a[MOMENTUM + axis] > b[MOMENTUM + axis]
            for variable, ratio in ((ENERGY, _SHOCK_RATIO), (DENSITY, compression)):
                is_here &= maximum(a[variable], b[variable]) > ratio * minimum(a[variable], b[variable])
            is_shocked |= is_here
        (notes + k)[SHOCK] = where(is_shocked, 1.0, 0.0)
        (notes + k)[LEAST_ENTROPY] = minimum(*(row[slot] for row in (here, *behind, *ahead)))


@stage
def resolve_pressure(job: Job, rows: Sources, result: Row, count: Any, running: Pointer) -> None:
    scheme, slot = job.scheme, job.scheme.pressure_slot
    for k in vectors(count):
        old, primitives, notes, changes, high_x = (row + k for row in rows)
        before, after = scheme.cell_state(primitives), scheme.state_of(result + k)
        is_cold = notes[WARMTH] < 0.0
        is_in_debt = old[ENERGY] < scheme.total_energy(before._replace(pressure=_BEFORE * before.pressure))
        # Neither of these is above the share of its pressure that gas keeps as it expands, for γ up to 3.
        thinning = minimum(after.density / before.density, 1.0)
        kept = maximum(1.0 - scheme.gamma * (1.0 - thinning), thinning * thinning * thinning)
        is_doubtful = is_cold | is_in_debt | (after.pressure < _AFTER * kept * before.pressure)
        is_doubtful &= lanes_between(0, count - k, WIDTH)
        (result + k)[slot] = after.pressure
        with when(any_lane(is_doubtful)):
            tally(running, DOUBTFUL_CELLS, is_doubtful)
            # These are P^(1/γ). No gas can have less entropy than all that was around it.
            least = after.density * notes[LEAST_ENTROPY]
            advected = before.density * primitives[slot] + net_change(job, changes, high_x, slot)
            # Warm gas only gets a lower bound. Given more, a cell at a contact would draw on its debt without end.
            adiabatic = power(maximum(where(is_cold, advected, _AFTER * advected), least), scheme.gamma)
            may_be_heated = ~is_cold | ((notes[SHOCK] > 0.0) & (notes[WARMTH] > -np.inf))
            pressure = where(may_be_heated, maximum(after.pressure, adiabatic), adiabatic)
            (result + k)[slot] = where(is_doubtful & job.carries_entropy, pressure, after.pressure)
