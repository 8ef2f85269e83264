"""Keeping an atmosphere at rest, after Käppeli & Mishra (2016).

Between two cells, the pressure falls by the weight of the gas that it bears. That part of the difference is laid on the
faces as it is, and only the rest goes through the limiter. The weight is exact where the temperature is linear in the
potential, which covers isothermal gas and every polytrope. Gas that nothing holds up feels the plain pull.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from itompi.gas.equations.euler import Euler
from itompi.gas.state import State
from itompi.gas.tile import Row, Stencil, vectors
from itompi.gas.workspace import Sweep
from itompi.simd.control import stage, when
from itompi.simd.elementary import nearest_zero
from itompi.simd.values import clip, minimum, rounded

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


def _load_across(low: State, high: State, climb: Any) -> Load:
    """What the cell below a face bears towards the one above it, with its share given per unit of its density."""
    densities, pressures = low.density + high.density, low.pressure + high.pressure
    per_densities, per_pressures = 1.0 / densities, 1.0 / pressures
    of_density, of_pressure = (
        (high.density - low.density) * per_densities,
        (high.pressure - low.pressure) * per_pressures,
    )
    # Both are rounded, so that the load only changes sign if the cells change places.
    ours, theirs = rounded(low.pressure * high.density), rounded(high.pressure * low.density)
    of_temperature = (theirs - ours) / (theirs + ours)
    # The mean density is the logarithmic mean of P over that of P/ρ. This is its ratio to the plain mean.
    above, below = _log_mean_over_mean(clip(of_pressure, -_STEEPEST, _STEEPEST)), _log_mean_over_mean(of_temperature)
    ratio = (1.0 + of_density * of_temperature) * (above[0] * below[1]) / (above[1] * below[0])
    excess = (ratio - 1.0) * clip((_CONTACT[1] - abs(of_temperature)) * (1.0 / (_CONTACT[1] - _CONTACT[0])), 0.0, 1.0)
    weight, most = 0.5 * densities * (1.0 + excess) * climb, 2.0 * minimum(low.pressure, high.pressure)
    # All of the weight is borne once the pressure falls by half of it, so that waves feel no edge. None is borne up to
    # a quarter: in cold gas that falls freely, every ripple of the pressure would go round the limiter, and grow.
    borne = clip(nearest_zero(weight, 4.0 * (low.pressure - high.pressure) - weight, weight), -most, most)
    extra_climb = 2.0 * borne * per_densities * (excess / (1.0 + excess))
    return Load(borne, borne * per_pressures * densities, per_densities, extra_climb)


def _faces(loads: Row, axis: int) -> tuple[Row, Row]:
    """The loads on the cells' low and high faces. Along a row, each face is shared by two cells."""
    low = loads + 2 * axis * len(Load._fields) * loads.stride
    return low, low + (1 if axis == 2 else len(Load._fields) * loads.stride)


@stage
def _find_loads(scheme: Euler, cells: Sequence[Row], potentials: Sequence[Row], loads: Row, count: Any) -> None:
    """On the faces between two rows. The divisions make a long chain, so this is no part of the predictor's loop."""
    for k in vectors(count):
        low, high = (scheme.cell_state(row + k) for row in cells)
        for slot, value in enumerate(_load_across(low, high, (potentials[1] + k)[0] - (potentials[0] + k)[0])):
            (loads + k)[slot] = value


def load_faces(sweep: Sweep, cells: Stencil, potential: Stencil, loads: Row, count: Any, margin: Any) -> None:
    """Fill a row of loads. If gravity pulls along only one axis, those along the others are left unwritten."""
    pulls = sweep.balanced_axes
    for axis, is_pulled in enumerate(pulls):
        lines = [[row + -margin for row in (s.behind[axis], s.here, s.ahead[axis])] for s in (cells, potential)]
        length, sides = (count + 2 * margin + 1, 1) if axis == 2 else (count + 2 * margin, 2)
        for side, faces in enumerate(_faces(loads + -margin, axis)[:sides]):
            with when(is_pulled):
                _find_loads(sweep.scheme, lines[0][side : side + 2], lines[1][side : side + 2], faces, length)
            with when(~is_pulled & pulls[axis - 1] & pulls[axis - 2]):
                for k in vectors(length):
                    for slot in range(len(Load._fields)):
                        (faces + k)[slot] = 0.0


def loads_along(loads: Row, axis: int, cell: State) -> list[Load]:
    """What a cell bears towards the neighbour behind it, and towards the one ahead."""
    low, high = (Load(*(faces[slot] for slot in range(len(Load._fields)))) for faces in _faces(loads, axis))
    return [
        Load(-low.pressure, -low.density, rounded(cell.density * low.own_share), -low.extra_climb),
        high._replace(own_share=rounded(cell.density * high.own_share)),
    ]


def unloaded(state: State, load: Load, share: Any = 1.0) -> State:
    """A state with a share of the load's fall put back."""
    return state._replace(density=state.density + share * load.density, pressure=state.pressure + share * load.pressure)
