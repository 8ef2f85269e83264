"""Each cell's pressure after the step. It is the total energy's, within what the entropy allows:

1. No gas has less entropy than all that was around it.
2. Cold gas gains entropy only in a shock, and the edge of a vacuum gains none.

The total energy is never changed to fit, so it stays conserved. What it holds beyond the pressure, or lacks, is the
*hidden energy*. That rides on the mass flux, and becomes heat once the two rules let it.

The rules are applied only in *doubtful* cells, since the entropy is costly. A sweep carries it only if told to; without
it, the sweep just counts those cells, and is then run again.
"""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from itompi.gas.equations.euler import Euler
from itompi.gas.reconstruction import OF_BULK, OF_RISES, warmth
from itompi.gas.riemann import pick
from itompi.gas.stages.faces import Faces
from itompi.gas.stages.gravity import fall_across
from itompi.gas.stages.measure import DOUBTFUL_CELLS, tally
from itompi.gas.stages.predictor import Rows
from itompi.gas.stages.reading import HIDDEN_ENERGY
from itompi.gas.stages.update import net_change
from itompi.gas.state import DENSITY, ENERGY, State
from itompi.gas.tile import WIDTH, Row, vectors
from itompi.gas.workspace import LEAST_ENTROPY, MAY_HEAT, WARMTH, Job
from itompi.simd.control import Pointer, stage, when
from itompi.simd.traced import any_lane, lanes_between, maximum, minimum, where
from itompi.simd.traced_functions import power

# Gas is being shocked if it is squeezed between pressures this far apart, and between densities that differ by this
# share of the strongest shock's jump, or by half. Without that, truncation error would spread as heat ahead of a shock.
_SHOCK_RATIO, _SHOCK_JUMP = 2.0, 1 / 6
# A cell is doubtful if it has less heat than magnetic or unresolved energy. It also is if its total energy lacks the
# first of these shares of its heat, or if the step takes the second.
_DEBT, _LOSS = 0.01, 0.5


class Sources(NamedTuple):
    old: Row
    primitives: Row
    notes: Row
    changes: Row
    high_x: Row


def _is_shocked(scheme: Euler, sides: Sequence[Sequence[State]]) -> Any:
    compression = 1.0 + minimum(2.0 * _SHOCK_JUMP / (scheme.gamma - 1.0), 0.5)
    is_shocked: Any = False
    for axis, (a, b) in enumerate(sides):
        is_here = a.velocity[axis] > b.velocity[axis]
        for pair, ratio in (((a.pressure, b.pressure), _SHOCK_RATIO), ((a.density, b.density), compression)):
            is_here &= maximum(*pair) > ratio * minimum(*pair)
        is_shocked |= is_here
    return is_shocked


@stage
def note_entropy(job: Job, rows: Rows, count: Any) -> None:
    scheme = job.scheme
    for k in vectors(count):
        fall, notes = fall_across(job, rows.potential, k), rows.notes + k
        here, behind, ahead = rows.primitives.shifted(k)
        sides = [[scheme.cell_state(row) for row in pair] for pair in zip(behind, ahead, strict=True)]
        rises = [scheme.combine(operator.sub, b, a) for a, b in sides]
        is_cold = warmth(scheme, scheme.cell_state(here), rises, fall, OF_RISES, OF_BULK) < 0.0
        is_beside_vacuum = notes[WARMTH] == -np.inf
        notes[MAY_HEAT] = where((~is_cold | _is_shocked(scheme, sides)) & ~is_beside_vacuum, 1.0, 0.0)
        notes[LEAST_ENTROPY] = minimum(*(row[scheme.pressure_slot] for row in (here, *behind, *ahead)))


@stage
def carry_hidden_energy(faces: Faces, left: Row, right: Row) -> None:
    """`left` and `right` are the primitives of the cells beside the faces.

    Less of it goes on into thinner gas. There it would heat the front of a flow into vacuum, and drive that too fast.
    """
    for k in vectors(faces.count):
        flux, sides = faces.flux + k, [(row[DENSITY], row[HIDDEN_ENERGY]) for row in (left + k, right + k)]
        density, hidden = pick(flux[DENSITY] > 0.0, *sides)
        flux[ENERGY] += flux[DENSITY] * hidden * (minimum(sides[0][0], sides[1][0]) / density)


@stage
def resolve_pressure(job: Job, rows: Sources, result: Row, count: Any, running: Pointer) -> None:
    scheme, slot = job.scheme, job.scheme.pressure_slot
    for k in vectors(count):
        old, primitives, notes, changes, high_x = (row + k for row in rows)
        before, after = scheme.cell_state(primitives), scheme.state_of(result + k)
        is_in_debt = old[ENERGY] < scheme.total_energy(before._replace(pressure=(1.0 - _DEBT) * before.pressure))
        is_doubtful = (notes[WARMTH] < 0.0) | is_in_debt | (after.pressure < (1.0 - _LOSS) * before.pressure)
        is_doubtful &= lanes_between(0, count - k, WIDTH)
        (result + k)[slot] = after.pressure
        with when(any_lane(is_doubtful)):
            tally(running, DOUBTFUL_CELLS, is_doubtful)
            # These are P^(1/γ).
            least = after.density * notes[LEAST_ENTROPY]
            advected = before.density * primitives[slot] + net_change(job, changes, high_x, slot)
            may_heat = notes[MAY_HEAT] > 0.0
            adiabatic = power(where(may_heat, least, maximum(advected, least)), scheme.gamma)
            pressure = where(may_heat, maximum(after.pressure, adiabatic), adiabatic)
            (result + k)[slot] = where(is_doubtful & job.carries_entropy, pressure, after.pressure)
