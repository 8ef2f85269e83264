"""The fluxes through a row of faces."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from itompi.gas.equations.euler import Euler
from itompi.gas.riemann import hll_flux, wave_fan
from itompi.gas.stages.predictor import ACROSS_SHOCK
from itompi.gas.state import DENSITY, ENERGY, HYBRID, LLF, MOMENTUM, Flux, State
from itompi.gas.tile import WIDTH, Row, vectors
from itompi.gas.workspace import WALL
from itompi.simd.control import Pointer, stage, when
from itompi.simd.jit import HAS_AVX512
from itompi.simd.traced import any_lane, maximum, where


class Faces(NamedTuple):
    left: Row
    right: Row
    flux: Row
    axis: Any
    count: Any


def _sides(scheme: Euler, faces: Faces, width: int) -> Iterator[tuple[Any, Callable[[], tuple[State, State]]]]:
    """For each vector of faces, its place and a function that reads the states on its two sides."""
    for k in vectors(faces.count, width=width):

        def read(k: Any = k) -> tuple[State, State]:
            rows = (faces.left + k).wide(width), (faces.right + k).wide(width)
            left, right = (scheme.unpack([row[slot] for slot in _slots(scheme, faces)]) for row in rows)
            if not scheme.face_fields:
                return left, right
            normal = 0.5 * (left.field[0] + right.field[0])
            return left._replace(field=(normal, *left.field[1:])), right._replace(field=(normal, *right.field[1:]))

        yield k, read


def _slots(scheme: Euler, faces: Faces) -> list[Any]:
    """Rotated, so that one solver serves all axes."""
    axis = faces.axis
    return scheme.face_slots([axis, where(axis == 2, 0, axis + 1), where(axis == 0, 2, axis - 1)])


def _write(scheme: Euler, faces: Faces, k: Any, width: int, flux: Flux, only: Any = None) -> None:
    out = (faces.flux + k).wide(width)
    for slot, value in zip(_slots(scheme, faces), scheme.pack(flux), strict=True):
        out[slot] = value if only is None else where(only, value, out[slot])


@stage
def _contact_fluxes(scheme: Euler, faces: Faces, speeds: Row) -> None:
    # A solver is one long chain, so two vectors go through it side by side if there are registers for that.
    width = 2 * WIDTH if HAS_AVX512 and not scheme.face_fields else WIDTH
    # In a loop of their own, the square roots do not hold up what follows them.
    for k, read in _sides(scheme, faces, width):
        (speeds + k).wide(width)[0] = scheme.wave_speed(*read())
    for k, read in _sides(scheme, faces, width):
        _write(scheme, faces, k, width, scheme.contact_flux(*read(), (speeds + k).wide(width)[0]))


@stage
def _damp_across_shocks(scheme: Euler, faces: Faces, speeds: Row) -> None:
    """Along a strong shock's front, a solver that keeps contacts lets rows of cells decouple. HLL does not."""
    for k, read in _sides(scheme, faces, WIDTH):
        is_across = maximum((faces.left + k)[ACROSS_SHOCK], (faces.right + k)[ACROSS_SHOCK]) > 0.0
        with when(any_lane(is_across)):
            left, right = read()
            flux = hll_flux(left, right, *wave_fan(left, right, (speeds + k)[0]), scheme.flux_past)
            _write(scheme, faces, k, WIDTH, flux, only=is_across)


@stage
def _two_wave_fluxes(scheme: Euler, faces: Faces) -> None:
    for k, read in _sides(scheme, faces, WIDTH):
        left, right = read()
        c_left, c_right = scheme.wave_speed(left), scheme.wave_speed(right)
        fastest = maximum(abs(left.velocity[0]) + c_left, abs(right.velocity[0]) + c_right)
        low, high = wave_fan(left, right, maximum(c_left, c_right))
        fan = where(scheme.riemann == LLF, -fastest, low), where(scheme.riemann == LLF, fastest, high)
        _write(scheme, faces, k, WIDTH, hll_flux(left, right, *fan, scheme.flux_past))


def solve_faces(scheme: Euler, faces: Faces, spare: Row) -> None:
    with when(scheme.riemann <= HYBRID):
        _contact_fluxes(scheme, faces, spare)
    with when(scheme.riemann == HYBRID):
        _damp_across_shocks(scheme, faces, spare)
    with when(scheme.riemann > HYBRID):
        _two_wave_fluxes(scheme, faces)


@stage
def seal_faces(scheme: Euler, inside: Row, flux: Row, count: Any, kind: Any, outward: Any) -> None:
    """Let no gas through a wall, and none in through a diode. Ghost cells alone do that only nearly."""
    for k in vectors(count):
        state, out = scheme.unpack([(inside + k)[slot] for slot in scheme.face_slots()]), flux + k
        leak = where((kind == WALL) | (out[DENSITY] * outward < 0.0), out[DENSITY], 0.0)
        out.put(DENSITY, out[DENSITY] - leak, count - k)
        for axis, u in enumerate(state.velocity):
            out.put(MOMENTUM + axis, out[MOMENTUM + axis] - leak * u, count - k)
        if scheme.has_energy:
            enthalpy = (scheme.total_energy(state._replace(field=())) + state.pressure) / state.density
            out.put(ENERGY, where(kind == WALL, 0.0, out[ENERGY] - leak * enthalpy), count - k)


@stage
def keep_mass_fluxes(flux: Row, kept: Pointer, count: Any) -> None:
    for k in vectors(count):
        (kept + k).store((flux + k)[DENSITY], WIDTH, count - k)
