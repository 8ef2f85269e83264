"""Each cell's pressure after the step. It is the total energy's, within what the entropy allows:

1. No gas has less entropy than all that was around it.
2. Gas whose heat is lost in the total energy's error is *cold*, and gains entropy only in a shock.

The total energy is never changed to fit, so it stays conserved. What it holds beyond the pressure, or lacks, is the
*hidden energy*. That rides on the mass flux, and becomes heat once the rules let it.

The entropy is costly, so the rules are applied only in *doubtful* cells: those that are cold, have less heat than
magnetic energy, or plainly break the first rule. A sweep carries the entropy only if told to; without it, the sweep
just counts those cells, and is then run again.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from itompi.gas.equations.euler import Euler
from itompi.gas.riemann import pick
from itompi.gas.stages.faces import Faces
from itompi.gas.stages.measure import DOUBTFUL_CELLS, tally
from itompi.gas.stages.predictor import Rows
from itompi.gas.stages.reading import COLDNESS, HIDDEN_ENERGY
from itompi.gas.stages.update import net_change
from itompi.gas.state import DENSITY, ENERGY, State
from itompi.gas.tile import WIDTH, Row, vectors
from itompi.gas.workspace import COLDEST, LEAST_ENTROPY, WARMTH, Sweep
from itompi.simd.control import Pointer, stage, when
from itompi.simd.traced import any_lane, lanes_between, maximum, minimum, where
from itompi.simd.traced_functions import dot, power, squared

# The total energy's error is these shares of: the energy in the rises of u, B and the potential, from truncation; and
# the kinetic and magnetic energy, from rounding.
OF_RISES, _OF_BULK = 0.1, 1e-6
# Gas is being shocked if it is squeezed between pressures this far apart, and between densities that differ by this
# share of the strongest shock's jump, or by half. Without that, truncation error would spread as heat ahead of a shock.
_SHOCK_RATIO, _SHOCK_JUMP = 2.0, 1 / 6
# A cell plainly breaks the first rule if it has under this share of the pressure that the rule asks for.
_PLAINLY = 0.99

Sides = Sequence[Sequence[State]]


class Sources(NamedTuple):
    primitives: Row
    notes: Row
    changes: Row
    high_x: Row


def _is_shocked(scheme: Euler, sides: Sides) -> Any:
    compression = 1.0 + minimum(2.0 * _SHOCK_JUMP / (scheme.gamma - 1.0), 0.5)
    is_shocked: Any = False
    for axis, (a, b) in enumerate(sides):
        is_here = a.velocity[axis] > b.velocity[axis]
        for pair, ratio in (((a.pressure, b.pressure), _SHOCK_RATIO), ((a.density, b.density), compression)):
            is_here &= maximum(*pair) > ratio * minimum(*pair)
        is_shocked |= is_here
    return is_shocked


def _mark_edge_of_vacuum(scheme: Euler, sides: Sides, notes: Row) -> None:
    """Gas that thins out by three times what any shock could explain is cold, and is not being shocked.

    Mixing there turns motion into heat, which would drive the edge on at several times its true speed.
    """
    jump = 3.0 * maximum((scheme.gamma + 1.0) / (scheme.gamma - 1.0), 4.0)
    densities = [state.density for pair in sides for state in pair]
    with when(any_lane(maximum(*densities) > jump * minimum(*densities)), likely=False):
        for pair in sides:
            for thick, thin in (pair, pair[::-1]):
                is_edge = (thick.density > jump * thin.density) & (thick.pressure > jump * thin.pressure)
                notes[WARMTH], notes[COLDEST] = pick(is_edge, (-np.inf, 0.0), (notes[WARMTH], notes[COLDEST]))


def _adiabatic_cooling(scheme: Euler, before: Any, after: Any) -> Any:
    """From one density to another, ρ/P grows by this over `after`. That is true to first order, and needs no power."""
    return (2.0 - scheme.gamma) * after + (scheme.gamma - 1.0) * before


def note_warmth(sweep: Sweep, rows: Rows, k: Any, cell: State, sides: Sides, rises: Sequence[State], fall: Any) -> None:
    """WARMTH is negative in cold gas, and -∞ at the edge of a vacuum. `fall` is the potential's rise.

    COLDEST is about ρ²/P at this cell's density and the least entropy around. It is 0 in a cell that is doubtful.
    """
    scheme, notes, to_pressure = sweep.scheme, rows.notes + k, 0.5 * (sweep.scheme.gamma - 1.0)
    motions = [u for rise in rises for u in rise.velocity]
    per_mass = OF_RISES * dot(motions, motions, fall) + _OF_BULK * squared(cell.velocity)
    of_field = OF_RISES * squared([b for rise in rises for b in rise.field]) + _OF_BULK * squared(cell.field)
    notes[WARMTH] = warmth = cell.pressure - to_pressure * (cell.density * per_mass + of_field)
    here, behind, ahead = rows.primitives.shifted(k)
    # Far beyond the first order, a dense neighbour would seem colder than it is, and would excuse a real loss.
    densest = 1.25 * cell.density
    around = [
        row[COLDNESS] * _adiabatic_cooling(scheme, minimum(row[DENSITY], densest), cell.density)
        for row in (*behind, *ahead)
    ]
    is_doubtful = warmth < to_pressure * squared(cell.field)
    notes[COLDEST] = where(is_doubtful, 0.0, maximum(here[COLDNESS] * cell.density, *around))
    _mark_edge_of_vacuum(scheme, sides, notes)


@stage
def note_entropy(sweep: Sweep, rows: Rows, count: Any) -> None:
    """From here on, WARMTH is negative only where the gas may gain no entropy."""
    scheme = sweep.scheme
    for k in vectors(count):
        notes, (here, behind, ahead) = rows.notes + k, rows.primitives.shifted(k)
        sides = [[scheme.cell_state(row) for row in pair] for pair in zip(behind, ahead, strict=True)]
        notes[WARMTH] = where(_is_shocked(scheme, sides) & (notes[WARMTH] > -np.inf), 0.0, notes[WARMTH])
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
def resolve_pressure(sweep: Sweep, rows: Sources, result: Row, count: Any, running: Pointer) -> None:
    scheme, slot = sweep.scheme, sweep.scheme.pressure_slot
    for k in vectors(count):
        primitives, notes, changes, high_x = (row + k for row in rows)
        before, after = primitives[DENSITY], scheme.state_of(result + k)
        coldest = notes[COLDEST] * _adiabatic_cooling(scheme, before, after.density)
        is_doubtful = after.pressure * coldest < (_PLAINLY * before) * (after.density * after.density)
        is_doubtful &= lanes_between(0, count - k, WIDTH)
        (result + k)[slot] = after.pressure
        with when(any_lane(is_doubtful)):
            tally(running, DOUBTFUL_CELLS, is_doubtful)
            # These are P^(1/γ).
            least = after.density * notes[LEAST_ENTROPY]
            advected = before * primitives[slot] + net_change(sweep, changes, high_x, slot)
            may_heat = notes[WARMTH] >= 0.0
            adiabatic = power(where(may_heat, least, maximum(advected, least)), scheme.gamma)
            pressure = where(may_heat, maximum(after.pressure, adiabatic), adiabatic)
            (result + k)[slot] = where(is_doubtful & sweep.carries_entropy, pressure, after.pressure)
