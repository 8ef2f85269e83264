"""Each cell's pressure after the step. It is the total energy's, within what the entropy allows:

1. No gas has less entropy than all that was around it.
2. Gas whose heat is lost in the total energy's error is *cold*, and gains entropy only in a shock.

The total energy is never changed to fit, so it stays conserved. What it holds beyond the pressure, or lacks, is the
*hidden energy*. That rides on the mass flux, and becomes heat once the rules let it.

The entropy is costly. So the rules hold exactly only in *doubtful* cells, which are cold or have less heat than
magnetic energy; other cells are mended if they plainly break the first. A sweep carries the entropy only if told to.
Without it, the sweep just counts the doubtful cells, and is then run again.
"""

import operator
from collections.abc import Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from itompi.gas.equations.euler import Euler
from itompi.gas.stages.faces import Faces
from itompi.gas.stages.measure import DOUBTFUL_CELLS, add_to
from itompi.gas.stages.predictor import Rows
from itompi.gas.stages.reading import HIDDEN_ENERGY
from itompi.gas.stages.update import Completion, net_change, update_fluid
from itompi.gas.state import DENSITY, ENERGY, State
from itompi.gas.tile import LONG_ROW, WIDTH, Row, Stencil, vectors
from itompi.gas.workspace import LEAST_ENTROPY, SHOCK, WARMTH, Sweep
from itompi.simd.arrays import Column, Pointer, scratch
from itompi.simd.control import Variable, loop, stage, when
from itompi.simd.elementary import dot, power, squared
from itompi.simd.values import (
    INT64,
    any_lane,
    clip,
    lanes_between,
    lanes_of,
    mask_bits,
    maximum,
    minimum,
    rounded,
    vector_of,
    where,
)

# The total energy's error is these shares of: the energy in the rises of u and B, from truncation; the kinetic and
# magnetic energy, from rounding; and ρΔφ. That last error is of first order at a jump in density, since gravity works
# on the mass that crosses the faces but pulls on that in the cell.
OF_RISES, _OF_BULK, _OF_FALL = 0.1, 1e-6, 2.0
# Gas is being shocked if it is squeezed between pressures this far apart, and between densities that differ by this
# share of the strongest shock's jump, or by half. Without that, truncation error would spread as heat ahead of a shock.
_SHOCK_RATIO, _SHOCK_JUMP = 2.0, 1 / 6
# A cell plainly breaks the first rule if it lacks this share of the pressure that the rule asks for.
_LEAST_ALLOWANCE = 0.001
# In mild flows, where the error leaves _MILD of the heat, the share is 3.75% of γ - 1 up to 1.5%. Such losses come
# from the kinetic energy as a shock forms. In other flows, and at a contact in soft gas, they would add up.
_MILD, _ALLOWANCE_PER_GAMMA, _MOST_ALLOWANCE = 0.95, 0.0375, 0.015

Sides = Sequence[Sequence[State]]


def _is_shocked(scheme: Euler, sides: Sides) -> Any:
    compression = 1.0 + minimum(2.0 * _SHOCK_JUMP / (scheme.gamma - 1.0), 0.5)
    is_shocked: Any = False
    for axis, (a, b) in enumerate(sides):
        is_here = a.velocity[axis] > b.velocity[axis]
        for pair, ratio in (((a.pressure, b.pressure), _SHOCK_RATIO), ((a.density, b.density), compression)):
            is_here &= maximum(*pair) > ratio * minimum(*pair)
        is_shocked |= is_here
    return is_shocked


class Unresolved(NamedTuple):
    """What the differences between a cell's neighbours add up to."""

    fall: Any  # Σ|Δφ|
    motion: Any = 0  # ΣΔu²
    magnetic: Any = 0  # ΣΔB²
    extremes: tuple[Any, ...] = ()  # of their densities

    def across(self, behind: State, ahead: State) -> "Unresolved":
        motion = list(map(operator.sub, behind.velocity, ahead.velocity))
        field, densities = list(map(operator.sub, behind.field, ahead.field)), (behind.density, ahead.density)
        extremes = minimum(*densities, *self.extremes[:1]), maximum(*densities, *self.extremes[1:])
        return Unresolved(self.fall, dot(motion, motion, self.motion), dot(field, field, self.magnetic), extremes)


