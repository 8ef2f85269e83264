"""Keeping an atmosphere at rest, after Käppeli & Mishra (2016).

Between two cells, the pressure falls by the weight of the gas that it bears. That part of the difference is laid on the
faces as it is, and only the rest goes through the limiter. The weight is exact where the temperature is linear in the
potential, which covers isothermal gas and every polytrope. Gas that nothing holds up feels the plain pull.
"""

from typing import Any, NamedTuple

from itompi.gas.state import State
from itompi.gas.tile import WIDTH
from itompi.simd.control import Variable, when
from itompi.simd.traced import any_lane, clip, minimum
from itompi.simd.traced_functions import nearest_zero

# Between these contrasts of temperature, (b - a)/(b + a), a smooth profile gives way to a contact on the face.
_CONTACT = (0.2, 1 / 3)
# That of pressure is 1/2 across 1.1 scale heights, which is the most that is borne.
_STEEPEST = 0.5


class Load(NamedTuple):
    """What a cell bears towards one neighbour. Each is a fall in pressure or density, positive if that is higher up."""

    pressure: Any  # all the way to the neighbour
    density: Any
    own_share: Any  # of those, that lies before the face
    extra_climb: Any  # what the exact weight adds to the potential's rise


def _log_mean_over_mean(contrast: Any) -> tuple[Any, Any]:
    """The numerator and denominator of Padé's form of f/atanh f."""
    square = contrast * contrast
    return 945.0 + square * (225.0 * square - 1050.0), 945.0 + square * (64.0 * square - 735.0)


def _load(cell: State, other: State, climb: Any) -> Load:
    densities, pressures = cell.density + other.density, cell.pressure + other.pressure
    per_densities, per_pressures = 1.0 / densities, 1.0 / pressures
    of_density, of_pressure = (
        (other.density - cell.density) * per_densities,
        (other.pressure - cell.pressure) * per_pressures,
    )
    ours, theirs = cell.pressure * other.density, other.pressure * cell.density
    of_temperature = (theirs - ours) / (theirs + ours)
    # The mean density is the logarithmic mean of P over that of P/ρ. This is its ratio to the plain mean.
    above, below = _log_mean_over_mean(clip(of_pressure, -_STEEPEST, _STEEPEST)), _log_mean_over_mean(of_temperature)
    ratio = (1.0 + of_density * of_temperature) * (above[0] * below[1]) / (above[1] * below[0])
    excess = (ratio - 1.0) * clip((_CONTACT[1] - abs(of_temperature)) * (1.0 / (_CONTACT[1] - _CONTACT[0])), 0.0, 1.0)
    weight, most = 0.5 * densities * (1.0 + excess) * climb, 2.0 * minimum(cell.pressure, other.pressure)
    # All of the weight is borne once the pressure falls by half of it, so that waves feel no edge.
    borne = clip(nearest_zero(weight, 2.0 * (cell.pressure - other.pressure), weight), -most, most)
    extra_climb = 2.0 * borne * per_densities * excess / (1.0 + excess)
    return Load(borne, borne * per_pressures * densities, cell.density * per_densities, extra_climb)


def load_towards(cell: State, other: State, climb: Any) -> Load:
    """`climb` is the potential's rise from the cell to its neighbour."""
    parts = [Variable(0.0, WIDTH) for _ in Load._fields]
    with when(any_lane(climb != 0.0)):
        for part, value in zip(parts, _load(cell, other, climb), strict=True):
            part.value = value
    return Load(*(part.value for part in parts))


def unloaded(state: State, load: Load, share: Any = 1.0) -> State:
    """A state with a share of the load's fall put back."""
    return state._replace(density=state.density + share * load.density, pressure=state.pressure + share * load.pressure)
