"""The fluxes through walls and diodes. They come from the gas inside alone, so no ghost cell can leak or push."""

import operator
from typing import Any

from itompi.gas.equations.euler import Euler
from itompi.gas.stages.faces import rotated_slots
from itompi.gas.state import Flux, State
from itompi.gas.tile import Row, vectors
from itompi.gas.workspace import WALL
from itompi.simd.control import stage
from itompi.simd.elementary import dot, rsqrt, squared
from itompi.simd.values import maximum, minimum, where

# A field crosses a face in earnest once this share of it is normal to the face.
CROSSING = 0.1
_TINY = 1e-300


def _with_field(scheme: Euler, state: State, flux: Flux, stopped: Any, is_wall: Any, outward: float) -> Flux:
    normal, *along = state.field
    # Field lines are tied to a wall, so gas that slides along it sends an Alfvén wave up them.
    impedance = where(is_wall, outward, 0.0) * abs(normal) * state.density * rsqrt(state.density)
    stress = [part + impedance * u for part, u in zip(flux.momentum[1:], state.velocity[1:], strict=True)]
    # Lines that cross a diode move freely, and only the gas on them is held back. To stop them too is unstable.
    crossing = minimum(normal * normal / maximum(CROSSING**2 * squared(state.field), _TINY), 1.0)
    carried = [where(is_wall, 0.0, crossing * stopped) * b for b in along]
    field = (0.0, *map(operator.add, flux.field[1:], carried))
    return Flux(flux.mass, (flux.momentum[0], *stress), flux.energy + dot(along, carried), field)


@stage
def wall_fluxes(scheme: Euler, inside: Row, fluxes: Row, axis: int, count: Any, kind: Any, outward: float) -> None:
    """A wall stops all motion across it, and a diode the inward part. Each pushes back as a mirror image would."""
    slots, is_wall = rotated_slots(scheme, axis), kind == WALL
    for k in vectors(count):
        state = scheme.unpack([(inside + k)[slot] for slot in slots])
        speed, *sliding = state.velocity
        stopped = where(is_wall, speed, outward * minimum(outward * speed, 0.0))
        on_face = state._replace(velocity=(speed - stopped, *(where(is_wall, 0.0, u) for u in sliding)))
        flux = scheme.flux_past(on_face, 0.0, 1.0)
        push = state.density * stopped * (stopped + outward * (abs(stopped) + scheme.wave_speed(state)))
        flux = flux._replace(momentum=(flux.momentum[0] + push, *flux.momentum[1:]))
        if state.field:
            flux = _with_field(scheme, state, flux, stopped, is_wall, outward)
        for slot, value in zip(slots, scheme.pack(flux), strict=True):
            (fluxes + k).put(slot, value, count - k)