def note_warmth(scheme: Euler, around: Stencil, unresolved: Unresolved, notes: Row) -> None:
    """WARMTH is negative in cold gas. It is -∞ at the edge of a vacuum, which is never taken for a shock.

    There gas thins out by three times what any shock could explain. Mixing turns its motion into heat, which would
    drive the edge on at several times its true speed.
    """
    cell, jump = scheme.cell_state(around.here), 3.0 * maximum((scheme.gamma + 1.0) / (scheme.gamma - 1.0), 4.0)
    bulk = cell.density * squared(cell.velocity) + squared(cell.field)
    fall, motion, magnetic, (thinnest, densest) = unresolved
    error = OF_RISES * (cell.density * motion + magnetic) + _OF_BULK * bulk + _OF_FALL * densest * fall
    notes[WARMTH] = cell.pressure - 0.5 * (scheme.gamma - 1.0) * error
    with when(any_lane(densest > jump * thinnest), likely=False):
        for pair in zip(around.behind, around.ahead, strict=True):
            for thick, thin in permutations(map(scheme.cell_state, pair)):
                is_edge = (thick.density > jump * thin.density) & (thick.pressure > jump * thin.pressure)
                notes[WARMTH] = where(is_edge, -np.inf, notes[WARMTH])


def _may_be_below(scheme: Euler, own_density: Any, most: Any, others: Sequence[tuple[Any, Any]]) -> Any:
    """False if gas with a pressure of `most` surely has the entropy of one of these (ρ, P), or more.

    That needs no power, since (ρ'/ρ)^γ ≥ 1 + γ(ρ'/ρ - 1).
    """
    slope = rounded(scheme.gamma * most * (1.0 / own_density))
    return maximum(*(slope * density - pressure for density, pressure in others)) < (scheme.gamma - 1.0) * most


def _with_allowance(scheme: Euler, rows: Completion, k: Any, pressure: Any) -> Any:
    notes, before = ((row + k).wide(pressure.width) for row in (rows.notes, rows.before.here))
    is_mild = notes[WARMTH] > _MILD * before[ENERGY]
    mild = clip(_ALLOWANCE_PER_GAMMA * (scheme.gamma - 1.0), _LEAST_ALLOWANCE, _MOST_ALLOWANCE)
    return rounded(pressure * where(is_mild, 1.0 / (1.0 - mild), 1.0 / (1.0 - _LEAST_ALLOWANCE)))


def _updated(scheme: Euler, result: Row) -> State:
    """The density, pressure and field of a cell whose pressure has been written."""
    density = maximum(result[DENSITY], scheme.density_floor)
    return State(density, (), result[scheme.pressure_slot], scheme.centred_field(result))


def _is_doubtful(scheme: Euler, after: State, notes: Row) -> Any:
    return notes[WARMTH] < 0.5 * (scheme.gamma - 1.0) * squared(after.field)


def _gas_around(scheme: Euler, before: Stencil, width: int) -> list[tuple[Any, Any]]:
    """The (ρ, P) of a cell and its neighbours. The plane behind is a row of the grid."""
    from_grid, *others = (row.wide(width) for row in (*before.behind, before.here, *before.ahead))
    return [(from_grid[DENSITY], from_grid[scheme.pressure_slot]), *((row[DENSITY], row[ENERGY]) for row in others)]


def _mend_cell(scheme: Euler, rows: Completion, k: Any) -> None:
    """The lanes are the cell and its neighbours."""
    around, after = _gas_around(scheme, rows.before.shifted(k), 0), _updated(scheme, (rows.result + k).wide(0))
    densities, pressures = (vector_of([*values, values[0]]) for values in zip(*around, strict=True))
    least = minimum(*lanes_of(pressures * power(after.density / densities, scheme.gamma))[:-1])
    is_mended = _with_allowance(scheme, rows, k, after.pressure) < least
    (rows.result + k).wide(0)[scheme.pressure_slot] = where(is_mended, least, after.pressure)


@stage
def _mend_plain_losses(sweep: Sweep, rows: Completion, count: Any) -> None:
    """The first rule for warm gas. Few cells come near to breaking it, so their entropy is worked out on the spot."""
    scheme, suspects, listed = sweep.scheme, Column(scratch(INT64, LONG_ROW + WIDTH), 0), Variable(0)
    for k in vectors(count):
        before, after = rows.before.shifted(k), _updated(scheme, rows.result + k)
        for slot in (DENSITY, scheme.pressure_slot):
            (before.behind[0] + sweep.mesh.cells[2]).prefetch(slot, level=1)
        most = _with_allowance(scheme, rows, k, after.pressure)
        is_below = _may_be_below(scheme, after.density, most, _gas_around(scheme, before, WIDTH))
        is_below &= ~_is_doubtful(scheme, after, rows.notes + k) & lanes_between(0, count - k, WIDTH)
        with when(any_lane(is_below), likely=False):
            for lane in range(WIDTH):
                suspects[listed.value] = k + lane
                listed.value += (mask_bits(is_below) >> lane) & 1
    for n in loop(0, listed.value):
        _mend_cell(scheme, rows, suspects[n])


