"""The fluxes through a row of faces."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

from itompi.gas.equations.euler import Euler
from itompi.gas.riemann import hll_flux, wave_fan
from itompi.gas.state import ACROSS_SHOCK, CONTACT, DENSITY, HYBRID, LLF, State
from itompi.gas.tile import LINE, WIDTH, Row, copy_cell, vectors
from itompi.gas.workspace import Sweep
from itompi.simd.arrays import Pointer
from itompi.simd.control import Variable, loop, stage, when
from itompi.simd.jit import HAS_AVX512
from itompi.simd.values import any_lane, maximum, where


class Faces(NamedTuple):
    left: Row
    right: Row
    flux: Row
    axis: int
    count: Any
    upcoming: list[tuple[Row, Sequence[Any], int]]  # rows to fetch meanwhile, with their slots and a level of cache


def rotated_slots(scheme: Euler, axis: int) -> list[Any]:
    """Rotated, so that one solver serves all axes."""
    return scheme.face_slots([(axis + turn) % 3 for turn in range(3)])


def _sides(scheme: Euler, faces: Faces, k: Any, width: int) -> tuple[State, State]:
    rows = (faces.left + k).wide(width), (faces.right + k).wide(width)
    left, right = (scheme.unpack([row[slot] for slot in rotated_slots(scheme, faces.axis)]) for row in rows)
    if not scheme.face_fields:
        return left, right
    normal = 0.5 * (left.field[0] + right.field[0])
    return left._replace(field=(normal, *left.field[1:])), right._replace(field=(normal, *right.field[1:]))


def _write(scheme: Euler, faces: Faces, k: Any, width: int, values: list[Any]) -> None:
    for slot, value in zip(rotated_slots(scheme, faces.axis), values, strict=True):
        (faces.flux + k).wide(width)[slot] = value


def _fetch_upcoming(faces: Faces, k: Any, width: int) -> None:
    for (row, slots, level), line in product(faces.upcoming, range(0, width, LINE)):
        for slot in slots:
            (row + (k + line)).prefetch(slot, level)


def _is_across_shock(faces: Faces, k: Any, width: int) -> Any:
    left, right = ((row + k).wide(width)[ACROSS_SHOCK] for row in (faces.left, faces.right))
    return maximum(left, right) > 0.0


def _damped(scheme: Euler, faces: Faces, k: Any, c: Any, flux: list[Any]) -> list[Any]:
    """Along a strong shock's front, a solver that keeps contacts lets rows of cells decouple. HLL does not."""
    parts, is_damped = [Variable(part, c.width) for part in flux], _is_across_shock(faces, k, c.width)
    with when(any_lane(is_damped)):
        left, right = _sides(scheme, faces, k, c.width)
        damped = scheme.pack(hll_flux(left, right, *wave_fan(left, right, c), scheme.flux_past))
        for part, value in zip(parts, damped, strict=True):
            part.value = where(is_damped, value, part.value)
    return [part.value for part in parts]


@stage
def _contact_fluxes(scheme: Euler, faces: Faces, speeds: Row, is_hybrid: bool) -> None:
    # A solver is one long chain, so two vectors go through it side by side if there are registers for that.
    width = 2 * WIDTH if HAS_AVX512 and not scheme.face_fields else WIDTH
    speeds = speeds.wide(width)
    # In a loop of their own, the square roots do not hold up what follows them.
    for k in vectors(faces.count, width=width):
        (speeds + k)[0] = scheme.wave_speed(*_sides(scheme, faces, k, width))
    for k in vectors(faces.count, width=width):
        _fetch_upcoming(faces, k, width)
        c = (speeds + k)[0]
        flux = scheme.pack(scheme.contact_flux(*_sides(scheme, faces, k, width), c))
        _write(scheme, faces, k, width, _damped(scheme, faces, k, c, flux) if is_hybrid else flux)


@stage
def _two_wave_fluxes(scheme: Euler, faces: Faces) -> None:
    for k in vectors(faces.count):
        _fetch_upcoming(faces, k, WIDTH)
        left, right = _sides(scheme, faces, k, WIDTH)
        c_left, c_right = scheme.wave_speed(left), scheme.wave_speed(right)
        fastest = maximum(abs(left.velocity[0]) + c_left, abs(right.velocity[0]) + c_right)
        low, high = wave_fan(left, right, maximum(c_left, c_right))
        fan = where(scheme.riemann == LLF, -fastest, low), where(scheme.riemann == LLF, fastest, high)
        _write(scheme, faces, k, WIDTH, scheme.pack(hll_flux(left, right, *fan, scheme.flux_past)))


def solve_faces(scheme: Euler, faces: Faces, spare: Row) -> None:
    for solver in (CONTACT, HYBRID):
        with when(scheme.riemann == solver):
            _contact_fluxes(scheme, faces, spare, solver == HYBRID)
    with when(scheme.riemann > HYBRID):
        _two_wave_fluxes(scheme, faces)


def copy_face(sweep: Sweep, source: Row, target: Row) -> None:
    scheme = sweep.scheme
    copy_cell(source, target, [-1, *scheme.face_slots()])
    copy_cell(source, target, loop(scheme.first_scalar, scheme.pressure_slot + where(sweep.carries_entropy, 1, 0)))


@stage
def keep_mass_fluxes(flux: Row, kept: Pointer, count: Any, next_row: Any) -> None:
    for k in vectors(count):
        (kept + (next_row + k)).prefetch()
        (kept + k).store((flux + k)[DENSITY], WIDTH, count - k)