@stage
def note_shocks(sweep: Sweep, rows: Rows, count: Any) -> None:
    """Only in cold gas, since warm gas may gain entropy anywhere."""
    scheme = sweep.scheme
    for k in vectors(count):
        notes, (_, behind, ahead) = rows.notes + k, rows.primitives.shifted(k)
        with when(any_lane(notes[WARMTH] < 0.0)):
            sides = [[scheme.cell_state(row) for row in pair] for pair in zip(behind, ahead, strict=True)]
            notes[SHOCK] = where(_is_shocked(scheme, sides) & (notes[WARMTH] > -np.inf), 1.0, 0.0)


@stage
def predict_entropy(sweep: Sweep, rows: Rows, count: Any) -> None:
    """A face's entropy is that of its own density and pressure, within the range of the cells around.

    With a slope of its own, it would not keep the pressure even across a moving contact.
    """
    scheme, slot = sweep.scheme, sweep.scheme.pressure_slot
    for k in vectors(count + rows.margin, first=-rows.margin):
        here, behind, ahead = rows.primitives.shifted(k)
        around = [row[slot] for row in (here, *behind, *ahead)]
        least, most, amount = minimum(*around), maximum(*around), here[slot] * here[DENSITY]
        # P^(1/γ), to first order in the face's pressure.
        base, slope = amount * (1.0 - 1.0 / scheme.gamma), amount / (scheme.gamma * here[ENERGY])
        (rows.notes + k)[LEAST_ENTROPY] = least
        for low, high in zip(*([face + k for face in side] for side in rows.faces), strict=True):
            per_both = 1.0 / (low[DENSITY] * high[DENSITY])
            volumes = high[DENSITY] * per_both, low[DENSITY] * per_both
            for face, volume in zip((low, high), volumes, strict=True):
                face[slot] = clip((base + slope * face[ENERGY]) * volume, least, most)


@stage
def carry_hidden_energy(faces: Faces, left: Row, right: Row) -> None:
    """`left` and `right` are the primitives of the cells beside the faces.

    Less of it goes on into thinner gas. There it would heat the front of a flow into vacuum, and drive that too fast.
    """
    for k in vectors(faces.count):
        flux = faces.flux + k
        hidden = where(flux[DENSITY] > 0.0, (left + k)[HIDDEN_ENERGY], (right + k)[HIDDEN_ENERGY])
        flux[ENERGY] += flux[DENSITY] * hidden * minimum((left + k)[DENSITY], (right + k)[DENSITY])


@stage
def _settle_doubts(sweep: Sweep, rows: Completion, count: Any) -> None:
    scheme, slot = sweep.scheme, sweep.scheme.pressure_slot
    for k in vectors(count):
        before, notes, after = rows.before.here + k, rows.notes + k, _updated(scheme, rows.result + k)
        is_doubtful = _is_doubtful(scheme, after, notes)
        with when(any_lane(is_doubtful)):
            # These are P^(1/γ).
            least = after.density * notes[LEAST_ENTROPY]
            gained = net_change(sweep, rows, k, slot)
            advected = before[DENSITY] * before[slot] + gained
            may_heat = (notes[WARMTH] >= 0.0) | (notes[SHOCK] > 0.0)
            adiabatic = power(where(may_heat, least, maximum(advected, least)), scheme.gamma)
            pressure = where(may_heat, maximum(after.pressure, adiabatic), adiabatic)
            (rows.result + k)[slot] = where(is_doubtful, pressure, after.pressure)


@stage
def update_with_pressure(sweep: Sweep, rows: Completion, count: Any, running: Pointer) -> None:
    """The rules have loops of their own, so that no branch waits for the division by the density."""
    scheme, doubts, may_have_lost = sweep.scheme, Variable(0.0, WIDTH), Variable(False, WIDTH)
    for k in vectors(count):
        update_fluid(sweep, rows, k)
        before, after = rows.before.here + k, scheme.state_of(rows.result + k)
        is_doubtful, inside = _is_doubtful(scheme, after, rows.notes + k), lanes_between(0, count - k, WIDTH)
        most = _with_allowance(scheme, rows, k, after.pressure)
        is_below = _may_be_below(scheme, after.density, most, [(before[DENSITY], before[ENERGY])])
        (rows.result + k)[scheme.pressure_slot] = after.pressure
        doubts.value += where(is_doubtful & inside, 1.0, 0.0)
        may_have_lost.value |= is_below & ~is_doubtful & inside
    with when(any_lane(may_have_lost.value)):
        _mend_plain_losses(sweep, rows, count)
    with when(any_lane(doubts.value > 0.0)):
        add_to(running, DOUBTFUL_CELLS, doubts.value)
        with when(sweep.carries_entropy):
            _settle_doubts(sweep, rows, count)
